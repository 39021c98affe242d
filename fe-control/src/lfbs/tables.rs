//! The tables that packets are looked up in.

use forces_proto::Code;
use forces_proto::lfb::{
    BasicMetadataDispatch, EtherClassifier, EtherEncap, ExtClassifier, ExtEcmp, ExtInterface,
    ExtMeter, ExtRedirectControl, ExtRpf, IPv4NextHop, IPv4UcastLPM, IPv6NextHop, IPv6UcastLPM,
    RedirectClass, metadata,
};

use super::{Bindings, counters};

pub fn bind(bindings: &mut Bindings) {
    macro_rules! tables {
        ($($component:expr => $field:ident,)+) => {$(
            bindings.table($component, |state| state.config.$field.rows(), |state, index, row| state.config.$field.put(index, row));
        )+};
    }
    tables! {
        EtherClassifier::EtherDispatchTable => ether_dispatch,
        EtherClassifier::VlanInputTable => vlan_input,
        ExtInterface::OuterVlanTable => outer_vlans,
        ExtRpf::CheckTable => reverse_path,
        IPv4UcastLPM::IPv4PrefixTable => ipv4_routes,
        IPv6UcastLPM::IPv6PrefixTable => ipv6_routes,
        IPv4NextHop::IPv4NextHopTable => ipv4_hops,
        IPv6NextHop::IPv6NextHopTable => ipv6_hops,
        EtherEncap::EncapTable => encap,
        BasicMetadataDispatch::MetadataDispatchTable => dispatch,
        ExtEcmp::GroupTable => groups,
        ExtRedirectControl::LimitTable => redirect_limits,
    }
    // A new row's counters start at zero, whatever had its index before.
    macro_rules! counted {
        ($($component:expr => $field:ident, $counters:expr;)+) => {$(
            bindings.table($component, |state| state.config.$field.rows(), |state, index, row| {
                let new = row.is_some() && !state.config.$field.rows().contains_key(&index);
                state.config.$field.put(index, row)?;
                if new { $counters.reset(state, index) } else { Ok(()) }
            });
        )+};
    }
    counted! {
        ExtClassifier::RuleTable => rules, counters::RULES;
        ExtMeter::MeterTable => meters, counters::METERS;
    }
    bindings.setting(
        ExtEcmp::HashSeed,
        |state, _| &state.config.hash_seed,
        |state, _| &mut state.config.hash_seed,
    );
    bindings.table(
        ExtRedirectControl::SteeringTable,
        |state| &state.steering,
        |state, class, row| {
            if class as usize >= RedirectClass::ALL.len() {
                return Err(Code::INVALID_ARRAY_CREATION.because("the index is no RedirectClass"));
            }
            row.iter()
                .filter(|row| row.ce != 0)
                .try_for_each(|row| super::fepo::check_ce(state, row.ce))?;
            state.steering = state.steering.alter(|_| row, class);
            Ok(())
        },
    );
    bindings.fixed(BasicMetadataDispatch::MetadataID, |_, _| Ok(metadata::L2PortID.id()));
}
