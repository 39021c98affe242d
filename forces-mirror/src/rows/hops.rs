//! Next hops and groups, which last for as long as a route or a host uses them.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::{IpAddr, Ipv6Addr};

use forces_image::Image;
use forces_image::rows::{self, GroupIndex, HopIndex, Selector};
use forces_proto::lfb::{ExtEcmp, ExtRpf, Group, Member};

use super::indices::{Indices, Lease};
use crate::linux::{Devices, Gateways, IfIndex, NeighbourKey, Neighbours, Outcome};

/// Has no row, so its packets reach Linux without using up the limit of unresolved ones, and reverse-path
/// checks know nothing about it.
pub const LEFT_TO_LINUX: HopIndex = HopIndex::FIRST_FREE;
// These two lead to Linux as well, but have rows that tell reverse-path checks what they are.
const ELSEWHERE: HopIndex = HopIndex(LEFT_TO_LINUX.0 + 1);
const UNREACHABLE: HopIndex = HopIndex(LEFT_TO_LINUX.0 + 2);

/// In place of a neighbour's address: all the hosts of a device that are not resolved.
const ANY_HOST: IpAddr = IpAddr::V6(Ipv6Addr::UNSPECIFIED);

/// Identifies a next hop. Routes with different MTUs need different next hops to one neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HopKey {
    pub neighbour: NeighbourKey,
    pub route_mtu: Option<u32>,
}

/// The next hops that an outcome needs, each with its weight. Several make a group.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Members {
    weights: BTreeMap<HopKey, u32>,
    /// Whether a member that has failed to answer gives its flows to the others.
    skips_failed: bool,
}

impl Members {
    fn of(outcome: &Outcome, route_mtu: Option<u32>) -> Self {
        let mut members = Self::default();
        match outcome {
            Outcome::Connected(device) => {
                let neighbour = NeighbourKey { address: ANY_HOST, device: *device };
                members.weights.insert(HopKey { neighbour, route_mtu: None }, 1);
            }
            Outcome::Gateways(Gateways { weights, skips_failed, .. }) => {
                members.skips_failed = *skips_failed;
                // Paths to one gateway share a next hop, and their weights add up.
                for &(neighbour, weight) in weights {
                    *members.weights.entry(HopKey { neighbour, route_mtu }).or_default() +=
                        u32::from(weight);
                }
            }
            _ => {}
        }
        members
    }

    fn is_group(&self) -> bool {
        self.weights.len() > 1
    }

    /// The members that get no flows for now. If all have failed, none is skipped.
    fn skipped(&self, devices: &Devices) -> HashSet<HopKey> {
        let mut skipped = HashSet::new();
        if self.skips_failed && !devices.failed_gateways.is_empty() {
            skipped.extend(
                self.weights.keys().filter(|key| devices.failed_gateways.contains(&key.neighbour)),
            );
        }
        if skipped.len() == self.weights.len() { HashSet::new() } else { skipped }
    }
}

/// An [`Outcome`] as the FE has it. It keeps the rows that it needs alive.
pub struct Resolution {
    pub outcome: Outcome,
    /// `None` if the route is dead.
    pub selector: Option<Selector>,
    /// Whether the route is left to Linux because a table of next hops or groups is full.
    pub lacks_room: bool,
    _hops: Vec<Lease<HopIndex>>,
    _group: Option<Lease<GroupIndex>>,
}

pub struct Hops {
    hops: BTreeMap<HopKey, Lease<HopIndex>>,
    groups: HashMap<Members, Lease<GroupIndex>>,
    hop_indices: Indices,
    group_indices: Indices,
    /// The tables of next hops, encapsulations and groups.
    pub image: Image,
}

impl Hops {
    /// Empty tables, for an FE that holds this many next hops and groups.
    pub fn new(hop_capacity: u32, group_capacity: u32) -> Self {
        let mut image = Image::default();
        rows::write_fixed_hops(&mut image);
        rows::write_hop_to_ce(&mut image, ELSEWHERE, 0);
        rows::write_hop_to_ce(&mut image, UNREACHABLE, ExtRpf::UNREACHABLE);
        Self {
            hops: BTreeMap::new(),
            groups: HashMap::new(),
            hop_indices: Indices::new(UNREACHABLE.0 + 1..hop_capacity),
            group_indices: Indices::new(0..group_capacity),
            image,
        }
    }

    /// The next hops to one neighbour.
    pub fn to(&self, neighbour: NeighbourKey) -> impl Iterator<Item = (&HopKey, &Lease<HopIndex>)> {
        let first = HopKey { neighbour, route_mtu: None };
        let last = HopKey { neighbour, route_mtu: Some(u32::MAX) };
        self.hops.range(first..=last)
    }

    /// The next hops that lead to a neighbour and are in use.
    pub fn in_use(&self) -> impl Iterator<Item = (NeighbourKey, &Lease<HopIndex>)> {
        let used = self
            .hops
            .iter()
            .filter(|(key, hop)| key.neighbour.address != ANY_HOST && hop.users() > 0);
        used.map(|(key, hop)| (key.neighbour, hop))
    }

    /// The devices of the members that groups skip for now.
    pub fn devices_of_skipped_members(&self, devices: &Devices) -> HashSet<IfIndex> {
        let skipped = self.groups.keys().flat_map(|members| members.skipped(devices));
        skipped.map(|key| key.neighbour.device).collect()
    }

    /// Writes the next hops to one neighbour again, after a change of its MAC address.
    pub fn rewrite_neighbour(
        &mut self,
        neighbour: NeighbourKey,
        devices: &Devices,
        neighbours: &Neighbours,
    ) {
        let hops: Vec<_> = self.to(neighbour).map(|(key, hop)| (*key, hop.index())).collect();
        for (key, index) in hops {
            write_hop(&mut self.image, index, key, devices, neighbours);
        }
    }

