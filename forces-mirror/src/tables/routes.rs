//! Chooses the route of each prefix as Linux does.

use std::net::IpAddr;

use forces_image::rows::{HopIndex, Selector};
use forces_netlink::Preference;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use smallvec::{SmallVec, smallvec};

use super::Tables;
use crate::family::Family;
use crate::linux::{IfIndex, NeighbourKey, Outcome, Rank, TargetId, is_routable};
use crate::rows::{HopKey, LEFT_TO_LINUX, Lease};

/// One of a prefix's routes that is not dead.
#[derive(Clone, Copy)]
struct LivingRoute {
    target: TargetId,
    rank: Rank,
    preference: Preference,
    is_conditional: bool,
    has_object: bool,
    /// Whether Linux uses it only if it finds no route whose gateway answers.
    is_last_resort: bool,
    mtu: Option<u32>,
    selector: Selector,
}

type LivingRoutes = SmallVec<[LivingRoute; 2]>;

/// The route of a prefix.
#[derive(Clone, Copy)]
struct BestRoute {
    route: LivingRoute,
    /// Whether Linux takes another for the packets from some port.
    depends_on_ingress: bool,
}

pub fn default_prefixes() -> [IpNet; 2] {
    [Ipv4Net::default().into(), Ipv6Net::default().into()]
}

fn is_host(prefix: IpNet) -> bool {
    prefix.prefix_len() == prefix.max_prefix_len()
}

impl Tables {
    /// Writes the rows of the prefixes that have changed.
    pub(super) fn update_prefixes(&mut self) {
        let mut changed = std::mem::take(&mut self.changed_prefixes);
        self.follow_local_blocks(&mut changed);
        // A host has a row of its own only while the best route to it is its subnet's.
        let mut hosts = Vec::new();
        for prefix in &changed {
            hosts.extend(self.neighbours.within(*prefix).map(|host| IpNet::from(host.address)));
        }
        changed.append(&mut hosts);
        changed.sort_unstable();
        changed.dedup();

        for prefix in changed {
            if is_routable(prefix) {
                let selector = self.selector(prefix);
                self.prefixes[prefix.into()].set(prefix, selector);
            }
        }
        for family in Family::ALL {
            self.prefixes[family].settle();
        }
    }

    /// Keeps `local_blocks` up to date, and adds to `changed` the prefixes inside a block that came or went.
    fn follow_local_blocks(&mut self, changed: &mut Vec<IpNet>) {
        let mut toggled = Vec::new();
        for prefix in changed.iter().filter(|prefix| !is_host(**prefix)) {
            let has_toggled = if self.fib.is_in_local_table(*prefix) {
                self.local_blocks.insert(*prefix)
            } else {
                !self.local_blocks.is_empty() && self.local_blocks.remove(prefix)
            };
            if has_toggled {
                toggled.push(*prefix);
            }
        }
        for block in toggled {
            let prefixes = self.fib.prefixes[block.into()].keys();
            changed.extend(prefixes.filter(|prefix| block.contains(*prefix)));
        }
    }

    /// Where the FE is to send a prefix. `None` if the prefix needs no row.
    fn selector(&mut self, prefix: IpNet) -> Option<Selector> {
        let best = self.best_route(prefix);
        let mut selector = best.map(|best| best.route.selector);
        if best.is_some_and(|best| best.depends_on_ingress) {
            self.ingress_dependent.insert(prefix);
            selector = Some(LEFT_TO_LINUX.into());
        } else {
            self.ingress_dependent.remove(&prefix);
        }
        if is_host(prefix) {
            self.hosts.remove(&prefix);
            self.hosts_without_room.remove(&prefix);
            if let Some(hop) = self.lease_host_hop(prefix.addr()) {
                selector = Some(hop.index().into());
                self.hosts.insert(prefix, hop);
            }
        }

        // Whether a local block goes before a longer prefix of the main table depends on whether Linux
        // has ever had a policy rule, which it does not say.
        if selector.is_some() && self.is_in_local_block(prefix) {
            return Some(LEFT_TO_LINUX.into());
        }
        // A `throw` route of the local table may hand over to the main table, for a source too.
        if best.is_some_and(|best| self.may_throw_to_main(&best.route)) {
            return Some(LEFT_TO_LINUX.into());
        }
        if selector.is_none()
            && prefix.prefix_len() == 0
            && self.devices.has_later_tables[prefix.into()]
        {
            return Some(LEFT_TO_LINUX.into());
        }
        selector
    }

    fn may_throw_to_main(&self, route: &LivingRoute) -> bool {
        !route.rank.in_main_table && self.resolutions[&route.target].outcome == Outcome::Unreachable
    }

