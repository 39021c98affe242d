//! Turns what Linux has into rows, doing again only what a change affects.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::IpAddr;
use std::rc::Rc;

use forces_netlink::Neighbour;
use forces_proto::lfb::{
    EtherClassifier, EtherMACIn, EtherMACOut, EtherPHYCop, ExtInterface, IPv4UcastLPM,
    IPv6UcastLPM, PortStatus,
};
use forces_proto::model::Mac;
use ipnet::IpNet;

use super::Reflection;
use super::devices::{Devices, NO_PORT, Way};
use super::fib::{self, Fib, Prefixes, Shared};
use super::hops::{Hops, Indices, write_linux_hops};
use crate::image::Image;
use crate::router::LOCAL;
use crate::router::rows::{write_fixed_hops, write_link, write_route};

/// Starts the notes that are of interest only where sources are checked.
pub const ABOUT_URPF: &str = "uRPF";

pub struct Tables {
    pub devices: Devices,
    pub fib: Fib,
    pub hops: Hops,
    /// Whether `devices` has changed, and which prefixes have.
    pub unsurveyed: bool,
    pub changed: Vec<IpNet>,
    /// Each prefix's row, and its selector.
    rows: HashMap<IpNet, (u32, u32)>,
    indices: [Indices; 2],
    /// The next hop of each host on a connected subnet.
    hosts: HashMap<IpNet, Rc<u32>>,
    ports: Image,
    routes: Image,
    /// Only the router's own addresses.
    locals: Image,
}

fn erase(image: &mut Image, prefix: IpNet, index: u32) {
    match prefix {
        IpNet::V4(_) => image.delete_row(IPv4UcastLPM::IPv4PrefixTable, index),
        IpNet::V6(_) => image.delete_row(IPv6UcastLPM::IPv6PrefixTable, index),
    };
}

impl Tables {
    pub fn new() -> Self {
        let mut routes = Image::default();
        write_fixed_hops(&mut routes);
        let locals = routes.clone();
        write_linux_hops(&mut routes);
        Self {
            devices: Devices::default(),
            fib: Fib::default(),
            hops: Hops::new(),
            unsurveyed: true,
            changed: Vec::new(),
            rows: HashMap::new(),
            indices: [0, 0].map(Indices::from),
            hosts: HashMap::new(),
            ports: Image::default(),
            locals,
            routes,
        }
    }

    pub fn reflection(&self) -> Reflection {
        let [full, fallback] =
            [&self.routes, &self.locals].map(|rest| self.ports.clone().under(rest));
        Reflection { full, fallback, has_other_tables: self.has_other_tables() }
    }

    fn has_other_tables(&self) -> [bool; 2] {
        [0, 1].map(|family| self.devices.policy[family] || !self.fib.last_resort[family].is_empty())
    }

    /// Takes note of a neighbour, or without `exists` of its end.
    pub fn set_neighbour(&mut self, neighbour: Neighbour, exists: bool) {
        let (key, neighbours) = ((neighbour.address, neighbour.device), &mut self.hops.neighbours);
        let old = if exists { neighbours.insert(key, neighbour) } else { neighbours.remove(&key) };
        if old.and_then(|old| old.mac) != neighbour.mac.filter(|_| exists) {
            self.changed.push(neighbour.address.into());
            self.hops.rewrite(Some(neighbour.address), &self.devices, &mut self.routes);
        }
    }

    pub fn replace_neighbours(&mut self, neighbours: impl Iterator<Item = Neighbour>) {
        self.hops.neighbours = neighbours.map(|one| ((one.address, one.device), one)).collect();
        self.unsurveyed = true;
    }

    /// Notes how a family differs from what it had before a dump.
    pub fn compare(&mut self, v6: bool, old: &Prefixes) {
        let new = &self.fib.families[usize::from(v6)];
        self.changed.extend(old.keys().filter(|prefix| !new.contains_key(prefix)));
        self.changed.extend(
            new.iter()
                .filter(|(prefix, routes)| old.get(prefix) != Some(routes))
                .map(|(prefix, _)| prefix),
        );
    }

