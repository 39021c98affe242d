//! The interface behind a port.

use std::cell::{Cell, RefCell};
use std::thread::sleep;
use std::time::{Duration, Instant};

use fe_abi::MAX_QUEUES;
use forces_proto::model::Mac;
use nix::net::if_::{if_nameindex, if_nametoindex};

use crate::error::{During, errno};
use crate::sys::netdev::Netdev;
use crate::sys::xsk::Xsk;
use crate::{PortConfig, StartError};

/// The kernel frees a closed socket's queue in the background, so a restart can find it busy.
const BIND_PATIENCE: Duration = Duration::from_secs(5);
/// What an AF_XDP frame holds besides the packet: headroom, our note, and a header with two tags.
pub const FRAME_OVERHEAD: u32 = 256 + size_of::<fe_abi::Punt>() as u32 + 22;
pub const MAX_FRAME: u32 = 4096;
pub const MAX_MTU: u32 = 16_000;

/// An interface that the FE has taken.
pub struct Port {
    /// Its name.
    pub name: String,
    /// Its address at start-up.
    pub mac: Mac,
    /// Its MTU at start-up.
    pub mtu: u32,
    /// Its receive queues at start-up, each of which has an AF_XDP socket.
    pub queues: u32,
    present: RefCell<Present>,
    promiscuous: Cell<bool>,
}

/// The interface that has the port's name now.
struct Present {
    /// `None` for a port that exists only in memory.
    device: Option<Netdev>,
    ifindex: u32,
    mac: Mac,
    mtu: u32,
}

/// What a link is doing now.
#[derive(Clone, Copy, Debug)]
pub struct LinkState {
    /// Whether it is up and has a carrier.
    pub carrier: bool,
    /// Its speed in Mbit/s, if known.
    pub speed: Option<u32>,
    /// Whether it is full duplex, if known.
    pub full_duplex: Option<bool>,
}

impl Port {
    /// The index of the interface called `name`. This needs no privilege.
    pub(crate) fn find(name: &str) -> Result<u32, StartError> {
        if_nametoindex(name).map_err(|_| {
            let known = if_nameindex().map(|all| {
                all.iter().map(|one| one.name().to_string_lossy().into_owned()).collect::<Vec<_>>()
            });
            StartError(format!(
                "there is no interface {name:?}; name one of: {}",
                known.unwrap_or_default().join(", ")
            ))
        })
    }

    /// Looks at an interface without changing it.
    pub(crate) fn open(name: &str, index: u32) -> Result<Self, StartError> {
        let step = format!("read the settings of {name}");
        let device = Netdev::open(name, index).during(&step)?;
        let mac = device.mac().during(&step)?.ok_or_else(|| {
            StartError(format!("{name} is not an Ethernet interface; name one that is"))
        })?;
        let mtu = device.mtu().during(&step)?;
        if mtu > MAX_MTU {
            return Err(StartError(format!(
                "{name} has MTU {mtu}, and the limit is {MAX_MTU}; run `ip link set {name} mtu 9000`"
            )));
        }
        Ok(Self::new(name, Present { device: Some(device), ifindex: index, mac: Mac(mac), mtu }))
    }

    /// A port with no interface behind it.
    pub(crate) fn in_memory(name: &str, number: u32) -> Self {
        let mac = Mac([2, 0, 0, 0, 0, number as u8]);
        Self::new(name, Present { device: None, ifindex: number, mac, mtu: 1500 })
    }

    fn new(name: &str, present: Present) -> Self {
        let Present { mac, mtu, .. } = present;
        Self {
            name: name.into(),
            mac,
            mtu,
            queues: 0,
            present: present.into(),
            promiscuous: Cell::new(false),
        }
    }

    /// Stands for the interface of `other` from now on.
    pub(crate) fn become_like(&self, other: Self) {
        self.present.replace(other.present.into_inner());
        self.promiscuous.set(false);
    }

