//! Finds what would keep an FE from forwarding on this host. It changes nothing.

use std::fs::{self, File};
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use caps::Capability::CAP_IPC_LOCK;
use forces_netlink::{Item, Link, Request, Socket, within};
use nix::sys::resource::{Resource, getrlimit};

use crate::port::{FRAME_OVERHEAD, MAX_FRAME, MAX_MTU};
use crate::program::Program;
use crate::sys::netdev::Netdev;
use crate::{Attachment, Capacity, Port, StartError, hook, privileges};

/// Bits of the kernel's features of a device.
const TX_CHECKSUM: u32 = 1 << 1 | 1 << 3 | 1 << 4;
const TX_VLAN: u32 = 1 << 7;
const RX_VLAN: u32 = 1 << 8;
const VLAN_FILTER: u32 = 1 << 9;
const GRO: u32 = 1 << 14;
const LRO: u32 = 1 << 15;
/// What the AF_XDP frames of one queue lock, at most.
const QUEUE_MEMORY: u64 = 1280 * MAX_FRAME as u64;

/// How much a [`Finding`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// Nothing is wrong.
    Note,
    /// Some kinds of traffic would be lost.
    Warning,
    /// The FE would not start, or not forward.
    Fault,
}

/// One thing that was found, with the command that mends it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// How much it matters.
    pub severity: Severity,
    /// For people.
    pub text: String,
}

struct Report {
    findings: Vec<Finding>,
    kernel: (u32, u32),
    generic: bool,
}

/// Looks at the kernel and at the interfaces.
pub fn diagnose(interfaces: &[String], attachment: &Attachment) -> Vec<Finding> {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut numbers =
        release.split(|c: char| !c.is_ascii_digit()).map_while(|number| number.parse().ok());
    let kernel = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
    let mut report = Report { findings: Vec::new(), kernel, generic: attachment.generic };
    report.host(attachment);
    let links = links();
    let mut queues = 0;
    for name in interfaces {
        match Port::find(name).map(|index| links.iter().find(|link| link.index == index)) {
            Ok(link) => queues += link.and_then(|link| report.port(link)).unwrap_or(0),
            Err(error) => report.add(Severity::Fault, true, error),
        }
    }
    let needed = u64::from(queues) * QUEUE_MEMORY;
    let short = !privileges::holds(CAP_IPC_LOCK)
        && getrlimit(Resource::RLIMIT_MEMLOCK).is_ok_and(|(_, hard)| hard < needed);
    report.add(Severity::Warning, short, format!("AF_XDP may lock {} MiB, above the limit; grant CAP_IPC_LOCK, or run `ulimit -l unlimited`", needed >> 20));
    report.findings
}

/// Finds out whether a CE would be cut off by taking the interfaces.
pub fn diagnose_route(interfaces: &[String], ce: IpAddr) -> Option<Finding> {
    let answer = Socket::open().and_then(|mut socket| socket.list(&Request::route_to(ce))).ok()?;
    let (Some(Item::Route(route)), links) = (answer.first(), links()) else { return None };
    let find = |index| links.iter().find(|link| link.index == index);
    let below = |link: &&Link| {
        find(link.parent).filter(|_| link.kind != "veth" && link.parent_namespace.is_none())
    };
    let mut stack = std::iter::successors(find(route.paths[0].device), below).take(8);
    let name = &stack.find(|link| link.name != "lo" && interfaces.contains(&link.name))?.name;
    let text = format!(
        "the route to the CE at {ce} runs through {name}, whose every frame the FE takes; reach the CE by another interface"
    );
    Some(Finding { severity: Severity::Fault, text })
}

/// Loads the XDP program without attaching it, which is the sure test of a kernel.
///
/// # Errors
/// Names the cause and the remedy.
pub fn rehearse(capacity: &Capacity) -> Result<(), StartError> {
    privileges::check()?;
    Program::load(1, capacity, capacity.arena_bytes()?).map(drop)
}

fn links() -> Vec<Link> {
    Socket::open().and_then(|mut socket| socket.links()).unwrap_or_default()
}

/// The far end of a veth pair, with the offloads that it has on.
fn peer(link: &Link) -> Option<(Link, u32)> {
    let look = || {
        let peer = links().into_iter().find(|other| other.index == link.parent)?;
        let (features, _) = Netdev::inspect(&peer.name, peer.index).ok()?.features();
        Some((peer, features))
    };
    let Some(number) = link.parent_namespace else { return look() };
    // A namespace is held by a name, by a process in it, or by a descriptor.
    let list = |folder: PathBuf| {
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
    };
    let processes = || list("/proc".into()).filter(|path| path.join("ns").exists());
    let is_namespace = |path: &PathBuf| {
        fs::read_link(path).is_ok_and(|to| to.to_string_lossy().starts_with("net:["))
    };
    let descriptors = processes().flat_map(|process| list(process.join("fd"))).filter(is_namespace);
    let paths = list("/run/netns".into())
        .chain(processes().map(|process| process.join("ns/net")))
        .chain(descriptors);
    let mut socket = Socket::open().ok()?;
    let namespace = paths.filter_map(|path| File::open(path).ok()).find(|file| {
        socket
            .list(&Request::namespace_number(file.as_fd()))
            .is_ok_and(|answer| answer == [Item::Namespace(number)])
    })?;
    within(namespace.as_fd(), || Ok(look())).ok()?
}