    /// Brings the rows up to date.
    pub fn update(&mut self) {
        if std::mem::take(&mut self.unsurveyed) {
            self.survey();
        }
        let mut changed = std::mem::take(&mut self.changed);
        // A host has a row of its own only while the best route to it is its subnet's.
        let covered = |prefix: &IpNet| {
            self.hops.neighbours.range((prefix.network(), 0)..=(prefix.broadcast(), u32::MAX))
        };
        let hosts: Vec<_> = changed
            .iter()
            .flat_map(covered)
            .map(|((address, _), _)| IpNet::from(*address))
            .collect();
        changed.extend(hosts);
        changed.sort_unstable();
        changed.dedup();
        changed
            .into_iter()
            .filter(|prefix| fib::is_routable(*prefix))
            .for_each(|prefix| self.write(prefix));
    }

    fn survey(&mut self) {
        self.devices.survey();
        self.changed.extend(self.fib.purge(|object| self.devices.objects.contains_key(&object)));
        self.write_ports();
        self.hops.rewrite(None, &self.devices, &mut self.routes);
        let mut stale = HashSet::new();
        for shared in self.fib.targets.values() {
            if shared
                .decision
                .borrow_mut()
                .take_if(|old| old.way != self.devices.way(&shared.target))
                .is_some()
            {
                stale.insert(Rc::as_ptr(shared));
            }
        }
        for (prefix, routes) in self.fib.families.iter().filter(|_| !stale.is_empty()).flatten() {
            self.changed.extend(
                routes
                    .iter()
                    .any(|route| stale.contains(&Rc::as_ptr(&route.shared)))
                    .then_some(prefix),
            );
        }
        self.changed.extend(self.hosts.keys());
        self.changed.extend(self.hops.neighbours.keys().map(|(address, _)| IpNet::from(*address)));
    }

    fn write_ports(&mut self) {
        let mut image = Image::default();
        for (port, interface) in (1..).zip(&self.devices.ports) {
            let Some(tap) = self.devices.tap(port) else { continue };
            image
                .set(EtherPHYCop::AdminStatus.of(port), &PortStatus::Up)
                .set(
                    EtherMACIn::AdminStatus.of(port),
                    &if tap.up { PortStatus::Up } else { PortStatus::Down },
                )
                .set(EtherMACOut::MTU.of(port), &tap.mtu.min(interface.mtu));
            let mut macs = vec![Mac(tap.mac)];
            for device in
                self.devices.routed.values().filter(|device| device.link.physical_port() == port)
            {
                macs.extend((!macs.contains(&device.mac)).then_some(device.mac));
            }
            (0..).zip(macs).for_each(|(index, mac)| {
                _ = image.set_row(EtherMACIn::LocalMACAddresses.of(port), index, &mac)
            });
        }
        // The frames of any other link reach Linux unclassified.
        image.clear(EtherClassifier::VlanInputTable).clear(ExtInterface::OuterVlanTable);
        (1..)
            .zip(self.devices.routed.values())
            .for_each(|(index, device)| write_link(&mut image, index, device.link));
        self.ports = image;
    }

    /// The route that Linux uses of those for exactly this prefix, and its selector.
    fn best(&mut self, prefix: IpNet) -> Option<(Rc<Shared>, u32)> {
        let (mut best, mut partial) = (None, None);
        for shared in self.fib.candidates(prefix).iter().map(|candidate| &candidate.shared) {
            let target = &shared.target;
            let decide = || {
                self.hops.decide(
                    self.devices.way(target),
                    target.mtu,
                    &self.devices,
                    &mut self.routes,
                )
            };
            let selector = shared.decision.borrow_mut().get_or_insert_with(decide).selector;
            let place = if target.selector.is_some() { &mut partial } else { &mut best };
            *place = place.take().or(selector.map(|selector| (shared.clone(), selector)));
        }
        partial.or(best)
    }

