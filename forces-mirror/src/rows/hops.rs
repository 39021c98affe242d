//! Next hops and groups, which last for as long as a route or a host uses them.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv6Addr};

use forces_image::Image;
use forces_image::rows::{self, GroupIndex, HopIndex, Selector};
use forces_netlink::{Neighbour, Path};
use forces_proto::lfb::{ExtEcmp, ExtRpf, Group, Member};
use forces_proto::model::Mac;
use ipnet::IpNet;

use super::indices::{Indices, Lease};
use crate::linux::{Devices, IfIndex, Outcome};

/// Has no row, so its packets reach Linux without using up the limit of unresolved ones.
const UNSUPPORTED: HopIndex = HopIndex::FIRST_FREE;
// These two lead to Linux as well, but have rows that tell reverse-path checks what they are.
const ELSEWHERE: HopIndex = HopIndex(UNSUPPORTED.0 + 1);
const UNREACHABLE: HopIndex = HopIndex(UNSUPPORTED.0 + 2);

/// In place of a neighbour's address: all the hosts of a device that are not resolved.
const ANY_HOST: IpAddr = IpAddr::V6(Ipv6Addr::UNSPECIFIED);

/// Identifies an entry of ARP or ND. The address comes first, so that a prefix is a range of keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NeighbourKey {
    pub address: IpAddr,
    pub device: IfIndex,
}

impl From<&Neighbour> for NeighbourKey {
    fn from(neighbour: &Neighbour) -> Self {
        Self { address: neighbour.address, device: IfIndex(neighbour.device) }
    }
}

/// Identifies a next hop. Routes with different MTUs need different next hops to one neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct HopKey {
    pub neighbour: NeighbourKey,
    pub route_mtu: Option<u32>,
}

/// A group's members: the weight of each next hop.
type Weights = BTreeMap<HopIndex, u32>;

/// An [`Outcome`] as the FE has it. It keeps the rows that it needs alive.
pub struct Resolution {
    pub outcome: Outcome,
    /// `None` if the route is dead.
    pub selector: Option<Selector>,
    _hops: Vec<Lease<HopIndex>>,
    _group: Option<Lease<GroupIndex>>,
}

pub struct Hops {
    neighbours: BTreeMap<NeighbourKey, Neighbour>,
    hops: BTreeMap<HopKey, Lease<HopIndex>>,
    groups: HashMap<Weights, Lease<GroupIndex>>,
    hop_indices: Indices,
    group_indices: Indices,
    /// The tables of next hops, encapsulations and groups.
    pub image: Image,
}

impl Hops {
    pub fn new() -> Self {
        let mut image = Image::default();
        rows::write_fixed_hops(&mut image);
        rows::write_hop_to_ce(&mut image, ELSEWHERE, 0);
        rows::write_hop_to_ce(&mut image, UNREACHABLE, ExtRpf::UNREACHABLE);
        Self {
            neighbours: BTreeMap::new(),
            hops: BTreeMap::new(),
            groups: HashMap::new(),
            hop_indices: Indices::starting_at(UNREACHABLE.0 + 1),
            group_indices: Indices::default(),
            image,
        }
    }

    /// Takes note of a neighbour, or of its end. Returns whether its MAC address has changed.
    pub fn set_neighbour(
        &mut self,
        key: NeighbourKey,
        neighbour: Option<Neighbour>,
        devices: &Devices,
    ) -> bool {
        let old_mac = self.mac_of(key);
        match neighbour {
            Some(neighbour) => self.neighbours.insert(key, neighbour),
            None => self.neighbours.remove(&key),
        };
        if self.mac_of(key) == old_mac {
            return false;
        }

        let first = HopKey { neighbour: key, route_mtu: None };
        let last = HopKey { neighbour: key, route_mtu: Some(u32::MAX) };
        let mac = self.mac_of(key);
        for (key, hop) in self.hops.range(first..=last) {
            write_hop(&mut self.image, hop.index(), *key, mac, devices);
        }
        true
    }

    /// Replaces all neighbours. [`Self::rewrite`] must follow.
    pub fn replace_neighbours(&mut self, neighbours: Vec<Neighbour>) {
        self.neighbours = neighbours.into_iter().map(|one| ((&one).into(), one)).collect();
    }

    /// The neighbours within a prefix, on any device.
    pub fn neighbours_in(&self, prefix: IpNet) -> impl Iterator<Item = &Neighbour> {
        let first = NeighbourKey { address: prefix.network(), device: IfIndex::MIN };
        let last = NeighbourKey { address: prefix.broadcast(), device: IfIndex::MAX };
        self.neighbours.range(first..=last).map(|(_, neighbour)| neighbour)
    }

    pub fn neighbours(&self) -> impl Iterator<Item = &Neighbour> {
        self.neighbours.values()
    }

    /// A neighbour's MAC address, if Linux has resolved it.
    pub fn mac_of(&self, key: NeighbourKey) -> Option<Mac> {
        self.neighbours.get(&key)?.mac.map(Mac)
    }

