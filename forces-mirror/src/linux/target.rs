//! The part of a route that many routes have in common.

use forces_netlink::{Path, Route, RouteKind};
use ipnet::IpNet;
use smallvec::SmallVec;

use crate::family::Family;

/// The protocol of routes from Router Advertisements.
const RTPROT_RA: u8 = 9;

/// All of a route but its prefix, table and metric. A million routes share a few targets.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Target {
    pub family: Family,
    pub kind: RouteKind,
    /// The TOS and the source prefix that the route is limited to, if it is.
    pub condition: Option<(u8, Option<IpNet>)>,
    /// The route's own MTU.
    pub mtu: Option<u32>,
    /// The ID of the next-hop object that stands in for `paths`.
    pub object: Option<u32>,
    pub paths: SmallVec<[Path; 1]>,
    protocol: u8,
}

impl From<Route> for Target {
    fn from(route: Route) -> Self {
        let mut target = Self {
            family: route.prefix.into(),
            kind: route.kind,
            condition: route.selector,
            mtu: (route.mtu != 0).then_some(route.mtu),
            object: (route.object != 0).then_some(route.object),
            paths: route.paths,
            protocol: route.protocol,
        };
        // An object says all of this itself, and can change without a word about its routes.
        if target.object.is_some()
            && matches!(target.kind, RouteKind::Unicast | RouteKind::Blackhole)
        {
            target.kind = RouteKind::Unicast;
            target.paths.clear();
        }
        // IPv6 paths die only with their devices, which the mirror follows.
        if target.family.is_ipv6() {
            for path in &mut target.paths {
                path.dead = false;
            }
        }
        target
    }
}

impl Target {
    /// Whether IPv6 joins this with others of the same prefix and metric into one multipath route.
    pub fn can_have_siblings(&self) -> bool {
        self.family.is_ipv6()
            && self.object.is_none()
            && self.protocol != RTPROT_RA
            && self.paths.iter().all(|path| path.gateway.is_some())
    }

    /// Whether both are of one route in Linux, which marks a path as dead without a word.
    pub fn is_same_route(&self, other: &Self) -> bool {
        self.kind == other.kind
            && self.mtu == other.mtu
            && self.object == other.object
            && self.protocol == other.protocol
            && self.paths.iter().map(alive).eq(other.paths.iter().map(alive))
    }

    /// The paths of this target that `other` does not mention.
    pub fn paths_without(&self, other: &Self) -> SmallVec<[Path; 1]> {
        let mut paths = self.paths.clone();
        paths.retain(|own| {
            !other.paths.iter().any(|path| path.device == own.device && path.gateway == own.gateway)
        });
        paths
    }
}

fn alive(path: &Path) -> Path {
    Path { dead: false, ..*path }
}

/// Tells the targets apart more cheaply than their contents do. No ID is used twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TargetId(pub u64);

/// The one copy of a target, to which all of its routes point.
#[derive(Debug)]
pub struct SharedTarget {
    pub id: TargetId,
    pub target: Target,
    /// The first prefix that had the target.
    pub example: IpNet,
}
