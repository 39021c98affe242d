//! Our classes against the RFCs' own XML and schema.

use std::process::Command;

use forces_proto::model::{Class, Field, Kind, Library, Type};
use forces_testbed::reference;

fn load(names: &[&str]) -> Option<Library> {
    let texts: Vec<_> = names
        .iter()
        .map(|name| Some(std::fs::read_to_string(reference(&format!("lfb/{name}"))?).unwrap()))
        .collect::<Option<_>>()?;
    let mut library = Library::default();
    library
        .load(&names.iter().copied().zip(texts.iter().map(String::as_str)).collect::<Vec<_>>())
        .unwrap();
    Some(library)
}

/// All of a type that reaches the wire or a user: not its name or prose.
fn shape(ty: &Type) -> String {
    match &ty.kind {
        Kind::Struct(fields) => format!("{:#?}", fields.iter().map(field).collect::<Vec<_>>()),
        Kind::Array { row, keys, length, fixed } => {
            format!("array {keys:?} {length:?} {fixed} of {}", shape(row))
        }
        // Where values are named, no other is legal, so a range adds nothing.
        Kind::Integer { bytes, signed, names, .. } if !names.is_empty() => {
            format!("{bytes} {signed} {names:?}")
        }
        other => format!("{other:?}"),
    }
}

fn field(field: &Field) -> String {
    format!("{} {} {} {}", field.id, field.name, field.optional, shape(&field.ty))
}

fn outline(class: &Class) -> Vec<String> {
    let components = class.components.iter().map(|one| {
        format!("{:?} {} {:?} {}", one.access, one.alias, one.default, field(&one.field))
    });
    let events = class
        .events
        .iter()
        .map(|one| format!("{:?}", (one.id, &one.name, &one.target, one.condition, &one.reports)));
    let head = format!(
        "{:?}",
        (class.id, &class.name, &class.version, &class.inputs, &class.outputs, class.event_base)
    );
    [head].into_iter().chain(components).chain(events).collect()
}

#[test]
#[ignore = "needs reference XML"]
fn every_standard_library_loads() {
    let folder = reference("lfb").expect("the reference XML is absent");
    let names: Vec<_> = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .filter(|name| name.ends_with(".xml"))
        .collect();
    assert_eq!(names.len(), 10);
    let types = "rfc6956-BaseTypeLibrary.xml";
    for name in names.iter().filter(|name| *name != types) {
        assert!(!load(&[name, types]).unwrap().classes().is_empty(), "{name}");
    }
    let all = load(&names.iter().map(String::as_str).collect::<Vec<_>>()).unwrap();
    assert_eq!(all.classes().len(), 23);
    assert_eq!(
        all.resolve("FrameLaserLFB.3/FrequencyInformation/7/FrameRelayCircuits/9/isLMI")
            .unwrap()
            .ids,
        [2, 7, 4, 9, 3]
    );
}

#[test]
#[ignore = "needs reference XML"]
fn our_classes_and_metadata_are_the_standard_ones() {
    let standard = load(&[
        "rfc5812-FEObject.xml",
        "rfc7391-FEPO-1.2.xml",
        "rfc6956-BaseLFBLibrary.xml",
        "rfc6956-BaseTypeLibrary.xml",
    ])
    .expect("the reference XML is absent");
    let ours = Library::builtin();
    for class in ours.classes().values().filter(|class| class.id < 65536) {
        // Erratum 3487.
        let corrected = |line: String| {
            if line.contains(" 7 FEState ") { line.replace("ReadOnly", "ReadWrite") } else { line }
        };
        let expected: Vec<_> =
            outline(&standard.classes()[&class.id]).into_iter().map(corrected).collect();
        outline(class).iter().zip(&expected).for_each(|(ours, theirs)| assert_eq!(ours, theirs));
        assert_eq!(outline(class).len(), expected.len(), "{}", class.name);
    }
    for metadatum in ours.metadata().values().filter(|metadatum| metadatum.id < 0x8000_0000) {
        assert_eq!(field(metadatum), field(&standard.metadata()[&metadatum.id]));
    }
}

#[test]
#[ignore = "needs reference XML"]
fn our_export_validates_against_the_schema() {
    let schema = reference("lfb/rfc7408-lfbmodel-1.1.xsd").expect("the reference schema is absent");
    let validates = |xml: &str| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, xml).unwrap();
        let output = Command::new("xmllint")
            .args(["--noout", "--nonet", "--schema"])
            .arg(&schema)
            .arg(file.path())
            .output()
            .unwrap();
        if output.status.success() {
            Ok(())
        } else {
            Err(String::from_utf8_lossy(&output.stderr).into_owned())
        }
    };
    let xml = Library::builtin().to_xml("forces");
    assert_eq!(validates(&xml), Ok(()));
    assert_eq!(validates(include_str!("../../../examples/library.xml")), Ok(()));
    assert!(validates(&xml.replace("read-reset", "read-twice")).is_err(), "xmllint does check");
}