    /// Writes every next hop and group again, after a change of the devices.
    pub fn rewrite(&mut self, devices: &Devices, neighbours: &Neighbours) {
        for (key, hop) in &self.hops {
            write_hop(&mut self.image, hop.index(), *key, devices, neighbours);
        }
        for (members, group) in &self.groups {
            if members.skips_failed {
                let row = self.group_row(members, devices);
                self.image.set_row(ExtEcmp::GroupTable, group.index().0, &row);
            }
        }
    }

    fn group_row(&self, members: &Members, devices: &Devices) -> Group {
        let skipped = members.skipped(devices);
        let mut row = Group::default();
        for (index, (key, weight)) in (0..).zip(&members.weights) {
            if let Some(hop) = self.hops.get(key)
                && !skipped.contains(key)
            {
                row.members.insert(index, Member { hop_selector: hop.index().0, weight: *weight });
            }
        }
        row
    }

    /// The next hop with this key, which is made if it is missing. `None` if there is no room for it.
    pub fn lease_hop(
        &mut self,
        key: HopKey,
        devices: &Devices,
        neighbours: &Neighbours,
    ) -> Option<Lease<HopIndex>> {
        if let Some(hop) = self.hops.get(&key) {
            return Some(hop.clone());
        }
        let hop = Lease::new(HopIndex(self.hop_indices.take()?));
        write_hop(&mut self.image, hop.index(), key, devices, neighbours);
        self.hops.insert(key, hop.clone());
        Some(hop)
    }

    /// The group of these members, whose next hops must exist.
    fn lease_group(&mut self, members: Members, devices: &Devices) -> Option<Lease<GroupIndex>> {
        if let Some(group) = self.groups.get(&members) {
            return Some(group.clone());
        }
        let group = Lease::new(GroupIndex(self.group_indices.take()?));
        let row = self.group_row(&members, devices);
        self.image.set_row(ExtEcmp::GroupTable, group.index().0, &row);
        self.groups.insert(members, group.clone());
        Some(group)
    }

    pub fn has_free_hop(&self) -> bool {
        self.hop_indices.free() > 0
    }

    /// Whether all the rows for the outcome of a route with this MTU exist, or can be made.
    pub fn has_room_for(&self, outcome: &Outcome, mtu: Option<u32>) -> bool {
        self.has_room(&Members::of(outcome, mtu))
    }

    fn has_room(&self, members: &Members) -> bool {
        let missing = members.weights.keys().filter(|key| !self.hops.contains_key(key)).count();
        let needs_group = members.is_group() && !self.groups.contains_key(members);
        missing <= self.hop_indices.free() && (!needs_group || self.group_indices.free() > 0)
    }

    /// Makes the rows for the outcome of a route with this MTU.
    pub fn resolve(
        &mut self,
        outcome: Outcome,
        mtu: Option<u32>,
        devices: &Devices,
        neighbours: &Neighbours,
    ) -> Resolution {
        let members = Members::of(&outcome, mtu);
        let lacks_room = !self.has_room(&members);
        let mut hops = Vec::new();
        let mut group = None;
        if !lacks_room {
            for key in members.weights.keys() {
                hops.extend(self.lease_hop(*key, devices, neighbours));
            }
            if members.is_group() {
                group = self.lease_group(members, devices);
            }
        }

        let selector = match (&outcome, &group, hops.first()) {
            (_, Some(group), _) => Some(group.index().into()),
            (_, None, Some(hop)) => Some(hop.index().into()),
            (Outcome::Dead, ..) => None,
            (Outcome::Local, ..) => Some(HopIndex::LOCAL.into()),
            (Outcome::Discard, ..) => Some(HopIndex::DISCARD.into()),
            (Outcome::Elsewhere, ..) => Some(ELSEWHERE.into()),
            (Outcome::Unreachable, ..) => Some(UNREACHABLE.into()),
            (Outcome::Unsupported(_) | Outcome::Connected(_) | Outcome::Gateways(_), ..) => {
                Some(LEFT_TO_LINUX.into())
            }
        };
        Resolution { outcome, selector, lacks_room, _hops: hops, _group: group }
    }

    /// Removes the rows that nothing uses.
    pub fn sweep(&mut self) {
        for (_, group) in self.groups.extract_if(|_, group| group.users() == 0) {
            self.image.delete_row(ExtEcmp::GroupTable, group.index().0);
            self.group_indices.give_back(group.index().0);
        }
        for (_, hop) in self.hops.extract_if(.., |_, hop| hop.users() == 0) {
            rows::delete_hop(&mut self.image, hop.index());
            self.hop_indices.give_back(hop.index().0);
        }
    }
}

fn write_hop(
    image: &mut Image,
    index: HopIndex,
    key: HopKey,
    devices: &Devices,
    neighbours: &Neighbours,
) {
    // A next hop on a device that has gone has no route left, and is about to be swept.
    let Some(device) = devices.routed(key.neighbour.device) else { return };
    let address = key.neighbour.address;
    if address == ANY_HOST {
        rows::write_connected_hop(image, index, device.link);
        return;
    }

    // A longer packet goes to Linux, which may yet forward it if the route's MTU is the greater.
    let route_mtu = key.route_mtu.unwrap_or(u32::MAX);
    rows::write_hop(image, index, address, device.link, device.mtu.ipv4.min(route_mtu));
    rows::write_ipv6_hop(image, index, address, device.link, device.mtu.ipv6.min(route_mtu));
    match neighbours.mac(key.neighbour) {
        Some(mac) => rows::write_encap(image, index, device.link, mac, device.mac),
        None => rows::delete_encap(image, index),
    }
}
