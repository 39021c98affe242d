//! FEObject (RFC 5812 section 5): the FE's identity, its state and its LFBs.

use forces_proto::lfb::{FEObject, FeState, LfbSelector};
use forces_proto::model::{Class, Codec, Component};
use forces_proto::{Code, Result};

use super::{Bindings, table, topology};
use crate::state::State;

const VENDOR: &str = "forces";
const MODEL: &str = concat!("XDP ", env!("CARGO_PKG_VERSION"));

/// Every class must have been added to `bindings`, because FEObject lists their instances.
pub fn bind(bindings: &mut Bindings, classes: &[Class], port_count: u32) {
    bind_topology(bindings, classes, port_count);

    bindings.setting(FEObject::FEName, |state, _| &state.name, |state, _| &mut state.name);
    bindings.fixed(FEObject::FEID, |state, _| Ok(state.facts.fe_id.get().0));
    bindings.fixed(FEObject::FEVendor, |_, _| Ok(VENDOR.into()));
    bindings.fixed(FEObject::FEModel, |_, _| Ok(MODEL.into()));
    bindings.value(
        FEObject::FEState,
        |state, _| Ok(fe_state(state)),
        |state, _, value| set_fe_state(state, value),
    );
    bindings.setting(
        FEObject::FENeighbors,
        |state, _| &state.neighbors,
        |state, _| &mut state.neighbors,
    );
}

/// Binds the components that describe the LFBs and their links, none of which ever changes.
fn bind_topology(bindings: &mut Bindings, classes: &[Class], port_count: u32) {
    let links = topology::links(classes, port_count);

    let mut selectors = Vec::new();
    for lfb in bindings.instances() {
        selectors.push(LfbSelector { class: lfb.class, instance: lfb.instance });
    }

    let mut supported = Vec::new();
    for class in classes {
        let instances = selectors.iter().filter(|lfb| lfb.class == class.id).count();
        supported.push(topology::supported(class, instances as u32, &links));
    }

    bind_constant(bindings, FEObject::LFBTopology, table(links));
    bind_constant(bindings, FEObject::LFBSelectors, table(selectors));
    bind_constant(bindings, FEObject::SupportedLFBs, table(supported));
    bind_constant(bindings, FEObject::ModifiableLFBTopology, false);
}

fn bind_constant<T: Codec>(bindings: &mut Bindings, component: Component<T>, value: T) {
    bindings.fixed(component, move |_, _| Ok(value.clone()));
}

fn fe_state(state: &State) -> FeState {
    if state.config.enabled { FeState::OperEnable } else { FeState::AdminDisable }
}

fn set_fe_state(state: &mut State, value: FeState) -> Result {
    if value == FeState::OperDisable {
        return Err(Code::VALUE_OUT_OF_RANGE.because("only the FE enters OperDisable"));
    }
    state.config.enabled = value == FeState::OperEnable;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::TestFe;

    #[test]
    fn a_ce_can_disable_the_fe_but_not_declare_it_broken() {
        let mut fe = TestFe::new();
        let broken = fe.set(FEObject::FEState, &FeState::OperDisable);
        assert_eq!(broken, Err(Code::VALUE_OUT_OF_RANGE));
        assert_eq!(fe.get(FEObject::FEState), FeState::OperEnable);

        fe.set(FEObject::FEState, &FeState::AdminDisable).unwrap();
        assert!(!fe.engine.dataplane.committed().enabled);
    }
}
