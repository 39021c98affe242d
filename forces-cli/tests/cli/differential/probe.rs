//! The frames that are sent through both routers.

use std::net::IpAddr;

use etherparse::{Icmpv6Type, PacketBuilder};
use fastrand::Rng;
use forces_proto::model::Mac;
use forces_testbed::packet;

use super::addresses::*;
use super::fate::Mark;
use crate::frames::{CUSTOMER, Datagram, SERVICE, UDP};

/// Hooks act on the packets from this UDP port alone, so a report excuses no other.
pub const HOOKED_PORT: u16 = 666;
pub const DHCP_CLIENT_PORT: u16 = 68;
/// The TOS that routes and rules select.
pub const TOS: u8 = 0x10;
const VLAN_ID_MASK: u16 = 0xfff;
pub const VLAN: u16 = 100;
pub const OUTER_VLAN: u16 = 10;
pub const BROADCAST_MAC: Mac = Mac([0xff; 6]);
pub const MULTICAST_MAC: Mac = Mac([1, 0, 0x5e, 0, 0, 1]);
/// Sources that Linux refuses, or that the FE's validators do.
pub const IPV4_MARTIANS: [&str; 6] =
    ["0.0.0.0", "0.0.0.2", "127.0.0.2", "224.0.0.2", "240.0.0.2", "255.255.255.255"];
const IPV6_MARTIANS: [&str; 4] = ["::", "::1", "fe80::2", "ff02::2"];

/// A veth refuses a frame beyond its MTU, which is the driver's choice and not Linux's. So long packets
/// arrive by this port alone, and it keeps its MTU.
pub const LONG_PACKET_PORT: u8 = 1;
const LONGEST_ELSEWHERE: usize = 1100;
const LONGEST_WITH_TAGS: usize = 1480;
const USUAL_LENGTH: usize = 120;
/// Each MTU that a change sets, and one byte more.
const LONG_LENGTHS: [usize; 12] =
    [576, 577, 1000, 1001, 1200, 1201, 1280, 1281, 1300, 1301, 1401, 1500];

const IP_HEADER: usize = 14;
const IPV4_OPTIONS: usize = IP_HEADER + 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Udp,
    /// Bytes follow the packet in its frame.
    Trailer,
    Fragments,
    /// IPv4 options that do nothing, or a hop-by-hop header.
    Options,
    /// IPv4's Router Alert, or IPv6 destination options.
    OtherOptions,
    /// IPv4 to the router, with a loose source route to the destination.
    SourceRoute,
    /// A wrong IPv4 checksum, or a packet that is longer than its frame.
    Corrupt,
    Dhcp,
    /// An ARP request or a unicast neighbour solicitation for the destination.
    Solicitation,
}

#[derive(Clone, Debug)]
pub struct Probe {
    pub family: Family,
    pub link: u8,
    pub mac: Mac,
    pub tags: Vec<(u16, u16)>,
    pub from: IpAddr,
    pub to: IpAddr,
    pub source_port: u16,
    pub ttl: u8,
    pub tos: u8,
    pub dont_fragment: bool,
    /// Of the IP packet, without options.
    pub length: usize,
    pub shape: Shape,
}

impl Probe {
    /// A packet that any router would forward.
    pub fn ordinary(family: Family, link: u8, to: IpAddr, rng: &mut Rng) -> Self {
        Self {
            family,
            link,
            mac: mac(link, ROUTER),
            tags: Vec::new(),
            // No sysctl of a namespace lifts Linux's limit on "unreachable" errors to one source.
            from: family.address(REMOTE_SUBNETS + link, rng.u8(1..BROADCAST)),
            to,
            source_port: rng.u16(1024..),
            ttl: packet::TTL,
            tos: pick(rng, [0, 0, 0, 0xb9]),
            dont_fragment: rng.bool(),
            length: USUAL_LENGTH,
            shape: Shape::Udp,
        }
    }

