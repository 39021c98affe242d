//! Linux's interfaces, next-hop objects and rules: what gives a route its meaning.

use std::collections::{BTreeMap, HashMap};

use forces_netlink::{self as netlink, NextHop, Path, Route, RouteKind, Rule};
use forces_proto::lfb::Interface;
use forces_proto::model::Mac;

use super::fib::Target;
use crate::Link;

pub const NO_PORT: &str = "the route leaves by an interface that is no port";
const MAX_MEMBERS: usize = 64;
/// The table that Linux looks in last. It gets every packet for which the FE has no route.
pub const DEFAULT_TABLE: u32 = 253;

/// An interface whose frames the FE routes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Device {
    pub link: Link,
    pub mac: Mac,
    pub mtu: u32,
}

/// Where a route leads.
#[derive(Debug, PartialEq, Eq)]
pub enum Way {
    /// Linux passes the route over.
    Dead,
    Local,
    Discard,
    /// To Linux, which answers with an error or takes it as a broadcast.
    Unreachable,
    /// To Linux, which sends it by an interface that has nothing to do with the ports.
    Elsewhere,
    /// To Linux, for this reason. It may leave by a port.
    Linux(&'static str),
    /// To the destination itself, on this interface.
    Connected(u32),
    /// To gateways, all on ports.
    Gateways(Vec<Path>),
}

#[derive(Default)]
pub struct Devices {
    pub links: HashMap<u32, netlink::Link>,
    /// The VLAN of each 802.1ad device, by index.
    pub service_vlans: HashMap<u32, u16>,
    pub objects: HashMap<u32, NextHop>,
    pub rules: Vec<Rule>,
    /// The TAP devices, by index.
    pub taps: HashMap<u32, Link>,
    pub ports: Vec<Interface>,
    /// Of those and of the VLANs on them, the ones that are up and routed. See [`Self::survey`].
    pub routed: BTreeMap<u32, Device>,
    /// By family: whether Linux looks anywhere but in its local and main tables first.
    pub policy: [bool; 2],
}

impl Devices {
    /// Works out what follows from the rest.
    pub fn survey(&mut self) {
        let device = |interface: &netlink::Link| {
            let link = self.link_of(interface)?;
            let port = link.physical_port();
            let mtu =
                interface.mtu.min(self.tap(port)?.mtu).min(self.ports.get(port as usize - 1)?.mtu);
            (interface.up && !interface.enslaved)
                .then_some((interface.index, Device { link, mac: Mac(interface.mac), mtu }))
        };
        let mut routed: Vec<_> = self.links.values().filter_map(device).collect();
        routed.sort_by_key(|(index, device)| (device.link, *index));
        routed.dedup_by_key(|(_, device)| device.link);
        self.routed = routed.into_iter().collect();
        self.policy = [false, true].map(|v6| self.has_policy(v6));
    }

    /// The link whose frames a TAP device gets, or a VLAN device that is stacked on one.
    fn link_of(&self, interface: &netlink::Link) -> Option<Link> {
        if let Some(link) = self.taps.get(&interface.index) {
            return Some(*link);
        }
        if interface.kind != "vlan" || interface.parent_namespace.is_some() {
            return None;
        }
        // Linux allows no circle of VLAN devices, and nests them at most eight deep.
        let parent = self.link_of(self.links.get(&interface.parent)?)?;
        match interface.vlan {
            Some(0) => None,
            Some(vlan) => parent.inner(vlan),
            None if parent.parent().is_some() => None,
            None => Link::service(parent.port, *self.service_vlans.get(&interface.index)?),
        }
    }

    /// The TAP devices, and the VLANs on them, that are in a bridge, a bond or a VRF.
    pub fn enslaved(&self) -> impl Iterator<Item = &netlink::Link> {
        self.links.values().filter(|device| device.enslaved && self.link_of(device).is_some())
    }

    /// Whether a device is, or is directly on, one that the FE routes for.
    fn is_near_port(&self, device: u32) -> bool {
        let parent = self.links.get(&device).filter(|link| link.parent_namespace.is_none());
        self.routed.contains_key(&device)
            || parent.is_some_and(|link| self.routed.contains_key(&link.parent))
    }

    /// A port's own TAP device.
    pub fn tap(&self, port: u32) -> Option<&netlink::Link> {
        self.taps
            .iter()
            .find(|(_, link)| **link == port.into())
            .and_then(|(index, _)| self.links.get(index))
    }

    fn has_policy(&self, v6: bool) -> bool {
        let ours = |name: &String| self.routed.keys().any(|index| self.links[index].name == *name);
        let all: Vec<_> = self.rules.iter().filter(|rule| rule.v6 == v6).collect();
        let relevant =
            all.iter().filter(|rule| !rule.special && rule.input.as_ref().is_none_or(ours));
        let tables: Vec<_> = relevant
            .map(|rule| rule.only_table)
            .filter(|table| *table != Some(DEFAULT_TABLE))
            .collect();
        // A kernel without policy routing has no rules at all.
        !all.is_empty() && !tables.starts_with(&[Some(Route::LOCAL), Some(Route::MAIN)])
    }

    /// A target's paths. `None` for a blackhole.
    fn paths(&self, target: &Target) -> Option<Vec<Path>> {
        let single = [(target.object, 1)];
        let members = match self.objects.get(&target.object) {
            _ if target.object == 0 => return Some(target.paths.to_vec()),
            Some(NextHop::Group(members)) => &members[..],
            _ => &single,
        };
        let objects =
            members.iter().filter_map(|(id, weight)| Some((self.objects.get(id)?, *weight)));
        objects
            .map(|(object, weight)| {
                if let NextHop::Path(path) = object { Some(Path { weight, ..*path }) } else { None }
            })
            .collect()
    }

    pub fn way(&self, target: &Target) -> Way {
        match target.kind {
            RouteKind::Local => return Way::Local,
            _ if self.policy[usize::from(target.v6)] => {
                return Way::Linux("policy routing applies");
            }
            _ if target.selector.is_some() => {
                return Way::Linux("the route depends on the TOS or the source");
            }
            RouteKind::Blackhole if target.object == 0 => return Way::Discard,
            RouteKind::Other => return Way::Unreachable,
            _ => {}
        }
        let Some(mut paths) = self.paths(target) else { return Way::Discard };
        // Whether Linux uses another interface without its carrier is for Linux to say.
        let lives = |path: &Path| {
            self.links.get(&path.device).is_some_and(|link| {
                link.up && (link.carrier || !self.routed.contains_key(&link.index))
            })
        };
        paths.retain(|path| !path.dead && lives(path));
        match paths[..] {
            [] => Way::Dead,
            _ if paths.iter().any(|path| path.encapsulates) => Way::Linux("the route encapsulates"),
            _ if !paths.iter().any(|path| self.is_near_port(path.device)) => Way::Elsewhere,
            _ if paths.iter().any(|path| !self.routed.contains_key(&path.device)) => {
                Way::Linux(NO_PORT)
            }
            [Path { device, gateway: None, .. }] => Way::Connected(device),
            _ if paths.iter().any(|path| path.gateway.is_none()) => {
                Way::Linux("one of several paths has no gateway")
            }
            _ if paths.len() > MAX_MEMBERS => Way::Linux("the route has over 64 paths"),
            _ => Way::Gateways(paths),
        }
    }
}
