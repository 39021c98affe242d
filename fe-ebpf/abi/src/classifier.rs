//! The rule classifier: bit vectors with a summary.
//!
//! Each rule has a bit, in order of priority. Each field of a packet leads to the [`Set`] of rules that
//! accept it, and the lowest bit that all seven sets have is the packet's rule.

use bytemuck::{Pod, Zeroable};

use crate::meter::Meter;

/// Words of 64 bits are stored, and shared between sets, in chunks of this many.
pub const CHUNK: usize = 8;
/// The most chunks in a set.
pub const CHUNKS: usize = 32;
/// The most rules.
pub const MAX_RULES: u32 = (CHUNKS * CHUNK * 64) as u32;

/// The port of a packet that has none.
pub const NO_PORT: u32 = 1 << 16;
/// The flags of a packet that has no TCP header and is no later fragment.
pub const NO_FLAGS: u32 = 256;
/// The flags of a fragment other than the first.
pub const LATER_FRAGMENT: u32 = 257;
/// The most bytes of a frame in a sample.
pub const SAMPLE_BYTES: usize = 256;

/// Whether a protocol starts with two ports: TCP, UDP, DCCP, SCTP and UDP-Lite.
#[inline(always)]
pub fn has_ports(protocol: u8) -> bool {
    protocol == 6 || protocol == 17 || matches!(protocol, 33 | 132 | 136)
}

/// A set for each value of a field.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Flat {
    /// Where the sets' offsets are.
    pub table: u32,
    /// For the value. It is 0 if all values have one set.
    pub mask: u32,
}

/// One family's classifier.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Classifier {
    /// For source and destination: a trie whose leaves are sets, and the set where it has none.
    pub addresses: [[u32; 2]; 2],
    /// For each protocol, a [`Flat`] by destination port.
    pub services: u32,
    /// By ingress port, source port, DSCP and TCP flags.
    pub details: [Flat; 4],
    /// The [`Rule`]s, by bit.
    pub rules: u32,
}

/// A set of rules.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Set {
    /// A bit for each chunk that is not empty.
    pub summary: u32,
    /// Where each chunk is. Only as many are stored as the rules fill.
    pub chunks: [u32; CHUNKS],
}

/// What is done to a packet that matches.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Rule {
    /// The row's index.
    pub index: u32,
    /// The hop selector that replaces the LPM's, or [`Punt::NONE`](crate::Punt::NONE).
    pub selector: u32,
    /// One packet in this many is mirrored; 0 for none.
    pub sample: u32,
    /// The [`Reason`](crate::Reason) for which the packet is stopped, or 0.
    pub stop: u8,
    /// The DSCP to set, or [`KEEP`](crate::meter::KEEP).
    pub dscp: u8,
    /// Whether `meter` applies.
    pub metered: u8,
    /// Whether it asks for more than addresses, a protocol and destination ports.
    pub detailed: u8,
    /// The rule's meter.
    pub meter: Meter,
}
