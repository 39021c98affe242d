//! Turns what Linux has into rows, doing again only what a change affects.
//!
//! Changes are noted as they come, and [`Tables::update`] then brings the rows up to date. Nothing here
//! has a socket or a clock.

mod memory;
mod neighbours;
mod notes;
mod routes;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::net::IpAddr;
use std::time::Instant;

use forces_image::rows::{self, HopIndex};
use forces_image::{DifferencePolicy, Image};
use forces_netlink::{Change, Route, RouteDetails};
use forces_proto::lfb::{Capacities, ExtHost};
use ipnet::IpNet;

use self::memory::MemoryLimit;
use crate::family::{ByFamily, Family};
use crate::fe::MirroredTables;
use crate::hooks::{Hook, Reach};
use crate::linux::{
    Devices, Fib, LeftTraffic, Neighbours, Outcome, Prefixes, TargetId, devices_of_all_paths,
};
use crate::rows::{Hops, Lease, PortRows, PrefixTable, Resolution, SourceDoubts};

pub struct Tables {
    devices: Devices,
    fib: Fib,
    neighbours: Neighbours,
    hooks: Vec<Hook>,
    policy: DifferencePolicy,
    /// Why Linux could not be read, if the last attempt has failed.
    pub failure: Option<String>,
    /// `None` for an FE without Ext-Host, whose tables are taken to be endless.
    capacities: Option<Capacities>,
    memory: MemoryLimit,

    /// Whether `devices` has changed since the last update.
    devices_changed: bool,
    /// The prefixes whose routes or neighbours have changed since the last update.
    changed_prefixes: Vec<IpNet>,

    /// Where each target leads. A target gets its entry when a route first needs it.
    resolutions: HashMap<TargetId, Resolution>,
    /// The next hop of each resolved host on a connected subnet.
    hosts: HashMap<IpNet, Lease<HopIndex>>,
    /// The hosts that have no next hop because the table is full.
    hosts_without_room: HashSet<IpNet>,
    /// The prefixes of the local table that are more than one address.
    local_blocks: HashSet<IpNet>,
    /// The prefixes that are left to Linux, since their route depends on where a packet has arrived.
    ingress_dependent: BTreeSet<IpNet>,
    doubts: SourceDoubts,

    hops: Hops,
    prefixes: ByFamily<PrefixTable>,
    ports: Image,
    fallback_ports: Image,
    /// Ext-Host's PeerTable, WatchTable and DifferenceTable.
    host_rows: Image,
}