    /// Writes every next hop again, after a change of the devices.
    pub fn rewrite(&mut self, devices: &Devices) {
        for (key, hop) in &self.hops {
            let mac = self.mac_of(key.neighbour);
            write_hop(&mut self.image, hop.index(), *key, mac, devices);
        }
    }

    /// The next hop with this key, which is made if it is missing.
    pub fn lease_hop(&mut self, key: HopKey, devices: &Devices) -> Lease<HopIndex> {
        if let Some(hop) = self.hops.get(&key) {
            return hop.clone();
        }
        let hop = Lease::new(HopIndex(self.hop_indices.take()));
        let mac = self.mac_of(key.neighbour);
        write_hop(&mut self.image, hop.index(), key, mac, devices);
        self.hops.insert(key, hop.clone());
        hop
    }

    fn lease_group(&mut self, weights: Weights) -> Lease<GroupIndex> {
        if let Some(group) = self.groups.get(&weights) {
            return group.clone();
        }
        let mut row = Group::default();
        for (index, (hop, weight)) in (0..).zip(&weights) {
            row.members.insert(index, Member { hop_selector: hop.0, weight: *weight });
        }
        let group = Lease::new(GroupIndex(self.group_indices.take()));
        self.image.set_row(ExtEcmp::GroupTable, group.index().0, &row);
        self.groups.insert(weights, group.clone());
        group
    }

    /// Makes the rows for the outcome of a route with this MTU.
    pub fn resolve(&mut self, outcome: Outcome, mtu: Option<u32>, devices: &Devices) -> Resolution {
        let mut hops = Vec::new();
        let mut group = None;
        let selector = match &outcome {
            Outcome::Dead => None,
            Outcome::Local => Some(HopIndex::LOCAL.into()),
            Outcome::Discard => Some(HopIndex::DISCARD.into()),
            Outcome::Unsupported(_) => Some(UNSUPPORTED.into()),
            Outcome::Elsewhere => Some(ELSEWHERE.into()),
            Outcome::Unreachable => Some(UNREACHABLE.into()),
            Outcome::Connected(device) => {
                let neighbour = NeighbourKey { address: ANY_HOST, device: *device };
                let hop = self.lease_hop(HopKey { neighbour, route_mtu: None }, devices);
                let selector = hop.index().into();
                hops.push(hop);
                Some(selector)
            }
            Outcome::Gateways(paths) => {
                let weights = self.lease_gateways(paths, mtu, devices, &mut hops);
                if weights.len() > 1 {
                    Some(group.insert(self.lease_group(weights)).index().into())
                } else {
                    weights.into_keys().next().map(Selector::from)
                }
            }
        };
        Resolution { outcome, selector, _hops: hops, _group: group }
    }

    /// Adds the next hop of each path to `leases`. Paths to one gateway share a next hop and add up.
    fn lease_gateways(
        &mut self,
        paths: &[Path],
        route_mtu: Option<u32>,
        devices: &Devices,
        leases: &mut Vec<Lease<HopIndex>>,
    ) -> Weights {
        let mut weights = Weights::new();
        for path in paths {
            let Some(address) = path.gateway else { continue };
            let neighbour = NeighbourKey { address, device: IfIndex(path.device) };
            let hop = self.lease_hop(HopKey { neighbour, route_mtu }, devices);
            *weights.entry(hop.index()).or_default() += u32::from(path.weight);
            leases.push(hop);
        }
        weights
    }

    /// Removes the rows that nothing uses.
    pub fn sweep(&mut self) {
        for (_, group) in self.groups.extract_if(|_, group| !group.is_in_use()) {
            self.image.delete_row(ExtEcmp::GroupTable, group.index().0);
            self.group_indices.give_back(group.index().0);
        }
        for (_, hop) in self.hops.extract_if(.., |_, hop| !hop.is_in_use()) {
            rows::delete_hop(&mut self.image, hop.index());
            self.hop_indices.give_back(hop.index().0);
        }
    }

    /// The neighbours that Linux would resolve or check if it saw their packets.
    pub fn neighbours_to_probe(&self) -> Vec<NeighbourKey> {
        let mut keys = Vec::new();
        for (HopKey { neighbour: key, .. }, hop) in &self.hops {
            let is_confirmed =
                self.neighbours.get(key).is_some_and(|entry| entry.mac.is_some() && !entry.stale);
            if key.address != ANY_HOST && hop.is_in_use() && !is_confirmed {
                keys.push(*key);
            }
        }
        keys
    }
}

fn write_hop(image: &mut Image, index: HopIndex, key: HopKey, mac: Option<Mac>, devices: &Devices) {
    // A next hop on a device that has gone has no route left, and is about to be swept.
    let Some(device) = devices.routed.get(&key.neighbour.device) else { return };
    if key.neighbour.address == ANY_HOST {
        rows::write_connected_hop(image, index, device.link);
        return;
    }
    let mtu = key.route_mtu.map_or(device.mtu, |mtu| mtu.min(device.mtu));
    rows::write_hop(image, index, key.neighbour.address, device.link, mtu);
    match mac {
        Some(mac) => rows::write_encap(image, index, device.link, mac, device.mac),
        None => rows::delete_encap(image, index),
    }
}
