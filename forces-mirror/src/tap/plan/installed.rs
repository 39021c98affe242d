//! What Linux has of a plan, and what others have in its way.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::io;
use std::net::IpAddr;
use std::rc::Rc;

use forces_image::{Gateway, HostPlan, Link};
use forces_netlink::{Object, Request, Route, RouteKind, Socket};
use forces_proto::model::Mac;
use ipnet::IpNet;

use super::RTPROT_FORCES;
use crate::family::{ByFamily, Family};
use crate::linux::IfIndex;
use crate::tap::TapSetup;

/// The metrics that Linux gives a route that asks for none.
const DEFAULT_METRICS: ByFamily<u32> = ByFamily { ipv4: 0, ipv6: 1024 };

/// A route's paths, in ascending order and with Linux's weights. A blackhole has none.
pub type Gateways = Rc<[Gateway]>;

/// Linux's configuration, as far as it concerns one FE's plan.
#[derive(Default)]
pub struct Installed {
    /// The devices, and those that the plan's new VLANs will get.
    pub devices: BTreeMap<Link, Device>,
    pub addresses: BTreeMap<(Link, IpNet), Owner>,
    /// The permanent neighbours.
    pub neighbours: BTreeMap<(Link, IpAddr), (Mac, Owner)>,
    /// The routes that have the mirror's mark.
    pub routes: BTreeMap<IpNet, Gateways>,
    /// The protocol of each route of another's that has the prefix and the metric of one of the plan's.
    pub rivals: HashMap<IpNet, u8>,
    /// How many routes of others have this preferred source.
    pub others_by_source: HashMap<IpAddr, usize>,
}

#[derive(Default)]
pub struct Device {
    pub name: String,
    pub is_up: bool,
    pub mtu: u32,
    /// The greatest MTU that its port can send.
    pub greatest_mtu: u32,
    /// How many routes of others leave by it.
    pub routes_of_others: ByFamily<usize>,
}

/// Who has added something to Linux.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Owner {
    Mirror,
    Other,
}

impl Owner {
    fn of(protocol: u8) -> Self {
        if protocol == RTPROT_FORCES { Self::Mirror } else { Self::Other }
    }
}

impl Installed {
    /// Reads all but the routes.
    pub fn read(setup: &TapSetup, vlans: &BTreeSet<Link>, socket: &mut Socket) -> io::Result<Self> {
        let links = setup.links();
        let mut installed = Self::default();
        for link in links.values().chain(vlans) {
            let Some(interface) = setup.interface_of(*link) else { continue };
            let mtu = link.mtu_within(interface.mtu);
            let name = setup.device_name(*link);
            let device = Device { name, is_up: true, mtu, greatest_mtu: mtu, ..Device::default() };
            installed.devices.insert(*link, device);
        }
        for found in socket.links()? {
            if let Some(link) = links.get(&IfIndex(found.index))
                && let Some(device) = installed.devices.get_mut(link)
            {
                device.name = found.name;
                device.is_up = found.up;
                device.mtu = found.mtu;
            }
        }
        for found in socket.addresses()? {
            if let Some(link) = links.get(&IfIndex(found.device)) {
                installed.addresses.insert((*link, found.address), Owner::of(found.protocol));
            }
        }
        for found in socket.permanent_neighbours()? {
            if let Some(link) = links.get(&IfIndex(found.device)) {
                let entry = (Mac(found.mac), Owner::of(found.protocol));
                installed.neighbours.insert((*link, found.address), entry);
            }
        }
        Ok(installed)
    }

    pub fn read_routes(
        &mut self,
        setup: &TapSetup,
        plan: &HostPlan,
        socket: &mut Socket,
    ) -> io::Result<()> {
        let links = setup.links();
        let planned: HashSet<_> = plan.routes.values().flatten().copied().collect();
        for family in Family::ALL {
            socket.exchange(&Request::routes(family.is_ipv6()), |message| {
                // A host without IPv6 answers with every family that it has.
                if let Some(Object::Route(route, details)) = message.object()
                    && Family::from(route.prefix) == family
                {
                    self.add_route(&route, details.preferred_source, &links, &planned);
                }
            })?;
        }
        Ok(())
    }

    fn add_route(
        &mut self,
        route: &Route,
        preferred_source: Option<IpAddr>,
        links: &HashMap<IfIndex, Link>,
        planned: &HashSet<IpNet>,
    ) {
        let family = Family::from(route.prefix);
        let is_where_the_plan_goes = route.table == Route::MAIN
            && route.metric == DEFAULT_METRICS[family]
            && route.selector.is_none();
        if is_where_the_plan_goes {
            if let Some(gateways) = own_gateways(route, links) {
                self.routes.insert(route.prefix, gateways);
                return;
            }
            if planned.contains(&route.prefix) {
                self.rivals.insert(route.prefix, route.protocol);
            }
        }

        // Linux's own routes belong to their addresses.
        if route.protocol == libc::RTPROT_KERNEL {
            return;
        }
        if let Some(source) = preferred_source {
            *self.others_by_source.entry(source).or_default() += 1;
        }
        for path in &route.paths {
            if let Some(link) = links.get(&IfIndex(path.device))
                && let Some(device) = self.devices.get_mut(link)
            {
                device.routes_of_others[family] += 1;
            }
        }
    }

    /// The name of a link's device.
    pub fn name(&self, link: Link) -> String {
        match self.devices.get(&link) {
            Some(device) => device.name.clone(),
            None => link.name(&format!("port {}", link.physical_port())),
        }
    }
}

/// The gateways of a route that this mirror can have added. Another FE's has the mark, but other devices.
fn own_gateways(route: &Route, links: &HashMap<IfIndex, Link>) -> Option<Gateways> {
    if route.protocol != RTPROT_FORCES {
        return None;
    }
    let mut gateways = Vec::new();
    if route.kind != RouteKind::Blackhole {
        for path in &route.paths {
            let link = *links.get(&IfIndex(path.device))?;
            gateways.push(Gateway { link, address: path.gateway?, weight: path.weight.into() });
        }
    }
    gateways.sort();
    Some(gateways.into())
}
