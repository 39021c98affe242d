//! The interface behind a port.

use std::cell::Cell;
use std::thread::sleep;
use std::time::{Duration, Instant};

use forces_proto::model::Mac;
use nix::net::if_::{if_nameindex, if_nametoindex};

use crate::error::{During, errno};
use crate::sys::netdev::Netdev;
use crate::sys::xsk::Xsk;
use crate::{PortConfig, StartError};

/// The most receive queues that a port may have.
pub const MAX_QUEUES: u32 = 1024;
/// The kernel frees a closed socket's queue in the background, so a restart can find it busy.
const BIND_PATIENCE: Duration = Duration::from_secs(5);
/// What an AF_XDP frame holds besides the packet: headroom, our note, and a tagged header.
const FRAME_OVERHEAD: u32 = 256 + size_of::<fe_abi::Punt>() as u32 + 18;
const MAX_FRAME: u32 = 4096;
const MAX_MTU: u32 = 16_000;

/// An interface that the FE has taken.
pub struct Port {
    /// Its name.
    pub name: String,
    /// Its address at start-up.
    pub mac: Mac,
    /// Its MTU at start-up.
    pub mtu: u32,
    /// Its receive queues, each of which has an AF_XDP socket.
    pub queues: u32,
    device: Netdev,
    promiscuous: Cell<bool>,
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
        Ok(Self {
            name: name.into(),
            mac: Mac(mac),
            mtu,
            queues: 0,
            device,
            promiscuous: Cell::new(false),
        })
    }

    pub(crate) fn ifindex(&self) -> u32 {
        self.device.index
    }

    pub(crate) fn namespace(&self) -> std::io::Result<u64> {
        self.device.namespace()
    }

    /// Brings the interface up and binds a socket to each queue. Call it after attaching the
    /// program, which can change the number of queues.
    pub(crate) fn activate(&mut self) -> Result<Vec<Xsk>, StartError> {
        let name = &self.name;
        self.device.set_up().during(format!("bring {name} up"))?;
        self.device
            .receive_mode(libc::PACKET_MR_ALLMULTI, true)
            .during(format!("receive multicast on {name}"))?;
        self.queues = self.device.queues().during(format!("count the queues of {name}"))?;
        if self.queues > MAX_QUEUES {
            return Err(StartError(format!(
                "{name} has over {MAX_QUEUES} queues; use fewer with `ethtool -L`"
            )));
        }
        let frame_size = (self.mtu + FRAME_OVERHEAD).next_power_of_two().clamp(2048, MAX_FRAME);
        let mut chains = self.mtu + FRAME_OVERHEAD > MAX_FRAME;
        let deadline = Instant::now() + BIND_PATIENCE;
        let bind = |queue| loop {
            match Xsk::bind(name, queue, frame_size, chains) {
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
        let (speed, full_duplex) = self.device.speed();
        LinkState {
            carrier: self.device.flags().is_ok_and(|flags| flags & libc::IFF_RUNNING != 0),
            speed,
            full_duplex,
        }
    }

    /// Whether the link sends pause frames, and whether it obeys them.
    pub fn flow_control(&self) -> (bool, bool) {
        self.device.pause()
    }

    /// Opens the NIC's address filter if it would hide frames that EtherMACIn accepts.
    pub(crate) fn follow(&self, config: &PortConfig) {
        let wanted = config.promiscuous || config.local_macs.values().any(|mac| *mac != self.mac);
        if self.promiscuous.replace(wanted) != wanted
            && let Err(error) = self.device.receive_mode(libc::PACKET_MR_PROMISC, wanted)
        {
            tracing::warn!("cannot change the promiscuous mode of {}: {error}", self.name);
        }
    }
}
