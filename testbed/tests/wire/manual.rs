//! docs/lfbs.md is generated from the declarations. `FORCES_UPDATE_DOCS=1` rewrites it.

use std::collections::BTreeMap;

use forces_proto::model::{Class, Field, Kind, Library, PortDef, Type};

const HEAD: &str = "# LFB reference

Generated from the declarations in `forces-proto/src/lfb`; `forces model` prints the same as XML.
[The data path](data-path.md) says how the classes work together.
";

/// The type's name. Types that have parts are kept for a section of their own.
fn name<'a>(ty: &'a Type, types: &mut BTreeMap<&'a str, &'a Type>) -> String {
    match (&ty.kind, &ty.name) {
        (Kind::Array { row, .. }, _) => format!("table of {}", name(row, types)),
        (Kind::Integer { names, .. }, Some(own)) if !names.is_empty() => link(own, ty, types),
        (Kind::Struct(_), Some(own)) => link(own, ty, types),
        (Kind::Integer { ranges, .. }, _) if ranges.len() == 1 => {
            format!("{} to {}", ranges[0].start(), ranges[0].end())
        }
        (Kind::Integer { bytes, signed, .. }, _) => {
            format!("{}int{}", if *signed { "" } else { "u" }, bytes * 8)
        }
        (Kind::Bytes(size), _) => format!("{size} bytes"),
        (Kind::Text(_), _) => "string".into(),
        (other, _) => format!("{other:?}").to_lowercase(),
    }
}

fn link<'a>(own: &'a str, ty: &'a Type, types: &mut BTreeMap<&'a str, &'a Type>) -> String {
    types.insert(own, ty);
    format!("[{own}](#{})", own.to_lowercase())
}

fn row<'a>(field: &'a Field, types: &mut BTreeMap<&'a str, &'a Type>) -> String {
    format!("| {} | {} | {} | {} |", field.id, field.name, name(&field.ty, types), field.synopsis)
}

fn table<'a>(
    fields: impl Iterator<Item = &'a Field>,
    types: &mut BTreeMap<&'a str, &'a Type>,
) -> String {
    let rows: String = fields.map(|field| row(field, types) + "\n").collect();
    format!("| ID | Name | Type | Meaning |\n|---|---|---|---|\n{rows}")
}

fn class<'a>(class: &'a Class, types: &mut BTreeMap<&'a str, &'a Type>) -> String {
    let mut text = format!(
        "\n## {}\n\nClass {}, version {}. {}\n",
        class.name, class.id, class.version, class.synopsis
    );
    let port =
        |port: &PortDef| format!("{}{}", port.name, if port.group { " (group)" } else { "" });
    for (title, ports) in [("Inputs", &class.inputs), ("Outputs", &class.outputs)] {
        if !ports.is_empty() {
            text +=
                &format!("\n{title}: {}.\n", ports.iter().map(port).collect::<Vec<_>>().join(", "));
        }
    }
    text += "\n| ID | Name | Type | Meaning | Access |\n|---|---|---|---|---|\n";
    for component in &class.components {
        text += &format!("{} {:?} |\n", row(&component.field, types), component.access);
    }
    for event in &class.events {
        text += &format!(
            "\nEvent {}.{}, {}: {}\n",
            class.event_base.unwrap(),
            event.id,
            event.name,
            event.synopsis
        );
    }
    text
}

#[test]
fn the_lfb_reference_is_current() {
    let (library, mut types, mut sections) = (Library::builtin(), BTreeMap::new(), BTreeMap::new());
    let classes: String = library.classes().values().map(|one| class(one, &mut types)).collect();
    let metadata = table(library.metadata().values(), &mut types);
    while let Some((own, ty)) = types.pop_first() {
        let body = match &ty.kind {
            Kind::Integer { names, .. } => {
                names
                    .iter()
                    .map(|(value, name)| format!("{value} {name}"))
                    .collect::<Vec<_>>()
                    .join(", ")
                    + ".\n"
            }
            _ => table(ty.fields().iter(), &mut types),
        };
        sections.insert(own, format!("\n### {own}\n\n{}\n\n{body}", ty.synopsis));
    }
    let text = format!(
        "{HEAD}{classes}\n## Metadata\n\n{metadata}\n## Types\n{}",
        sections.into_values().collect::<String>()
    );
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/lfbs.md");
    if std::env::var_os("FORCES_UPDATE_DOCS").is_some() {
        std::fs::write(path, &text).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == text,
        "run this test with FORCES_UPDATE_DOCS=1"
    );
}