impl Tables {
    pub fn new() -> Self {
        Self {
            devices: Devices::default(),
            fib: Fib::default(),
            neighbours: Neighbours::default(),
            hooks: Vec::new(),
            policy: DifferencePolicy::default(),
            failure: None,
            capacities: None,
            memory: MemoryLimit::default(),
            devices_changed: true,
            changed_prefixes: Vec::new(),
            resolutions: HashMap::new(),
            hosts: HashMap::new(),
            hosts_without_room: HashSet::new(),
            local_blocks: HashSet::new(),
            ingress_dependent: BTreeSet::new(),
            doubts: SourceDoubts::default(),
            hops: Hops::new(u32::MAX, u32::MAX),
            prefixes: ByFamily::from_fn(|_| PrefixTable::new()),
            ports: Image::default(),
            fallback_ports: Image::default(),
            host_rows: Image::default(),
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

    /// Takes note of the sizes of a newly associated FE's tables.
    pub fn set_capacities(&mut self, capacities: Option<Capacities>) {
        if std::mem::replace(&mut self.capacities, capacities) == capacities {
            return;
        }
        // Any index may be out of range now, so all are handed out again.
        self.hops = match capacities {
            Some(capacities) => Hops::new(capacities.next_hops, capacities.groups),
            None => Hops::new(u32::MAX, u32::MAX),
        };
        self.resolutions.clear();
        for family in Family::ALL {
            self.changed_prefixes.extend(self.fib.prefixes[family].keys());
        }
        self.changed_prefixes.extend(self.hosts.drain().map(|(prefix, _)| prefix));
        self.host_rows.clear(ExtHost::WatchTable);
        self.memory = MemoryLimit::default();
        self.limit_prefixes();
        self.devices_changed = true;
    }

    /// Takes note of the hooks that Linux has, and of what the operator wants done about them.
    pub fn set_hooks(&mut self, hooks: Vec<Hook>, policy: DifferencePolicy) {
        let mut left = LeftTraffic::default();
        for hook in hooks.iter().filter(|hook| is_left(hook, &policy)) {
            for family in Family::ALL.into_iter().filter(|family| hook.families[*family]) {
                match hook.reach {
                    Reach::Everywhere => left.everywhere[family] = true,
                    Reach::Ingress(device) => left.from[family].extend([device]),
                    Reach::Egress(device) => left.to[family].extend([device]),
                }
            }
        }
        if left != self.devices.left {
            self.devices_mut().left = left;
        }
        self.hooks = hooks;
        self.policy = policy;
    }

    /// Takes note of the routers that Linux has sessions with. A peer keeps its row while it lasts.
    pub fn set_peers(&mut self, peers: &BTreeSet<IpAddr>) {
        let mut missing = peers.clone();
        let mut taken = HashSet::new();
        for (index, peer) in self.host_rows.clone().indexed_rows(ExtHost::PeerTable) {
            if missing.remove(&peer.address.to_canonical()) {
                taken.insert(index);
            } else {
                self.host_rows.delete_row(ExtHost::PeerTable, index);
            }
        }
        let free = (0..ExtHost::MAX_PEERS).filter(|index| !taken.contains(index));
        for (address, index) in missing.into_iter().zip(free) {
            self.host_rows.set_row(ExtHost::PeerTable, index, &address.to_canonical().into());
        }
    }

    pub fn apply_route(&mut self, change: Change, route: Route, details: RouteDetails) {
        let prefix = route.prefix;
        if self.fib.apply(change, route, details) {
            self.changed_prefixes.push(prefix);
        }
    }

    /// Removes a next-hop object and its routes. That cannot wait for an update, since a new object may
    /// take the ID before then.
    pub fn remove_object(&mut self, id: u32) {
        self.devices_mut().objects.remove(&id);
        let orphaned = self.fib.remove_orphans(|object| object != id);
        self.changed_prefixes.extend(orphaned);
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

        self.fib.recall_unlike_paths(&old);
        let new = &self.fib.prefixes[family];
        self.changed_prefixes.extend(old.keys().filter(|prefix| !new.contains_key(prefix)));
        for (prefix, routes) in new {
            if old.get(prefix) != Some(routes) {
                self.changed_prefixes.push(*prefix);
            }
        }
        Ok(())
    }

    /// Brings the rows up to date.
    pub fn update(&mut self) {
        let has_default_table =
            ByFamily::from_fn(|family| !self.fib.default_table[family].is_empty());
        if has_default_table != self.devices.has_default_table {
            self.devices_mut().has_default_table = has_default_table;
        }
        let devices_changed = std::mem::take(&mut self.devices_changed);
        if devices_changed {
            self.survey();
        }
        if !devices_changed && self.changed_prefixes.is_empty() {
            return;
        }

        self.update_prefixes();
        let doubts = self.source_doubts();
        if devices_changed || doubts != self.doubts {
            self.doubts = doubts;
            self.ports = self.port_rows().image();
            self.fallback_ports = PortRows { is_fallback: true, ..self.port_rows() }.image();
        }
    }

    /// Works out what a change of the devices, objects or rules affects.
    fn survey(&mut self) {
        self.devices.survey();
        let used = self.fib.targets().filter(|(_, routes)| *routes > 0);
        let paths = used.flat_map(|(shared, _)| &shared.target.paths);
        self.devices.survey_own_gateways(paths.filter_map(|path| path.gateway).collect());
        let orphaned = self.fib.remove_orphans(|object| self.devices.objects.contains_key(&object));
        self.changed_prefixes.extend(orphaned);
        self.hops.rewrite(&self.devices, &self.neighbours);

        let mut outdated = HashSet::new();
        for (shared, _) in self.fib.targets() {
            if let Some(resolution) = self.resolutions.get(&shared.id)
                && resolution.outcome != Outcome::of(&shared.target, &self.devices)
            {
                outdated.insert(shared.id);
            }
        }
        self.resolve_again(&outdated);
        self.changed_prefixes.extend(self.hosts.keys());
        self.changed_prefixes
            .extend(self.neighbours.states.keys().map(|key| IpNet::from(key.address)));
        self.changed_prefixes.extend(routes::default_prefixes());
    }

    fn resolve_again(&mut self, targets: &HashSet<TargetId>) {
        self.resolutions.retain(|id, _| !targets.contains(id));
        self.changed_prefixes.extend(self.fib.prefixes_with(targets));
    }

    fn port_rows(&self) -> PortRows<'_> {
        PortRows {
            devices: &self.devices,
            doubts: &self.doubts,
            has_ext_host: self.capacities.is_some(),
            is_fallback: false,
        }
    }

    fn source_doubts(&self) -> SourceDoubts {
        let mut doubts = SourceDoubts::default();
        if !self.devices.failed_gateways.is_empty() {
            doubts.may_fail_wrongly = self.hops.devices_of_skipped_members(&self.devices);
        }
        if !self.devices.checks_any_source() {
            return doubts;
        }
        for (shared, routes) in self.fib.targets() {
            if routes == 0 || shared.target.family.is_ipv6() {
                continue;
            }
            let Some(resolution) = self.resolutions.get(&shared.id) else { continue };
            let living = resolution.outcome.devices();
            for index in &living {
                if let Some(device) = self.devices.routed(*index).filter(|device| device.is_macvlan)
                {
                    doubts.may_pass_wrongly.insert(device.link);
                }
            }
            // `fib_info_nh_uses_dev` counts a living route's dead paths too.
            if !living.is_empty() {
                let all = devices_of_all_paths(&shared.target, &self.devices);
                doubts.may_fail_wrongly.extend(all.iter().filter(|index| !living.contains(index)));
            }
        }
        doubts
    }

    /// Updates the rows, removes those that no route uses any more, and gives the room to what has had none.
    pub fn sweep(&mut self, now: Instant) {
        // A row may go only once no prefix leads to it.
        self.update();
        for target in self.fib.sweep() {
            self.resolutions.remove(&target);
        }
        self.hops.sweep();
        self.forget_unused_gateways();

        let mut fitting = HashSet::new();
        for (shared, _) in self.fib.targets() {
            if let Some(resolution) = self.resolutions.get(&shared.id)
                && resolution.lacks_room
                && self.hops.has_room_for(&resolution.outcome, shared.target.mtu)
            {
                fitting.insert(shared.id);
            }
        }
        self.resolve_again(&fitting);
        if self.hops.has_free_hop() {
            self.changed_prefixes.extend(&self.hosts_without_room);
        }
        self.update();

        let has_waiting = ByFamily::from_fn(|family| self.prefixes[family].waiting().len() > 0);
        self.memory.relax(has_waiting, now);
        self.limit_prefixes();
        for family in Family::ALL {
            self.prefixes[family].refill();
        }
    }

    /// Takes note that the FE has the rows as they are.
    pub fn accept(&mut self) {
        self.memory.accept(self.prefix_rows());
    }

    /// Gives fewer prefixes a row, since the FE has no room for the rows as they are.
    pub fn shrink(&mut self, now: Instant) {
        self.memory.refuse(self.prefix_rows(), now);
        self.limit_prefixes();
    }

    fn prefix_rows(&self) -> ByFamily<usize> {
        ByFamily::from_fn(|family| self.prefixes[family].row_count())
    }

    fn limit_prefixes(&mut self) {
        let capacity = match self.capacities {
            Some(sizes) => ByFamily { ipv4: sizes.ipv4_prefixes, ipv6: sizes.ipv6_prefixes },
            None => ByFamily::from_fn(|_| u32::MAX),
        };
        for family in Family::ALL {
            let limit =
                self.memory.rows[family].unwrap_or(usize::MAX).min(capacity[family] as usize);
            self.prefixes[family].set_limit(limit);
        }
    }

    /// The rows, as of the last update.
    pub fn rows(&self) -> MirroredTables {
        let mut full = self.ports.clone().overridden_by(&self.hops.image);
        let mut fallback = self.fallback_ports.clone();
        rows::write_fixed_hops(&mut fallback);
        for family in Family::ALL {
            full = full.overridden_by(&self.prefixes[family].all);
            fallback = fallback.overridden_by(&self.prefixes[family].local);
        }

        let has_ext_host = self.capacities.is_some();
        if has_ext_host {
            full =
                full.overridden_by(&self.host_rows).overridden_by(&self.prefixes.ipv4.own_sources);
            fallback = fallback.overridden_by(&self.host_rows);
            notes::count_fallback(&mut fallback, &self.policy);
        }
        MirroredTables {
            full,
            fallback,
            has_other_tables: self.has_other_tables(),
            // An FE that does not give its capacities may be refusing any table.
            can_shrink: has_ext_host && MemoryLimit::can_shrink(self.prefix_rows()),
        }
    }

    fn has_other_tables(&self) -> ByFamily<bool> {
        ByFamily::from_fn(|family| {
            self.devices.has_policy[family] || self.devices.has_later_tables[family]
        })
    }
}

/// Whether the traffic that a hook concerns goes to Linux.
fn is_left(hook: &Hook, policy: &DifferencePolicy) -> bool {
    hook.kind.can_be_left_to_linux() && policy.left_to_linux.contains(&hook.kind)
}
