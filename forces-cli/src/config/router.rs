//! ROUTER.toml.

use std::path::Path;

use anyhow::Result;
use fe_control::Capacity;
use forces_ce::{Router, Target};
use serde::Deserialize;
use toml::Spanned;

use super::document::Document;
use super::prefix_list;
use super::shared::{self, CapacityTable};
use super::text::quoted;

/// What the file describes.
pub struct Setup {
    pub interfaces: Vec<String>,
    pub capacity: Capacity,
    pub router: Router,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    port: Vec<Port>,
    #[serde(default, alias = "neighbor")]
    neighbour: Vec<Neighbour>,
    #[serde(default)]
    route: Vec<Spanned<Route>>,
    #[serde(default)]
    capacity: CapacityTable,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[port]] table")]
struct Port {
    interface: Spanned<String>,
    #[serde(default)]
    addresses: Vec<Spanned<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[neighbour]] table")]
struct Neighbour {
    address: Spanned<String>,
    mac: Spanned<String>,
    interface: Option<Spanned<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[route]] table")]
struct Route {
    prefix: Option<Spanned<String>>,
    file: Option<Spanned<String>>,
    via: Option<Spanned<String>>,
    #[serde(default)]
    discard: bool,
}

pub fn load(path: &Path) -> Result<Setup> {
    let (document, file) = Document::load::<File>(path)?;
    let interfaces = shared::interfaces(&document, file.port.iter().map(|port| &port.interface))?;
    let capacity = file.capacity.resolve(&document)?;
    let mut router = Router::new(interfaces.len() as u32);
    for (number, port) in (1..).zip(&file.port) {
        for item in &port.addresses {
            router
                .add_address(number, document.parse(item, shared::prefix)?)
                .map_err(|error| document.error(item, error))?;
        }
    }
    for neighbour in &file.neighbour {
        neighbour.add(&document, &interfaces, &mut router)?;
    }
    for route in &file.route {
        add_route(&document, route, &mut router)?;
    }
    let (ipv4, ipv6, hops) = router.size();
    for (key, needed, room) in [
        ("ipv4_prefixes", ipv4, capacity.ipv4_prefixes),
        ("ipv6_prefixes", ipv6, capacity.ipv6_prefixes),
        ("next_hops", hops, capacity.next_hops),
    ] {
        if needed > room as usize {
            return Err(document.general_error(format!(
                "capacity.{key} is {room}, and the router needs {needed}; raise it"
            )));
        }
    }
    Ok(Setup { interfaces, capacity, router })
}

impl Neighbour {
    fn add(
        &self,
        document: &Document<'_>,
        interfaces: &[String],
        router: &mut Router,
    ) -> Result<()> {
        let address = document.parse(&self.address, shared::address)?;
        let mac = document.parse(&self.mac, |text| {
            text.parse().map_err(|advice| format!("cannot read {}; {advice}", quoted(text)))
        })?;
        let find = |name: &str| {
            let port = (1..).zip(interfaces).find(|(_, known)| *known == name);
            port.map(|(number, _)| number).ok_or_else(|| {
                format!(
                    "{} is no port's interface; use one of: {}",
                    quoted(name),
                    interfaces.join(", ")
                )
            })
        };
        let port = self.interface.as_ref().map(|item| document.parse(item, find)).transpose()?;
        router
            .add_neighbour(address, mac, port)
            .map_err(|error| document.error(&self.address, error))
    }
}

fn add_route(document: &Document<'_>, item: &Spanned<Route>, router: &mut Router) -> Result<()> {
    let route = item.get_ref();
    let target = match (&route.via, route.discard) {
        (Some(via), true) => {
            return Err(document.error(via, "a route has either via or discard, not both"));
        }
        (Some(via), false) => Some(Target::Via(document.parse(via, shared::address)?)),
        (None, discard) => discard.then_some(Target::Discard),
    };
    match (&route.prefix, &route.file, target) {
        (Some(prefix), None, Some(target)) => router
            .add_route(document.parse(prefix, shared::prefix)?, target)
            .map_err(|error| document.error(prefix, error)),
        (Some(_), None, None) => Err(document
            .error(item, "the route leads nowhere; add via = \"ADDRESS\" or discard = true")),
        (None, Some(file), _) => prefix_list::load(
            &document.path.with_file_name("").join(file.get_ref().trim()),
            target,
            router,
        ),
        _ => Err(document.error(item, "a route needs either prefix or file")),
    }
}