    fn device<T>(&self, ask: impl FnOnce(&Netdev) -> T) -> Option<T> {
        self.present.borrow().device.as_ref().map(ask)
    }

    pub(crate) fn ifindex(&self) -> u32 {
        self.present.borrow().ifindex
    }

    pub(crate) fn present_mtu(&self) -> u32 {
        self.present.borrow().mtu
    }

    pub(crate) fn namespace(&self) -> std::io::Result<u64> {
        self.device(Netdev::namespace).unwrap_or(Ok(0))
    }

    /// Brings the interface up and binds a socket to each queue. Call it after attaching the
    /// program, which can change the number of queues.
    pub(crate) fn activate(&mut self, copy: bool) -> Result<Vec<Xsk>, StartError> {
        let (name, present) = (&self.name, self.present.get_mut());
        let Some(device) = &present.device else { return Ok(Vec::new()) };
        device.set_up().during(format!("bring {name} up"))?;
        device
            .receive_mode(libc::PACKET_MR_ALLMULTI, true)
            .during(format!("receive multicast on {name}"))?;
        self.queues = device.queues().during(format!("count the queues of {name}"))?;
        let mtu = present.mtu;
        if self.queues > MAX_QUEUES {
            return Err(StartError(format!(
                "{name} has over {MAX_QUEUES} queues; use fewer with `ethtool -L`"
            )));
        }
        let frame_size = (mtu + FRAME_OVERHEAD).next_power_of_two().clamp(2048, MAX_FRAME);
        let mut chains = mtu + FRAME_OVERHEAD > MAX_FRAME;
        let deadline = Instant::now() + BIND_PATIENCE;
        let bind = |queue| loop {
            match Xsk::bind(name, queue, frame_size, chains, copy) {
                Ok(socket) => return Ok(socket),
                Err(error) if chains && errno(&*error) == Some(libc::EINVAL) => {
                    tracing::warn!(
                        "{name} has a jumbo MTU; before Linux 6.6 long frames cannot pass to or from the CE, and may not be forwarded"
                    );
                    chains = false;
                }
                Err(error) if errno(&*error) == Some(libc::EBUSY) && Instant::now() < deadline => {
                    sleep(Duration::from_millis(20))
                }
                Err(error) => {
                    return Err(StartError::during(
                        format!("open AF_XDP on queue {queue} of {name}"),
                        &*error,
                        |errno| match errno {
                            libc::EBUSY => Some("stop the program that has the queue".into()),
                            libc::EAFNOSUPPORT => {
                                Some("use a kernel with CONFIG_XDP_SOCKETS".into())
                            }
                            _ => None,
                        },
                    ));
                }
            }
        };
        (0..self.queues).map(bind).collect()
    }

    /// The state of the link.
    pub fn link(&self) -> LinkState {
        let (speed, full_duplex) = self.device(Netdev::speed).unwrap_or_default();
        let running =
            |device: &Netdev| device.flags().is_ok_and(|flags| flags & libc::IFF_RUNNING != 0);
        LinkState { carrier: self.device(running).unwrap_or(true), speed, full_duplex }
    }

    /// Whether the link sends pause frames, and whether it obeys them.
    pub fn flow_control(&self) -> (bool, bool) {
        self.device(Netdev::pause).unwrap_or_default()
    }

    /// Opens the NIC's address filter if it would hide frames that EtherMACIn accepts.
    pub(crate) fn follow(&self, config: &PortConfig) {
        let own = self.present.borrow().mac;
        let wanted = config.promiscuous || config.local_macs.values().any(|mac| *mac != own);
        if self.promiscuous.get() == wanted {
            return;
        }
        let change = |device: &Netdev| {
            crate::faults::step()
                .and_then(|()| device.receive_mode(libc::PACKET_MR_PROMISC, wanted))
        };
        match self.device(change) {
            // The next commit tries again.
            Some(Err(error)) => {
                tracing::warn!("cannot change the promiscuous mode of {}: {error}", self.name)
            }
            _ => self.promiscuous.set(wanted),
        }
    }
}
