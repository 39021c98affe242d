//! A copy of Linux's network configuration, and where each of its routes leads.

mod devices;
mod fib;
mod outcome;
mod target;

pub use devices::Devices;
pub use fib::{Fib, Prefixes, is_routable};
pub use outcome::{Outcome, Unsupported};
pub use target::TargetId;

/// Linux's index of a network device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IfIndex(pub u32);

impl IfIndex {
    /// The bounds, for ranges of keys that end in an index.
    pub const MIN: Self = Self(0);
    pub const MAX: Self = Self(u32::MAX);
}

/// The table that Linux looks in last. It gets every packet for which the FE has no route.
const RT_TABLE_DEFAULT: u32 = 253;
