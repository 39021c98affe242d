//! Routes and neighbours, with their rows joined.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use anyhow::Result;
use forces_ce::Link;
use forces_proto::lfb::*;
use forces_proto::model::Table as Rows;
use ipnet::IpNet;
use serde_json::json;

use super::Element;
use crate::output::Table;

struct Hop {
    output: u32,
    /// Unspecified if the FE has no address for it.
    address: IpAddr,
    link: Link,
    encap: Option<Encap>,
    /// Whether its encapsulation row can never exist.
    is_for_ce: bool,
}

pub struct Hops {
    /// By whether it is IPv6's, and by selector.
    hops: BTreeMap<(bool, u32), Hop>,
    interfaces: Rows<Interface>,
}

impl Hops {
    pub fn read(fe: &Element) -> Result<Self> {
        let (v4, v6, encaps) = (
            fe.get(IPv4NextHop::IPv4NextHopTable)?,
            fe.get(IPv6NextHop::IPv6NextHopTable)?,
            fe.get(EtherEncap::EncapTable)?,
        );
        let hop = |output, address, l3_port: u32, index| {
            let encap = encaps.get(&index).copied();
            Hop {
                output,
                address,
                link: encap.map_or(Link::of_logical_port(l3_port), |encap| Link {
                    port: encap.l2_port,
                    vlan: encap.vlan.get(),
                }),
                encap,
                is_for_ce: index == u32::MAX,
            }
        };
        let mut hops = BTreeMap::new();
        for (index, row) in &v6 {
            hops.insert(
                (true, *index),
                hop(row.output, row.address.to_canonical(), row.l3_port, row.encap_index),
            );
        }
        for (index, row) in &v4 {
            // An IPv4 row has no room for an IPv6 gateway, which is in its twin.
            let twin = v6
                .get(index)
                .filter(|twin| row.address.is_unspecified() && twin.encap_index == row.encap_index);
            let address = twin.map_or(row.address.into(), |twin| twin.address.to_canonical());
            hops.insert((false, *index), hop(row.output, address, row.l3_port, row.encap_index));
        }
        Ok(Self { hops, interfaces: fe.get(ExtElement::Interfaces)? })
    }

    pub fn interface(&self, port: u32) -> String {
        self.interfaces
            .get(&port)
            .map_or_else(|| port.to_string(), |interface| interface.name.0.clone())
    }

    pub fn describe(&self, v6: bool, selector: u32) -> String {
        match self.hops.get(&(v6, selector)) {
            Some(Hop { output: hop_output::LOCAL, .. }) => "local".into(),
            Some(Hop { output: hop_output::DISCARD, .. }) => "discard".into(),
            None | Some(Hop { is_for_ce: true, .. }) => "to the CE".into(),
            Some(Hop { address, encap: None, .. }) if address.is_unspecified() => {
                "connected".into()
            }
            Some(Hop { address, link, encap, .. }) => {
                let name = link.name(&self.interface(link.physical_port()));
                let state = if encap.is_none() { " (unresolved)" } else { "" };
                format!("via {address} on {name}{state}")
            }
        }
    }
}

pub fn routes(fe: &Element, wanted: Option<IpNet>) -> Result<Table> {
    let mut routes = Vec::new();
    if !matches!(wanted, Some(IpNet::V6(_))) {
        for (index, row) in fe.get(IPv4UcastLPM::IPv4PrefixTable)? {
            routes.push((
                IpNet::new(row.address.into(), row.length.get())?,
                index,
                row.ecmp,
                row.hop_selector,
            ));
        }
    }
    if !matches!(wanted, Some(IpNet::V4(_))) {
        for (index, row) in fe.get(IPv6UcastLPM::IPv6PrefixTable)? {
            routes.push((
                IpNet::new(row.address.into(), row.length.get())?,
                index,
                row.ecmp,
                row.hop_selector,
            ));
        }
    }
    routes.sort_unstable();
    if let Some(wanted) = wanted {
        routes =
            routes.into_iter().rfind(|(prefix, ..)| prefix.contains(&wanted)).into_iter().collect();
    }
    let (hops, groups, mut table) =
        (Hops::read(fe)?, fe.get(ExtEcmp::GroupTable)?, Table::new("prefix row next", fe.json));
    for (prefix, index, ecmp, selector) in routes {
        let v6 = prefix.addr().is_ipv6();
        let member = |member: &Member| {
            format!("{} weight {}", hops.describe(v6, member.hop_selector), member.weight)
        };
        let next = match groups.get(&selector) {
            _ if !ecmp => vec![hops.describe(v6, selector)],
            Some(group) => group.members.values().map(member).collect(),
            None => vec!["to the CE".into()],
        };
        table.add(json!([prefix.to_string(), index, next]));
    }
    Ok(table)
}

pub fn neighbours(fe: &Element) -> Result<Table> {
    let (hops, mut table) = (Hops::read(fe)?, Table::new("address interface vlan mac", fe.json));
    let known = hops
        .hops
        .values()
        .filter(|hop| hop.output == hop_output::FORWARD && !hop.address.is_unspecified());
    let rows: BTreeSet<_> = known
        .map(|hop| (hop.address, hop.link, hop.encap.map(|encap| encap.destination)))
        .collect();
    for (address, link, mac) in rows {
        // As in ROUTER.toml, an outer VLAN is a part of the interface.
        let interface = Link::from(link.port).name(&hops.interface(link.physical_port()));
        let vlan = (link.vlan != 0).then_some(link.vlan);
        table.add(json!([address, interface, vlan, mac.map(|mac| mac.to_string())]));
    }
    Ok(table)
}
