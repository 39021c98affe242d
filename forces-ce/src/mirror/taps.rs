//! Sets Linux up for an FE's ports.

use std::collections::HashMap;
use std::fs;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use forces_netlink::{Item, Request, Route, RouteKind, Socket};
use forces_proto::lfb::Interface;
use nix::net::if_::if_nametoindex;
use parking_lot::RwLock;

use super::tap::{Pump, Set, Tap};
use super::{MirrorOptions, Subject};
use crate::{Link, Router};

const FORWARD_ALL: &str = "/proc/sys/net/ipv6/conf/all/forwarding";

/// Linux takes note of a carrier within a second.
const LINK_WATCH: Duration = Duration::from_millis(1500);

/// Under /proc/sys/net, by family. Linux is to route, to pass over a port without a carrier, and to
/// remember its neighbours while a CE restarts.
const SETTINGS: [(&str, &str, &str); 8] = [
    ("ipv4", "forwarding", "1"),
    ("ipv4", "ignore_routes_with_linkdown", "1"),
    ("ipv4", "arp_evict_nocarrier", "0"),
    ("ipv6", "forwarding", "1"),
    ("ipv6", "force_forwarding", "1"),
    ("ipv6", "ignore_routes_with_linkdown", "1"),
    ("ipv6", "ndisc_evict_nocarrier", "0"),
    ("ipv6", "disable_ipv6", "0"),
];

pub struct Taps {
    name: String,
    options: MirrorOptions,
    subject: Arc<dyn Subject>,
    pub set: Arc<RwLock<Set>>,
    pump: Option<Pump>,
    pub ports: Vec<Interface>,
    carriers: Vec<bool>,
    /// Whether Linux has the plan.
    planted: bool,
    pub socket: Socket,
}

fn explain(what: impl std::fmt::Display) -> impl FnOnce(io::Error) -> io::Error {
    move |error| {
        let advice = match error.raw_os_error() {
            Some(libc::EPERM | libc::EACCES) => "; the mirror needs root, or CAP_NET_ADMIN",
            Some(libc::EBUSY | libc::EEXIST | libc::EINVAL) => {
                "; if the host or another router has it, give this one a namespace"
            }
            Some(libc::ENOENT) => "; run `modprobe tun`",
            _ => "",
        };
        io::Error::new(error.kind(), format!("cannot {what}: {error}{advice}"))
    }
}

impl Taps {
    pub fn new(
        name: String,
        options: MirrorOptions,
        subject: Arc<dyn Subject>,
        set: Arc<RwLock<Set>>,
    ) -> io::Result<Self> {
        let (ports, carriers, socket) = (Vec::new(), Vec::new(), Socket::open()?);
        Ok(Self {
            name,
            options,
            subject,
            set,
            pump: None,
            ports,
            carriers,
            planted: false,
            socket,
        })
    }

    pub fn attach(&mut self, ports: Vec<Interface>, carriers: Vec<bool>) -> io::Result<()> {
        let earlier = std::mem::replace(&mut self.ports, ports);
        self.carriers = carriers;
        self.open(&earlier)
    }

    /// Whether a device has been deleted.
    pub fn is_incomplete(&self) -> bool {
        self.set.read().0.values().any(|tap| !tap.exists())
    }

    /// Makes the devices that are missing. `earlier` is what the others were made for.
    pub fn open(&mut self, earlier: &[Interface]) -> io::Result<()> {
        let (old, mut new) = (self.set.read().clone(), Set::default());
        let mut addresses = HashMap::new();
        let vlans = self.options.plan.iter().flat_map(Router::vlans);
        for link in (1..=self.ports.len() as u32).map(Link::from).chain(vlans).collect::<Vec<_>>() {
            let Some(mac) = self.ports.get(link.physical_port() as usize - 1).map(|port| port.mac)
            else {
                continue;
            };
            let kept = old.0.get(&link).filter(|tap| tap.exists()).cloned();
            let same = kept.is_some()
                && earlier
                    .get(link.physical_port() as usize - 1)
                    .is_some_and(|port| port.mac == mac);
            let tap = kept.map_or_else(|| self.make(link), Ok)?;
            if !same {
                addresses.insert(tap.index, mac.0);
            }
            new.0.insert(link, tap);
        }
        for device in self.socket.links()? {
            // Setting even the address that it has would make Linux forget its neighbours.
            if let Some(mac) = addresses.get(&device.index).filter(|mac| **mac != device.mac) {
                self.socket
                    .change(&Request::set_mac(device.index, *mac))
                    .map_err(explain(format!("set {} up", device.name)))?;
            }
        }
        self.pump = None;
        self.pump = Some(Pump::start(new.clone(), self.subject.clone())?);
        *self.set.write() = new;
        self.set_carriers(self.carriers.clone());
        self.await_running()?;
        if self.options.namespace.is_some() && self.lacks_ipv6_forwarding() {
            fs::write(FORWARD_ALL, "1").map_err(explain("turn IPv6 forwarding on"))?;
        }
        self.plant()
    }

