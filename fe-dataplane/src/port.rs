//! The network interface behind a port.

mod sockets;

use std::cell::{Cell, RefCell};
use std::io;

use fe_abi::MAX_QUEUES;
use forces_proto::model::Mac;
use nix::net::if_::{if_nameindex, if_nametoindex};

use crate::error::{During, StartError};
use crate::faults;
use crate::ids::IfIndex;
use crate::port_config::PortConfig;
use crate::sys::netdev::{Netdev, ReceiveMode};
use crate::sys::xsk::Xsk;
use sockets::Binder;
pub use sockets::{MAX_FRAME_SIZE, needs_multi_buffer};

/// The largest MTU that a port's interface may have.
const MAX_MTU: u32 = 16_000;
/// The MTU of a port that exists only in memory.
const IN_MEMORY_MTU: u32 = 1500;

/// An interface that the FE has taken.
pub struct Port {
    /// The interface's name.
    pub name: String,
    /// The interface's address at start-up.
    pub mac: Mac,
    /// The interface's MTU at start-up.
    pub mtu: u32,
    /// The number of receive queues at start-up. Each queue has an AF_XDP socket.
    pub queues: u32,
    device: RefCell<Device>,
    /// Whether this process has put `device` in promiscuous mode.
    promiscuous: Cell<bool>,
}

/// The network device that a port uses now. If the device vanishes, a new one with the same name
/// takes its place.
struct Device {
    /// `None` for a port that exists only in memory.
    netdev: Option<Netdev>,
    index: IfIndex,
    mac: Mac,
    mtu: u32,
}

/// What a link is doing now.
#[derive(Clone, Copy, Debug)]
pub struct LinkState {
    /// Whether the link is up and has a carrier.
    pub carrier: bool,
    /// The link's speed in Mbit/s, if known.
    pub speed: Option<u32>,
    /// Whether the link is full duplex, if known.
    pub full_duplex: Option<bool>,
}

/// The error for an interface of another type than Ethernet.
pub fn not_ethernet(name: &str) -> StartError {
    StartError(format!("{name} is not an Ethernet interface; name one that is"))
}

/// Fails if an interface's MTU is too large for a port.
pub fn check_mtu(name: &str, mtu: u32) -> Result<(), StartError> {
    if mtu > MAX_MTU {
        return Err(StartError(format!(
            "{name} has MTU {mtu}, and the limit is {MAX_MTU}; run `ip link set {name} mtu 9000`"
        )));
    }
    Ok(())
}

/// The names of the host's interfaces; none if they cannot be read.
fn interface_names() -> Vec<String> {
    let Ok(interfaces) = if_nameindex() else { return Vec::new() };
    interfaces.iter().map(|interface| interface.name().to_string_lossy().into_owned()).collect()
}

impl Port {
    /// The index of the interface called `name`. This needs no privilege.
    pub(crate) fn find(name: &str) -> Result<IfIndex, StartError> {
        match if_nametoindex(name) {
            Ok(index) => Ok(IfIndex::new(index)),
            Err(_) => {
                let known = interface_names().join(", ");
                Err(StartError(format!("there is no interface {name:?}; name one of: {known}")))
            }
        }
    }

    /// Reads an interface's settings and checks them, without changing the interface.
    pub(crate) fn open(name: &str, index: IfIndex) -> Result<Self, StartError> {
        let step = format!("read the settings of {name}");
        let netdev = Netdev::open(name, index).during(&step)?;
        let mac = netdev.mac().during(&step)?.ok_or_else(|| not_ethernet(name))?;
        let mtu = netdev.mtu().during(&step)?;
        check_mtu(name, mtu)?;

        Ok(Self::new(name, Device { netdev: Some(netdev), index, mac: Mac(mac), mtu }))
    }

    /// A port with no interface behind it. Its index and address are made from its number.
    pub(crate) fn in_memory(name: &str, number: u32) -> Self {
        let device = Device {
            netdev: None,
            index: IfIndex::new(number),
            mac: Mac([2, 0, 0, 0, 0, number as u8]),
            mtu: IN_MEMORY_MTU,
        };
        Self::new(name, device)
    }

