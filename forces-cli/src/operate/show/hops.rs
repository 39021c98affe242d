//! An FE's next hops joined with their encapsulations, and `forces show neighbours`.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use anyhow::Result;
use forces_ce::Link;
use forces_proto::lfb::{
    Encap, EtherEncap, ExtElement, IPv4NextHop, IPv6NextHop, Interface, Ipv4Hop, Ipv6Hop,
    hop_output,
};
use forces_proto::model::{Mac, Table as Rows};
use serde_json::json;

use crate::operate::remote::RemoteFe;
use crate::output::{Format, Table};

/// The encapsulation index of a next hop whose packets are for the CE. That row can never exist.
const NO_ENCAP: u32 = u32::MAX;

/// An address family. Each has its own table of next hops.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Family {
    Ipv4,
    Ipv6,
}

/// A next hop of either family.
struct NextHop {
    /// One of [`hop_output`].
    output: u32,
    /// Unspecified if the FE has no address for the next hop.
    address: IpAddr,
    l3_port: u32,
    encap_index: u32,
    /// The row at `encap_index`, if there is one.
    encap: Option<Encap>,
}

impl NextHop {
    fn link(&self) -> Link {
        match self.encap {
            Some(encap) => Link { port: encap.l2_port, vlan: encap.vlan.get() },
            None => Link::of_logical_port(self.l3_port),
        }
    }
}

/// All next hops of an FE, and the names of its ports.
#[derive(Default)]
pub struct NextHops {
    /// By family and hop selector.
    hops: BTreeMap<(Family, u32), NextHop>,
    ports: Rows<Interface>,
}

impl NextHops {
    /// Reads the tables from the FE.
    pub fn read(fe: &RemoteFe<'_>) -> Result<Self> {
        let ipv4 = fe.get(IPv4NextHop::IPv4NextHopTable)?;
        let ipv6 = fe.get(IPv6NextHop::IPv6NextHopTable)?;
        let encaps = fe.get(EtherEncap::EncapTable)?;
        let ports = fe.get(ExtElement::Interfaces)?;
        Ok(Self::join(&ipv4, &ipv6, &encaps, ports))
    }

    fn join(
        ipv4: &Rows<Ipv4Hop>,
        ipv6: &Rows<Ipv6Hop>,
        encaps: &Rows<Encap>,
        ports: Rows<Interface>,
    ) -> Self {
        let mut hops = BTreeMap::new();
        for (&selector, row) in ipv4 {
            let hop = NextHop {
                output: row.output,
                address: gateway_of(row, ipv6.get(&selector)),
                l3_port: row.l3_port,
                encap_index: row.encap_index,
                encap: encaps.get(&row.encap_index).copied(),
            };
            hops.insert((Family::Ipv4, selector), hop);
        }
        for (&selector, row) in ipv6 {
            let hop = NextHop {
                output: row.output,
                address: row.address.to_canonical(),
                l3_port: row.l3_port,
                encap_index: row.encap_index,
                encap: encaps.get(&row.encap_index).copied(),
            };
            hops.insert((Family::Ipv6, selector), hop);
        }
        Self { hops, ports }
    }

    /// The name of a port's interface, or the port's number if the FE has no such port.
    pub fn port_name(&self, port: u32) -> String {
        match self.ports.get(&port) {
            Some(interface) => interface.name.0.clone(),
            None => port.to_string(),
        }
    }

    /// Where packets with this hop selector go, in words.
    pub fn describe(&self, family: Family, selector: u32) -> String {
        let Some(hop) = self.hops.get(&(family, selector)) else { return "to the CE".into() };

        if hop.output == hop_output::LOCAL {
            "local".into()
        } else if hop.output == hop_output::DISCARD {
            "discard".into()
        } else if hop.encap_index == NO_ENCAP {
            "to the CE".into()
        } else if hop.encap.is_none() && hop.address.is_unspecified() {
            "connected".into()
        } else {
            let interface = self.link_name(hop.link());
            let state = if hop.encap.is_none() { " (unresolved)" } else { "" };
            format!("via {} on {interface}{state}", hop.address)
        }
    }

    fn link_name(&self, link: Link) -> String {
        link.name(&self.port_name(link.physical_port()))
    }

