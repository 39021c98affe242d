//! Works out the steps from what Linux has to a plan. Nothing here has a socket.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::io;
use std::net::IpAddr;

use forces_image::{Gateway, HostPlan, Link, StaticNeighbour};
use ipnet::IpNet;

use super::installed::{Gateways, Installed, Owner};
use super::step::Step;

/// The greatest weight of a path in Linux.
const MAX_WEIGHT: u64 = 256;
/// Linux removes the IPv6 addresses of a device with a lower MTU.
const IPV6_MIN_MTU: u32 = 1280;

/// What Linux should have.
pub struct Wanted<'a> {
    pub plan: &'a HostPlan,
    /// The plan's MTUs, and those that return to their port's.
    pub mtus: BTreeMap<Link, u32>,
    /// The blackholes that stay although the plan lacks them.
    pub blackholes_of_others: HashSet<IpNet>,
}

/// The way to a plan.
#[derive(Default)]
pub struct Steps {
    /// In their order. Addresses are removed last, since a failure after that could cost others their
    /// routes, and so that a device that is renumbered always has an address.
    pub steps: Vec<Step>,
    /// The steps that Linux takes only once an address has gone.
    pub later_steps: Vec<Step>,
    /// Why some parts of the plan have no step.
    conflicts: Vec<String>,
    /// What the operator should know about the steps.
    pub notes: Vec<String>,
}

impl Steps {
    pub fn between(installed: &Installed, wanted: &Wanted<'_>) -> Self {
        let planned: BTreeSet<_> = wanted.plan.addresses.iter().copied().collect();
        let mut surplus = BTreeSet::new();
        for (key, owner) in &installed.addresses {
            if *owner == Owner::Mirror && !planned.contains(key) {
                surplus.insert(*key);
            }
        }

        let mut found = Self::default();
        found.set_mtus(installed, wanted);
        found.add_addresses(installed, wanted.plan, &mut surplus);
        found.set_neighbours(installed, wanted.plan);
        found.set_routes(installed, wanted, &surplus);
        for (link, address) in &surplus {
            found.steps.push(Step::RemoveAddress(*link, *address));
        }
        found.note_losses(installed, wanted.plan, &surplus);
        found
    }

    /// The error for a plan that Linux cannot have whole.
    pub fn conflict(&self) -> Option<io::Error> {
        let (first, others) = self.conflicts.split_first()?;
        Some(io::Error::other(match others.len() {
            0 => first.clone(),
            count => format!("{first} (and {count} more like it)"),
        }))
    }

    fn set_mtus(&mut self, installed: &Installed, wanted: &Wanted<'_>) {
        for (link, mtu) in &wanted.mtus {
            let Some(device) = installed.devices.get(link) else { continue };
            let name = &device.name;
            let new = device.greatest_mtu.min(*mtu);
            if new < *mtu && link.parent().is_none() {
                self.notes.push(format!("{name} cannot have a greater MTU than its port's, {new}"));
            }
            let mut addresses = wanted.plan.addresses.iter();
            if new < IPV6_MIN_MTU && addresses.any(|(on, own)| on == link && own.addr().is_ipv6()) {
                self.conflicts.push(format!(
                    "{name} has an IPv6 address, which needs an MTU of at least {IPV6_MIN_MTU}"
                ));
            } else if new != device.mtu {
                self.steps.push(Step::Mtu { link: *link, old: device.mtu, new });
            }
        }
    }

    /// An address that someone else has given the device serves as well, and stays theirs.
    fn add_addresses(
        &mut self,
        installed: &Installed,
        plan: &HostPlan,
        surplus: &mut BTreeSet<(Link, IpNet)>,
    ) {
        // The file's order is kept, since a device's first address is the source of its packets.
        let mut seen = BTreeSet::new();
        for &(link, address) in &plan.addresses {
            if installed.addresses.contains_key(&(link, address)) || !seen.insert((link, address)) {
                continue;
            }
            // A device can have an IPv6 address with only one length.
            let same = installed.addresses.keys().find(|(on, present)| {
                *on == link && present.addr() == address.addr() && address.addr().is_ipv6()
            });
            match same {
                Some(old) if surplus.remove(old) => {
                    self.steps.push(Step::RemoveAddress(link, old.1));
                }
                Some((_, old)) => {
                    self.conflicts.push(format!(
                        "{} has the address {old} already; remove that, or give the file its length",
                        installed.name(link)
                    ));
                    continue;
                }
                None => {}
            }
            self.steps.push(Step::AddAddress(link, address));
        }
    }

    fn set_neighbours(&mut self, installed: &Installed, plan: &HostPlan) {
        let mut unplanned = installed.neighbours.clone();
        for &StaticNeighbour { link, address, mac } in &plan.neighbours {
            match unplanned.remove(&(link, address)) {
                Some((present, _)) if present == mac => {}
                Some((present, Owner::Other)) => self.conflicts.push(format!(
                    "Linux has the neighbour {address} at {present} from someone else; remove it there, or from the file"
                )),
                entry => {
                    let old = entry.map(|(present, _)| present);
                    self.steps.push(Step::Neighbour { link, address, old, new: Some(mac) });
                }
            }
        }
        for ((link, address), (mac, owner)) in unplanned {
            if owner == Owner::Mirror {
                self.steps.push(Step::Neighbour { link, address, old: Some(mac), new: None });
            }
        }
    }

