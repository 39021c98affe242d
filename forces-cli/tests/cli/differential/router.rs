//! One of a trial's two routers, with the hosts around it.

use std::collections::{HashMap, HashSet};
use std::net::UdpSocket;
use std::path::PathBuf;

use anyhow::Result;
use forces_testbed::{End, Namespace, Process, Testbed, packet};
use nix::sys::socket::LinkAddr;

use super::addresses::*;
use super::fate::{Event, Fate, Mark};
use super::probe::{DHCP_CLIENT_PORT, Probe, Shape};
use super::sockets::{self, PacketSocket};
use super::step::{GUEST_NAMESPACE, Step, XDP_OBJECT};
use crate::lab::{Lab, SMALL};

/// What the mirror sets on its own devices, and the plain router therefore needs.
const DEVICE_SYSCTLS: [(&str, &str, &str); 8] = [
    ("ipv4", "accept_redirects", "0"),
    ("ipv6", "accept_redirects", "0"),
    ("ipv4", "forwarding", "1"),
    ("ipv4", "ignore_routes_with_linkdown", "1"),
    ("ipv6", "forwarding", "1"),
    ("ipv6", "force_forwarding", "1"),
    ("ipv6", "ignore_routes_with_linkdown", "1"),
    ("ipv6", "disable_ipv6", "0"),
];

/// Makes both routers answer every packet, at once and with the same bytes.
const NAMESPACE_SYSCTLS: [(&str, &str); 5] = [
    ("ipv4/icmp_ratemask", "0"),
    ("ipv6/icmp/ratemask", "\n"),
    ("ipv6/icmp/ratelimit", "0"),
    ("ipv6/auto_flowlabels", "0"),
    ("ipv4/conf/default/forwarding", "1"),
];

/// What the hosts hold besides their addresses on the links: all else that a router may send to.
const HOSTS_PREFIXES: [&str; 5] =
    ["198.18.0.0/15", "2001:2::/48", "2001:db8::/32", "0.0.0.2", "240.0.0.2"];

/// What one router has made of the probes of one sending.
#[derive(Default)]
pub struct Observed {
    fates: HashMap<Mark, Fate>,
    seen_by_linux: HashSet<Mark>,
    /// Those of them that were for a MAC address of some device.
    addressed_to_linux: HashSet<Mark>,
}

impl Observed {
    pub fn fate(&self, mark: Mark) -> Fate {
        self.fates.get(&mark).cloned().unwrap_or_default()
    }

    pub fn has_reached_linux(&self, mark: Mark) -> bool {
        self.seen_by_linux.contains(&mark)
    }

    pub fn is_addressed_to_linux(&self, mark: Mark) -> bool {
        self.addressed_to_linux.contains(&mark)
    }

    fn add(&mut self, mark: Mark, event: Event) {
        self.fates.entry(mark).or_default().add(event);
    }
}

pub struct Router {
    /// `forces run`, unless this is the plain router.
    process: Option<Process>,
    lab: Lab,
    guest: Namespace,
    /// The hosts' end of each link, from link 1.
    links: Vec<LinkAddr>,
    host_frames: PacketSocket,
    router_frames: PacketSocket,
    router_datagrams: [UdpSocket; 2],
    guest_datagrams: UdpSocket,
}

impl Router {
    /// Linux alone, whose ports have the names of the mirror's devices.
    pub fn plain() -> Self {
        let router = Self::new();
        for port in PORTS {
            // A TAP device comes after the side link, and that order decides between equal source
            // addresses. A device gets a new place only by changing its namespace.
            router.lab.ip(&format!("link set p{port} netns {}", router.guest.path()));
            let back =
                format!("link set p{port} netns {} index 10{port}", router.namespace().path());
            router.guest.ip(&back).unwrap();
            router.lab.ip(&format!("link set p{port} name {} up", device(port)));
            router.set_device_sysctls(port);
        }
        router
    }

    /// The mirror. `settings` are the first lines of its file.
    pub fn mirrored(settings: &str) -> Self {
        let mut router = Self::new();
        let ports: String =
            PORTS.map(|port| format!("[[port]]\ninterface = 'p{port}'\n")).collect();
        router.process = Some(router.lab.router(&format!("{settings}\n{ports}{SMALL}")));
        router.lab.ok("wait");
        router
    }

