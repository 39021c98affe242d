//! Writes links, next hops and routes as LFB rows. Static routers and the mirror share these conventions:
//!
//! - A next hop has the same index in the tables of both families, so that a route of either can use any
//!   neighbour.
//! - A next hop's encapsulation row has that index too.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use forces_proto::lfb::{
    Encap, EtherClassifier, EtherDispatch, EtherEncap, ExtInterface, IPv4NextHop, IPv4UcastLPM,
    IPv6NextHop, IPv6UcastLPM, Ipv4Hop, Ipv4Prefix, Ipv6Hop, Ipv6Prefix, Rule, VlanInput,
    hop_output,
};
use forces_proto::model::Mac;
use ipnet::IpNet;

use crate::image::Image;
use crate::link::Link;

const ETH_P_IP: u16 = 0x0800;
const ETH_P_ARP: u16 = 0x0806;
const ETH_P_IPV6: u16 = 0x86dd;

/// A link has a row of EtherDispatchTable for each output of EtherClassifier, in their order.
const DISPATCH_ROWS_PER_LINK: u32 = 3;

/// As a next hop's MTU: no packet is too long.
const NO_MTU: u32 = u32::MAX;

/// The index of a next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HopIndex(pub u32);

impl HopIndex {
    /// Leads to the router itself.
    pub const LOCAL: Self = Self(0);
    /// Drops its packets.
    pub const DISCARD: Self = Self(1);
    /// Has no encapsulation row, so its packets reach the CE as EncapTableLookupFailed.
    pub const UNRESOLVED: Self = Self(2);
    /// The first index after those that [`write_fixed_hops`] writes.
    pub const FIRST_FREE: Self = Self(3);
}

/// The index of an ECMP group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupIndex(pub u32);

/// Where a route leads: a next hop or a group. A full table has a million, so it takes four bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Selector(u32);

impl Selector {
    const IS_GROUP: u32 = 1 << 31;

    /// The group, unless the selector names a next hop.
    pub fn group(self) -> Option<GroupIndex> {
        (self.0 & Self::IS_GROUP != 0).then_some(GroupIndex(self.index()))
    }

    /// The next hop, unless the selector names a group.
    pub fn hop(self) -> Option<HopIndex> {
        (self.0 & Self::IS_GROUP == 0).then_some(HopIndex(self.0))
    }

    fn index(self) -> u32 {
        self.0 & !Self::IS_GROUP
    }
}

impl From<HopIndex> for Selector {
    fn from(hop: HopIndex) -> Self {
        Self(hop.0)
    }
}

impl From<GroupIndex> for Selector {
    fn from(group: GroupIndex) -> Self {
        Self(group.0 | Self::IS_GROUP)
    }
}

/// A next hop, apart from its family.
struct Hop {
    address: IpAddr,
    l3_port: u32,
    mtu: u32,
    encap_index: u32,
    output: u32,
}

impl Hop {
    /// A next hop that has no neighbour.
    fn unaddressed(index: HopIndex, output: u32, mtu: u32) -> Self {
        let address = Ipv6Addr::UNSPECIFIED.into();
        Self { address, l3_port: 0, mtu, encap_index: index.0, output }
    }

    fn write(self, image: &mut Image, index: HopIndex) {
        let Self { address, l3_port, mtu, encap_index, output } = self;
        let (ipv4, ipv6) = match address {
            IpAddr::V4(address) => (address, address.to_ipv6_mapped()),
            IpAddr::V6(address) => (Ipv4Addr::UNSPECIFIED, address),
        };
        let row = Ipv4Hop { l3_port, mtu, address: ipv4, encap_index, output };
        image.set_row(IPv4NextHop::IPv4NextHopTable, index.0, &row);
        let row = Ipv6Hop { l3_port, mtu, address: ipv6, encap_index, output };
        image.set_row(IPv6NextHop::IPv6NextHopTable, index.0, &row);
    }
}

/// Writes the next hops below [`HopIndex::FIRST_FREE`].
pub fn write_fixed_hops(image: &mut Image) {
    for (index, output, mtu) in [
        (HopIndex::LOCAL, hop_output::LOCAL, 0),
        (HopIndex::DISCARD, hop_output::DISCARD, 0),
        (HopIndex::UNRESOLVED, hop_output::FORWARD, NO_MTU),
    ] {
        Hop::unaddressed(index, output, mtu).write(image, index);
    }
}

/// Writes the next hop to a neighbour. Its packets reach the CE until [`write_encap`] follows.
pub fn write_hop(image: &mut Image, index: HopIndex, address: IpAddr, link: Link, mtu: u32) {
    let l3_port = link.logical_port();
    let hop = Hop { address, l3_port, mtu, encap_index: index.0, output: hop_output::FORWARD };
    hop.write(image, index);
}

/// Gives a next hop to a neighbour another MTU for IPv6 than [`write_hop`] has given it.
pub fn write_ipv6_hop(image: &mut Image, index: HopIndex, address: IpAddr, link: Link, mtu: u32) {
    let address = Rule::address(address);
    let l3_port = link.logical_port();
    let row = Ipv6Hop { l3_port, mtu, address, encap_index: index.0, output: hop_output::FORWARD };
    image.set_row(IPv6NextHop::IPv6NextHopTable, index.0, &row);
}

/// Writes the next hop for those hosts of a link's subnets that have no route of their own. It has no
/// encapsulation row, so their packets reach the CE as unresolved.
pub fn write_connected_hop(image: &mut Image, index: HopIndex, link: Link) {
    write_hop(image, index, Ipv6Addr::UNSPECIFIED.into(), link, NO_MTU);
}

