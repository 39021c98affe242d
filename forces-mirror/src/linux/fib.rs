//! A copy of Linux's local and main tables.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use forces_netlink::{Change, Route, RouteDetails};
use ipnet::IpNet;
use smallvec::SmallVec;

use super::RT_TABLE_DEFAULT;
use super::target::{SharedTarget, Target, TargetId};
use crate::family::{ByFamily, Family};

/// Orders the routes of one prefix: Linux uses the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    /// The local table comes first.
    pub in_main_table: bool,
    metric: u32,
}

/// One of the routes of a prefix.
#[derive(Clone, Debug)]
pub struct Candidate {
    pub rank: Rank,
    pub shared: Rc<SharedTarget>,
}

impl PartialEq for Candidate {
    fn eq(&self, other: &Self) -> bool {
        self.rank == other.rank && self.shared.id == other.shared.id
    }
}

/// A prefix's routes, best first. It is never empty.
type Candidates = SmallVec<[Candidate; 1]>;

/// The routes of one family. Peers choose the prefixes, so the hash is keyed.
pub type Prefixes = HashMap<IpNet, Candidates>;

#[derive(Default)]
pub struct Fib {
    pub prefixes: ByFamily<Prefixes>,
    targets: HashMap<Target, Rc<SharedTarget>>,
    last_target_id: TargetId,
    /// The prefixes and metrics of the table `default`. They are not mirrored.
    pub default_table: ByFamily<HashSet<(IpNet, u32)>>,
}

/// Whether a packet can reach the lookup of this prefix. A validator stops the others.
pub fn is_routable(prefix: IpNet) -> bool {
    match prefix {
        IpNet::V4(net) => !(net.addr().is_loopback() && net.prefix_len() >= 8),
        IpNet::V6(net) => {
            let address = net.addr();
            let is_link_local = address.is_unicast_link_local() && net.prefix_len() >= 10;
            !(address.is_loopback() || address.is_multicast() || is_link_local)
        }
    }
}

/// A route that Linux has reported.
struct Reported {
    rank: Rank,
    target: Target,
}

impl Reported {
    /// Whether Linux could have replaced `candidate` by this route.
    fn is_rival(&self, candidate: &Candidate) -> bool {
        candidate.rank == self.rank && candidate.shared.target.condition == self.target.condition
    }

    fn is_same(&self, candidate: &Candidate) -> bool {
        self.is_rival(candidate) && candidate.shared.target.is_same_route(&self.target)
    }

    /// Whether IPv6 makes this route and `candidate` paths of one route.
    fn is_sibling(&self, candidate: &Candidate) -> bool {
        self.is_rival(candidate) && self.target.is_sibling_of(&candidate.shared.target)
    }
}

impl Fib {
    /// The routes of exactly this prefix, best first.
    pub fn candidates(&self, prefix: IpNet) -> &[Candidate] {
        self.prefixes[prefix.into()].get(&prefix).map_or(&[], |candidates| candidates)
    }

    pub fn is_in_local_table(&self, prefix: IpNet) -> bool {
        self.candidates(prefix).first().is_some_and(|route| !route.rank.in_main_table)
    }

    /// Every target, with the number of routes that have it. That is 0 until the next sweep.
    pub fn targets(&self) -> impl Iterator<Item = (&SharedTarget, usize)> {
        self.targets.values().map(|shared| (&**shared, Rc::strong_count(shared) - 1))
    }

    /// The prefixes that have a route with one of these targets.
    pub fn prefixes_with(&self, targets: &HashSet<TargetId>) -> Vec<IpNet> {
        let mut prefixes = Vec::new();
        if targets.is_empty() {
            return prefixes;
        }
        for (prefix, routes) in self.prefixes.ipv4.iter().chain(&self.prefixes.ipv6) {
            if routes.iter().any(|route| targets.contains(&route.shared.id)) {
                prefixes.push(*prefix);
            }
        }
        prefixes
    }

    /// Removes the routes whose next-hop object no longer `exists`, as Linux does without a word. Returns
    /// their prefixes.
    pub fn remove_orphans(&mut self, exists: impl Fn(u32) -> bool) -> Vec<IpNet> {
        let mut orphans = HashSet::new();
        for (shared, routes) in self.targets() {
            if routes > 0 && shared.target.object.is_some_and(|object| !exists(object)) {
                orphans.insert(shared.id);
            }
        }

        let changed = self.prefixes_with(&orphans);
        for prefix in &changed {
            let prefixes = &mut self.prefixes[(*prefix).into()];
            let Some(routes) = prefixes.get_mut(prefix) else { continue };
            routes.retain(|route| !orphans.contains(&route.shared.id));
            if routes.is_empty() {
                prefixes.remove(prefix);
            }
        }
        changed
    }

