//! A lab with the release's files, and what its FEs hold.

use forces_proto::model::{Access, Kind, Library};
use forces_testbed::{Process, Testbed};
use serde_json::Value as Json;

use crate::facts::Facts;
use crate::lab::Lab;
use crate::{copy_files, fixture};

/// Writable, but no part of a configuration: they count packets, or tell of the association or of
/// the FE's own structure.
const NOT_CONFIGURATION: [&str; 8] = [
    "IPv4ValidatorStats",
    "IPv6ValidatorStats",
    "LFBSelectors",
    "LFBTopology",
    "LastCEID",
    "NumPacketsReceived",
    "NumPacketsSent",
    "Revision",
];

/// Three ports whose hosts send nothing, and the release's configuration files.
pub fn lab() -> Lab {
    let lab = Lab::with(Testbed::silent(&[0, 1, 1]).unwrap());
    copy_files(&fixture("files"), &lab.path(""));
    lab
}

/// The CE, with FE 2 on p1 and p2 and FE 3 on p3, once both have their record.
pub fn start_network(lab: &Lab) -> [Process; 3] {
    let ce = lab.spawn("ce ce.toml");
    ce.said("listening").unwrap();
    let processes = [ce, lab.spawn("fe fe2.toml"), lab.spawn("fe fe3.toml")];
    lab.ok("wait");
    processes
}

/// A component of an LFB instance.
pub struct Place {
    /// As `forces get` takes it.
    pub path: String,
    pub is_configuration: bool,
    pub is_table: bool,
}

/// Every component of the instances in `selectors`, which is FEObject's LFBSelectors.
pub fn places(selectors: &Json) -> Vec<Place> {
    let library = Library::builtin();
    let mut places = Vec::new();
    for selector in selectors.as_object().unwrap().values() {
        let class = &library.classes()[&(selector["LFBClassID"].as_u64().unwrap() as u32)];
        for component in &class.components {
            let name = component.field.name.as_str();
            places.push(Place {
                path: format!("{}.{}/{name}", class.name, selector["LFBInstanceID"]),
                is_configuration: component.access == Access::ReadWrite
                    && !NOT_CONFIGURATION.contains(&name),
                is_table: matches!(component.field.ty.kind, Kind::Array { .. }),
            });
        }
    }
    places
}

/// What `forces get` prints, unless it fails.
pub fn get(lab: &Lab, fe: u32, path: &str) -> Option<Json> {
    let text = lab.attempt(&format!("get {path} --fe {fe} --json")).ok()?;
    Some(serde_json::from_str(&text).unwrap())
}

/// A line for each row and value of an FE's configuration.
pub fn rows(lab: &Lab, fe: u32) -> Facts {
    rows_read_by(|path| get(lab, fe, path))
}

/// A line for each row and value of the configuration that `get` reads.
pub fn rows_read_by(get: impl Fn(&str) -> Option<Json>) -> Facts {
    let mut facts = Facts::new();
    for place in places(&get("FEObject/LFBSelectors").unwrap()) {
        if !place.is_configuration {
            continue;
        }
        // An FE may lack an optional component. If the release had it, its lines are missed.
        let Some(value) = get(&place.path) else { continue };
        if place.is_table {
            for (index, row) in value.as_object().unwrap() {
                facts.insert(format!("{}/{index} {row}", place.path));
            }
        } else {
            facts.insert(format!("{} {value}", place.path));
        }
    }
    facts
}
