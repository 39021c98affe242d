//! The tables that packets are looked up in.

use forces_proto::lfb::{
    BasicMetadataDispatch, EtherClassifier, EtherEncap, IPv4NextHop, IPv4UcastLPM, IPv6NextHop,
    IPv6UcastLPM, metadata,
};

use super::Bindings;

pub fn bind(bindings: &mut Bindings) {
    macro_rules! tables {
        ($($component:expr => $field:ident,)+) => {$(
            bindings.table($component, |state| state.config.$field.rows(), |state, index, row| state.config.$field.put(index, row));
        )+};
    }
    tables! {
        EtherClassifier::EtherDispatchTable => ether_dispatch,
        EtherClassifier::VlanInputTable => vlan_input,
        IPv4UcastLPM::IPv4PrefixTable => ipv4_routes,
        IPv6UcastLPM::IPv6PrefixTable => ipv6_routes,
        IPv4NextHop::IPv4NextHopTable => ipv4_hops,
        IPv6NextHop::IPv6NextHopTable => ipv6_hops,
        EtherEncap::EncapTable => encap,
        BasicMetadataDispatch::MetadataDispatchTable => dispatch,
    }
    bindings.fixed(BasicMetadataDispatch::MetadataID, |_, _| Ok(metadata::L2PortID.id()));
}
