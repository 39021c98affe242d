//! Turns what Linux has into rows, doing again only what a change affects.
//!
//! Changes are noted as they come, and [`Tables::update`] then brings the rows up to date. Nothing here
//! has a socket or a clock.

mod notes;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use forces_image::Image;
use forces_image::rows::{HopIndex, Selector};
use forces_netlink::{Change, Neighbour, Route};
use ipnet::IpNet;

use crate::family::{ByFamily, Family};
use crate::fe::MirroredTables;
use crate::linux::{Devices, Fib, Outcome, Prefixes, TargetId, is_routable};
use crate::rows::{HopKey, Hops, Lease, NeighbourKey, Resolution, RouteRows, port_rows};

pub struct Tables {
    devices: Devices,
    fib: Fib,

    /// Whether `devices` has changed since the last update.
    devices_changed: bool,
    /// The prefixes whose routes or neighbours have changed since the last update.
    changed_prefixes: Vec<IpNet>,

    /// Where each target leads. A target gets its entry when a route first needs it.
    resolutions: HashMap<TargetId, Resolution>,
    /// The next hop of each resolved host on a connected subnet.
    hosts: HashMap<IpNet, Lease<HopIndex>>,
    hops: Hops,
    routes: RouteRows,
    ports: Image,
}

/// The route that Linux uses for a prefix.
#[derive(Clone, Copy)]
struct BestRoute {
    target: TargetId,
    mtu: Option<u32>,
    selector: Selector,
}

impl Tables {
    pub fn new() -> Self {
        Self {
            devices: Devices::default(),
            fib: Fib::default(),
            devices_changed: true,
            changed_prefixes: Vec::new(),
            resolutions: HashMap::new(),
            hosts: HashMap::new(),
            hops: Hops::new(),
            routes: RouteRows::new(),
            ports: Image::default(),
        }
    }

    pub fn devices(&self) -> &Devices {
        &self.devices
    }

    /// The devices, for a change.
    pub fn devices_mut(&mut self) -> &mut Devices {
        self.devices_changed = true;
        &mut self.devices
    }

    pub fn have_devices_changed(&self) -> bool {
        self.devices_changed
    }

    pub fn fib(&self) -> &Fib {
        &self.fib
    }

    pub fn apply_route(&mut self, change: Change, route: Route) {
        let prefix = route.prefix;
        if self.fib.apply(change, route) {
            self.changed_prefixes.push(prefix);
        }
    }

    /// Replaces a family's routes by those that `dump` adds to an empty table. If that fails, the old
    /// routes stay.
    pub fn replace_routes<E>(
        &mut self,
        family: Family,
        dump: impl FnOnce(&mut Fib) -> Result<(), E>,
    ) -> Result<(), E> {
        let old: Prefixes = std::mem::take(&mut self.fib.prefixes[family]);
        let old_default_table = std::mem::take(&mut self.fib.default_table[family]);
        if let Err(error) = dump(&mut self.fib) {
            self.fib.prefixes[family] = old;
            self.fib.default_table[family] = old_default_table;
            return Err(error);
        }

        let new = &self.fib.prefixes[family];
        self.changed_prefixes.extend(old.keys().filter(|prefix| !new.contains_key(prefix)));
        for (prefix, routes) in new {
            if old.get(prefix) != Some(routes) {
                self.changed_prefixes.push(*prefix);
            }
        }
        Ok(())
    }

    pub fn apply_neighbour(&mut self, change: Change, neighbour: Neighbour) {
        let entry = (change != Change::Deleted).then_some(neighbour);
        if self.hops.set_neighbour((&neighbour).into(), entry, &self.devices) {
            self.changed_prefixes.push(neighbour.address.into());
        }
    }

    pub fn replace_neighbours(&mut self, neighbours: Vec<Neighbour>) {
        self.hops.replace_neighbours(neighbours);
        // A survey looks at every neighbour.
        self.devices_changed = true;
    }

    /// Brings the rows up to date.
    pub fn update(&mut self) {
        if std::mem::take(&mut self.devices_changed) {
            self.survey();
        }

        let mut changed = std::mem::take(&mut self.changed_prefixes);
        // A host has a row of its own only while the best route to it is its subnet's.
        let mut hosts = Vec::new();
        for prefix in &changed {
            hosts.extend(self.hops.neighbours_in(*prefix).map(|host| IpNet::from(host.address)));
        }
        changed.append(&mut hosts);
        changed.sort_unstable();
        changed.dedup();

        for prefix in changed {
            if is_routable(prefix) {
                self.update_prefix(prefix);
            }
        }
    }