    fn host(&mut self, address: IpAddr) -> Option<Rc<u32>> {
        self.hops
            .neighbours
            .range((address, 0)..=(address, u32::MAX))
            .find(|(_, one)| one.mac.is_some())?;
        let (shared, _) = std::iter::successors(Some(IpNet::from(address)), IpNet::supernet)
            .find_map(|prefix| self.best(prefix))?;
        let Way::Connected(device) = shared.decision.borrow().as_ref()?.way else { return None };
        self.hops.neighbours.get(&(address, device))?.mac?;
        Some(self.hops.hop((address, device, shared.target.mtu), &self.devices, &mut self.routes))
    }

    fn write(&mut self, prefix: IpNet) {
        let mut selector = self.best(prefix).map(|(_, selector)| selector);
        if prefix.prefix_len() == prefix.max_prefix_len() {
            self.hosts.remove(&prefix);
            if let Some(hop) = self.host(prefix.addr()) {
                selector = Some(*hop);
                self.hosts.insert(prefix, hop);
            }
        }
        let (old, indices) =
            (self.rows.get(&prefix).copied(), &mut self.indices[fib::family(prefix)]);
        if old.map(|(_, old)| old) == selector {
            return;
        }
        let index = old.map_or_else(|| indices.take(), |(index, _)| index);
        if old.is_some_and(|(_, old)| old == LOCAL) {
            erase(&mut self.locals, prefix, index);
        }
        let Some(selector) = selector else {
            erase(&mut self.routes, prefix, index);
            self.rows.remove(&prefix);
            return indices.give(index);
        };
        self.rows.insert(prefix, (index, selector));
        write_route(&mut self.routes, index, prefix, selector);
        if selector == LOCAL {
            write_route(&mut self.locals, index, prefix, selector);
        }
    }

    /// Forgets what no route has any more. Call it after [`Self::update`].
    pub fn sweep(&mut self) {
        self.fib.targets.retain(|_, shared| Rc::strong_count(shared) > 1);
        self.hops.sweep(&mut self.routes);
    }

    /// What is left to Linux, and why.
    pub fn notes(&self) -> Vec<String> {
        let mut reasons = BTreeMap::<_, (usize, IpNet)>::new();
        let has_other_tables = self.has_other_tables();
        let mut unchecked = None;
        for shared in self.fib.targets.values() {
            let reason = match shared.decision.borrow().as_ref().map(|decision| &decision.way) {
                Some(Way::Elsewhere) => NO_PORT,
                Some(Way::Linux(reason)) => {
                    if !has_other_tables[fib::family(shared.example)] {
                        unchecked = unchecked.max(Some(shared.example));
                    }
                    reason
                }
                _ => continue,
            };
            let (count, example) = reasons.entry(reason).or_insert((0, shared.example));
            *count += Rc::strong_count(shared) - 1;
            *example = shared.example.min(*example);
        }
        let routes = reasons.into_iter().map(|(reason, (count, example))| {
            format!("left to Linux, since {reason}: {count} such as {example}")
        });
        let mut notes: Vec<_> = routes.collect();
        let mut enslaved: Vec<_> = self.devices.enslaved().map(|device| &device.name).collect();
        enslaved.sort();
        for name in enslaved {
            notes.push(format!("left to Linux, since it is in a bridge, bond or VRF: {name}"));
            notes.push(format!("{ABOUT_URPF} checks nothing in a bridge, bond or VRF: {name}"));
        }
        for (index, device) in &self.devices.routed {
            let interface_mtu = self.devices.ports[device.link.physical_port() as usize - 1].mtu;
            let most = device.link.mtu_within(interface_mtu);
            if device.mtu > most {
                let name = &self.devices.links[index].name;
                notes.push(format!(
                    "a full packet with two tags may be too long for its port: run `ip link set {name} mtu {most}`, or raise the MTU of the port's interface"
                ));
            }
        }
        notes.extend(unchecked.map(|example| {
            format!(
                "{ABOUT_URPF} passes any source whose route is left to Linux: such as {example}"
            )
        }));
        for (family, _) in
            ["IPv4", "IPv6"].into_iter().zip(has_other_tables).filter(|(_, has)| *has)
        {
            notes.push(format!(
                "{ABOUT_URPF} is off for all of {family}, since Linux routes by other tables than main"
            ));
        }
        notes
    }
}
