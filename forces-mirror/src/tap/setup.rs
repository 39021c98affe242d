//! Makes the TAP devices for an FE's ports, and sets Linux up for them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::File;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use forces_image::{DifferencePolicy, HostPlan, Link};
use forces_netlink::{Request, Socket};
use forces_proto::lfb::{ExtHost, Interface};
use forces_proto::model::Mac;
use forces_tml::Waker;
use parking_lot::{Mutex, RwLock};

use super::carriers::Carriers;
use super::device::Tap;
use super::handle::TapHandle;
use super::holder::{Custody, Inherited};
use super::identity::{self, Found};
use super::pump::{Gate, Pump, PumpContext};
use super::set::{TapSet, of_port};
use super::{explain, sysctls};
use crate::fe::MirroredFe;
use crate::linux::IfIndex;
use crate::note::Note;

/// Linux's link watch takes note of a carrier within a second.
const LINK_WATCH_TIMEOUT: Duration = Duration::from_millis(1500);
const LINK_WATCH_POLL: Duration = Duration::from_millis(5);

/// The frames that a new device holds for the pump. Linux's 1,000 would last 10 ms at the limit on
/// transit traffic, and a full queue drops the routing protocols' frames too.
const QUEUE_LENGTH: u32 = 4096;

/// Where and how an FE is mirrored.
#[derive(Debug, Default)]
pub struct MirrorOptions {
    /// The network namespace, unless it is the CE's own.
    pub namespace: Option<File>,
    /// Whether the devices, with their addresses and routes, outlive the CE.
    pub persistent: bool,
    /// For how long the devices keep their carriers without a CE, if at all. This takes a holder, for
    /// which the program must have [`HOLDER_COMMAND`](crate::HOLDER_COMMAND).
    pub hold_time: Option<Duration>,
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
    /// Shared with the thread that delivers the FE's packets.
    taps: Arc<RwLock<TapSet>>,
    carriers: Arc<Mutex<Carriers>>,
    pump_context: PumpContext,
    /// It is dropped before `custody`, so that it has ended when the next CE gets the devices.
    pump: Option<Pump>,
    custody: Custody,
    /// Devices from a holder that did not know their links. The FE's ports will tell.
    unplaced: Vec<Tap>,
    /// When the devices from a holder lose their carriers, unless the FE has associated.
    failover_deadline: Option<Instant>,
    /// The FE's ports, from port 1. There are none until it has associated.
    interfaces: Vec<Interface>,
    /// The VLANs that get a device.
    vlans: BTreeSet<Link>,
    socket: Socket,
}

impl TapSetup {
    /// Takes the devices that a holder has kept, if any. `follower` is woken when there is a new peer.
    pub fn new(
        name: String,
        options: MirrorOptions,
        fe: Arc<dyn MirroredFe>,
        follower: Waker,
    ) -> io::Result<Self> {
        let gate = Arc::new(Gate::new()?);
        let mut setup = Self {
            custody: Custody::new(name.clone(), options.hold_time),
            vlans: options.plan.as_ref().map(|plan| plan.vlans.clone()).unwrap_or_default(),
            name,
            options,
            taps: Arc::default(),
            carriers: Arc::new(Mutex::new(Carriers::new()?)),
            pump_context: PumpContext { fe, gate, peers: Arc::default(), follower },
            pump: None,
            unplaced: Vec::new(),
            failover_deadline: None,
            interfaces: Vec::new(),
            socket: Socket::open()?,
        };
        // This is tried again when the FE associates.
        if let Err(error) = setup.inherit() {
            tracing::warn!("{error}");
        }
        Ok(setup)
    }

    pub fn handle(&self) -> TapHandle {
        TapHandle {
            taps: self.taps.clone(),
            carriers: self.carriers.clone(),
            gate: self.pump_context.gate.clone(),
        }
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
        identity::device_name(&self.name, link)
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
        self.pump_context.peers.lock().take_changed()
    }

    /// Keeps Linux's frames for these ports waiting, since the FE has them disabled.
    pub fn set_closed_ports(&self, ports: BTreeSet<u32>) {
        self.pump_context.gate.set_closed_ports(ports);
    }

    /// Does what waits for a time: for the holder, for an FE that has not come, and for silent peers.
    pub fn tick(&mut self, now: Instant) {
        self.pump_context.peers.lock().forget_silent(now);
        let taps = self.taps.read().clone();
        if self.failover_deadline.take_if(|deadline| *deadline <= now).is_some() {
            tracing::warn!("{} has not associated in time, so its carriers are dropped", self.name);
            self.carriers.lock().drop_if_unknown();
            // A device without a link loses its carrier with its last descriptor.
            self.unplaced.clear();
            self.custody.share(&taps);
        }
        self.custody.maintain(&taps, now);
    }

    /// What the operator should know of the devices and the peers.
    pub fn notes(&self) -> Vec<Note> {
        let mut notes = Vec::from_iter(self.custody.note());
        if self.pump_context.peers.lock().is_full() {
            let detail = format!("the FE knows at most {}", ExtHost::MAX_PEERS);
            notes.push(Note::forwarding("further routing peers get no priority", detail));
        }
        notes
    }

    /// The link of each device.
    pub fn links(&self) -> HashMap<IfIndex, Link> {
        self.taps.read().by_link.iter().map(|(link, tap)| (tap.index, *link)).collect()
    }

    /// Takes the devices from the holder that an earlier CE has left, if there is one.
    fn inherit(&mut self) -> io::Result<()> {
        let Some(Inherited { devices, deadline }) = self.custody.inherit()? else { return Ok(()) };
        let mut taps = TapSet::default();
        for (link, tap) in devices {
            match link {
                Some(link) => taps.by_link.extend([(link, Arc::new(tap))]),
                None => self.unplaced.push(tap),
            }
        }
        self.failover_deadline = Some(deadline);
        self.use_devices(taps)
    }

