//! Where a route leads, given the devices and objects that Linux has now.

use std::fmt;

use forces_netlink::{NextHop, Path, RouteKind};

use super::IfIndex;
use super::devices::Devices;
use super::target::Target;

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
    Gateways(Vec<Path>),
}

/// Why the FE cannot follow a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unsupported {
    PathWithoutGateway,
    PolicyRouting,
    Conditional,
    Encapsulates,
    TooManyPaths,
    NoPort,
}

impl fmt::Display for Unsupported {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::PathWithoutGateway => "one of several paths has no gateway",
            Self::PolicyRouting => "policy routing applies",
            Self::Conditional => "the route depends on the TOS or the source",
            Self::Encapsulates => "the route encapsulates",
            Self::TooManyPaths => "the route has over 64 paths",
            Self::NoPort => "the route leaves by an interface that is no port",
        })
    }
}

impl Outcome {
    pub fn of(target: &Target, devices: &Devices) -> Self {
        if target.kind == RouteKind::Local {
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
            return Self::Unreachable;
        }

        let paths = match target.object {
            Some(id) => paths_of_object(id, devices),
            None => Some(target.paths.to_vec()),
        };
        let Some(mut paths) = paths else { return Self::Discard };
        paths.retain(|path| is_alive(path, devices));
        Self::of_living_paths(paths, devices)
    }

    fn of_living_paths(paths: Vec<Path>, devices: &Devices) -> Self {
        if paths.is_empty() {
            return Self::Dead;
        }
        if paths.iter().any(|path| path.encapsulates) {
            return Self::Unsupported(Unsupported::Encapsulates);
        }
        if !paths.iter().any(|path| devices.is_near_port(IfIndex(path.device))) {
            return Self::Elsewhere;
        }
        if paths.iter().any(|path| !devices.routed.contains_key(&IfIndex(path.device))) {
            return Self::Unsupported(Unsupported::NoPort);
        }
        if let [Path { device, gateway: None, .. }] = paths[..] {
            return Self::Connected(IfIndex(device));
        }
        if paths.iter().any(|path| path.gateway.is_none()) {
            return Self::Unsupported(Unsupported::PathWithoutGateway);
        }
        if paths.len() > MAX_PATHS {
            return Self::Unsupported(Unsupported::TooManyPaths);
        }
        Self::Gateways(paths)
    }
}

/// The paths of a next-hop object. `None` for a blackhole.
fn paths_of_object(id: u32, devices: &Devices) -> Option<Vec<Path>> {
    let members = match devices.objects.get(&id) {
        Some(NextHop::Group(members)) => &members[..],
        _ => &[(id, 1)],
    };
    let mut paths = Vec::new();
    for &(member, weight) in members {
        match devices.objects.get(&member) {
            Some(NextHop::Path(path)) => paths.push(Path { weight, ..*path }),
            // Linux nests no groups.
            Some(NextHop::Blackhole | NextHop::Group(_)) => return None,
            None => {}
        }
    }
    Some(paths)
}

fn is_alive(path: &Path, devices: &Devices) -> bool {
    let index = IfIndex(path.device);
    let Some(device) = devices.all.get(&index) else { return false };
    // Whether Linux uses a device that is no port without its carrier is for Linux to say.
    !path.dead && device.up && (device.carrier || !devices.routed.contains_key(&index))
}