impl Report {
    fn add(&mut self, severity: Severity, applies: bool, text: impl ToString) {
        self.findings.extend(applies.then(|| Finding { severity, text: text.to_string() }));
    }

    fn host(&mut self, attachment: &Attachment) {
        let (major, minor) = self.kernel;
        self.add(
            Severity::Fault,
            self.kernel < (6, 1),
            format!("this is Linux {major}.{minor}; use 6.1 or later"),
        );
        self.add(
            Severity::Fault,
            !Path::new("/sys/kernel/btf/vmlinux").exists(),
            "the kernel has no BTF; use one with CONFIG_DEBUG_INFO_BTF",
        );
        let socket = socket2::Socket::new(libc::AF_XDP.into(), socket2::Type::RAW, None);
        let missing = socket.is_err_and(|error| error.raw_os_error() == Some(libc::EAFNOSUPPORT));
        self.add(
            Severity::Fault,
            missing,
            "the kernel has no AF_XDP; use one with CONFIG_XDP_SOCKETS",
        );
        let interpreted = fs::read_to_string("/proc/sys/net/core/bpf_jit_enable")
            .is_ok_and(|on| on.trim() == "0");
        self.add(
            Severity::Warning,
            interpreted,
            "eBPF is interpreted; run `sysctl net.core.bpf_jit_enable=1`",
        );
        if let Some(Err(error)) = attachment.pins.as_deref().map(hook::check_pins) {
            self.add(Severity::Fault, true, error);
        }
        self.add(
            Severity::Warning,
            self.generic,
            "xdp_mode is generic, which is several times slower than native",
        );
    }

    /// Returns the number of its queues.
    fn port(&mut self, link @ Link { name, mtu, .. }: &Link) -> Option<u32> {
        use Severity::{Fault, Note, Warning};
        let device = Netdev::inspect(name, link.index).ok()?;
        let (driver, (on, changeable), queues) =
            (device.driver(), device.features(), device.queues().ok()?);
        self.add(
            Note,
            true,
            format!("{name}: driver {driver}, MTU {mtu}, receive queues: {queues}"),
        );
        self.add(
            Fault,
            !matches!(device.mac(), Ok(Some(_))),
            format!("{name} is not an Ethernet interface; name one that is"),
        );
        self.add(Fault, *mtu > MAX_MTU, format!("{name} has MTU {mtu}, and the limit is {MAX_MTU}; run `ip link set {name} mtu 9000`"));
        self.add(
            Note,
            link.xdp.is_some(),
            format!("{name} has an XDP program; unless an FE left it pinned, stop its owner first"),
        );
        if mtu + FRAME_OVERHEAD > MAX_FRAME {
            let severity = if self.kernel < (6, 6) { Warning } else { Note };
            self.add(severity, true, format!("{name} has a jumbo MTU, which needs Linux 6.6 and a driver with multi-buffer XDP; without them run `ip link set {name} mtu 1500`"));
        }
        if driver == "veth" {
            self.veth(link);
            return Some(queues);
        }
        let software = ["bridge", "802.1Q VLAN Support", "macvlan", "ipvlan", "vxlan", "dummy"]
            .contains(&&*driver);
        self.add(Fault, software && !self.generic, format!("{name} has no native XDP; name the interface below it, or set xdp_mode = \"generic\""));
        self.add(
            Warning,
            on & LRO != 0,
            format!(
                "{name} has LRO, with which drivers refuse XDP; run `ethtool -K {name} lro off`"
            ),
        );
        self.add(
            Warning,
            on & RX_VLAN != 0,
            format!(
                "{name} strips VLAN tags before XDP sees them; run `ethtool -K {name} rxvlan off`"
            ),
        );
        if on & VLAN_FILTER != 0 {
            let remedy = if changeable & VLAN_FILTER == 0 {
                "make the port promiscuous".into()
            } else {
                format!("run `ethtool -K {name} rx-vlan-filter off`")
            };
            self.add(
                Warning,
                true,
                format!(
                    "{name} drops tagged frames before XDP sees them; if you use VLANs, {remedy}"
                ),
            );
        }
        self.add(Note, driver == "virtio_net", format!("{name} refuses native XDP if the host forces offloads on it, and is slow without a spare queue for each CPU; in QEMU give it mq=on and guest_csum=off,guest_tso4=off,guest_tso6=off,guest_ecn=off,guest_ufo=off"));
        self.add(
            Note,
            link.kind.is_empty() && driver != "virtio_net",
            format!("{name} may lose its link for a moment when XDP or AF_XDP is set up"),
        );
        Some(queues)
    }

    fn veth(&mut self, link @ Link { name, .. }: &Link) {
        let Some((Link { name: far, xdp, .. }, on)) = peer(link) else {
            return self.add(Severity::Note, true, format!("{name}'s peer cannot be seen from here; it needs `ethtool -K PEER gro on tx off txvlan off`"));
        };
        let mut mend = |severity, applies, trouble, option| {
            self.add(
                severity,
                applies,
                format!(
                    "{name}: {trouble}; in its peer's namespace run `ethtool -K {far} {option}`"
                ),
            );
        };
        mend(
            Severity::Fault,
            on & GRO == 0 && xdp.is_none(),
            "forwarded frames would vanish",
            "gro on",
        );
        mend(
            Severity::Warning,
            on & TX_CHECKSUM != 0,
            "ping would cross, and TCP would not",
            "tx off",
        );
        mend(Severity::Note, on & TX_VLAN != 0, "VLAN tags would not reach XDP", "txvlan off");
    }
}
