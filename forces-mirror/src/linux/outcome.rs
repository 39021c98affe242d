//! Where a route leads, given the devices and objects that Linux has now.

use std::fmt;

use forces_netlink::{NextHop, Path, RouteKind};

use super::IfIndex;
use super::devices::{Devices, NeighbourKey};
use super::target::{Lifetime, Target};
use crate::family::Family;

/// The most members that a group of the FE has.
const MAX_PATHS: usize = 64;

/// What becomes of a route's packets.
#[derive(Debug, PartialEq, Eq)]
pub enum Outcome {
    /// Nothing: Linux passes the route over.
    Dead,
    /// They are for the router.
    Local,
    /// They are dropped in silence.
    Discard,
    /// They go to Linux, which answers with an error or takes them as broadcasts.
    Unreachable,
    /// They go to Linux, which sends them by a device that has nothing to do with the ports.
    Elsewhere,
    /// They go to Linux, since the FE cannot do what the route asks. They may leave by a port.
    Unsupported(Unsupported),
    /// They go to the destination itself, on this device.
    Connected(IfIndex),
    /// They go to these gateways, which are all on ports.
    Gateways(Gateways),
}

/// The gateways of a route.
#[derive(Debug, PartialEq, Eq)]
pub struct Gateways {
    pub weights: Vec<(NeighbourKey, u16)>,
    /// Whether a gateway that has failed to answer gives its flows to the others.
    pub skips_failed: bool,
    /// Whether all have failed, and Linux therefore looks for another route first.
    is_last_resort: bool,
}

/// Why the FE cannot follow a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unsupported {
    PathWithoutGateway,
    OwnGateway,
    UnlikePaths,
    PolicyRouting,
    Conditional,
    Encapsulates,
    TooManyPaths,
    NoPort,
    Hook,
    LaterTables,
    UnknownAttribute(u16),
}

impl fmt::Display for Unsupported {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::PathWithoutGateway => "one of several paths has no gateway",
            Self::OwnGateway => "the route's gateway is or was the router itself",
            Self::UnlikePaths => "the route's paths differ in MTU, preference or lifetime",
            Self::PolicyRouting => "policy routing applies",
            Self::Conditional => "the route depends on the TOS or the source",
            Self::Encapsulates => "the route encapsulates",
            Self::TooManyPaths => "the route has over 64 paths",
            Self::NoPort => "the route leaves by an interface that is no port",
            Self::Hook => "the route leaves by a device with a hook",
            Self::LaterTables => "the route may hand over to a later table",
            Self::UnknownAttribute(kind) => {
                return write!(
                    out,
                    "the route has attribute {kind}, which this release does not know"
                );
            }
        })
    }
}

impl Outcome {
    pub fn of(target: &Target, devices: &Devices) -> Self {
        if target.has_unlike_paths {
            return Self::Unsupported(Unsupported::UnlikePaths);
        }
        if target.lifetime == Lifetime::Over {
            return Self::Dead;
        }
        if let Some(kind) = unknown_attribute(target, devices) {
            return Self::Unsupported(Unsupported::UnknownAttribute(kind));
        }
        if target.kind == RouteKind::Local && target.condition.is_none() {
            return Self::Local;
        }
        if devices.has_policy[target.family] {
            return Self::Unsupported(Unsupported::PolicyRouting);
        }
        if target.condition.is_some() {
            return Self::Unsupported(Unsupported::Conditional);
        }
        if target.kind == RouteKind::Blackhole {
            return Self::Discard;
        }
        if target.kind == RouteKind::Other {
            // A `throw` route is among these.
            let may_go_on = devices.has_later_tables[target.family];
            return if may_go_on {
                Self::Unsupported(Unsupported::LaterTables)
            } else {
                Self::Unreachable
            };
        }

        let paths = match target.object {
            Some(id) => paths_of_object(id, devices),
            None => Some(target.paths.to_vec()),
        };
        let Some(mut paths) = paths else { return Self::Discard };
        paths.retain(|path| is_alive(path, target.family, devices));
        // Whether Linux gives flows to a path without a carrier depends on what `ignore_routes_with_linkdown`
        // was when the carrier went, which it does not say. It gives some to the other paths in any case.
        let has_carrier = |path: &Path| devices.all[&IfIndex(path.device)].link.carrier;
        if paths.iter().any(has_carrier) {
            paths.retain(has_carrier);
        }
        Self::of_living_paths(&paths, target, devices)
    }

