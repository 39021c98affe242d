//! Next hops and groups, which last as long as a route or a host has them.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv6Addr};
use std::rc::Rc;

use forces_netlink::Neighbour;
use forces_proto::lfb::{
    EtherEncap, ExtEcmp, ExtRpf, Group, IPv4NextHop, IPv6NextHop, Member, hop_output,
};
use forces_proto::model::Mac;

use super::devices::{Devices, Way};
use crate::image::Image;
use crate::router::rows::{write_connected_hop, write_encap, write_hop, write_hop_to_ce};
use crate::router::{DISCARD, GROUP, LOCAL};

/// It has no row, so its packets reach Linux without using up the limit of unresolved ones.
const LINUX: u32 = 3;
/// The next two lead to Linux as well, but have rows that tell reverse-path checks what they are.
const ELSEWHERE: u32 = 4;
const UNREACHABLE: u32 = 5;
/// In place of a neighbour's address: all the hosts of an interface that are not resolved.
const ANY_HOST: IpAddr = IpAddr::V6(Ipv6Addr::UNSPECIFIED);

/// Writes the next hops that always lead to Linux.
pub fn write_linux_hops(image: &mut Image) {
    write_hop_to_ce(image, ELSEWHERE, 0);
    write_hop_to_ce(image, UNREACHABLE, ExtRpf::UNREACHABLE);
}

/// Row indices. Low ones are used first, since the FE's capacity limits them.
pub struct Indices {
    next: u32,
    free: Vec<u32>,
}

impl Indices {
    pub fn from(next: u32) -> Self {
        Self { next, free: Vec::new() }
    }

    pub fn take(&mut self) -> u32 {
        self.free.pop().unwrap_or_else(|| {
            self.next += 1;
            self.next - 1
        })
    }

    pub fn give(&mut self, index: u32) {
        self.free.push(index);
    }
}

/// A [`Way`], as the FE has it.
pub struct Decision {
    pub way: Way,
    /// `None` if the route is dead.
    pub selector: Option<u32>,
    _rows: Vec<Rc<u32>>,
}

pub struct Hops {
    /// By address and interface.
    pub neighbours: BTreeMap<(IpAddr, u32), Neighbour>,
    /// By those and the route's MTU.
    hops: BTreeMap<(IpAddr, u32, u32), Rc<u32>>,
    /// By each member's next hop and weight.
    groups: HashMap<BTreeMap<u32, u32>, Rc<u32>>,
    hop_indices: Indices,
    group_indices: Indices,
}

impl Hops {
    pub fn new() -> Self {
        let (neighbours, hops, groups) = Default::default();
        Self {
            neighbours,
            hops,
            groups,
            hop_indices: Indices::from(UNREACHABLE + 1),
            group_indices: Indices::from(0),
        }
    }

    pub fn hop(
        &mut self,
        key: (IpAddr, u32, u32),
        devices: &Devices,
        image: &mut Image,
    ) -> Rc<u32> {
        self.hops.get(&key).cloned().unwrap_or_else(|| {
            let index = Rc::new(self.hop_indices.take());
            self.hops.insert(key, index.clone());
            self.write(key, *index, devices, image);
            index
        })
    }

    fn write(
        &self,
        (address, interface, mtu): (IpAddr, u32, u32),
        index: u32,
        devices: &Devices,
        image: &mut Image,
    ) {
        // A hop on an interface that has gone has no route left, and is about to be swept.
        let Some(device) = devices.routed.get(&interface) else { return };
        if address == ANY_HOST {
            return write_connected_hop(image, index, device.link);
        }
        let mtu = if mtu == 0 { device.mtu } else { mtu.min(device.mtu) };
        write_hop(image, index, hop_output::FORWARD, Some((address, device.link)), mtu);
        match self.neighbours.get(&(address, interface)).and_then(|neighbour| neighbour.mac) {
            Some(mac) => write_encap(image, index, device.link, [Mac(mac), device.mac]),
            None => _ = image.delete_row(EtherEncap::EncapTable, index),
        }
    }

    /// Writes the hops to one address again, or all of them.
    pub fn rewrite(&self, address: Option<IpAddr>, devices: &Devices, image: &mut Image) {
        let hops = match address {
            Some(address) => self.hops.range((address, 0, 0)..=(address, u32::MAX, u32::MAX)),
            None => self.hops.range(..),
        };
        hops.for_each(|(key, index)| self.write(*key, **index, devices, image));
    }

    pub fn decide(&mut self, way: Way, mtu: u32, devices: &Devices, image: &mut Image) -> Decision {
        let mut rows = Vec::new();
        let selector = match &way {
            Way::Dead => None,
            Way::Local => Some(LOCAL),
            Way::Discard => Some(DISCARD),
            Way::Linux(_) => Some(LINUX),
            Way::Elsewhere => Some(ELSEWHERE),
            Way::Unreachable => Some(UNREACHABLE),
            Way::Connected(device) => {
                rows.push(self.hop((ANY_HOST, *device, 0), devices, image));
                rows.last().map(|hop| **hop)
            }
            Way::Gateways(paths) => {
                let mut members = BTreeMap::<u32, u32>::new();
                for (gateway, path) in paths.iter().filter_map(|path| Some((path.gateway?, path))) {
                    let hop = self.hop((gateway, path.device, mtu), devices, image);
                    *members.entry(*hop).or_default() += u32::from(path.weight);
                    rows.push(hop);
                }
                if members.len() > 1 {
                    rows.push(self.group(members, image));
                    rows.last().map(|group| **group | GROUP)
                } else {
                    members.into_keys().next()
                }
            }
        };
        Decision { way, selector, _rows: rows }
    }

    fn group(&mut self, members: BTreeMap<u32, u32>, image: &mut Image) -> Rc<u32> {
        let create = |members: &BTreeMap<u32, u32>| {
            let rows =
                members.iter().map(|(&hop_selector, &weight)| Member { hop_selector, weight });
            let index = self.group_indices.take();
            image.set_row(
                ExtEcmp::GroupTable,
                index,
                &Group { members: (0_u32..).zip(rows).collect() },
            );
            Rc::new(index)
        };
        self.groups.entry(members).or_insert_with_key(create).clone()
    }

    /// Removes the rows that nothing uses.
    pub fn sweep(&mut self, image: &mut Image) {
        for (_, index) in self.groups.extract_if(|_, index| Rc::strong_count(index) == 1) {
            image.delete_row(ExtEcmp::GroupTable, *index);
            self.group_indices.give(*index);
        }
        for (_, index) in self.hops.extract_if(.., |_, index| Rc::strong_count(index) == 1) {
            image
                .delete_row(IPv4NextHop::IPv4NextHopTable, *index)
                .delete_row(IPv6NextHop::IPv6NextHopTable, *index);
            image.delete_row(EtherEncap::EncapTable, *index);
            self.hop_indices.give(*index);
        }
    }

    /// The neighbours, by interface, that Linux would resolve or check if it saw their packets.
    pub fn doubtful(&self) -> impl Iterator<Item = (u32, IpAddr)> {
        let doubtful = |key: &(IpAddr, u32)| {
            self.neighbours.get(key).is_none_or(|one| one.stale || one.mac.is_none())
        };
        let used = self
            .hops
            .iter()
            .filter(|((address, ..), index)| *address != ANY_HOST && Rc::strong_count(index) > 1);
        used.map(|((address, device, _), _)| (*address, *device))
            .filter(doubtful)
            .map(|(address, device)| (device, address))
    }
}
