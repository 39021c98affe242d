//! The model's configuration: lists, searched from the top.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use fe_abi::Reason::{self, *};
use forces_proto::lfb::{self, Rule, hop_output};
use forces_proto::model::Table;
use ipnet::{IpNet, Ipv4Net};

pub const PORTS: u8 = 3;

/// The EtherType and the VLAN of each tag, from the outermost.
pub type Tags = Vec<(u16, u16)>;

pub struct Hop {
    pub encap: u32,
    pub mtu: u32,
    pub output: u32,
    pub l3_port: u32,
}

#[derive(Clone, Copy)]
pub struct Route {
    pub selector: u32,
    pub is_group: bool,
    /// DefaultRouteFlag.
    pub is_default: bool,
}

#[derive(Default)]
pub struct Tables {
    pub promiscuous: [bool; PORTS as usize],
    pub mtus: [u32; PORTS as usize],
    pub outer_vlans: Table<lfb::OuterVlan>,
    pub vlans: Table<lfb::VlanInput>,
    pub dispatch: Table<lfb::EtherDispatch>,
    pub checks: Table<lfb::ReversePathCheck>,
    pub rules: BTreeMap<u32, Rule>,
    pub routes: BTreeMap<IpNet, Route>,
    pub groups: Table<lfb::Group>,
    pub hops: BTreeMap<u32, Hop>,
    pub encap: Table<lfb::Encap>,
    pub host_interfaces: Table<lfb::HostInterface>,
    pub stations: Table<lfb::Station>,
    pub own_sources: BTreeSet<Ipv4Net>,
    pub peers: Table<lfb::Peer>,
    pub watched: Table<bool>,
}

impl Tables {
    /// The physical port and the tags of a VLAN on a port, which may be an outer VLAN's.
    pub fn resolve(&self, port: u32, vlan: lfb::VlanId) -> (u32, Tags) {
        let outer = self.outer_vlans.get(&port);
        let tags = outer.map(|outer| (outer.tpid, outer.vlan.get())).into_iter();
        let tags = tags.chain([(0x8100, vlan.get())]).filter(|(_, vlan)| *vlan != 0);
        (outer.map_or(port, |outer| outer.port), tags.collect())
    }

    /// The row of VlanInputTable for a port's frames with these tags, and its index.
    pub fn interface(&self, port: u8, tags: &Tags) -> Option<(&u32, &lfb::VlanInput)> {
        let wanted = (u32::from(port), tags.clone());
        self.vlans.iter().find(|(_, row)| self.resolve(row.port, row.vlan) == wanted)
    }

    pub fn route(&self, address: IpAddr) -> Option<(IpNet, Route)> {
        let covering = self.routes.iter().filter(|(prefix, _)| prefix.contains(&address));
        covering
            .max_by_key(|(prefix, _)| prefix.prefix_len())
            .map(|(prefix, route)| (*prefix, *route))
    }

    pub fn is_local(&self, address: IpAddr) -> bool {
        let route = self.route(address).filter(|(_, route)| !route.is_group);
        let hop = route.and_then(|(_, route)| self.hops.get(&route.selector));
        hop.is_some_and(|hop| hop.output == hop_output::LOCAL)
    }

    /// An encapsulation row, with the port and the tags that it leads to.
    pub fn egress(&self, index: u32) -> Result<(lfb::Encap, u8, Tags), Reason> {
        if index >= crate::small().next_hops * 2 {
            return Err(EncapIndexInvalid);
        }
        let encap = *self.encap.get(&index).ok_or(NoEncap)?;
        let (port, tags) = self.resolve(encap.l2_port, encap.vlan);
        if port > PORTS.into() { Err(NoDispatch) } else { Ok((encap, port as u8, tags)) }
    }
}