    pub fn random(rng: &mut Rng) -> Self {
        let family = pick(rng, Family::ALL);
        let link = pick(rng, [1, 1, 1, 2, 2, 3, 3, SIDE_LINK]);
        let to = if rng.bool() { family.target(rng).address } else { near_address(family, rng) };
        let mut probe = Self::ordinary(family, link, to, rng);
        for _ in 0..pick(rng, [0, 0, 1, 1, 2]) {
            probe.vary(rng);
        }
        probe
    }

    /// Makes the probe unusual in one respect.
    pub fn vary(&mut self, rng: &mut Rng) {
        match rng.u8(..12) {
            0 => self.mac = mac(self.link, rng.u8(CHANGED_MAC..=GUEST_MAC)),
            // Another port's address is a stranger's here.
            1 => {
                self.mac = pick(rng, [BROADCAST_MAC, MULTICAST_MAC, mac(self.link % 3 + 1, ROUTER)])
            }
            2 => self.tags = random_tags(rng),
            3 => self.from = near_address(self.family, rng),
            4 => self.from = self.family.target(rng).address,
            5 => self.from = martian(self.family, rng),
            6 => self.ttl = rng.u8(..=2),
            7 => self.tos = TOS,
            8 => self.source_port = HOOKED_PORT,
            9 => self.lengthen(rng),
            _ => {
                use Shape::*;
                self.shape = pick(rng, [Trailer, Fragments, Options, OtherOptions, Corrupt]);
            }
        }
    }

    /// Has the probe come from behind the host on another link.
    pub fn arrive_on(&mut self, link: u8, rng: &mut Rng) {
        self.link = link;
        self.mac = mac(link, ROUTER);
        self.from = self.family.address(REMOTE_SUBNETS + link, rng.u8(1..BROADCAST));
    }

    pub fn lengthen(&mut self, rng: &mut Rng) {
        self.arrive_on(LONG_PACKET_PORT, rng);
        self.length = pick(rng, LONG_LENGTHS);
    }

    /// Whether IP refuses the probe on sight, which only an ingress hook or a bridge comes before.
    pub fn is_invalid(&self) -> bool {
        self.shape == Shape::Corrupt
            || self.from == std::net::Ipv6Addr::LOCALHOST
            || self.from.is_multicast()
            || self.from == std::net::Ipv4Addr::BROADCAST
    }

    /// Whether nothing about the probe itself is a reason to hand it to Linux.
    pub fn is_plain(&self) -> bool {
        let remote = self.family.on_subnet(REMOTE_SUBNETS + self.link, 0);
        PORTS.contains(&self.link)
            && remote.contains(&self.from)
            && self.mac.0[0] & 1 == 0
            && self.tags.iter().all(|(_, control)| control & VLAN_ID_MASK != 0)
            && self.length == USUAL_LENGTH
            && matches!(self.shape, Shape::Udp | Shape::Trailer | Shape::Fragments)
    }

    pub fn frames(&self, mark: Mark) -> Vec<Vec<u8>> {
        let mut frames = match self.shape {
            Shape::Solicitation => vec![self.solicitation(mark)],
            _ => self.datagram(mark),
        };
        for frame in &mut frames {
            frame[..6].copy_from_slice(&self.mac.0);
            frame[6..12].copy_from_slice(&mac(self.link, HOST).0);
            *frame = packet::tagged(frame, self.tags.iter().copied());
        }
        frames
    }

    fn datagram(&self, mark: Mark) -> Vec<Vec<u8>> {
        let is_bare = self.tags.is_empty() && self.shape == Shape::Udp;
        let length = match self.link {
            LONG_PACKET_PORT if is_bare => self.length,
            LONG_PACKET_PORT => self.length.min(LONGEST_WITH_TAGS - 16),
            _ => self.length.min(LONGEST_ELSEWHERE),
        };
        let payload = mark.payload(length - self.family.either(28, 48));
        let port = if self.shape == Shape::Dhcp { DHCP_CLIENT_PORT } else { packet::PORT };
        let datagram = Datagram {
            from: self.from,
            to: self.to,
            protocol: UDP,
            ports: [self.source_port, port],
            ttl: self.ttl,
            options: match self.shape {
                Shape::Options => 1,
                Shape::OtherOptions | Shape::SourceRoute => 2,
                _ => 0,
            },
            payload: &payload,
        };
        let mut frames = match self.shape {
            Shape::Fragments => datagram.fragments(mark.0 as u16, payload.len() / 16 * 8 + 16),
            _ => vec![datagram.frame()],
        };
        for frame in &mut frames {
            match self.family {
                Family::Ipv4 => self.finish_ipv4(frame),
                Family::Ipv6 => self.finish_ipv6(frame),
            }
            if self.shape == Shape::Trailer {
                frame.extend([0xee; 6]);
            }
        }
        frames
    }