    /// Until Linux has taken note of a carrier, it shows the routes over that device as dead, and
    /// the FE would lose them.
    fn await_running(&mut self) -> io::Result<()> {
        let (set, end) = (self.set.read().clone(), Instant::now() + LINK_WATCH);
        let ours = |index| set.0.values().any(|tap| tap.index == index);
        let lags = |link: forces_netlink::Link| {
            link.carrier
                && !link.running
                && (ours(link.index) || link.kind == "vlan" && ours(link.parent))
        };
        while self.socket.links()?.into_iter().any(lags) && Instant::now() < end {
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(())
    }

    fn make(&mut self, link: Link) -> io::Result<Arc<Tap>> {
        let name = link.name(&format!("{}p{}", self.name, link.physical_port()));
        if name.len() >= libc::IFNAMSIZ {
            return Err(io::Error::other(format!("{name} is too long a name for a TAP device")));
        }
        let inherited = if_nametoindex(name.as_str()).is_ok();
        let tap = Tap::open(&name, self.options.persistent)
            .map_err(explain(format!("make the TAP device {name}")))?;
        if inherited {
            return Ok(tap.into());
        }
        for (family, key, value) in SETTINGS {
            // Older kernels lack some, and a host may have no IPv6.
            let written = fs::write(format!("/proc/sys/net/{family}/conf/{name}/{key}"), value);
            if let Some(error) =
                written.err().filter(|error| error.kind() != io::ErrorKind::NotFound)
            {
                tracing::warn!("cannot set net.{family}.conf.{name}.{key} to {value}: {error}");
            }
        }
        // The link-local address follows from the MAC address that the device comes up with.
        let (port, index) = (&self.ports[link.physical_port() as usize - 1], tap.index);
        for request in [
            Request::set_mac(index, port.mac.0),
            Request::set_mtu(index, link.mtu_within(port.mtu)),
            Request::set_up(index),
        ] {
            self.socket.change(&request).map_err(explain(format!("set {name} up")))?;
        }
        Ok(tap.into())
    }

    /// Before Linux 6.17 it takes a setting for the whole namespace, which is not ours to change.
    pub fn lacks_ipv6_forwarding(&self) -> bool {
        fs::read_to_string(FORWARD_ALL).is_ok_and(|on| on.trim() == "0")
            && !fs::exists("/proc/sys/net/ipv6/conf/all/force_forwarding").unwrap_or(false)
    }

    pub fn set_carriers(&mut self, carriers: Vec<bool>) {
        for (link, tap) in &self.set.read().0 {
            let on = carriers.get(link.physical_port() as usize - 1) == Some(&true);
            // This fails only for a device that is about to be made again.
            let _ = self.socket.change(&Request::set_carrier(tap.index, on));
        }
        self.carriers = carriers;
    }

    fn plant(&mut self) -> io::Result<()> {
        if std::mem::replace(&mut self.planted, true) {
            return Ok(());
        }
        self.remove_blackholes();
        let set = self.set.read().clone();
        let device = |link| set.0.get(&link).map_or(0, |tap| tap.index);
        for (prefix, request) in
            self.options.plan.iter().flat_map(|plan| plan.linux_requests(device))
        {
            if let Err(error) = self.socket.change(&request) {
                return Err(explain(
                    prefix.map_or("set an MTU".into(), |prefix| format!("give Linux {prefix}")),
                )(error));
            }
        }
        Ok(())
    }

    /// They are the only part of a plan that does not go with its devices.
    fn remove_blackholes(&mut self) {
        let mut ours = Vec::new();
        for v6 in [false, true].into_iter().filter(|_| self.options.plan.is_some()) {
            let _ = self.socket.visit(&Request::routes(v6), |item| {
                if let Item::Route(Route {
                    prefix,
                    kind: RouteKind::Blackhole,
                    protocol: Router::PROTOCOL,
                    ..
                }) = item
                {
                    ours.push(prefix);
                }
            });
        }
        ours.into_iter().for_each(|prefix| {
            _ = self.socket.change(&Request::delete_blackhole(prefix, Router::PROTOCOL))
        });
    }
}

impl Drop for Taps {
    fn drop(&mut self) {
        // If the devices could not be made, the blackholes are another router's.
        if self.planted {
            self.remove_blackholes();
        }
        *self.set.write() = Set::default();
    }
}
