//! The addresses of a trial. The host namespace holds every one that is not the router's.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use fastrand::Rng;
use forces_proto::model::Mac;
use ipnet::IpNet;

/// The FE's ports.
pub const PORTS: RangeInclusive<u8> = 1..=3;
/// A link of the router that the FE does not have.
pub const SIDE_LINK: u8 = 4;

// Subnets, by their number. Link `n` has subnet `n`, and adds `n` to those that follow.

pub const MACVLAN_SUBNETS: u8 = 10;
pub const VLAN_SUBNETS: u8 = 20;
pub const MASTER_SUBNETS: u8 = 30;
pub const TUNNEL_SUBNETS: u8 = 40;
/// Behind the link's host.
pub const REMOTE_SUBNETS: u8 = 100;
/// Only a default route leads to this one.
pub const UNROUTED_SUBNET: u8 = 200;

// Stations: the last part of an address.
pub const ROUTER: u8 = 1;
pub const HOST: u8 = 2;
/// These have permanent neighbour entries, each with its own MAC address.
pub const GATEWAYS: RangeInclusive<u8> = 2..=4;
/// It has no permanent entry, and answers ARP and ND.
pub const DYNAMIC: u8 = 5;
/// An address that the router has at times.
pub const SECONDARY: u8 = 6;
/// The address of a macvlan in another namespace.
pub const GUEST: u8 = 7;
/// It never answers.
pub const SILENT: u8 = 9;
/// It sends ARP requests and neighbour solicitations.
pub const ASKER: u8 = 200;
pub const BROADCAST: u8 = 255;

// The last bytes of the MAC addresses that the router has at times.
pub const CHANGED_MAC: u8 = 0x11;
pub const MACVLAN_MAC: u8 = 0x12;
pub const GREEDY_MACVLAN_MAC: u8 = 0x13;
pub const MASTER_MAC: u8 = 0x14;
pub const VLAN_MAC: u8 = 0x15;
pub const GUEST_MAC: u8 = 0x16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Ipv4,
    Ipv6,
}

/// A prefix that routes are drawn for, and an address in it that is in no longer one.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub prefix: IpNet,
    pub address: IpAddr,
}

const IPV4_TARGETS: [(&str, &str); 7] = [
    ("0.0.0.0/0", "198.18.200.1"),
    ("198.19.0.0/16", "198.19.99.1"),
    ("198.19.0.0/20", "198.19.2.1"),
    ("198.19.1.0/24", "198.19.1.2"),
    ("198.19.1.1/32", "198.19.1.1"),
    // Within a connected subnet, and within the sources behind a host.
    ("198.18.3.4/30", "198.18.3.4"),
    ("198.18.101.0/25", "198.18.101.1"),
];
const IPV6_TARGETS: [(&str, &str); 7] = [
    ("::/0", "2001:2:0:c8::1"),
    ("2001:db8::/32", "2001:db8:9900::1"),
    ("2001:db8::/40", "2001:db8:2::1"),
    ("2001:db8:1::/48", "2001:db8:1::2"),
    ("2001:db8:1::1/128", "2001:db8:1::1"),
    ("2001:2:0:3::4/126", "2001:2:0:3::4"),
    ("2001:2:0:65::/121", "2001:2:0:65::1"),
];

impl Family {
    pub const ALL: [Self; 2] = [Self::Ipv4, Self::Ipv6];

    pub fn address(self, subnet: u8, station: u8) -> IpAddr {
        match self {
            Self::Ipv4 => Ipv4Addr::new(198, 18, subnet, station).into(),
            Self::Ipv6 => {
                Ipv6Addr::new(0x2001, 2, 0, subnet.into(), 0, 0, 0, station.into()).into()
            }
        }
    }

    /// An address with the length of its subnet.
    pub fn on_subnet(self, subnet: u8, station: u8) -> IpNet {
        IpNet::new_assert(self.address(subnet, station), self.either(24, 64))
    }

    pub fn targets(self) -> [Target; 7] {
        self.either(IPV4_TARGETS, IPV6_TARGETS).map(|(prefix, address)| Target {
            prefix: prefix.parse().unwrap(),
            address: address.parse().unwrap(),
        })
    }

    /// The prefix that has a route from the start, and holds most targets.
    pub fn far_prefix(self) -> IpNet {
        self.targets()[1].prefix
    }

    /// A target. Those in the far prefix are the likeliest, so that routes compete.
    pub fn target(self, rng: &mut Rng) -> Target {
        self.targets()[pick(rng, [0, 1, 2, 2, 3, 3, 3, 3, 4, 4, 5, 6])]
    }

    pub fn either<T>(self, ipv4: T, ipv6: T) -> T {
        match self {
            Self::Ipv4 => ipv4,
            Self::Ipv6 => ipv6,
        }
    }

    /// The family's folder of sysctls.
    pub fn name(self) -> &'static str {
        self.either("ipv4", "ipv6")
    }

    /// The family's option of `ip`.
    pub fn flag(self) -> &'static str {
        self.either("-4", "-6")
    }
}

pub fn mac(link: u8, station: u8) -> Mac {
    Mac([2, 0, 0, 0, link, station])
}

/// The name that both routers have for a link's device.
pub fn device(link: u8) -> String {
    if link == SIDE_LINK { format!("p{link}") } else { format!("fe1p{link}") }
}

pub fn pick<T, const N: usize>(rng: &mut Rng, choices: [T; N]) -> T {
    rng.choice(choices).unwrap()
}
