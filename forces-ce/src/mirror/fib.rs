//! A copy of Linux's local and main tables.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use forces_netlink::{Change, Path, Route, RouteKind};
use ipnet::IpNet;
use smallvec::SmallVec;

use super::hops::Decision;

use super::devices::DEFAULT_TABLE;

/// Routes from Router Advertisements are never joined into one with several paths.
const PROTOCOL_RA: u8 = 9;

/// All of a route but its prefix and its rank. A million routes share a few of these.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Target {
    pub v6: bool,
    pub kind: RouteKind,
    pub selector: Option<(u8, Option<IpNet>)>,
    pub mtu: u32,
    pub object: u32,
    pub paths: SmallVec<[Path; 1]>,
    protocol: u8,
}

impl Target {
    /// Whether IPv6 joins it with its like.
    fn joins(&self) -> bool {
        self.v6
            && self.object == 0
            && self.protocol != PROTOCOL_RA
            && self.paths.iter().all(|path| path.gateway.is_some())
    }

    /// Linux marks a path as dead without a word, so that is no difference.
    fn is(&self, other: &Self) -> bool {
        let alive = |path: &Path| Path { dead: false, ..*path };
        let key = |target: &Self| (target.kind, target.mtu, target.object, target.protocol);
        key(self) == key(other) && self.paths.iter().map(alive).eq(other.paths.iter().map(alive))
    }
}

pub struct Shared {
    pub target: Target,
    /// The first prefix that had it.
    pub example: IpNet,
    pub decision: RefCell<Option<Decision>>,
}

#[derive(Clone)]
pub struct Candidate {
    /// Whether it is in the main table and not the local one, and its metric.
    rank: (bool, u32),
    pub shared: Rc<Shared>,
}

impl PartialEq for Candidate {
    fn eq(&self, other: &Self) -> bool {
        self.rank == other.rank && Rc::ptr_eq(&self.shared, &other.shared)
    }
}

/// Each prefix's routes, best first. Peers choose the prefixes, so the hash is keyed.
pub type Prefixes = HashMap<IpNet, SmallVec<[Candidate; 1]>>;

#[derive(Default)]
pub struct Fib {
    /// IPv4, then IPv6.
    pub families: [Prefixes; 2],
    pub targets: HashMap<Target, Rc<Shared>>,
    /// The prefixes and metrics of the table `default`, by family. They are not mirrored.
    pub last_resort: [HashSet<(IpNet, u32)>; 2],
}

/// A validator stops packets for these before any lookup.
pub fn is_routable(prefix: IpNet) -> bool {
    match prefix {
        IpNet::V4(net) => !(net.addr().is_loopback() && net.prefix_len() >= 8),
        IpNet::V6(net) => {
            let address = net.addr();
            !(address.is_loopback()
                || address.is_multicast()
                || (address.is_unicast_link_local() && net.prefix_len() >= 10))
        }
    }
}

pub fn family(prefix: IpNet) -> usize {
    prefix.addr().is_ipv6().into()
}

impl Fib {
    pub fn candidates(&self, prefix: IpNet) -> &[Candidate] {
        self.families[family(prefix)].get(&prefix).map_or(&[], |candidates| candidates)
    }

    /// Removes, as Linux does without a word, the routes whose next-hop object no longer `exists`.
    /// Returns their prefixes.
    pub fn purge(&mut self, exists: impl Fn(u32) -> bool) -> Vec<IpNet> {
        let (orphan, mut changed) =
            (|target: &Target| target.object != 0 && !exists(target.object), Vec::new());
        if self
            .targets
            .iter()
            .any(|(target, shared)| orphan(target) && Rc::strong_count(shared) > 1)
        {
            for family in &mut self.families {
                family.retain(|prefix, routes| {
                    let before = routes.len();
                    routes.retain(|route| !orphan(&route.shared.target));
                    changed.extend((routes.len() < before).then_some(*prefix));
                    !routes.is_empty()
                });
            }
        }
        changed
    }