    /// Works out what a change of the devices, objects or rules affects.
    fn survey(&mut self) {
        self.devices.survey();
        let orphaned = self.fib.remove_orphans(|object| self.devices.objects.contains_key(&object));
        self.changed_prefixes.extend(orphaned);
        self.ports = port_rows(&self.devices);
        self.hops.rewrite(&self.devices);

        let mut outdated = HashSet::new();
        for (shared, _) in self.fib.targets() {
            if let Some(resolution) = self.resolutions.get(&shared.id)
                && resolution.outcome != Outcome::of(&shared.target, &self.devices)
            {
                self.resolutions.remove(&shared.id);
                outdated.insert(shared.id);
            }
        }
        self.changed_prefixes.extend(self.fib.prefixes_with(&outdated));
        self.changed_prefixes.extend(self.hosts.keys());
        self.changed_prefixes.extend(self.hops.neighbours().map(|host| IpNet::from(host.address)));
    }

    fn update_prefix(&mut self, prefix: IpNet) {
        let mut selector = self.best_route(prefix).map(|route| route.selector);
        if prefix.prefix_len() == prefix.max_prefix_len() {
            self.hosts.remove(&prefix);
            if let Some(hop) = self.lease_host_hop(prefix.addr()) {
                selector = Some(hop.index().into());
                self.hosts.insert(prefix, hop);
            }
        }
        self.routes.set(prefix, selector);
    }

    /// The best living route for exactly this prefix. One that is limited to a TOS or a source goes
    /// before all others, since only Linux can tell which packets it takes.
    fn best_route(&mut self, prefix: IpNet) -> Option<BestRoute> {
        let mut best = None;
        let mut best_conditional = None;
        // Every candidate is resolved, so that a survey notices a change of any, and so that Linux has
        // resolved the gateway of a backup route before it is needed.
        for candidate in self.fib.candidates(prefix) {
            let target = &candidate.shared.target;
            let resolution = self.resolutions.entry(candidate.shared.id).or_insert_with(|| {
                self.hops.resolve(Outcome::of(target, &self.devices), target.mtu, &self.devices)
            });
            let Some(selector) = resolution.selector else { continue };

            let route = BestRoute { target: candidate.shared.id, mtu: target.mtu, selector };
            if target.condition.is_some() {
                best_conditional.get_or_insert(route);
            } else {
                best.get_or_insert(route);
            }
        }
        best_conditional.or(best)
    }

    /// The next hop to a host itself, if its route is a connected one and Linux has resolved it there.
    fn lease_host_hop(&mut self, address: IpAddr) -> Option<Lease<HopIndex>> {
        // Most host routes are not to neighbours, and are spared the lookups below.
        if !self.hops.neighbours_in(address.into()).any(|host| host.mac.is_some()) {
            return None;
        }
        let mut covering = std::iter::successors(Some(IpNet::from(address)), IpNet::supernet);
        let route = covering.find_map(|prefix| self.best_route(prefix))?;
        let Outcome::Connected(device) = self.resolutions.get(&route.target)?.outcome else {
            return None;
        };
        let neighbour = NeighbourKey { address, device };
        self.hops.mac_of(neighbour)?;
        Some(self.hops.lease_hop(HopKey { neighbour, route_mtu: route.mtu }, &self.devices))
    }

    /// Updates the rows, and removes those that no route uses any more.
    pub fn sweep(&mut self) {
        // A row may go only once no prefix leads to it.
        self.update();
        for target in self.fib.sweep() {
            self.resolutions.remove(&target);
        }
        self.hops.sweep();
    }

    /// The neighbours that Linux would resolve or check if it saw their packets.
    pub fn neighbours_to_probe(&self) -> Vec<NeighbourKey> {
        self.hops.neighbours_to_probe()
    }

    /// The rows, as of the last update.
    pub fn rows(&self) -> MirroredTables {
        MirroredTables {
            full: self
                .ports
                .clone()
                .overridden_by(&self.hops.image)
                .overridden_by(&self.routes.all),
            fallback: self.ports.clone().overridden_by(&self.routes.local),
            has_other_tables: self.has_other_tables(),
        }
    }

    fn has_other_tables(&self) -> ByFamily<bool> {
        ByFamily::from_fn(|family| {
            self.devices.has_policy[family] || !self.fib.default_table[family].is_empty()
        })
    }
}