    /// New routes come before old ones go, so that a prefix that is split or joined is always covered.
    fn set_routes(
        &mut self,
        installed: &Installed,
        wanted: &Wanted<'_>,
        surplus: &BTreeSet<(Link, IpNet)>,
    ) {
        let leaving_subnets: HashSet<_> = surplus.iter().map(|(_, own)| own.trunc()).collect();
        let leaving_addresses: HashSet<_> = surplus.iter().map(|(_, own)| own.addr()).collect();
        let mut down = BTreeSet::new();
        let mut unplanned = installed.routes.clone();

        for (gateways, prefixes) in &wanted.plan.routes {
            let all = as_in_linux(gateways);
            let usable = usable(gateways, installed, &mut down);
            let has_own_gateway = all.iter().any(|path| leaving_addresses.contains(&path.address));
            for &prefix in prefixes {
                // Linux keeps the dead paths of a route that still has others.
                if installed.routes.get(&prefix) == Some(&all) {
                    unplanned.remove(&prefix);
                    continue;
                }
                let Some(usable) = &usable else { continue };
                let old = unplanned.remove(&prefix);
                if old.as_ref() == Some(usable) {
                    continue;
                }
                let step = Step::Route { prefix, old, new: Some(usable.clone()) };
                match installed.rivals.get(&prefix) {
                    Some(&libc::RTPROT_KERNEL) if leaving_subnets.contains(&prefix) => {
                        self.later_steps.push(step);
                    }
                    Some(protocol) => self.conflicts.push(format!(
                        "Linux has a route to {prefix} from someone else (protocol {protocol}); remove it there or from the file, or give this router a namespace"
                    )),
                    None if has_own_gateway => self.later_steps.push(step),
                    None => self.steps.push(step),
                }
            }
        }

        for (prefix, old) in unplanned {
            if !(old.is_empty() && wanted.blackholes_of_others.contains(&prefix)) {
                self.steps.push(Step::Route { prefix, old: Some(old), new: None });
            }
        }
        for link in down {
            let name = installed.name(link);
            self.notes.push(format!("{name} is down; the file's routes use it once it is up"));
        }
    }

    /// Says what Linux will take from others along with the addresses and the VLANs that go.
    fn note_losses(
        &mut self,
        installed: &Installed,
        plan: &HostPlan,
        surplus: &BTreeSet<(Link, IpNet)>,
    ) {
        let staying = installed.addresses.keys().filter(|key| !surplus.contains(key));
        let with_ipv4 = links_with_ipv4(staying.chain(&plan.addresses));
        let losing_ipv4 = links_with_ipv4(surplus.iter());
        for (link, device) in &installed.devices {
            let routes = device.routes_of_others;
            if link.parent().is_some() && !plan.vlans.contains(link) {
                self.note_loss(routes.ipv4 + routes.ipv6, &device.name);
            } else if losing_ipv4.contains(link) && !with_ipv4.contains(link) {
                self.note_loss(routes.ipv4, &format!("the last IPv4 address of {}", device.name));
            }
        }
        for (_, address) in surplus {
            // IPv6 routes only forget their source.
            if let source @ IpAddr::V4(_) = address.addr()
                && plan.addresses.iter().all(|(_, own)| own.addr() != source)
                && let Some(routes) = installed.others_by_source.get(&source)
            {
                self.note_loss(*routes, &format!("the source address {source}"));
            }
        }
    }

    fn note_loss(&mut self, routes: usize, cause: &str) {
        if routes > 0 {
            let noun = if routes == 1 { "route" } else { "routes" };
            self.notes.push(format!(
                "removing {cause} makes Linux delete {routes} {noun} that the file did not add, \
                 which a revert does not restore"
            ));
        }
    }
}

fn links_with_ipv4<'a>(addresses: impl Iterator<Item = &'a (Link, IpNet)>) -> BTreeSet<Link> {
    addresses.filter(|(_, own)| own.addr().is_ipv4()).map(|(link, _)| *link).collect()
}

/// The paths that Linux would take now, or `None` if it would take none. It refuses a device that is down,
/// which is added to `down`.
fn usable(
    gateways: &[Gateway],
    installed: &Installed,
    down: &mut BTreeSet<Link>,
) -> Option<Gateways> {
    let mut usable = Vec::new();
    for gateway in gateways {
        if installed.devices.get(&gateway.link).is_some_and(|device| !device.is_up) {
            down.insert(gateway.link);
        } else {
            usable.push(*gateway);
        }
    }
    (gateways.is_empty() || !usable.is_empty()).then(|| as_in_linux(&usable))
}

/// The gateways as Linux would report them. Weights beyond its greatest are scaled down together, and a
/// lone path has none.
fn as_in_linux(gateways: &[Gateway]) -> Gateways {
    let scale = gateways.iter().map(|gateway| u64::from(gateway.weight)).fold(MAX_WEIGHT, u64::max);
    let mut scaled = Vec::new();
    for gateway in gateways {
        let weight = (u64::from(gateway.weight) * MAX_WEIGHT).div_ceil(scale) as u32;
        scaled.push(Gateway {
            weight: if gateways.len() > 1 { weight.max(1) } else { 1 },
            ..*gateway
        });
    }
    scaled.sort();
    scaled.into()
}
