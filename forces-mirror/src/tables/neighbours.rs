//! Follows Linux's neighbours, and keeps those fresh whose packets Linux does not see.

use std::collections::BTreeMap;

use forces_image::rows::HopIndex;
use forces_netlink::{Change, NeighbourEntry, NeighbourState};
use forces_proto::lfb::ExtHost;
use ipnet::IpNet;

use super::Tables;
use crate::linux::{IfIndex, NeighbourKey};
use crate::rows::Lease;

fn key(entry: &NeighbourEntry) -> NeighbourKey {
    NeighbourKey { address: entry.address, device: IfIndex(entry.device) }
}

impl Tables {
    pub fn apply_neighbour(&mut self, change: Change, entry: NeighbourEntry) {
        let key = key(&entry);
        let old_mac = self.neighbours.mac(key);
        if change == Change::Deleted {
            self.neighbours.states.remove(&key);
        } else {
            self.neighbours.states.insert(key, entry.state);
            self.follow_gateway(key);
        }
        if self.neighbours.mac(key) != old_mac {
            self.hops.rewrite_neighbour(key, &self.devices, &self.neighbours);
            self.changed_prefixes.push(key.address.into());
        }
    }

    pub fn replace_neighbours(&mut self, entries: Vec<NeighbourEntry>) {
        self.neighbours.states = entries.iter().map(|entry| (key(entry), entry.state)).collect();
        for entry in &entries {
            self.follow_gateway(key(entry));
        }
        // A survey looks at every neighbour.
        self.devices_changed = true;
    }

    /// Notes whether a gateway has failed. It stays so through further attempts, until it answers.
    fn follow_gateway(&mut self, key: NeighbourKey) {
        let has_changed = match self.neighbours.states.get(&key) {
            Some(NeighbourState::Failed) if self.is_gateway(key) => {
                self.devices.failed_gateways.insert(key)
            }
            Some(NeighbourState::Valid(_) | NeighbourState::Stale(_)) => {
                self.devices.failed_gateways.remove(&key)
            }
            _ => false,
        };
        self.devices_changed |= has_changed;
    }

    pub(super) fn forget_unused_gateways(&mut self) {
        self.devices.failed_gateways.retain(|key| self.hops.to(*key).next().is_some());
    }

    fn is_gateway(&self, key: NeighbourKey) -> bool {
        self.hops.to(key).any(|(_, hop)| self.has_routes(key, hop))
    }

    /// Whether any route uses a next hop, besides the host route to the neighbour itself.
    fn has_routes(&self, key: NeighbourKey, hop: &Lease<HopIndex>) -> bool {
        let host = self.hosts.get(&IpNet::from(key.address));
        let is_hosts = host.is_some_and(|host| host.index() == hop.index());
        hop.users() > if is_hosts { 1 } else { 0 }
    }

    /// Whether the FE is noting the use of any next hop.
    pub fn is_watching(&self) -> bool {
        self.host_rows.rows(ExtHost::WatchTable).next().is_some()
    }

    /// The neighbours that Linux is to resolve or check now. `used` are the watched next hops that have
    /// forwarded a packet.
    ///
    /// A gateway is always kept resolved. A stale host is watched, and checked only once it is used, so that
    /// Linux can forget an idle one.
    pub fn neighbours_to_probe(&mut self, used: &[u32]) -> Vec<NeighbourKey> {
        let mut to_probe = Vec::new();
        let mut to_watch = BTreeMap::new();
        for (key, hop) in self.hops.in_use() {
            if !self.neighbours.needs_probe(key) {
                continue;
            }
            if self.capacities.is_none() || self.has_routes(key, hop) {
                to_probe.push(key);
            } else {
                to_watch.insert(hop.index().0, key);
            }
        }
        to_probe.extend(used.iter().filter_map(|index| to_watch.get(index)));

        for (index, _) in self.host_rows.clone().indexed_rows(ExtHost::WatchTable) {
            if to_watch.remove(&index).is_none() {
                self.host_rows.delete_row(ExtHost::WatchTable, index);
            }
        }
        for index in to_watch.into_keys() {
            self.host_rows.set_row(ExtHost::WatchTable, index, &true);
        }
        to_probe
    }
}