/// Writes a next hop that sends its packets to the CE, by an encapsulation index that cannot exist. Only
/// reverse-path checks read `l3_port`.
pub fn write_hop_to_ce(image: &mut Image, index: HopIndex, l3_port: u32) {
    let hop = Hop::unaddressed(index, hop_output::FORWARD, NO_MTU);
    Hop { l3_port, encap_index: u32::MAX, ..hop }.write(image, index);
}

/// Removes a next hop and its encapsulation row.
pub fn delete_hop(image: &mut Image, index: HopIndex) {
    image.delete_row(IPv4NextHop::IPv4NextHopTable, index.0);
    image.delete_row(IPv6NextHop::IPv6NextHopTable, index.0);
    delete_encap(image, index);
}

/// Writes the Ethernet header of a next hop's frames.
pub fn write_encap(image: &mut Image, index: HopIndex, link: Link, destination: Mac, source: Mac) {
    let row = Encap { destination, source, vlan: link.vlan_id(), reserved: 0, l2_port: link.port };
    image.set_row(EtherEncap::EncapTable, index.0, &row);
}

/// Makes a next hop unresolved.
pub fn delete_encap(image: &mut Image, index: HopIndex) {
    image.delete_row(EtherEncap::EncapTable, index.0);
}

/// Writes a route, at this index of its family's table.
pub fn write_route(image: &mut Image, index: u32, prefix: IpNet, selector: Selector) {
    let length = prefix.prefix_len();
    let ecmp = selector.group().is_some();
    // The length of an `IpNet` is in range, so neither row can be refused.
    match prefix.addr() {
        IpAddr::V4(address) => {
            if let Ok(row) = Ipv4Prefix::new(address, length, selector.index()) {
                image.set_row(IPv4UcastLPM::IPv4PrefixTable, index, &Ipv4Prefix { ecmp, ..row });
            }
        }
        IpAddr::V6(address) => {
            if let Ok(row) = Ipv6Prefix::new(address, length, selector.index()) {
                image.set_row(IPv6UcastLPM::IPv6PrefixTable, index, &Ipv6Prefix { ecmp, ..row });
            }
        }
    }
}

/// Removes the route at this index of the table of `prefix`'s family.
pub fn delete_route(image: &mut Image, index: u32, prefix: IpNet) {
    match prefix {
        IpNet::V4(_) => image.delete_row(IPv4UcastLPM::IPv4PrefixTable, index),
        IpNet::V6(_) => image.delete_row(IPv6UcastLPM::IPv6PrefixTable, index),
    }
}

/// Makes a link an interface, at this index of VlanInputTable: its IPv4 and IPv6 are routed, and its ARP
/// goes to the CE.
pub fn write_link(image: &mut Image, index: u32, link: Link) {
    const OUTPUTS: [(u16, u32); DISPATCH_ROWS_PER_LINK as usize] = [
        (ETH_P_IP, EtherClassifier::TO_IPV4),
        (ETH_P_IPV6, EtherClassifier::TO_IPV6),
        (ETH_P_ARP, EtherClassifier::TO_CE),
    ];
    if let Some(outer) = link.outer() {
        image.set_row(ExtInterface::OuterVlanTable, link.port, &outer);
    }

    let logical_port = link.logical_port();
    let row = VlanInput { port: link.port, vlan: link.vlan_id(), reserved: 0, logical_port };
    image.set_row(EtherClassifier::VlanInputTable, index, &row);

    let first_dispatch_row = index * DISPATCH_ROWS_PER_LINK;
    for (dispatch_row, (ether_type, output)) in (first_dispatch_row..).zip(OUTPUTS) {
        let row = EtherDispatch { logical_port, ether_type, reserved: 0, output };
        image.set_row(EtherClassifier::EtherDispatchTable, dispatch_row, &row);
    }
}

/// Takes away the row by which [`write_link`] has a link's IPv4 or IPv6 routed, given that row's output.
/// Those frames then reach the CE unclassified.
pub fn unroute_link(image: &mut Image, index: u32, output: u32) {
    image.delete_row(EtherClassifier::EtherDispatchTable, index * DISPATCH_ROWS_PER_LINK + output);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_route_to_a_group_has_the_flag_and_the_bare_index() {
        let mut image = Image::default();
        write_route(&mut image, 0, "2001:db8::/32".parse().unwrap(), GroupIndex(5).into());
        write_route(&mut image, 1, "2001:db9::/32".parse().unwrap(), HopIndex(5).into());
        let routes = image.rows(IPv6UcastLPM::IPv6PrefixTable);
        let routes: Vec<_> = routes.map(|route| (route.ecmp, route.hop_selector)).collect();
        assert_eq!(routes, [(true, 5), (false, 5)]);
    }

    #[test]
    fn a_neighbour_serves_routes_of_both_families() {
        let mut image = Image::default();
        let address = Ipv4Addr::new(198, 18, 0, 2);
        write_hop(&mut image, HopIndex(9), address.into(), Link::from(1), 1400);
        let ipv4 = image.rows(IPv4NextHop::IPv4NextHopTable).next().unwrap();
        let ipv6 = image.rows(IPv6NextHop::IPv6NextHopTable).next().unwrap();
        assert_eq!((ipv4.address, ipv4.encap_index, ipv4.mtu), (address, 9, 1400));
        assert_eq!((ipv6.address, ipv6.encap_index), (address.to_ipv6_mapped(), 9));
    }
}