    /// Forgets the targets that no route has, and returns them.
    pub fn sweep(&mut self) -> Vec<TargetId> {
        let unused = self.targets.extract_if(|_, shared| Rc::strong_count(shared) == 1);
        unused.map(|(_, shared)| shared.id).collect()
    }

    /// Follows a change, and returns whether it may matter. To hear of a change twice does no harm.
    pub fn apply(&mut self, change: Change, route: Route, details: RouteDetails) -> bool {
        let prefix = route.prefix;
        let family = Family::from(prefix);
        if route.table == RT_TABLE_DEFAULT {
            let routes = &mut self.default_table[family];
            let key = (prefix, route.metric);
            return if change == Change::Deleted {
                routes.remove(&key)
            } else {
                routes.insert(key)
            };
        }
        if ![Route::MAIN, Route::LOCAL].contains(&route.table) || !is_routable(prefix) {
            return false;
        }

        let rank = Rank { in_main_table: route.table == Route::MAIN, metric: route.metric };
        let reported = Reported { rank, target: Target::new(route, details) };
        let mut routes = self.prefixes[family].remove(&prefix).unwrap_or_default();
        if let Some((position, target)) = make_room(&mut routes, change, reported) {
            routes.insert(position, Candidate { rank, shared: self.share(target, prefix) });
        }
        if !routes.is_empty() {
            self.prefixes[family].insert(prefix, routes);
        }
        true
    }

    /// After a dump, marks the multipath routes that had unlike paths in `old`. No dump shows that.
    pub fn recall_unlike_paths(&mut self, old: &Prefixes) {
        if !self.targets.keys().any(|target| target.has_unlike_paths) {
            return;
        }
        for (prefix, routes) in old {
            for earlier in routes.iter().filter(|route| route.shared.target.has_unlike_paths) {
                let Some(mut routes) = self.prefixes.ipv6.remove(prefix) else { continue };
                for route in routes.iter_mut().filter(|route| route.rank == earlier.rank) {
                    let mut target = route.shared.target.clone();
                    target.has_unlike_paths = target.can_have_siblings() && target.paths.len() > 1;
                    route.shared = self.share(target, *prefix);
                }
                self.prefixes.ipv6.insert(*prefix, routes);
            }
        }
    }

    /// The one copy of a target.
    fn share(&mut self, mut target: Target, prefix: IpNet) -> Rc<SharedTarget> {
        // Siblings are reported in any order.
        if target.family.is_ipv6() {
            target.paths.sort_by_key(|path| (path.device, path.gateway));
        }
        let shared = self.targets.entry(target).or_insert_with_key(|target| {
            self.last_target_id.0 += 1;
            Rc::new(SharedTarget {
                id: self.last_target_id,
                target: target.clone(),
                example: prefix,
            })
        });
        shared.clone()
    }
}

/// Removes from `routes` what a change does away with. Returns the target that is to be inserted, if
/// any, and its position.
fn make_room(
    routes: &mut Candidates,
    change: Change,
    reported: Reported,
) -> Option<(usize, Target)> {
    let is_ipv4 = !reported.target.family.is_ipv6();
    if change == Change::Replaced && is_ipv4 && reported.target.object.is_none() {
        remove_echo_of_replacement(routes, &reported);
    }
    let same = routes.iter().position(|route| reported.is_same(route));
    let sibling = routes.iter().position(|route| reported.is_sibling(route));

    let replaced = match (change, sibling) {
        (Change::Deleted, Some(position)) => {
            let mut rest = routes.remove(position).shared.target.clone();
            rest.paths = rest.paths_without(&reported.target);
            return (!rest.paths.is_empty()).then_some((position, rest));
        }
        (Change::Deleted, None) => {
            routes.remove(same?);
            return None;
        }
        (Change::Appended | Change::Added, Some(position)) => {
            let mut joined = reported.target;
            let earlier = routes.remove(position).shared;
            joined.paths.extend(earlier.target.paths_without(&joined));
            joined.has_unlike_paths = joined.paths.len() > 1 && joined.is_unlike(&earlier.target);
            return Some((position, joined));
        }
        (Change::Appended | Change::Added, None) => same,
        (Change::Replaced, _) => {
            same.or(sibling).or_else(|| routes.iter().position(|route| reported.is_rival(route)))
        }
        (Change::Created, _) => {
            routes.retain(|route| !reported.is_rival(route));
            None
        }
    };

    let position = match replaced {
        Some(position) => {
            routes.remove(position);
            position
        }
        // IPv4 puts a route that is neither appended nor exclusive before its equals.
        None if change == Change::Added && is_ipv4 => {
            routes.partition_point(|route| route.rank < reported.rank)
        }
        None => routes.partition_point(|route| route.rank <= reported.rank),
    };
    Some((position, reported.target))
}

