//! Makes the TAP devices for an FE's ports, and sets Linux up for them.

use std::collections::{BTreeSet, HashMap};
use std::fs::{self, File};
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use forces_image::{DifferencePolicy, HostPlan, Link};
use forces_netlink::{Request, Socket};
use forces_proto::lfb::Interface;
use forces_proto::model::Mac;
use nix::net::if_::if_nametoindex;
use parking_lot::RwLock;

use super::device::Tap;
use super::explain;
use super::pump::Pump;
use super::set::TapSet;
use crate::fe::{MirroredFe, Port};
use crate::linux::IfIndex;

const IPV6_FORWARDING: &str = "/proc/sys/net/ipv6/conf/all/forwarding";
const IPV6_FORCE_FORWARDING: &str = "/proc/sys/net/ipv6/conf/all/force_forwarding";

/// Linux's link watch takes note of a carrier within a second.
const LINK_WATCH_TIMEOUT: Duration = Duration::from_millis(1500);
const LINK_WATCH_POLL: Duration = Duration::from_millis(5);

/// A new device's sysctls: the family, the key and the value. Linux is to route, to pass over a port
/// without a carrier, and to remember its neighbours while a CE restarts.
const SYSCTLS: [(&str, &str, &str); 8] = [
    ("ipv4", "forwarding", "1"),
    ("ipv4", "ignore_routes_with_linkdown", "1"),
    ("ipv4", "arp_evict_nocarrier", "0"),
    ("ipv6", "forwarding", "1"),
    ("ipv6", "force_forwarding", "1"),
    ("ipv6", "ignore_routes_with_linkdown", "1"),
    ("ipv6", "ndisc_evict_nocarrier", "0"),
    ("ipv6", "disable_ipv6", "0"),
];

/// Where and how an FE is mirrored.
#[derive(Debug, Default)]
pub struct MirrorOptions {
    /// The network namespace, unless it is the CE's own.
    pub namespace: Option<File>,
    /// Whether the devices, with their addresses and routes, outlive the CE.
    pub persistent: bool,
    /// What Linux is given at first.
    pub plan: Option<Arc<HostPlan>>,
    /// What is done about differences between the FE and Linux, besides what the plan asks for.
    pub differences: DifferencePolicy,
}

/// Owns the TAP devices of one FE. It must be used by a thread in their namespace.
pub struct TapSetup {
    /// The start of the devices' names.
    name: String,
    options: MirrorOptions,
    fe: Arc<dyn MirroredFe>,
    /// Shared with the thread that delivers the FE's packets.
    taps: Arc<RwLock<TapSet>>,
    pump: Option<Pump>,
    /// The FE's ports, from port 1.
    interfaces: Vec<Interface>,
    carriers: Vec<bool>,
    /// The VLANs that get a device.
    vlans: BTreeSet<Link>,
    socket: Socket,
}

/// The item for a link's port, in a list that starts with port 1.
fn of_port<T>(items: &[T], link: Link) -> Option<&T> {
    items.get(link.physical_port().checked_sub(1)? as usize)
}

impl TapSetup {
    pub fn new(
        name: String,
        options: MirrorOptions,
        fe: Arc<dyn MirroredFe>,
        taps: Arc<RwLock<TapSet>>,
    ) -> io::Result<Self> {
        Ok(Self {
            vlans: options.plan.as_ref().map(|plan| plan.vlans.clone()).unwrap_or_default(),
            name,
            options,
            fe,
            taps,
            pump: None,
            interfaces: Vec::new(),
            carriers: Vec::new(),
            socket: Socket::open()?,
        })
    }

    pub fn interfaces(&self) -> &[Interface] {
        &self.interfaces
    }

    /// What the options and a plan together ask to be done about differences.
    pub fn difference_policy(&self, plan: &HostPlan) -> DifferencePolicy {
        self.options.differences.union(&plan.differences)
    }

    /// The interface behind a link's port.
    pub fn interface_of(&self, link: Link) -> Option<&Interface> {
        of_port(&self.interfaces, link)
    }

    /// The name of a link's device.
    pub fn device_name(&self, link: Link) -> String {
        link.name(&format!("{}p{}", self.name, link.physical_port()))
    }

    pub fn taps(&self) -> TapSet {
        self.taps.read().clone()
    }

    pub fn vlans(&self) -> &BTreeSet<Link> {
        &self.vlans
    }

    /// Makes the devices of these VLANs, and lets go of those of others.
    pub fn set_vlans(&mut self, vlans: BTreeSet<Link>) -> io::Result<()> {
        if vlans == self.vlans {
            return Ok(());
        }
        let earlier = std::mem::replace(&mut self.vlans, vlans);
        self.open_devices(&self.interfaces.clone()).inspect_err(|_| self.vlans = earlier)
    }

    /// The routers that Linux has sessions with, if they have changed since the last call.
    pub fn changed_peers(&mut self) -> Option<BTreeSet<IpAddr>> {
        None
    }

    /// The link of each device.
    pub fn links(&self) -> HashMap<IfIndex, Link> {
        self.taps.read().by_link.iter().map(|(link, tap)| (tap.index, *link)).collect()
    }

    /// Makes the devices for the ports of an FE that has associated.
    pub fn attach(&mut self, ports: Vec<Port>) -> io::Result<()> {
        self.carriers = ports.iter().map(|port| port.carrier).collect();
        let interfaces = ports.into_iter().map(|port| port.interface).collect();
        let earlier = std::mem::replace(&mut self.interfaces, interfaces);
        self.open_devices(&earlier)
    }