    fn new() -> Self {
        let lab = Lab::with(Testbed::silent(&[0; SIDE_LINK as usize]).unwrap());
        let namespace = &lab.testbed.router;
        let host = lab.testbed.host(1);
        let guest = Namespace::new().unwrap();
        for (name, value) in NAMESPACE_SYSCTLS {
            namespace.sysctl(name, value).unwrap();
        }
        guest.sysctl("ipv6/conf/default/accept_dad", "0").unwrap();
        set_up_hosts(&lab).unwrap();

        let names = lab.testbed.ports().map(|link| End::host(link).interface());
        let router = Self {
            process: None,
            links: names.map(|name| sockets::link_address(host, &name)).collect(),
            host_frames: PacketSocket::open(host),
            router_frames: PacketSocket::open(namespace),
            router_datagrams: [packet::PORT, DHCP_CLIENT_PORT]
                .map(|port| sockets::listen(namespace, port)),
            guest_datagrams: sockets::listen(&guest, packet::PORT),
            guest,
            lab,
        };
        router.set_device_sysctls(SIDE_LINK);
        router
    }

    fn set_device_sysctls(&self, link: u8) {
        for (family, key, value) in DEVICE_SYSCTLS {
            let name = format!("{family}/conf/{}/{key}", device(link));
            let result = self.namespace().sysctl(&name, value);
            // Linux 6.17 has added that one.
            assert!(result.is_ok() || key == "force_forwarding", "{result:?}");
        }
    }

    pub fn namespace(&self) -> &Namespace {
        &self.lab.testbed.router
    }

    pub fn take(&self, step: &Step) -> Result<()> {
        match step {
            Step::Router(command) => self.run(self.namespace(), command),
            Step::Host(command) => self.run(self.lab.testbed.host(1), command),
            Step::Guest(command) => self.run(&self.guest, command),
            Step::Batch(lines) => {
                let _ = batch(&self.lab, self.namespace(), lines);
                Ok(())
            }
            Step::Sysctl(name, value) => self.namespace().sysctl(name, value),
            Step::Send(link, frame) => {
                self.send_frame(*link, frame);
                Ok(())
            }
            Step::AwaitCarrier(_) => Ok(()),
        }
    }

    fn run(&self, namespace: &Namespace, command: &str) -> Result<()> {
        let mut command = command.replace(GUEST_NAMESPACE, &self.guest.path());
        if command.contains(XDP_OBJECT) {
            command = command.replace(XDP_OBJECT, self.xdp_object().to_str().unwrap());
        }
        let (program, arguments) = command.split_once(' ').unwrap();
        namespace.run(program, arguments).map(drop)
    }

    fn xdp_object(&self) -> PathBuf {
        let object = self.lab.path("hook.o");
        if !object.exists() {
            self.lab.write("hook.c", include_str!("hook.c"));
            let source = self.lab.path("hook.c");
            let arguments =
                format!("-O2 -target bpf -c {} -o {}", source.display(), object.display());
            self.namespace().run("clang", &arguments).unwrap();
        }
        object
    }

    /// Whether a link's device has a carrier. To ask also has Linux act on a change at once.
    pub fn has_carrier(&self, link: u8) -> bool {
        self.namespace()
            .ip(&format!("link show dev {}", device(link)))
            .unwrap()
            .contains("LOWER_UP")
    }

    /// Whether Linux has learnt anything about a destination from ICMP.
    pub fn has_route_exception(&self) -> bool {
        let list =
            |family: Family| self.namespace().ip(&format!("{} route show cache", family.flag()));
        Family::ALL.into_iter().any(|family| !list(family).unwrap().is_empty())
    }

    pub fn has_received_redirect(&self) -> bool {
        let read = || Ok(std::fs::read_to_string("/proc/thread-self/net/snmp")?);
        // Linux lists a type of message once it has counted one.
        self.namespace().with(read).unwrap().split_whitespace().any(|word| word == "InType5")
    }

    pub fn has_anycast(&self, address: std::net::IpAddr) -> bool {
        let command = format!("-6 route show table local type anycast {address}");
        address.is_ipv6() && !self.namespace().ip(&command).unwrap().is_empty()
    }

    /// The kind and the summary of each difference that the mirror reports.
    pub fn differences(&self) -> Vec<(String, String)> {
        let fes = self.lab.json("show fes");
        let text = |value: &serde_json::Value| value.as_str().unwrap().to_owned();
        let differences = fes[0]["differences"].as_array().unwrap().iter();
        differences.map(|one| (text(&one["kind"]), text(&one["summary"]))).collect()
    }

    /// Whether the mirror says that it leaves a route to Linux, for a reason that any two changes can
    /// happen to make.
    pub fn leaves_a_route_by_chance(&self) -> bool {
        let notes = self.lab.ok("show fes");
        let reasons = [
            "among equal routes",
            "or was the router itself",
            "paths differ in MTU",
            // A device that does not forward accepts redirects.
            "may have learnt",
            // Deleting a route takes its twin without the encapsulation, if there is one.
            "encapsulates",
        ];
        reasons.iter().any(|reason| notes.contains(reason))
            || self.lab.ok("show routes").contains("(unresolved) weight")
    }

