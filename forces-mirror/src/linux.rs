//! A copy of Linux's network configuration, and where each of its routes leads.

mod devices;
mod fib;
mod neighbours;
mod outcome;
mod sysctls;
mod target;

pub use devices::{Devices, LeftTraffic, NeighbourKey, NextHopObject, PortDevice};
pub use fib::{Fib, Prefixes, Rank, is_routable};
pub use neighbours::Neighbours;
pub use outcome::{Gateways, Outcome, Unsupported, devices_of_all_paths};
pub use sysctls::Sysctls;
pub use target::{RTPROT_RA, Target, TargetId};

/// Linux's index of a network device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IfIndex(pub u32);

impl IfIndex {
    /// The bounds, for ranges of keys that end in an index.
    pub const MIN: Self = Self(0);
    pub const MAX: Self = Self(u32::MAX);
}

/// The table that Linux looks in last.
pub const RT_TABLE_DEFAULT: u32 = 253;
