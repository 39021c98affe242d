//! Finds what Linux would do to packets in transit besides routing them, which the FE does not do.
//!
//! A packet meets these, in this order:
//!
//! | Where in Linux | What | Module |
//! |---|---|---|
//! | `__netif_receive_skb_core` | XDP, tcx, tc filters, netfilter's ingress | `bpf`, `tc`, `nftables` |
//! | `ip_rcv`, `ipv6_rcv` | Netfilter's prerouting | `nftables`, `iptables`, `bpf` |
//! | The route lookup | What ICMP has taught about the destination | `exceptions` |
//! | `ip_forward`, `ip6_forward` | IPsec's `fwd` and `out` policies | `ipsec` |
//! | | Netfilter's forward | `nftables`, `iptables`, `bpf`, `ipvs` |
//! | `ip_output`, `ip6_output` | Netfilter's postrouting | `nftables`, `iptables`, `bpf` |
//! | `__dev_queue_xmit` | Netfilter's egress, tcx, tc filters, qdiscs | `nftables`, `bpf`, `tc` |
//!
//! A cgroup's programs are on that path too, but see only packets that have a socket.

mod bpf;
mod exceptions;
mod ipsec;
mod iptables;
mod ipvs;
mod nftables;
mod source;
pub mod sys;
mod tc;

use std::io;
use std::time::Instant;

use forces_image::DifferenceKind;
use forces_netlink::Direction;

use self::source::Poller;
use crate::family::{ByFamily, Family};
use crate::linux::IfIndex;
use crate::note::Note;

const BOTH_FAMILIES: ByFamily<bool> = ByFamily { ipv4: true, ipv6: true };

/// The hooks of netfilter that a forwarded packet passes between its two devices, with `nft`'s names.
const TRANSIT_HOOKS: [(u32, &str); 3] = [
    (libc::NF_INET_PRE_ROUTING as u32, "prerouting"),
    (libc::NF_INET_FORWARD as u32, "forward"),
    (libc::NF_INET_POST_ROUTING as u32, "postrouting"),
];

/// Devices, each with its name.
type NamedDevices<'a> = [(IfIndex, &'a str)];

/// Something in Linux that can change the fate of a packet that the FE forwards.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hook {
    pub kind: DifferenceKind,
    /// The families whose packets it can concern.
    pub families: ByFamily<bool>,
    pub reach: Reach,
    /// What it is, such as "nftables chain inet filter forward". It stays the same while the hook lasts.
    pub summary: String,
    /// Counts or examples. It may be empty.
    pub detail: String,
}

/// The packets that a [`Hook`] can concern. A device stands for the devices on top of it too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    Everywhere,
    Ingress(IfIndex),
    Egress(IfIndex),
}

impl Hook {
    /// A hook for both families, without detail.
    fn new(kind: DifferenceKind, reach: Reach, summary: String) -> Self {
        Self { kind, families: BOTH_FAMILIES, reach, summary, detail: String::new() }
    }

    /// Stands for the hooks that cannot be read.
    fn unknown(subject: &str, error: &io::Error) -> Self {
        let summary = format!("cannot tell whether Linux has {subject}: {error}");
        Self::new(DifferenceKind::Unknown, Reach::Everywhere, summary)
    }

    fn only_for(self, family: Family) -> Self {
        Self { families: ByFamily::from_fn(|each| each == family), ..self }
    }

    /// What the operator is told while the hook's traffic is not left to Linux.
    pub fn difference(&self) -> Note {
        if self.kind.can_be_left_to_linux() {
            let summary = format!("the FE forwards past {}", self.summary);
            Note::difference(self.kind, summary, &self.detail)
        } else {
            Note::difference(self.kind, &self.summary, &self.detail)
        }
    }
}

impl Reach {
    fn of(device: IfIndex, direction: Direction) -> Self {
        match direction {
            Direction::Ingress => Self::Ingress(device),
            Direction::Egress => Self::Egress(device),
        }
    }
}

/// One side of a device in words, such as "the ingress of fe1p1".
fn side(name: &str, direction: Direction) -> String {
    let name = name.escape_debug();
    match direction {
        Direction::Ingress => format!("the ingress of {name}"),
        Direction::Egress => format!("the egress of {name}"),
    }
}

/// Looks for hooks in the namespace of the thread that made it. Only that thread may use it.
pub struct HookFinder {
    pollers: Vec<Poller>,
    /// The devices of the last call.
    devices: Vec<(IfIndex, String)>,
}

impl HookFinder {
    /// A finder that has yet to open anything. What it then cannot read is reported as a hook.
    pub fn new() -> Self {
        let mut pollers = namespace_pollers();
        pollers.extend([
            Poller::new("tc filters or qdiscs", tc::open),
            Poller::new("XDP programs", bpf::open_xdp),
            Poller::new("tcx programs", bpf::open_tcx),
            Poller::new("IPv4 route exceptions", || exceptions::open(Family::Ipv4)),
            Poller::new("IPv6 route exceptions", || exceptions::open(Family::Ipv6)),
        ]);
        Self { pollers, devices: Vec::new() }
    }

    /// Every hook that can concern a packet from or to these devices. What is costly to read is not read at
    /// every call, so a change may take some calls to show.
    pub fn find(&mut self, devices: &NamedDevices<'_>) -> Vec<Hook> {
        let known = self.devices.iter().map(|(index, name)| (*index, name.as_str()));
        if known.ne(devices.iter().copied()) {
            self.devices = devices.iter().map(|(index, name)| (*index, (*name).into())).collect();
            for poller in &mut self.pollers {
                poller.invalidate();
            }
        }

        let now = Instant::now();
        let mut hooks = Vec::new();
        for poller in &mut self.pollers {
            hooks.extend(poller.poll(devices, now));
        }
        hooks
    }
}

/// The pollers that can find hooks which are on no device.
fn namespace_pollers() -> Vec<Poller> {
    vec![
        Poller::new("nftables rules", nftables::open),
        Poller::new("iptables-legacy rules", || iptables::open(Family::Ipv4)),
        Poller::new("ip6tables-legacy rules", || iptables::open(Family::Ipv6)),
        Poller::new("IPVS services", ipvs::open),
        Poller::new("BPF programs on netfilter's hooks", bpf::open_netfilter),
        Poller::new("IPsec policies", ipsec::open),
    ]
}

/// The differences that any mirror in the calling thread's namespace would report, whatever its devices.
/// Without CAP_NET_ADMIN they are of the kind `unknown`.
pub fn find_hooks() -> Vec<Note> {
    let mut finder = HookFinder { pollers: namespace_pollers(), devices: Vec::new() };
    finder.find(&[]).iter().map(Hook::difference).collect()
}
