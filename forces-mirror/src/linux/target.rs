//! The part of a route that many routes have in common.

use std::net::IpAddr;

use forces_netlink::{Path, Preference, Route, RouteDetails, RouteKind};
use ipnet::IpNet;
use smallvec::SmallVec;

use super::IfIndex;
use crate::family::Family;

/// The protocol of routes from Router Advertisements.
pub const RTPROT_RA: u8 = 9;
/// The MTU that IPv4 gives a route to a gateway that has a lock on its MTU, but no MTU.
const LOCKED_MTU: u32 = 576;

/// All of a route but its prefix, table and metric. A million routes share a few targets.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Target {
    pub family: Family,
    pub kind: RouteKind,
    /// The TOS and the source prefix that the route is limited to, if it is.
    pub condition: Option<(u8, Option<IpNet>)>,
    /// The route's own MTU, if it has one that applies to packets in transit.
    pub mtu: Option<u32>,
    /// The ID of the next-hop object that stands in for `paths`.
    pub object: Option<u32>,
    pub paths: SmallVec<[Path; 1]>,
    pub preference: Preference,
    /// The address without which an IPv4 route cannot exist. An IPv6 route outlives its own.
    pub preferred_source: Option<IpAddr>,
    pub unknown_attribute: Option<u16>,
    pub lifetime: Lifetime,
    /// Whether IPv6 has joined routes whose MTUs, preferences or lifetimes may differ. Linux applies each
    /// path's own, and lists only one path's.
    pub has_unlike_paths: bool,
    protocol: u8,
}

/// Whether an IPv6 route expires.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lifetime {
    Endless,
    Limited,
    /// Until Linux removes the route, it still holds its metric's place, as a dead route does.
    Over,
}

impl Target {
    pub fn new(route: Route, details: RouteDetails) -> Self {
        let mut target = Self {
            family: route.prefix.into(),
            kind: route.kind,
            condition: route.selector,
            mtu: forwarding_mtu(&route, &details),
            preference: details.preference,
            preferred_source: details.preferred_source.filter(IpAddr::is_ipv4),
            unknown_attribute: details.unknown_attribute,
            lifetime: match details.lifetime {
                None => Lifetime::Endless,
                Some(left) if left.is_zero() => Lifetime::Over,
                Some(_) => Lifetime::Limited,
            },
            has_unlike_paths: false,
            object: (route.object != 0).then_some(route.object),
            paths: route.paths,
            protocol: route.protocol,
        };
        // Linux may refuse such a route's addresses as sources, as it does a broadcast route's.
        if details.is_multicast && !target.family.is_ipv6() {
            target.kind = RouteKind::Local;
        }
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

    /// Whether any of the target's own paths is by this device.
    pub fn leaves_by(&self, device: IfIndex) -> bool {
        self.paths.iter().any(|path| path.device == device.0)
    }

    /// Whether IPv6 joins this with others of the same prefix and metric into one multipath route.
    pub fn can_have_siblings(&self) -> bool {
        self.family.is_ipv6()
            && self.object.is_none()
            // It never joins the routes that it has learnt itself. A daemon's can have that protocol too.
            && (self.protocol != RTPROT_RA || self.paths.len() > 1)
            && self.paths.iter().all(|path| path.gateway.is_some())
    }

    /// Whether IPv6 makes both parts of one route, if they have the same prefix and metric.
    pub fn is_sibling_of(&self, other: &Self) -> bool {
        let is_part_of = |part: &Self, whole: &Self| {
            whole.can_have_siblings()
                && part.object.is_none()
                && part.paths_without(whole).is_empty()
        };
        (self.can_have_siblings() && other.can_have_siblings())
            || (self.paths.len() == 1 && is_part_of(self, other))
            || (other.paths.len() == 1 && is_part_of(other, self))
    }

    /// Whether the paths of both would differ in more than their gateways, as paths of one route.
    pub fn is_unlike(&self, sibling: &Self) -> bool {
        sibling.has_unlike_paths
            || self.mtu != sibling.mtu
            || self.preference != sibling.preference
            || self.lifetime != Lifetime::Endless
            || sibling.lifetime != Lifetime::Endless
    }

    /// Whether both are of one route in Linux, which marks a path as dead without a word.
    pub fn is_same_route(&self, other: &Self) -> bool {
        self.kind == other.kind
            && self.mtu == other.mtu
            && self.object == other.object
            && self.protocol == other.protocol
            && self.preferred_source == other.preferred_source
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

/// The MTU that a route gives packets in transit.
fn forwarding_mtu(route: &Route, details: &RouteDetails) -> Option<u32> {
    let mtu = (route.mtu != 0).then_some(route.mtu);
    match Family::from(route.prefix) {
        Family::Ipv4 if details.is_mtu_locked => mtu.or(Some(LOCKED_MTU)),
        // `ip6_forward` passes over an MTU without a lock, but `ip6_finish_output` then refuses the packet.
        Family::Ipv4 | Family::Ipv6 => mtu,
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
