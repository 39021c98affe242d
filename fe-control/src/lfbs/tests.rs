//! Tests that hold for every declared class, including classes that are yet to be added.

use forces_proto::lfb::classes;
use forces_proto::model::{Access, ComponentDef};
use forces_proto::wire::{OpKind, PathData};
use forces_proto::{Code, Lfb};

use crate::testing::TestFe;

/// The optional components that the FE leaves out on purpose, like `"EtherMACIn.TxFlowControl"`.
const LEFT_OUT: &[&str] = &[];

/// A component or capability of one LFB instance.
struct Declared {
    name: String,
    lfb: Lfb,
    definition: ComponentDef,
}

/// Every component and capability, of every instance, that the FE should have.
fn declared(fe: &TestFe) -> Vec<Declared> {
    let mut all = Vec::new();
    for class in classes() {
        let instances: Vec<Lfb> =
            fe.components.instances().filter(|lfb| lfb.class == class.id).collect();
        assert!(!instances.is_empty(), "{} has no instance", class.name);

        for definition in &class.components {
            let name = format!("{}.{}", class.name, definition.field.name);
            if LEFT_OUT.contains(&name.as_str()) {
                assert!(definition.field.optional, "{name} is mandatory");
                continue;
            }
            for &lfb in &instances {
                all.push(Declared { name: name.clone(), lfb, definition: definition.clone() });
            }
        }
    }
    all
}

#[test]
fn every_component_and_capability_can_be_read() {
    let fe = TestFe::new();
    for Declared { name, lfb, definition } in declared(&fe) {
        let error = fe.query(lfb, &[definition.field.id]).err();
        assert_ne!(error, Some(Code::NOT_SUPPORTED), "{name} is not bound");
        assert_eq!(error, None, "{name}");
    }
}

#[test]
fn every_writable_component_accepts_its_own_value() {
    let mut fe = TestFe::new();
    for Declared { name, lfb, definition } in declared(&fe) {
        if definition.access != Access::ReadWrite {
            continue;
        }
        let path = [definition.field.id];
        let value = fe.query(lfb, &path).expect(&name);

        let result = fe.configure(lfb, OpKind::SET, PathData::new(&path, value.clone()));
        assert_eq!(result, Ok(()), "{name}");
        assert_eq!(fe.query(lfb, &path), Ok(value), "{name}");
    }
}
