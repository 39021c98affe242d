//! The LFB rows that the mirror owns, and their indices.

mod hops;
mod indices;
mod ports;
mod prefixes;

pub use hops::{HopKey, Hops, LEFT_TO_LINUX, Resolution};
pub use indices::Lease;
pub use ports::{PortRows, SourceDoubts};
pub use prefixes::PrefixTable;