/// IPv4 replaces the first rival, and refuses to if another is the same as the new route. So any such
/// other is the result of this very change, which a dump has shown already.
fn remove_echo_of_replacement(routes: &mut Candidates, reported: &Reported) {
    let Some(first_rival) = routes.iter().position(|route| reported.is_rival(route)) else {
        return;
    };
    for position in (first_rival + 1..routes.len()).rev() {
        if reported.is_same(&routes[position]) {
            routes.remove(position);
        }
    }
}

#[cfg(test)]
mod tests {
    use forces_netlink::{Path, RouteKind};

    use super::*;

    const IPV4: &str = "198.19.0.0/20";
    const IPV6: &str = "2001:db8::/32";

    fn route(prefix: &str, device: u32) -> Route {
        let prefix: IpNet = prefix.parse().unwrap();
        Route {
            prefix,
            table: Route::MAIN,
            metric: 2,
            protocol: 0,
            kind: RouteKind::Unicast,
            selector: None,
            mtu: 0,
            object: 0,
            paths: [Path::new(device, Some(prefix.addr()))].into(),
        }
    }

    fn apply(fib: &mut Fib, change: Change, route: Route) {
        fib.apply(change, route, RouteDetails::default());
    }

    /// The devices of each route of a prefix, best route first.
    fn devices(fib: &Fib, prefix: &str) -> Vec<Vec<u32>> {
        let routes = fib.candidates(prefix.parse().unwrap()).iter();
        routes
            .map(|route| route.shared.target.paths.iter().map(|path| path.device).collect())
            .collect()
    }

    #[test]
    fn changes_that_a_dump_has_shown_already_leave_the_route_that_linux_has() {
        let mut fib = Fib::default();
        // The dump, and then the two changes that led to it.
        apply(&mut fib, Change::Appended, route(IPV4, 2));
        apply(&mut fib, Change::Appended, route(IPV4, 3));
        apply(&mut fib, Change::Added, route(IPV4, 1));
        apply(&mut fib, Change::Replaced, route(IPV4, 2));
        assert_eq!(devices(&fib, IPV4), [[2], [3]]);
    }

    #[test]
    fn routes_are_ordered_by_table_then_metric_then_how_they_were_added() {
        let mut fib = Fib::default();
        apply(&mut fib, Change::Created, route(IPV4, 1));
        apply(&mut fib, Change::Appended, route(IPV4, 2));
        apply(&mut fib, Change::Added, route(IPV4, 3));
        apply(&mut fib, Change::Created, Route { metric: 1, ..route(IPV4, 4) });
        apply(
            &mut fib,
            Change::Created,
            Route { table: Route::LOCAL, metric: 9, ..route(IPV4, 5) },
        );
        assert_eq!(devices(&fib, IPV4), [[5], [4], [3], [1], [2]]);
    }

    #[test]
    fn ipv6_joins_routes_and_parts_them_again() {
        let mut fib = Fib::default();
        apply(&mut fib, Change::Created, route(IPV6, 2));
        apply(&mut fib, Change::Appended, route(IPV6, 1));
        assert_eq!(devices(&fib, IPV6), [[1, 2]]);
        apply(&mut fib, Change::Deleted, route(IPV6, 2));
        assert_eq!(devices(&fib, IPV6), [[1]]);
        apply(&mut fib, Change::Deleted, route(IPV6, 1));
        assert!(fib.prefixes.ipv6.is_empty());
        assert_eq!(fib.sweep().len(), 3);
    }

    #[test]
    fn a_route_goes_with_its_object() {
        let mut fib = Fib::default();
        apply(&mut fib, Change::Created, Route { object: 7, ..route(IPV4, 1) });
        assert_eq!(fib.remove_orphans(|_| true), []);
        assert_eq!(fib.remove_orphans(|_| false), [IPV4.parse().unwrap()]);
        assert!(fib.prefixes.ipv4.is_empty());
    }
}
