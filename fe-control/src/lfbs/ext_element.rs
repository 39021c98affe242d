//! Ext-Element: what a CE needs in order to take an FE over.

use forces_proto::lfb::{ExtElement, OwnAddress};
use forces_proto::{Code, Result};

use super::Bindings;
use crate::state::State;

/// The rows of OwnAddresses: two for each VLAN that EtherClassifier can have.
const MAX_ADDRESSES: u32 = 32_768;

pub fn bind(bindings: &mut Bindings) {
    bindings.setting(
        ExtElement::Revision,
        |state, _| &state.revision,
        |state, _| &mut state.revision,
    );
    bindings.table(ExtElement::OwnAddresses, |state| &state.own_addresses, put_own_address);
    bindings.fixed(ExtElement::Interfaces, |state, _| {
        // A row's index is its port's number.
        Ok((1_u32..).zip(state.facts.interfaces()).collect())
    });
}

/// Sets a row of OwnAddresses, or removes the row if `row` is `None`.
fn put_own_address(state: &mut State, index: u32, row: Option<OwnAddress>) -> Result {
    if index >= MAX_ADDRESSES {
        let cause = format!("indices are below {MAX_ADDRESSES}");
        return Err(Code::INVALID_ARRAY_CREATION.because(cause));
    }
    state.own_addresses = state.own_addresses.alter(|_| row, index);
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::net::Ipv6Addr;

    use forces_proto::lfb::VlanId;
    use forces_proto::model::Table;

    use super::*;
    use crate::testing::TestFe;

    #[test]
    fn own_addresses_are_kept_up_to_the_limit() {
        let mut fe = TestFe::new();
        let row = OwnAddress { port: 1, vlan: VlanId::default(), address: Ipv6Addr::LOCALHOST };

        fe.set_row(ExtElement::OwnAddresses, MAX_ADDRESSES - 1, &row).unwrap();
        let beyond = fe.set_row(ExtElement::OwnAddresses, MAX_ADDRESSES, &row);
        assert_eq!(beyond, Err(Code::INVALID_ARRAY_CREATION));
        assert_eq!(fe.get(ExtElement::OwnAddresses), Table::unit(MAX_ADDRESSES - 1, row));
    }
}