    fn finish_ipv4(&self, frame: &mut [u8]) {
        frame[IP_HEADER + 1] = self.tos;
        if self.dont_fragment && self.shape != Shape::Fragments {
            frame[IP_HEADER + 6] |= 0x40;
        }
        match self.shape {
            Shape::OtherOptions => frame[IPV4_OPTIONS..][..4].copy_from_slice(&[148, 4, 0, 0]),
            Shape::SourceRoute => {
                let destination = IP_HEADER + 16..IPV4_OPTIONS;
                frame[IPV4_OPTIONS..][..3].copy_from_slice(&[131, 7, 4]);
                frame.copy_within(destination.clone(), IPV4_OPTIONS + 3);
                frame[destination].copy_from_slice(&octets(self.family.address(self.link, ROUTER)));
            }
            _ => {}
        }
        packet::fix_checksum(frame);
        if self.shape == Shape::Corrupt {
            frame[IP_HEADER + 10] ^= 1;
        }
    }

    fn finish_ipv6(&self, frame: &mut Vec<u8>) {
        frame[IP_HEADER] |= self.tos >> 4;
        frame[IP_HEADER + 1] |= self.tos << 4;
        if self.shape == Shape::Corrupt {
            frame.pop();
        }
    }

    fn solicitation(&self, mark: Mark) -> Vec<u8> {
        let asker = octets(self.family.address(self.link, ASKER));
        let target = octets(self.to);
        let mac = mark.mac().0;
        if self.family == Family::Ipv4 {
            let request = [8, 6, 0, 1, 8, 0, 6, 4, 0, 1];
            return [&[0; 12][..], &request, &mac, &asker, &[0; 6], &target].concat();
        }
        let body = [&target[..], &[1, 1], &mac].concat();
        let mut frame = Vec::new();
        PacketBuilder::ethernet2([0; 6], [0; 6])
            .ipv6(asker.try_into().unwrap(), target.try_into().unwrap(), 255)
            .icmpv6(Icmpv6Type::NeighborSolicitation)
            .write(&mut frame, &body)
            .unwrap();
        frame
    }
}

pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

pub fn martian(family: Family, rng: &mut Rng) -> IpAddr {
    let ipv4 = pick(rng, IPV4_MARTIANS);
    family.either(ipv4, pick(rng, IPV6_MARTIANS)).parse().unwrap()
}

/// An address on one of the router's subnets. Station 0 is IPv6's anycast address of routers.
fn near_address(family: Family, rng: &mut Rng) -> IpAddr {
    let subnets = pick(rng, [0, 0, 0, 0, 0, 0, REMOTE_SUBNETS, MACVLAN_SUBNETS, MASTER_SUBNETS]);
    let station =
        pick(rng, [0, ROUTER, ROUTER, HOST, HOST, 3, 4, DYNAMIC, SECONDARY, GUEST, BROADCAST]);
    family.address(subnets + rng.u8(1..=SIDE_LINK), station)
}

fn random_tags(rng: &mut Rng) -> Vec<(u16, u16)> {
    match rng.u8(..5) {
        0 => vec![(CUSTOMER, VLAN)],
        1 => vec![(SERVICE, OUTER_VLAN)],
        2 => vec![(SERVICE, OUTER_VLAN), (CUSTOMER, VLAN)],
        3 => vec![(CUSTOMER, OUTER_VLAN), (CUSTOMER, VLAN)],
        _ => vec![(pick(rng, [CUSTOMER, SERVICE]), 0)],
    }
}
