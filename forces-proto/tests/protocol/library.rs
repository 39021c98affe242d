//! A third party's LFB XML: loading it, and addressing an FE by its names.

use forces_proto::ce::{Batch, assemble};
use forces_proto::model::{Library, Value};
use forces_proto::wire::{Data, OpKind, PathData};
use forces_proto::{Code, Lfb};

use crate::toy::{Pairing, bare, full};

const EXAMPLE: &str = include_str!("../../../examples/library.xml");
pub const FAN: Lfb = Lfb { class: 70001, instance: 1 };

fn library() -> Library {
    let mut library = Library::default();
    library.load(&[("example", EXAMPLE)]).unwrap();
    library
}

pub fn fan() -> Pairing {
    Pairing::with(library().classes()[&FAN.class].clone())
}

fn members<const N: usize>(members: [(u32, Value); N]) -> Value {
    Value::Members(members.into())
}

#[test]
fn components_are_read_and_written_by_name() {
    let (library, pairing) = (library(), std::cell::RefCell::new(fan()));
    let get = |name| {
        let address = library.resolve(name).unwrap();
        assemble(
            &address,
            &[pairing.borrow_mut().ask(address.lfb, OpKind::GET, bare(&address.ids))],
        )
        .unwrap()
    };
    let set = |name, value: &Value| {
        let request = Batch::new()
            .set_value(&library.resolve(name).unwrap(), value)
            .build()
            .unwrap()
            .stand_alone()
            .unwrap();
        pairing.borrow_mut().codes(&request)[0]
    };
    assert_eq!(get("Ext-Fan.1/Celsius"), Value::Integer(-40), "its default");
    assert_eq!(set("Ext-Fan/Celsius", &Value::Integer(-41)), Code::VALUE_OUT_OF_RANGE);
    let probe = members([
        (1, Value::Text("inlet".into())),
        (2, Value::Float(1.5)),
        (3, members([(1, Value::Integer(4))])),
    ]);
    assert_eq!(set("Ext-Fan/Probes/4", &probe), Code::INVALID_ARRAY_CREATION);
    assert_eq!(set("Ext-Fan/Probes/3", &probe), Code::SUCCESS);
    assert_eq!(get("70001.1/2/3"), probe);
    assert_eq!(set("Ext-Fan/Probes/3/Place/Tag", &Value::Bytes(vec![1, 2])), Code::SUCCESS);
    assert_eq!(get("Ext-Fan/Probes/3/Place"), members([(2, Value::Bytes(vec![1, 2]))]));
    assert_eq!(get("Ext-Fan").members().unwrap().len(), 2, "all but the write-only one");
    assert_eq!(library.describe(FAN, &[2, 3, 3, 2]).0, "Ext-Fan.1/Probes/3/Place/Tag");
    assert_eq!(
        library.resolve("Ext-Fan/Probes/3/Gian").unwrap_err().to_string(),
        "there is no \"Gian\"; use one of: Label, Gain, Place"
    );
}

#[test]
fn a_response_may_come_field_by_field() {
    let response =
        PathData::new(&[2, 3], Data::Nested(vec![full(&[1], "61"), full(&[2], "3fc00000")]));
    let value = assemble(&library().resolve("Ext-Fan/Probes/3").unwrap(), &[response]).unwrap();
    assert_eq!(value, members([(1, Value::Text("a".into())), (2, Value::Float(1.5))]));
}

#[test]
fn an_export_loads_as_what_was_exported() {
    for original in [Library::builtin(), library()] {
        let mut loaded = Library::default();
        loaded.load(&[("export", &original.to_xml("Export"))]).unwrap();
        assert_eq!(
            (loaded.classes(), loaded.metadata()),
            (original.classes(), original.metadata())
        );
    }
}

#[test]
fn a_bad_library_is_refused_with_its_line_and_changes_nothing() {
    let types = |definitions: String| {
        format!("<LFBLibrary provides='x'><dataTypeDefs>{definitions}</dataTypeDefs></LFBLibrary>")
    };
    let field = |id: u32, ty: u32| {
        format!("<component componentID='{id}'><name>f</name><typeRef>t{ty}</typeRef></component>")
    };
    let chain = |length: u32, width: u32| {
        let link = |n: u32| {
            format!(
                "<dataTypeDef><name>t{n}</name><struct>{}</struct></dataTypeDef>",
                (1..=width).map(|id| field(id, n + 1)).collect::<String>()
            )
        };
        types(
            (0..length).map(link).collect::<String>()
                + &format!(
                    "<dataTypeDef><name>t{length}</name><typeRef>uchar</typeRef></dataTypeDef>"
                ),
        )
    };
    for (text, expected) in [
        (EXAMPLE.replace("float32", "float16"), "x:26: there is no type \"float16\""),
        (EXAMPLE.replace("float32", "Probe"), "the type \"Probe\" contains itself"),
        (
            EXAMPLE.replace("componentID=\"3\" access", "componentID=\"2\" access"),
            "component 2 is defined twice",
        ),
        (
            EXAMPLE.replace("<dataTypeDefs>", "<load library='Base'/><dataTypeDefs>"),
            "x:4: it needs the library \"Base\"; give that file too",
        ),
        (EXAMPLE.replace("</LFBLibrary>", ""), "x:"),
        ("<html/>".into(), "x:1: this is not an LFBLibrary"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><LFBLibrary/>".into(), "DTD"),
        ("<a b='/>'>".repeat(100_000), "nested more than 64 deep"),
        (chain(5000, 1), "nested more than 32 deep"),
        (chain(12, 10), "the types expand to over 128 MiB"),
    ] {
        let mut library = Library::default();
        let message = library.load(&[("example", EXAMPLE), ("x", &text)]).unwrap_err().to_string();
        assert!(message.contains(expected) && library.classes().is_empty(), "{message}");
    }
}