    fn of_living_paths(paths: &[Path], target: &Target, devices: &Devices) -> Self {
        let indices: Vec<_> = paths.iter().map(|path| IfIndex(path.device)).collect();
        if paths.is_empty() {
            return Self::Dead;
        }
        if paths.iter().any(|path| path.encapsulates) {
            return Self::Unsupported(Unsupported::Encapsulates);
        }
        if !indices.iter().any(|index| devices.is_near_port(*index)) {
            return Self::Elsewhere;
        }
        if indices.iter().any(|index| devices.routed(*index).is_none()) {
            return Self::Unsupported(Unsupported::NoPort);
        }
        if indices.iter().any(|index| devices.is_on_any(*index, &devices.left.to[target.family])) {
            return Self::Unsupported(Unsupported::Hook);
        }
        if let [Path { device, gateway: None, .. }] = paths[..] {
            return Self::Connected(IfIndex(device));
        }
        if paths.len() > MAX_PATHS {
            return Self::Unsupported(Unsupported::TooManyPaths);
        }

        let mut weights = Vec::new();
        for path in paths {
            let Some(address) = path.gateway else {
                return Self::Unsupported(Unsupported::PathWithoutGateway);
            };
            // Linux ignores a gateway that was its own address when the route was added, and does not
            // say whether it was.
            if devices.is_own_gateway(address) {
                return Self::Unsupported(Unsupported::OwnGateway);
            }
            weights.push((NeighbourKey { address, device: IfIndex(path.device) }, path.weight));
        }
        let is_last_resort = wants_reachable(target.family, devices)
            && weights.iter().all(|(gateway, _)| devices.failed_gateways.contains(gateway));
        Self::Gateways(Gateways {
            weights,
            skips_failed: skips_failed(target, devices),
            is_last_resort,
        })
    }

    /// Whether Linux uses the route only if it finds no other.
    pub fn is_last_resort(&self) -> bool {
        matches!(self, Self::Gateways(gateways) if gateways.is_last_resort)
    }

    /// The devices by which the FE sends the route's packets.
    pub fn devices(&self) -> Vec<IfIndex> {
        match self {
            Self::Connected(device) => vec![*device],
            Self::Gateways(gateways) => {
                gateways.weights.iter().map(|(key, _)| key.device).collect()
            }
            _ => Vec::new(),
        }
    }
}

/// Whether Linux looks routes up with RT6_LOOKUP_F_REACHABLE, as an IPv6 host does. `force_forwarding`
/// does not end that.
fn wants_reachable(family: Family, devices: &Devices) -> bool {
    family.is_ipv6() && !devices.sysctls.ipv6_forwarding
}

/// Whether Linux passes over a path whose gateway does not answer, if the route has others.
fn skips_failed(target: &Target, devices: &Devices) -> bool {
    match (target.object.and_then(|id| devices.objects.get(&id)), target.family) {
        (Some(object), _) => !object.is_resilient,
        (None, Family::Ipv4) => devices.sysctls.multipath_use_neigh,
        (None, Family::Ipv6) => wants_reachable(Family::Ipv6, devices),
    }
}

/// The first attribute that is not known, of a route, its object, or that object's members.
fn unknown_attribute(target: &Target, devices: &Devices) -> Option<u16> {
    let Some(object) = target.object.and_then(|id| devices.objects.get(&id)) else {
        return target.unknown_attribute;
    };
    let of_member = match &object.next_hop {
        NextHop::Group(members) => {
            members.iter().find_map(|(id, _)| devices.objects.get(id)?.unknown_attribute)
        }
        _ => None,
    };
    target.unknown_attribute.or(object.unknown_attribute).or(of_member)
}

/// The devices of all a route's paths, dead or alive.
pub fn devices_of_all_paths(target: &Target, devices: &Devices) -> Vec<IfIndex> {
    let paths = match target.object {
        Some(id) => paths_of_object(id, devices).unwrap_or_default(),
        None => target.paths.to_vec(),
    };
    paths.iter().map(|path| IfIndex(path.device)).collect()
}

/// The paths of a next-hop object. `None` for a blackhole.
fn paths_of_object(id: u32, devices: &Devices) -> Option<Vec<Path>> {
    let members = match devices.objects.get(&id).map(|object| &object.next_hop) {
        Some(NextHop::Group(members)) => &members[..],
        _ => &[(id, 1)],
    };
    let mut paths = Vec::new();
    for &(member, weight) in members {
        match devices.objects.get(&member).map(|object| &object.next_hop) {
            Some(NextHop::Path(path)) => paths.push(Path { weight, ..*path }),
            // Linux nests no groups.
            Some(NextHop::Blackhole | NextHop::Group(_)) => return None,
            None => {}
        }
    }
    Some(paths)
}

fn is_alive(path: &Path, family: Family, devices: &Devices) -> bool {
    let Some(device) = devices.all.get(&IfIndex(path.device)) else { return false };
    !path.dead
        && device.link.up
        && (device.link.carrier || !devices.ignores_linkdown(device, family))
}
