//! The interfaces that packets were captured on.

use std::time::Duration;

pub const MICROSECONDS: u64 = 1_000_000;
pub const NANOSECONDS: u64 = 1_000_000_000;

/// The kind of header that a captured packet starts with. The constants are libpcap's `LINKTYPE_`
/// values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkType(pub u16);

impl LinkType {
    pub const NULL: Self = Self(0);
    pub const ETHERNET: Self = Self(1);
    pub const RAW: Self = Self(101);
    pub const LOOP: Self = Self(108);
    pub const LINUX_SLL: Self = Self(113);
    pub const IPV4: Self = Self(228);
    pub const IPV6: Self = Self(229);
    pub const LINUX_SLL2: Self = Self(276);
}

/// What all packets from one interface have in common.
#[derive(Clone, Copy)]
pub struct Interface {
    pub link_type: LinkType,
    /// The resolution of timestamps. Never 0.
    pub ticks_per_second: u64,
}

impl Interface {
    /// Converts a timestamp of this interface.
    pub fn time(&self, ticks: u64) -> Duration {
        let seconds = ticks / self.ticks_per_second;
        let fraction = u128::from(ticks % self.ticks_per_second);
        let nanoseconds = fraction * u128::from(NANOSECONDS) / u128::from(self.ticks_per_second);
        Duration::new(seconds, nanoseconds as u32)
    }
}