    /// What Linux and the FE have, for a failure's message.
    pub fn describe(&self) -> String {
        let mut text = String::new();
        for list in ["-brief link", "route show table all", "nexthop", "neighbour show nud all"] {
            let shown = self.namespace().ip(list).unwrap();
            let lines =
                shown.lines().filter(|line| !line.contains("fe80:") && !line.contains("ff0"));
            text += &format!("# ip {list}\n{}\n", lines.collect::<Vec<_>>().join("\n"));
        }
        if self.process.is_some() {
            for command in ["show fes", "show routes", "show drops"] {
                text += &format!("# forces {command}\n{}", self.lab.ok(command));
            }
        }
        text
    }

    pub fn send(&self, probes: &[(Mark, &Probe)]) {
        for (mark, probe) in probes {
            for frame in probe.frames(*mark) {
                self.send_frame(probe.link, &frame);
            }
        }
    }

    fn send_frame(&self, link: u8, frame: &[u8]) {
        self.host_frames.send(&self.links[usize::from(link) - 1], frame);
    }

    /// Adds what has become of these probes since the last call, and returns whether that is anything.
    pub fn observe(&self, probes: &[(Mark, &Probe)], observed: &mut Observed) -> bool {
        let mut has_news = false;
        let mut identify = |bytes: &[u8]| {
            let mark = Mark::find(bytes)?;
            let found = probes.iter().find(|(sent, _)| *sent == mark).copied();
            has_news |= found.is_some();
            found
        };

        while let Some(arrival) = self.host_frames.receive() {
            let position = self.links.iter().position(|link| link.ifindex() == arrival.ifindex);
            if let Some(position) = position
                && let Some((mark, probe)) = identify(&arrival.frame)
                && let Some(event) = Event::of_frame(position as u8 + 1, &arrival.frame, probe)
            {
                observed.add(mark, event);
            }
        }
        while let Some(arrival) = self.router_frames.receive() {
            let Some((mark, probe)) = identify(&arrival.frame) else { continue };
            observed.seen_by_linux.insert(mark);
            if arrival.is_for_other_host {
                continue;
            }
            observed.addressed_to_linux.insert(mark);
            if probe.shape == Shape::Dhcp {
                observed.add(mark, Event::SeenByDhcpClient);
            }
        }

        let mut payload = [0; 2048];
        for socket in &self.router_datagrams {
            while let Ok(length) = socket.recv(&mut payload) {
                if let Some((mark, _)) = identify(&payload[..length]) {
                    observed.add(mark, Event::Delivered(length));
                }
            }
        }
        while let Ok(length) = self.guest_datagrams.recv(&mut payload) {
            if let Some((mark, _)) = identify(&payload[..length]) {
                observed.add(mark, Event::DeliveredToGuest(length));
            }
        }
        has_news
    }
}

/// The hosts answer ARP and ND for their stations on each link, and nothing else.
fn set_up_hosts(lab: &Lab) -> Result<()> {
    let host = lab.testbed.host(1);
    host.sysctl("ipv4/conf/all/arp_ignore", "1")?;
    host.sysctl("ipv4/conf/all/accept_local", "1")?;
    host.sysctl("ipv6/conf/all/keep_addr_on_down", "1")?;
    host.sysctl("ipv6/conf/all/disable_ipv6", "0")?;
    host.run(
        "nft",
        "add table inet quiet ; add chain inet quiet in { type filter hook prerouting priority 0 ; } ; \
         add rule inet quiet in meta l4proto != ipv6-icmp drop",
    )?;

    let mut lines = Vec::new();
    for prefix in HOSTS_PREFIXES {
        lines.push(format!("route add local {prefix} dev lo"));
    }
    for link in lab.testbed.ports() {
        for family in Family::ALL {
            for subnet in [link, MACVLAN_SUBNETS + link] {
                for station in HOST..=DYNAMIC {
                    let address = family.on_subnet(subnet, station);
                    lines.push(format!("address add {address} dev h{link}"));
                }
            }
        }
        lines.push(format!("address add fe80::2/64 dev h{link}"));
    }
    batch(lab, host, &lines)
}

fn batch(lab: &Lab, namespace: &Namespace, lines: &[String]) -> Result<()> {
    lab.write("batch", &(lines.join("\n") + "\n"));
    namespace.ip(&format!("-force -batch {}", lab.path("batch").display())).map(drop)
}