    /// The neighbours that packets are forwarded to. Several next hops may share a neighbour.
    fn neighbours(&self) -> BTreeSet<Neighbour> {
        let mut neighbours = BTreeSet::new();
        for hop in self.hops.values() {
            if hop.output == hop_output::FORWARD && !hop.address.is_unspecified() {
                let mac = hop.encap.map(|encap| encap.destination);
                neighbours.insert(Neighbour { address: hop.address, link: hop.link(), mac });
            }
        }
        neighbours
    }
}

/// The gateway of an IPv4 next hop. `twin` is the IPv6 next hop with the same selector.
fn gateway_of(row: &Ipv4Hop, twin: Option<&Ipv6Hop>) -> IpAddr {
    // An IPv4 row has no room for an IPv6 gateway, which is in its twin.
    if row.address.is_unspecified()
        && let Some(twin) = twin
        && twin.encap_index == row.encap_index
    {
        return twin.address.to_canonical();
    }
    row.address.into()
}

/// A row of `forces show neighbours`. The rows are sorted by these fields.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Neighbour {
    address: IpAddr,
    link: Link,
    /// `None` while the neighbour is unresolved.
    mac: Option<Mac>,
}

/// The table of `forces show neighbours`.
pub fn neighbours(fe: &RemoteFe<'_>, format: Format) -> Result<Table> {
    let hops = NextHops::read(fe)?;

    let mut table = Table::new(&["address", "interface", "vlan", "mac"], format);
    for Neighbour { address, link, mac } in hops.neighbours() {
        // As in ROUTER.toml, an outer VLAN is a part of the interface.
        let interface = hops.link_name(Link::from(link.port));
        let vlan = (link.vlan != 0).then_some(link.vlan);
        let mac = mac.map(|mac| mac.to_string());
        table.add([json!(address), json!(interface), json!(vlan), json!(mac)]);
    }
    Ok(table)
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::VlanId;

    use super::*;

    /// The only encapsulation row: VLAN 100 on port 2.
    const RESOLVED: u32 = 1;
    const UNRESOLVED: u32 = 2;

    fn hop(address: &str, encap_index: u32, output: u32) -> Ipv4Hop {
        let l3_port = Link::from(3).logical_port();
        Ipv4Hop { l3_port, mtu: 1500, address: address.parse().unwrap(), encap_index, output }
    }

    /// Joins an IPv4 next hop of selector 0 with an IPv6 twin that is resolved.
    fn join(row: Ipv4Hop, twin_address: &str) -> NextHops {
        let twin = Ipv6Hop {
            l3_port: row.l3_port,
            mtu: 1500,
            address: twin_address.parse().unwrap(),
            encap_index: RESOLVED,
            output: hop_output::FORWARD,
        };
        let encap = Encap { l2_port: 2, vlan: VlanId::new(100).unwrap(), ..Encap::default() };
        let encaps = Rows::unit(RESOLVED, encap);
        NextHops::join(&Rows::unit(0, row), &Rows::unit(0, twin), &encaps, Rows::new())
    }

    #[test]
    fn each_kind_of_next_hop_has_its_words() {
        let cases = [
            (hop("0.0.0.0", NO_ENCAP, hop_output::LOCAL), "local"),
            (hop("0.0.0.0", NO_ENCAP, hop_output::DISCARD), "discard"),
            (hop("0.0.0.0", NO_ENCAP, hop_output::FORWARD), "to the CE"),
            (hop("0.0.0.0", UNRESOLVED, hop_output::FORWARD), "connected"),
            (hop("0.0.0.0", RESOLVED, hop_output::FORWARD), "via fe80::1 on 2.100"),
            (hop("192.0.2.1", RESOLVED, hop_output::FORWARD), "via 192.0.2.1 on 2.100"),
            (hop("192.0.2.1", UNRESOLVED, hop_output::FORWARD), "via 192.0.2.1 on 3 (unresolved)"),
        ];
        for (row, words) in cases {
            assert_eq!(join(row, "fe80::1").describe(Family::Ipv4, 0), words);
        }
        assert_eq!(NextHops::default().describe(Family::Ipv6, 0), "to the CE");
    }

    #[test]
    fn twins_are_one_neighbour() {
        let row = hop("192.0.2.1", RESOLVED, hop_output::FORWARD);
        assert_eq!(join(row, "::ffff:192.0.2.1").neighbours().len(), 1);
        assert_eq!(join(row, "fe80::1").neighbours().len(), 2);
    }
}
