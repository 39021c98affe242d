//! What `forces apply` changes in one FE, with the names of the LFB model.

use std::io::{self, Write};

use forces_daemon::{FeDifference, RowDifference};
use forces_image::PlanChange;
use forces_proto::model::{Library, Type};
use forces_proto::wire::Data;
use serde::Serialize;
use serde_json::Value as Json;

use crate::output::{inline, printable};
use crate::values::data_to_json;

/// The changes to one FE. The fields are the keys that `--json` prints.
#[derive(Serialize)]
pub struct Difference {
    id: u32,
    added: u64,
    changed: u64,
    removed: u64,
    /// The first rows of each component. The counts include the rows that are left out.
    rows: Vec<RowChange>,
    /// What else the change means for Linux.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    notes: Vec<String>,
}

/// The change to one row, to a component that is not a table, or to something in Linux.
#[derive(Serialize)]
struct RowChange {
    path: String,
    /// Null if the row is added.
    old: Json,
    /// Null if the row is removed.
    new: Json,
}

impl Difference {
    /// Decodes what the CE has reported.
    pub fn decode(library: &Library, encoded: &FeDifference) -> Self {
        let [added, changed, removed] = encoded.counts;
        let rows = encoded.rows.iter().map(|row| RowChange::decode(library, row)).collect();
        let mut all = Self { id: encoded.id, added, changed, removed, rows, notes: Vec::new() };
        if let Some(linux) = &encoded.linux {
            all.added += linux.added;
            all.changed += linux.changed;
            all.removed += linux.removed;
            all.rows.extend(linux.listed.iter().map(RowChange::in_linux));
            all.notes = linux.notes.clone();
        }
        all
    }

    /// Whether nothing changes.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// Writes the counts, and a line for each row.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let Self { id, added, changed, removed, rows, notes } = self;
        writeln!(out, "FE {id}: {added} to add, {changed} to change, {removed} to remove")?;
        for row in rows {
            writeln!(out, "  {}", row.line())?;
        }

        let left_out = (added + changed + removed).saturating_sub(rows.len() as u64);
        if left_out > 0 {
            writeln!(out, "  and {left_out} more")?;
        }
        for note in notes {
            writeln!(out, "  note: {}", printable(note))?;
        }
        Ok(())
    }
}

impl RowChange {
    fn decode(library: &Library, encoded: &RowDifference) -> Self {
        let RowDifference { place, index, data: [old, new] } = encoded;
        let ids: &[u32] = if place.is_table() { &[place.id, *index] } else { &[place.id] };
        let (path, ty) = library.describe(place.lfb(), ids);

        let old = decode_value(ty.as_ref(), old.as_deref()).unwrap_or(Json::Null);
        let new = decode_value(ty.as_ref(), new.as_deref()).unwrap_or(Json::Null);
        Self { path, old, new }
    }

    fn in_linux(change: &PlanChange) -> Self {
        let PlanChange { subject, old, new } = change.clone();
        Self { path: subject, old: old.into(), new: new.into() }
    }

    fn line(&self) -> String {
        let path = printable(&self.path);
        if self.old.is_null() {
            format!("+ {path} {}", inline(&self.new))
        } else if self.new.is_null() {
            format!("- {path} {}", inline(&self.old))
        } else {
            format!("~ {path} {}", describe_change(&self.old, &self.new))
        }
    }
}

fn decode_value(ty: Option<&Type>, fulldata: Option<&[u8]>) -> Option<Json> {
    let data = Data::Full(fulldata?.to_vec().into());
    data_to_json(ty?, &data)
}

/// `old -> new`. Of a struct, only the fields that differ are shown.
fn describe_change(old: &Json, new: &Json) -> String {
    let Json::Object(new_fields) = new else {
        return format!("{} -> {}", inline(old), inline(new));
    };

    let mut changes = Vec::new();
    for (name, new_value) in new_fields {
        let old_value = &old[name];
        if old_value != new_value {
            changes.push(format!("{name}: {} -> {}", inline(old_value), inline(new_value)));
        }
    }
    changes.join(", ")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn row(path: &str, old: Json, new: Json) -> RowChange {
        RowChange { path: path.into(), old, new }
    }

    #[test]
    fn each_kind_of_change_has_its_sign() {
        let rows = vec![
            row("T/1", Json::Null, json!({ "A": 1, "B": 2 })),
            row("T/2", json!({ "A": 1 }), Json::Null),
            row("T/3", json!({ "A": 1, "B": 2, "C": 3 }), json!({ "A": 5, "B": 2, "C": 6 })),
            row("MTU", json!(1500), json!(9000)),
        ];
        let mut text = Vec::new();
        Difference { id: 2, added: 8, changed: 2, removed: 1, rows, notes: Vec::new() }
            .write(&mut text)
            .unwrap();

        let expected = "\
FE 2: 8 to add, 2 to change, 1 to remove
  + T/1 A=1 B=2
  - T/2 A=1
  ~ T/3 A: 1 -> 5, C: 3 -> 6
  ~ MTU 1500 -> 9000
  and 7 more
";
        assert_eq!(String::from_utf8(text).unwrap(), expected);
    }

    #[test]
    fn json_has_the_keys_in_their_order() {
        let rows = vec![row("MTU", Json::Null, json!(9000))];
        assert_eq!(
            json!(Difference { id: 2, added: 1, changed: 0, removed: 0, rows, notes: Vec::new() })
                .to_string(),
            r#"{"id":2,"added":1,"changed":0,"removed":0,"rows":[{"path":"MTU","old":null,"new":9000}]}"#
        );
    }
}
