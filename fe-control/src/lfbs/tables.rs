//! The tables that packets are looked up in, and the settings that go with those tables.

use forces_proto::lfb::{
    BasicMetadataDispatch, EtherClassifier, EtherEncap, ExtClassifier, ExtEcmp, ExtHost,
    ExtInterface, ExtMeter, ExtRedirectControl, ExtRpf, IPv4NextHop, IPv4UcastLPM, IPv6NextHop,
    IPv6UcastLPM, metadata,
};

use super::{Bindings, counters};

/// Binds a table to a field of [`fe_dataplane::Config`], which checks each row.
///
/// If the table has a [`counters::CounterTable`], a new row's counters start at zero, whatever had
/// its index before.
macro_rules! bind_table {
    ($bindings:ident, $component:expr, $field:ident) => {
        $bindings.table(
            $component,
            |state| state.config.$field.rows(),
            |state, index, row| state.config.$field.put(index, row),
        )
    };
    ($bindings:ident, $component:expr, $field:ident, $counters:expr) => {
        $bindings.table(
            $component,
            |state| state.config.$field.rows(),
            |state, index, row| {
                let is_new = row.is_some() && !state.config.$field.rows().contains_key(&index);
                state.config.$field.put(index, row)?;
                if is_new {
                    $counters.reset(state, index)?;
                }
                Ok(())
            },
        )
    };
}

pub fn bind(bindings: &mut Bindings) {
    bind_table!(bindings, EtherClassifier::EtherDispatchTable, ether_dispatch);
    bind_table!(bindings, EtherClassifier::VlanInputTable, vlan_input);
    bind_table!(bindings, ExtInterface::OuterVlanTable, outer_vlans);

    bind_table!(bindings, ExtRpf::CheckTable, reverse_path);
    bind_table!(bindings, ExtClassifier::RuleTable, rules, counters::RULES);
    bind_table!(bindings, ExtMeter::MeterTable, meters, counters::METERS);

    bind_table!(bindings, IPv4UcastLPM::IPv4PrefixTable, ipv4_routes);
    bind_table!(bindings, IPv6UcastLPM::IPv6PrefixTable, ipv6_routes);
    bind_table!(bindings, ExtEcmp::GroupTable, groups);
    bindings.setting(
        ExtEcmp::HashSeed,
        |state, _| &state.config.hash_seed,
        |state, _| &mut state.config.hash_seed,
    );
    bind_table!(bindings, IPv4NextHop::IPv4NextHopTable, ipv4_hops);
    bind_table!(bindings, IPv6NextHop::IPv6NextHopTable, ipv6_hops);

    bind_table!(bindings, EtherEncap::EncapTable, encap);
    bind_table!(bindings, BasicMetadataDispatch::MetadataDispatchTable, dispatch);
    bindings.fixed(BasicMetadataDispatch::MetadataID, |_, _| Ok(metadata::L2PortID.id()));

    bind_table!(bindings, ExtRedirectControl::LimitTable, redirect_limits);

    bind_table!(bindings, ExtHost::InterfaceTable, host_interfaces);
    bind_table!(bindings, ExtHost::StationTable, stations);
    bind_table!(bindings, ExtHost::OwnSourceTable, own_sources);
    bind_table!(bindings, ExtHost::PeerTable, peers);
    bind_table!(bindings, ExtHost::LimitTable, host_limits);
}