    /// Follows a change. To hear of one again does no harm. Returns whether it may matter.
    pub fn apply(&mut self, change: Change, route: Route) -> bool {
        let Route { prefix, table, metric, protocol, mut kind, selector, mtu, object, mut paths } =
            route;
        if table == DEFAULT_TABLE {
            let routes = &mut self.last_resort[family(prefix)];
            return if change == Change::Deleted {
                routes.remove(&(prefix, metric))
            } else {
                routes.insert((prefix, metric))
            };
        }
        if ![Route::MAIN, Route::LOCAL].contains(&table) || !is_routable(prefix) {
            return false;
        }
        let v6 = prefix.addr().is_ipv6();
        // An object says all of this itself, and IPv6 paths die only with their interfaces.
        if object != 0 && matches!(kind, RouteKind::Unicast | RouteKind::Blackhole) {
            (kind, paths) = (RouteKind::Unicast, SmallVec::new());
        }
        paths.iter_mut().for_each(|path| path.dead &= !v6);
        let mut target = Target { v6, kind, selector, mtu, object, paths, protocol };
        let (rank, list) = (
            (table == Route::MAIN, metric),
            self.families[family(prefix)].entry(prefix).or_default(),
        );
        let rival = |one: &Candidate| one.rank == rank && one.shared.target.selector == selector;
        // IPv4 replaces the first rival, and refuses to if another is the same as the new route. So
        // that other is this change's own result, which a dump has shown already.
        if change == Change::Replaced && !v6 && object == 0 {
            let first = list.iter().position(rival);
            let mut places = 0..;
            list.retain(|one| {
                places.next() == first || !(rival(one) && one.shared.target.is(&target))
            });
        }
        let same = list.iter().position(|one| rival(one) && one.shared.target.is(&target));
        let joined = list
            .iter()
            .position(|one| rival(one) && one.shared.target.joins())
            .filter(|_| target.joins());
        let others = |at: usize| {
            let mentioned = |old: &&Path| {
                target
                    .paths
                    .iter()
                    .any(|new| (new.device, new.gateway) == (old.device, old.gateway))
            };
            list[at]
                .shared
                .target
                .paths
                .iter()
                .filter(|old| !mentioned(old))
                .copied()
                .collect::<SmallVec<_>>()
        };
        let replaced = match (change, joined) {
            (Change::Deleted, Some(at)) => {
                target = Target { paths: others(at), ..list[at].shared.target.clone() };
                joined
            }
            (Change::Appended | Change::Added, Some(at)) => {
                let mut paths = others(at);
                paths.extend(target.paths.iter().copied());
                target.paths = paths;
                joined
            }
            (Change::Replaced, _) => same.or(joined).or_else(|| list.iter().position(rival)),
            (Change::Created, _) => {
                list.retain(|one| !rival(one));
                None
            }
            _ => same,
        };
        replaced.map(|at| list.remove(at));
        if change != Change::Deleted || (joined.is_some() && !target.paths.is_empty()) {
            if v6 {
                target.paths.sort_by_key(|path| (path.device, path.gateway));
            }
            let new = |target: &Target| {
                Rc::new(Shared {
                    target: target.clone(),
                    example: prefix,
                    decision: RefCell::new(None),
                })
            };
            let shared = self.targets.entry(target).or_insert_with_key(new).clone();
            let first = change == Change::Added && !v6;
            let at = replaced.unwrap_or_else(|| {
                list.partition_point(|one| one.rank < rank || (one.rank == rank && !first))
            });
            list.insert(at, Candidate { rank, shared });
        }
        if list.is_empty() {
            self.families[family(prefix)].remove(&prefix);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn changes_that_a_dump_has_shown_already_leave_the_route_that_linux_has() {
        let prefix: IpNet = "198.19.0.0/20".parse().unwrap();
        let via = |device| Route {
            prefix,
            table: Route::MAIN,
            metric: 2,
            protocol: 0,
            kind: RouteKind::Unicast,
            selector: None,
            mtu: 0,
            object: 0,
            paths: [Path::new(device, None)].into(),
        };
        let mut fib = Fib::default();
        // The dump, and then the two changes that led to it.
        fib.apply(Change::Appended, via(2));
        fib.apply(Change::Appended, via(3));
        fib.apply(Change::Added, via(1));
        fib.apply(Change::Replaced, via(2));
        let devices = fib.candidates(prefix).iter().map(|one| one.shared.target.paths[0].device);
        assert_eq!(devices.collect::<Vec<_>>(), [2, 3]);
    }
}
