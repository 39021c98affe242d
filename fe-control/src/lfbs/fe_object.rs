//! FEObject.

use forces_proto::Code;
use forces_proto::lfb::{FEObject, FeState, LfbSelector};

use forces_proto::model::Class;

use super::{Bindings, table, topology};

pub fn bind(bindings: &mut Bindings, classes: &[Class], ports: u32) {
    let links = topology::links(classes, ports);
    let instances =
        |class: &Class| bindings.instances().filter(|lfb| lfb.class == class.id).count() as u32;
    let supported =
        table(classes.iter().map(|class| topology::supported(class, instances(class), &links)));
    let links = table(links);
    bindings.fixed(FEObject::LFBTopology, move |_, _| Ok(links.clone()));
    bindings.fixed(FEObject::SupportedLFBs, move |_, _| Ok(supported.clone()));
    bindings.setting(
        FEObject::FENeighbors,
        |state, _| &state.neighbors,
        |state, _| &mut state.neighbors,
    );
    let selectors = table(
        bindings.instances().map(|lfb| LfbSelector { class: lfb.class, instance: lfb.instance }),
    );
    bindings.fixed(FEObject::LFBSelectors, move |_, _| Ok(selectors.clone()));
    bindings.setting(FEObject::FEName, |state, _| &state.name, |state, _| &mut state.name);
    bindings.fixed(FEObject::FEID, |state, _| Ok(state.facts.fe.get().0));
    bindings.fixed(FEObject::FEVendor, |_, _| Ok("forces".into()));
    bindings.fixed(FEObject::FEModel, |_, _| Ok(concat!("XDP ", env!("CARGO_PKG_VERSION")).into()));
    bindings.value(
        FEObject::FEState,
        |state, _| {
            Ok(if state.config.enabled { FeState::OperEnable } else { FeState::AdminDisable })
        },
        |state, _, value| {
            if value == FeState::OperDisable {
                return Err(Code::VALUE_OUT_OF_RANGE.because("only the FE enters OperDisable"));
            }
            state.config.enabled = value == FeState::OperEnable;
            Ok(())
        },
    );
    bindings.fixed(FEObject::ModifiableLFBTopology, |_, _| Ok(false));
}