    /// Whether a prefix of the main table is inside a shorter one of the local table.
    fn is_in_local_block(&self, prefix: IpNet) -> bool {
        let mut supernets = std::iter::successors(prefix.supernet(), IpNet::supernet);
        !self.local_blocks.is_empty()
            && supernets.any(|supernet| self.local_blocks.contains(&supernet))
            && !self.fib.is_in_local_table(prefix)
    }

    /// The route that Linux uses of those for exactly this prefix.
    fn best_route(&mut self, prefix: IpNet) -> Option<BestRoute> {
        let candidates = self.fib.candidates(prefix);
        let mut living = LivingRoutes::new();
        // Every candidate is resolved, so that a survey notices a change of any, and so that Linux has
        // resolved the gateway of a backup route before it is needed.
        for candidate in candidates {
            let target = &candidate.shared.target;
            let resolution = self.resolutions.entry(candidate.shared.id).or_insert_with(|| {
                let outcome = Outcome::of(target, &self.devices);
                self.hops.resolve(outcome, target.mtu, &self.devices, &self.neighbours)
            });
            let Some(selector) = resolution.selector else { continue };
            living.push(LivingRoute {
                target: candidate.shared.id,
                rank: candidate.rank,
                preference: target.preference,
                is_conditional: target.condition.is_some(),
                has_object: target.object.is_some(),
                is_last_resort: resolution.outcome.is_last_resort(),
                mtu: target.mtu,
                selector,
            });
        }
        let equals = choose(&living, candidates.first()?.rank);
        let (route, others) = equals.split_first()?;
        let depends_on_ingress = Family::from(prefix).is_ipv6()
            && others.iter().any(|other| self.can_win_by_ingress(other, route));
        Some(BestRoute { route: *route, depends_on_ingress })
    }

    /// Whether IPv6 takes `other` in place of `first`, an equal route, for the packets from some port.
    /// `rt6_score_route` favours a route that leaves by the device that the packet has arrived on.
    fn can_win_by_ingress(&self, other: &LivingRoute, first: &LivingRoute) -> bool {
        let outcome = |route: &LivingRoute| &self.resolutions[&route.target].outcome;
        let link = |device: &IfIndex| self.devices.routed(*device).map(|device| device.link);
        match (outcome(other), outcome(first)) {
            (Outcome::Unsupported(_), _) => true,
            // A macvlan and its parent share a subnet, as with VRRP. Only the source MAC address of a
            // packet that returns to that subnet is at stake, which is not worth the subnet's speed.
            (Outcome::Connected(other), Outcome::Connected(first)) => link(other) != link(first),
            (other, outcome) => {
                let mut covered = outcome.devices();
                // Some kernels score a group of next-hop objects by one member alone.
                if first.has_object && covered.iter().any(|device| *device != covered[0]) {
                    covered.clear();
                }
                other.devices().iter().any(|device| !covered.contains(device))
            }
        }
    }

    /// The next hop to a host itself, if its route is a connected one and Linux has resolved it there.
    fn lease_host_hop(&mut self, address: IpAddr) -> Option<Lease<HopIndex>> {
        // Most host routes are not to neighbours, and are spared the lookups below.
        if !self.neighbours.within(address.into()).any(|host| self.neighbours.mac(host).is_some()) {
            return None;
        }
        let mut covering = std::iter::successors(Some(IpNet::from(address)), IpNet::supernet);
        let best = covering.find_map(|prefix| self.best_route(prefix));
        let route = best.filter(|best| !best.depends_on_ingress)?.route;
        let Outcome::Connected(device) = self.resolutions.get(&route.target)?.outcome else {
            return None;
        };
        let neighbour = NeighbourKey { address, device };
        self.neighbours.mac(neighbour)?;

        let key = HopKey { neighbour, route_mtu: route.mtu };
        let hop = self.hops.lease_hop(key, &self.devices, &self.neighbours);
        if hop.is_none() {
            self.hosts_without_room.insert(address.into());
        }
        hop
    }
}

/// The equally good routes among a prefix's living ones, which are in Linux's order. `first_rank` is that of
/// the prefix's first route, living or not.
fn choose(living: &[LivingRoute], first_rank: Rank) -> LivingRoutes {
    // Only Linux can tell which packets such a route takes.
    if let Some(conditional) = living.iter().find(|route| route.is_conditional) {
        return smallvec![*conditional];
    }
    let Some(first) = living.iter().find(|route| !route.is_last_resort).or(living.first()) else {
        return LivingRoutes::new();
    };

    // IPv6's `find_rr_leaf` takes the most preferred route of the lowest metric. If none of those will do,
    // it takes the most preferred of all the others, whatever their metrics.
    let mut best = LivingRoutes::from_slice(living);
    best.retain(|route| {
        route.is_last_resort == first.is_last_resort
            && route.rank.in_main_table == first.rank.in_main_table
            && (route.rank == first_rank || first.rank != first_rank)
    });
    let highest = best.iter().map(|route| route.preference).max();
    best.retain(|route| Some(route.preference) == highest);
    best
}
