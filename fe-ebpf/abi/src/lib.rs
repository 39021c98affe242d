//! Memory layouts shared by the XDP program and its loader.
//!
//! All configuration lives in one memory-mapped BPF array, the *arena*. Records refer to each other
//! by byte offset; offset 0 holds the root word, so it also serves as "none".

#![cfg_attr(not(test), no_std)]

pub mod classifier;
pub mod counters;
pub mod ecmp;
pub mod exact;
pub mod host;
pub mod limit;
pub mod meter;
mod punt;
mod reason;
mod scope;
mod stage;
mod tables;
pub mod tags;
pub mod trie;

pub use counters::{Class, Counters};
pub use punt::{Punt, Queue, Watch};
pub use reason::{Reason, ReasonSet};
pub use scope::Scope;
pub use stage::Stage;
pub use tables::{
    Adjacency, Family, HOPS_PER_PAGE, Ingress, Interface, ReversePath, SourceChecks, Version,
};

/// The most ports that one FE has.
pub const MAX_PORTS: usize = 64;
/// The most receive queues that a port may have. Each has a place in the map of sockets.
pub const MAX_QUEUES: u32 = 1024;
/// Ethernet pads a shorter payload to this many bytes.
pub const MIN_PAYLOAD: u32 = 46;
/// Blocks start at, and are sized in, multiples of this many bytes.
pub const GRANULE: u32 = 16;
/// The verifier accepts no larger variable offset into a map value.
pub const MAX_ARENA: u32 = 1 << 29;
/// Bytes after the arena's end, so that a record at any masked offset is inside the map value.
pub const ARENA_SLACK: u32 = 256;
/// Stands in the program's instructions for the arena's size less one, which the loader writes there.
pub const ARENA_MASK: u32 = 0x7a5c_3e19;
/// Stands in the program's instructions for the arena's address, which the loader writes there.
pub const ARENA_ADDRESS: u64 = 0x7a5c_3e19_7a5c_3e19;
/// The most EtherTypes that EtherClassifier counts.
pub const MAX_ETHER_TYPES: u32 = 1024;
/// The EtherType of IPv4.
pub const ETH_P_IP: u16 = 0x0800;
/// The EtherType of IPv6.
pub const ETH_P_IPV6: u16 = 0x86dd;

/// Read access to the arena.
pub trait Memory: Copy {
    /// The record at `offset`. Bits from [`MAX_ARENA`] up are ignored. The record must be no larger
    /// than [`ARENA_SLACK`].
    fn at<T: bytemuck::Pod>(&self, offset: u32) -> &T;
}
