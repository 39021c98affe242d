//! The two versions of IP.

use std::net::{IpAddr, Ipv6Addr};
use std::ops::Range;

use fe_abi::Class;

/// IPv4 or IPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Family {
    V4,
    V6,
}

impl Family {
    pub const ALL: [Self; 2] = [Self::V4, Self::V6];

    /// The family of an IP packet of this class. Any class but IPv4 counts as IPv6.
    pub fn of(class: Class) -> Self {
        Self::of_class_number(class as u8)
    }

    /// The family for the number of a [`Class`], as a [`Punt`](fe_abi::Punt) holds it.
    pub fn of_class_number(class: u8) -> Self {
        if class == Class::V4 as u8 { Self::V4 } else { Self::V6 }
    }

    pub fn ether_type(self) -> u16 {
        match self {
            Self::V4 => libc::ETH_P_IP as u16,
            Self::V6 => libc::ETH_P_IPV6 as u16,
        }
    }

    /// Where the destination address is in the IP header.
    pub fn destination_field(self) -> Range<usize> {
        match self {
            Self::V4 => 16..20,
            Self::V6 => 24..40,
        }
    }

    /// The address in `bytes`. An IPv4 address takes the first four.
    pub fn address(self, bytes: [u8; 16]) -> IpAddr {
        let [a, b, c, d, ..] = bytes;
        match self {
            Self::V4 => IpAddr::from([a, b, c, d]),
            Self::V6 => Ipv6Addr::from(bytes).into(),
        }
    }
}
