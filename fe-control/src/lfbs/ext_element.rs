//! Ext-Element.

use forces_proto::Code;
use forces_proto::lfb::ExtElement;

use super::Bindings;

/// Two for each VLAN that EtherClassifier can have.
const MAX_ADDRESSES: u32 = 32_768;

pub fn bind(bindings: &mut Bindings) {
    bindings.setting(
        ExtElement::Revision,
        |state, _| &state.revision,
        |state, _| &mut state.revision,
    );
    bindings.table(
        ExtElement::OwnAddresses,
        |state| &state.own_addresses,
        |state, index, row| {
            if index >= MAX_ADDRESSES {
                return Err(Code::INVALID_ARRAY_CREATION
                    .because(format!("indices are below {MAX_ADDRESSES}")));
            }
            state.own_addresses = state.own_addresses.alter(|_| row, index);
            Ok(())
        },
    );
    bindings.fixed(ExtElement::Interfaces, |state, _| {
        Ok((1_u32..).zip(state.facts.interfaces()).collect())
    });
}
