//! The numbers, names and layouts of the LFB model.

use forces_proto::model::{Class, Field, Kind, Library, Step, Type, Value};

use crate::facts::{Facts, assert_kept};
use crate::site;

/// Describes a type in a few words, and adds the facts about the named types within it.
fn describe(ty: &Type, facts: &mut Facts) -> String {
    let name = ty.name.as_deref().unwrap_or_default();
    match &ty.kind {
        Kind::Integer { bytes, signed, ranges, names } => {
            for (value, label) in names {
                facts.insert(format!("value {name} {value} {label}"));
            }
            let sign = if *signed { 'i' } else { 'u' };
            let limits: String = ranges.iter().map(|range| format!(" {range:?}")).collect();
            let integer = format!("{sign}{}{limits}", bytes * 8);
            if name.is_empty() { integer } else { format!("{name}({integer})") }
        }
        Kind::Struct(fields) => {
            // One line for all the fields, since a further one would change the layout.
            let fields: Vec<_> = fields.iter().map(|field| describe_field(field, facts)).collect();
            facts.insert(format!("struct {name} {{ {} }}", fields.join(", ")));
            name.into()
        }
        Kind::Array { row, keys, length, fixed } => {
            let row = describe(row, facts);
            for key in keys {
                facts.insert(format!("key {row} {} {:?}", key.id, key.fields));
            }
            match length {
                Some(length) => format!("[{row}; {length}, fixed: {fixed}]"),
                None => format!("[{row}]"),
            }
        }
        Kind::Boolean => "boolean".into(),
        Kind::Bytes(length) => format!("{name}({length} bytes)"),
        Kind::Text(Some(length)) => format!("string({length})"),
        Kind::Text(None) => "string".into(),
        other => format!("{other:?}"),
    }
}

fn describe_field(field: &Field, facts: &mut Facts) -> String {
    let mark = if field.optional { "?" } else { "" };
    format!("{} {}{mark}: {}", field.id, field.name, describe(&field.ty, facts))
}

fn describe_path(steps: &[Step]) -> String {
    let names: Vec<_> =
        steps.iter().map(|(Step::Field(name) | Step::Subscript(name))| name.as_str()).collect();
    names.join("/")
}

/// The class's version is left out, since it rises with each addition.
fn add_class(class: &Class, facts: &mut Facts) {
    let name = &class.name;
    facts.insert(format!("class {name} {}", class.id));
    for (direction, ports) in [("input", &class.inputs), ("output", &class.outputs)] {
        for port in ports {
            let group = if port.group { "[]" } else { "" };
            facts.insert(format!("class {name} {direction} {}{group}", port.name));
        }
    }
    for component in &class.components {
        let field = describe_field(&component.field, facts);
        facts.insert(format!("class {name} component {field} {:?}", component.access));
        let default = match &component.default {
            Some(Value::Integer(number)) => number.to_string(),
            Some(Value::Boolean(flag)) => flag.to_string(),
            _ => continue,
        };
        facts.insert(format!("class {name} default {} {default}", component.field.name));
    }
    for event in &class.events {
        let reports: Vec<_> = event.reports.iter().map(|steps| describe_path(steps)).collect();
        facts.insert(format!(
            "class {name} event {}.{} {}: {:?} {}, reports {}",
            class.event_base.unwrap(),
            event.id,
            event.name,
            event.condition,
            describe_path(&event.target),
            reports.join(" ")
        ));
    }
}

#[test]
fn classes_types_events_and_metadata_keep_their_ids_and_layouts() {
    let library = Library::builtin();
    let mut facts = Facts::new();
    for class in library.classes().values() {
        add_class(class, &mut facts);
    }
    for metadatum in library.metadata().values() {
        let field = describe_field(metadatum, &mut facts);
        facts.insert(format!("metadata {field}"));
    }
    assert_kept("model.txt", &facts);
}

#[test]
#[ignore = "needs root"]
fn drop_reasons_keep_their_numbers_and_names() {
    let lab = site::lab();
    let router = lab.spawn("run router.toml");
    router.said("forwarding: committed").unwrap();
    let mut facts = Facts::new();
    for (number, row) in lab.json("get Ext-Drops/DropTable").as_object().unwrap() {
        facts.insert(format!("{number} {}", row["Reason"].as_str().unwrap()));
    }
    assert_kept("drops.txt", &facts);
}
