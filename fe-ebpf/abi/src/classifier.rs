//! The rule classifier: bit vectors with a summary.
//!
//! Rules are laid out in *words* of 64, with similar rules together. Each field of a packet leads to
//! the [`Set`] of rules that accept it. The sets' summaries say which words can hold a match, and
//! only those are read.

use bytemuck::{Pod, Zeroable};

use crate::meter::Meter;

/// The most words.
pub const WORDS: usize = 256;
/// The most rules.
pub const MAX_RULES: u32 = WORDS as u32 * 64;
/// Words are stored, and shared between sets, in chunks of this many.
pub const CHUNK: usize = 8;
/// The fields other than addresses: ingress port, protocol, source and destination port, DSCP, and
/// TCP flags.
pub const FLAT_FIELDS: usize = 6;
/// The port of a packet that has none.
pub const NO_PORT: u32 = 1 << 16;
/// The flags of a packet that has no TCP header and is no later fragment.
pub const NO_FLAGS: u32 = 256;
/// The flags of a fragment other than the first.
pub const LATER_FRAGMENT: u32 = 257;
/// The most bytes of a frame in a sample.
pub const SAMPLE_BYTES: usize = 256;

/// One family's classifier. All offsets but `base` and the tries' own count from `base`.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Classifier {
    /// Where its data starts in the arena.
    pub base: u32,
    /// For source and destination: a trie whose leaves are sets, and the set where it has none.
    pub addresses: [[u32; 2]; 2],
    /// For each other field: a table of sets, and a mask for its index, 0 if no rule has the field.
    pub flat: [[u32; 2]; FLAT_FIELDS],
    /// The [`Rule`]s. Within a word they ascend by rank, and so do the words' first rules.
    pub rules: u32,
    /// How many chunks a set has.
    pub chunks: u32,
}

/// The head of a set of rules. The offset of each of its chunks follows.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Set {
    /// A bit for each word that is not empty.
    pub summary: [u64; WORDS / 64],
}

/// What is done to a packet that matches.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Rule {
    /// Of two rules that match, the one with the lower rank applies.
    pub rank: u32,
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
    /// Padding.
    pub unused: [u8; 5],
    /// The rule's meter.
    pub meter: Meter,
}
