//! What differs between the address families.

use std::net::IpAddr;

use forces_testbed::End;
pub use forces_testbed::tables::Family;

pub const BOTH: [Family; 2] = [Family::V4, Family::V6];

pub fn name(family: Family) -> &'static str {
    match family {
        Family::V4 => "IPv4",
        Family::V6 => "IPv6",
    }
}

pub fn of(address: IpAddr) -> Family {
    match address {
        IpAddr::V4(_) => Family::V4,
        IpAddr::V6(_) => Family::V6,
    }
}

/// The address of one end of a link.
pub fn address(family: Family, end: End) -> IpAddr {
    match family {
        Family::V4 => end.v4().into(),
        Family::V6 => end.v6().into(),
    }
}
