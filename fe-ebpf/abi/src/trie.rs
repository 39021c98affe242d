//! The longest-prefix-match trie, which takes one address byte a level.
//!
//! An *entry* is a `u32`: a leaf, or a pointer to one of four kinds of node.
//!
//! * The first [`DENSE_LEVELS`] levels are plain arrays of 256 entries.
//! * A [`direct`] node is such an array further down: *wide* in a trie of rules, and *narrow*, with a
//!   byte for each leaf, in one of routes.
//! * A *packed* node stores each run of equal entries once, after a one-cache-line index.
//! * A [`Guard`] stands for a chain of IPv6 nodes that have one way forward each.

use bytemuck::{Pod, Zeroable};

use crate::{GRANULE, Memory};

/// Levels whose nodes are plain arrays: at most 257 KiB a family, which stays cached.
pub const DENSE_LEVELS: usize = 2;
/// The leaf of addresses that no prefix covers.
pub const NO_ROUTE: u32 = 0;
/// The largest hop selector that a leaf holds.
pub const MAX_SELECTOR: u32 = (1 << 24) - 1;
/// Words in a packed node's index. Each describes 16 slots: the high half counts the runs that end
/// before its first slot, and bit `i` of the low half says that a run starts at slot `i + 1`.
pub const INDEX_WORDS: usize = 16;

const NODE: u32 = 1 << 31;
const GUARD: u32 = 1 << 30;
const DEPTH_BITS: u32 = GRANULE - 1;
const OFFSET_BITS: u32 = (GUARD - 1) & !DEPTH_BITS;

/// The leaf for a hop selector.
pub const fn leaf(selector: u32) -> u32 {
    selector + 1
}

/// The hop selector of a leaf other than [`NO_ROUTE`].
#[inline(always)]
pub const fn selector(leaf: u32) -> u32 {
    leaf.wrapping_sub(1)
}

/// The entry for a dense or packed node that examines address byte `depth`.
pub const fn node(offset: u32, depth: usize) -> u32 {
    NODE | offset | depth as u32
}

/// The entry for a [`Guard`] over the address half that holds byte `depth`.
pub const fn guard(offset: u32, depth: usize) -> u32 {
    node(offset, depth) | GUARD
}

/// The entry for a wide or narrow node. Only IPv4 has those, and it has no guards.
pub const fn direct(offset: u32, depth: usize) -> u32 {
    guard(offset, depth)
}

/// A test of one 64-bit half of the address, both words in network byte order.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Guard {
    /// The bits to compare.
    pub mask: u64,
    /// What they must be.
    pub value: u64,
    /// The next entry if they are.
    pub hit: u32,
    /// The leaf if they are not.
    pub miss: u32,
}

#[inline(always)]
fn is_leaf(entry: u32) -> bool {
    entry & NODE == 0
}

#[inline(always)]
fn dense(memory: impl Memory, entry: u32, byte: u8) -> u32 {
    *memory.at((entry & OFFSET_BITS) + u32::from(byte) * 4)
}

#[inline(always)]
fn packed(memory: impl Memory, entry: u32, byte: u8) -> u32 {
    let (node, byte) = (entry & OFFSET_BITS, u32::from(byte));
    let word = *memory.at::<u32>(node + byte / 16 * 4);
    let run = (word >> 16) + count_15_bits(word & ((1 << (byte % 16)) - 1));
    *memory.at(node + (INDEX_WORDS as u32 + run) * 4)
}

/// eBPF has no population count. The first product gives each bit a nibble of its own, and the
/// second sums the nibbles into the top one.
#[inline(always)]
fn count_15_bits(bits: u32) -> u32 {
    let nibbles = u64::from(bits).wrapping_mul(0x2000_4000_8001) & 0x0111_1111_1111_1111;
    (nibbles.wrapping_mul(0x1111_1111_1111_1110) >> 60) as u32
}

/// The leaf for an IPv4 address. `root` is always a node. `WIDE` says what its [`direct`] nodes are.
#[inline(always)]
pub fn lookup_v4<const WIDE: bool>(memory: impl Memory, root: u32, address: [u8; 4]) -> u32 {
    let mut entry = dense(memory, root, address[0]);
    if !is_leaf(entry) {
        entry = dense(memory, entry, address[1]);
        if !is_leaf(entry) {
            entry = deep::<WIDE>(memory, entry, address[2]);
            if !is_leaf(entry) {
                entry = deep::<WIDE>(memory, entry, address[3]);
            }
        }
    }
    entry
}

#[inline(always)]
fn deep<const WIDE: bool>(memory: impl Memory, entry: u32, byte: u8) -> u32 {
    if entry & GUARD == 0 {
        packed(memory, entry, byte)
    } else if WIDE {
        dense(memory, entry, byte)
    } else {
        (*memory.at::<u8>((entry & OFFSET_BITS) + u32::from(byte))).into()
    }
}

/// The leaf for an IPv6 address, given as two words in network byte order.
#[inline(always)]
pub fn lookup_v6(memory: impl Memory, root: u32, halves: &[u64; 2]) -> u32 {
    let bytes: &[u8; 16] = bytemuck::cast_ref(halves);
    let mut entry = dense(memory, root, bytes[0]);
    if !is_leaf(entry) {
        entry = dense(memory, entry, bytes[1]);
    }
    // Every node consumes at least one byte.
    for _ in DENSE_LEVELS..16 {
        if is_leaf(entry) {
            break;
        }
        let depth = (entry & DEPTH_BITS) as usize;
        entry = if entry & GUARD == 0 {
            packed(memory, entry, bytes[depth])
        } else {
            let guard = memory.at::<Guard>(entry & OFFSET_BITS);
            if halves[depth / 8] & guard.mask == guard.value { guard.hit } else { guard.miss }
        };
    }
    entry
}

#[cfg(test)]
mod tests {
    #[test]
    fn counts_every_15_bit_value() {
        for bits in 0..1 << 15 {
            assert_eq!(super::count_15_bits(bits), bits.count_ones());
        }
    }
}