    /// Makes the devices for the ports of an FE that has associated.
    pub fn attach(&mut self, interfaces: Vec<Interface>) -> io::Result<()> {
        // After any other failure, the devices can still be opened if no holder has them.
        if self.taps.read().by_link.is_empty()
            && let Err(error) = self.inherit()
            && error.kind() == io::ErrorKind::ResourceBusy
        {
            return Err(error);
        }
        self.failover_deadline = None;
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

    /// Opens or makes the devices that are missing. `earlier` are the ports that this CE last knew of.
    ///
    /// A device that is there already keeps its settings, which are the operator's.
    fn open_devices(&mut self, earlier: &[Interface]) -> io::Result<()> {
        let mut ports = BTreeMap::new();
        for link in self.wanted_links() {
            if let Some(interface) = of_port(&self.interfaces, link) {
                ports.insert(link, interface.clone());
            }
        }
        let port_macs = ports.iter().map(|(link, port)| (*link, port.mac)).collect();
        let found = identity::find(&mut self.socket, &self.name, &port_macs)?;

        let old = self.taps.read().clone();
        let mut new = TapSet::default();
        let mut wanted_macs = HashMap::new();
        let mut unmarked = Vec::new();
        let mut is_all_new = earlier.is_empty();
        for (link, interface) in &ports {
            let kept = old.by_link.get(link).filter(|tap| tap.exists());
            let device = found.get(link);
            let tap = match (kept, device) {
                (Some(tap), _) => tap.clone(),
                (None, Some(device)) => Arc::new(self.open_device(device)?),
                (None, None) => Arc::new(self.make_device(*link, interface)?),
            };
            let is_new = kept.is_none() && device.is_none();
            is_all_new &= is_new;
            if !is_new && !device.is_some_and(|device| device.is_marked) {
                unmarked.push((*link, tap.clone()));
            }
            // A MAC address that the operator has set stays, unless the port's own has changed.
            if of_port(earlier, *link).is_some_and(|port| port.mac != interface.mac) {
                wanted_macs.insert(tap.index, interface.mac);
            }
            // Until now, a device that was only half set up would have gone with this process.
            tap.set_persistent(self.options.persistent)?;
            new.by_link.insert(*link, tap);
        }
        self.unplaced.clear();
        self.set_macs(&wanted_macs)?;
        if is_all_new && self.options.namespace.is_some() {
            sysctls::set_up_namespace();
        }

        self.use_devices(new.clone())?;
        self.custody.share(&new);
        self.await_link_watch()?;
        for (link, tap) in unmarked {
            self.upgrade_device(link, &tap)?;
        }
        Ok(())
    }

    /// Has frames and carriers go to these devices.
    fn use_devices(&mut self, taps: TapSet) -> io::Result<()> {
        // The old thread must end before the new one reads the same devices.
        self.pump = None;
        self.pump = Some(Pump::start(taps.clone(), self.pump_context.clone())?);
        *self.taps.write() = taps;
        let links = self.links();
        self.carriers.lock().set_devices(links);
        Ok(())
    }

    /// The ports, and the VLANs of the plan.
    fn wanted_links(&self) -> Vec<Link> {
        let mut links: Vec<_> = (1..=self.interfaces.len() as u32).map(Link::from).collect();
        links.extend(&self.vlans);
        links
    }

    fn open_device(&mut self, device: &Found) -> io::Result<Tap> {
        if let Some(position) = self.unplaced.iter().position(|tap| tap.index == device.index) {
            return Ok(self.unplaced.swap_remove(position));
        }
        let name = &device.name;
        let tap = Tap::open(name)
            .map_err(|error| explain(format!("open the TAP device {name}"), error))?;
        // Linux makes a device if none has the name.
        if tap.index != device.index {
            return Err(io::Error::other(format!("{name} was renamed while it was being opened")));
        }
        Ok(tap)
    }

    fn make_device(&mut self, link: Link, interface: &Interface) -> io::Result<Tap> {
        let name = identity::device_name(&self.name, link);
        if name.len() >= libc::IFNAMSIZ {
            return Err(io::Error::other(format!("{name} is too long a name for a TAP device")));
        }
        let tap = Tap::create(&name)
            .map_err(|error| explain(format!("make the TAP device {name}"), error))?;

        sysctls::set_up_device(&name);
        // The link-local address follows from the MAC address that the device comes up with.
        for request in [
            Request::add_alternative_name(tap.index.0, &identity::mark(&self.name, link)),
            Request::set_mac(tap.index.0, interface.mac.0),
            Request::set_mtu(tap.index.0, link.mtu_within(interface.mtu)),
            Request::set_queue_length(tap.index.0, QUEUE_LENGTH),
            Request::set_up(tap.index.0),
        ] {
            self.socket
                .change(&request)
                .map_err(|error| explain(format!("set {name} up"), error))?;
        }
        Ok(tap)
    }

    /// Marks a device that has no mark, and brings it up to date if it is of release 4471299.
    ///
    /// The device must have its port's carrier by now, or Linux would forget its neighbours.
    fn upgrade_device(&mut self, link: Link, tap: &Tap) -> io::Result<()> {
        let name = tap.name()?;
        if sysctls::is_of_release(&name) {
            sysctls::upgrade(tap.index, &name, &self.socket.links()?);
        }
        let mark = identity::mark(&self.name, link);
        let result = self.socket.change(&Request::add_alternative_name(tap.index.0, &mark));
        result.map_err(|error| explain(format!("give {name} the name {mark}"), error))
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
}

impl Drop for TapSetup {
    fn drop(&mut self) {
        *self.taps.write() = TapSet::default();
    }
}