    fn new(name: &str, device: Device) -> Self {
        Self {
            name: name.into(),
            mac: device.mac,
            mtu: device.mtu,
            queues: 0,
            device: RefCell::new(device),
            promiscuous: Cell::new(false),
        }
    }

    /// Uses the device of `replacement` from now on. The public fields keep their values.
    pub(crate) fn replace_device(&self, replacement: Self) {
        self.device.replace(replacement.device.into_inner());
        self.promiscuous.set(false);
    }

    /// The index of the device that the port uses now.
    pub(crate) fn device_index(&self) -> IfIndex {
        self.device.borrow().index
    }

    /// [`Self::device_index`] as the number that the XDP program's tables hold.
    pub(crate) fn ifindex(&self) -> u32 {
        self.device_index().get()
    }

    /// The MTU that the port's present device had when it was taken.
    pub(crate) fn present_mtu(&self) -> u32 {
        self.device.borrow().mtu
    }

    /// The cookie of the port's network namespace; 0 for a port in memory.
    pub(crate) fn namespace_cookie(&self) -> io::Result<u64> {
        match &self.device.borrow().netdev {
            Some(netdev) => netdev.namespace_cookie(),
            None => Ok(0),
        }
    }

    /// Brings the interface up and binds a socket to each queue. With `copy`, the sockets do not
    /// use the driver's zero-copy mode.
    ///
    /// Call this after attaching the program, which can change the number of queues.
    pub(crate) fn activate(&mut self, copy: bool) -> Result<Vec<Xsk>, StartError> {
        let name = &self.name;
        let device = self.device.get_mut();
        let Some(netdev) = &device.netdev else { return Ok(Vec::new()) };

        netdev.set_up().during(format!("bring {name} up"))?;
        netdev
            .set_receive_mode(ReceiveMode::AllMulticast, true)
            .during(format!("receive multicast on {name}"))?;

        self.queues = netdev.queues().during(format!("count the queues of {name}"))?;
        if self.queues > MAX_QUEUES {
            return Err(StartError(format!(
                "{name} has over {MAX_QUEUES} queues; use fewer with `ethtool -L`"
            )));
        }

        let mut binder = Binder::new(name, device.mtu, copy);
        (0..self.queues).map(|queue| binder.bind(queue)).collect()
    }

    /// The state of the link.
    pub fn link(&self) -> LinkState {
        let device = self.device.borrow();
        let Some(netdev) = &device.netdev else {
            return LinkState { carrier: true, speed: None, full_duplex: None };
        };
        let settings = netdev.link_settings();
        LinkState {
            carrier: netdev.is_running(),
            speed: settings.speed,
            full_duplex: settings.full_duplex,
        }
    }

    /// Whether the link sends pause frames, and whether it obeys them.
    pub fn flow_control(&self) -> (bool, bool) {
        let pause = self.device.borrow().netdev.as_ref().map(Netdev::pause).unwrap_or_default();
        (pause.sends, pause.obeys)
    }

    /// Opens the NIC's address filter if it would hide frames that EtherMACIn accepts, and closes
    /// the filter otherwise.
    pub(crate) fn update_address_filter(&self, config: &PortConfig, has_stations: bool) {
        let wanted = has_stations || config.needs_promiscuous_nic(self.device.borrow().mac);
        if self.promiscuous.get() == wanted {
            return;
        }
        match self.set_promiscuous(wanted) {
            Ok(()) => self.promiscuous.set(wanted),
            // The next commit tries again.
            Err(error) => {
                tracing::warn!("cannot change the promiscuous mode of {}: {error}", self.name);
            }
        }
    }

    fn set_promiscuous(&self, on: bool) -> io::Result<()> {
        let device = self.device.borrow();
        let Some(netdev) = &device.netdev else { return Ok(()) };
        faults::step()?;
        netdev.set_receive_mode(ReceiveMode::Promiscuous, on)
    }
}