    /// Makes again any device that has been deleted, and returns whether there was one.
    pub fn replace_deleted(&mut self) -> io::Result<bool> {
        if self.taps.read().by_link.values().all(|tap| tap.exists()) {
            return Ok(false);
        }
        tracing::warn!("a TAP device has been deleted, and is made again");
        self.open_devices(&self.interfaces.clone())?;
        Ok(true)
    }

    /// Makes the devices that are missing. `earlier` is what the others were made for.
    fn open_devices(&mut self, earlier: &[Interface]) -> io::Result<()> {
        let old = self.taps.read().clone();
        let mut new = TapSet::default();
        // A MAC address that the operator has set stays, unless the port's own has changed.
        let mut wanted_macs = HashMap::new();
        for link in self.wanted_links() {
            let Some(interface) = of_port(&self.interfaces, link).cloned() else { continue };
            let kept = old.by_link.get(&link).filter(|tap| tap.exists());
            let tap = match kept {
                Some(tap) => tap.clone(),
                None => Arc::new(self.open_device(link, &interface)?),
            };
            if kept.is_none() || of_port(earlier, link).map(|port| port.mac) != Some(interface.mac)
            {
                wanted_macs.insert(tap.index, interface.mac);
            }
            new.by_link.insert(link, tap);
        }
        self.set_macs(&wanted_macs)?;

        // The old thread must end before the new one reads the same devices.
        self.pump = None;
        self.pump = Some(Pump::start(new.clone(), self.fe.clone())?);
        *self.taps.write() = new;

        self.set_carriers(self.carriers.clone());
        self.await_link_watch()?;
        if self.options.namespace.is_some() && self.lacks_ipv6_forwarding() {
            fs::write(IPV6_FORWARDING, "1")
                .map_err(|error| explain("turn IPv6 forwarding on", error))?;
        }
        Ok(())
    }

    /// The ports, and the VLANs of the plan.
    fn wanted_links(&self) -> Vec<Link> {
        let mut links: Vec<_> = (1..=self.interfaces.len() as u32).map(Link::from).collect();
        links.extend(&self.vlans);
        links
    }

    fn open_device(&mut self, link: Link, interface: &Interface) -> io::Result<Tap> {
        let name = self.device_name(link);
        if name.len() >= libc::IFNAMSIZ {
            return Err(io::Error::other(format!("{name} is too long a name for a TAP device")));
        }
        let is_inherited = if_nametoindex(name.as_str()).is_ok();
        let tap = Tap::open(&name, self.options.persistent)
            .map_err(|error| explain(format!("make the TAP device {name}"), error))?;
        if is_inherited {
            return Ok(tap);
        }

        write_sysctls(&name);
        // The link-local address follows from the MAC address that the device comes up with.
        for request in [
            Request::set_mac(tap.index.0, interface.mac.0),
            Request::set_mtu(tap.index.0, link.mtu_within(interface.mtu)),
            Request::set_up(tap.index.0),
        ] {
            self.socket
                .change(&request)
                .map_err(|error| explain(format!("set {name} up"), error))?;
        }
        Ok(tap)
    }

    fn set_macs(&mut self, macs: &HashMap<IfIndex, Mac>) -> io::Result<()> {
        for device in self.socket.links()? {
            // Setting even the address that a device has would make Linux forget its neighbours.
            if let Some(mac) = macs.get(&IfIndex(device.index))
                && mac.0 != device.mac
            {
                let result = self.socket.change(&Request::set_mac(device.index, mac.0));
                result.map_err(|error| explain(format!("set {} up", device.name), error))?;
            }
        }
        Ok(())
    }

    /// Until Linux has taken note of a carrier, it shows the routes over that device as dead, and the FE
    /// would lose them.
    fn await_link_watch(&mut self) -> io::Result<()> {
        let deadline = Instant::now() + LINK_WATCH_TIMEOUT;
        while self.is_link_watch_behind()? && Instant::now() < deadline {
            std::thread::sleep(LINK_WATCH_POLL);
        }
        Ok(())
    }

    fn is_link_watch_behind(&mut self) -> io::Result<bool> {
        let taps = self.links();
        Ok(self.socket.links()?.iter().any(|device| {
            let is_tap = taps.contains_key(&IfIndex(device.index));
            let is_on_tap = device.kind == "vlan" && taps.contains_key(&IfIndex(device.parent));
            (is_tap || is_on_tap) && device.carrier && !device.running
        }))
    }

    /// Whether IPv6 forwarding is off for the whole namespace, on a Linux before 6.17, which has no
    /// switch for one device.
    fn lacks_ipv6_forwarding(&self) -> bool {
        let is_off = fs::read_to_string(IPV6_FORWARDING).is_ok_and(|value| value.trim() == "0");
        is_off && !fs::exists(IPV6_FORCE_FORWARDING).unwrap_or(false)
    }

    pub fn set_carriers(&mut self, carriers: Vec<bool>) {
        for (link, tap) in &self.taps.read().by_link {
            let has_carrier = of_port(&carriers, *link) == Some(&true);
            // This fails only for a device that is about to be made again.
            let _ = self.socket.change(&Request::set_carrier(tap.index.0, has_carrier));
        }
        self.carriers = carriers;
    }
}

impl Drop for TapSetup {
    fn drop(&mut self) {
        *self.taps.write() = TapSet::default();
    }
}

fn write_sysctls(device: &str) {
    for (family, key, value) in SYSCTLS {
        match fs::write(format!("/proc/sys/net/{family}/conf/{device}/{key}"), value) {
            Ok(()) => {}
            // Older kernels lack some, and a host may have no IPv6.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => {
                tracing::warn!("cannot set net.{family}.conf.{device}.{key} to {value}: {error}")
            }
        }
    }
}
