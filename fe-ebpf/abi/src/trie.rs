//! The longest-prefix-match trie, which takes one address byte a level.
//!
//! An *entry* is a `u32`: a leaf, or a pointer to one of four kinds of node.
//!
//! * A [`dense`] node is a plain array of 256 entries. Those of the first [`DENSE_LEVELS`] levels all
//!   are, and any other may be.
//! * A [`narrow`] node, in IPv4, is an array with a byte for each leaf.
//! * A *packed* node stores each run of equal entries once, after a one-cache-line index.
//! * A [`Guard`] stands for a chain of IPv6 nodes that have one way forward each.

use bytemuck::{Pod, Zeroable};

use crate::{GRANULE, MAX_ARENA, Memory};

/// Levels whose nodes are plain arrays: at most 257 KiB a family, which stays cached.
pub const DENSE_LEVELS: usize = 2;
/// The leaf of addresses that no prefix covers.
pub const NO_ROUTE: u32 = 0;
/// The largest hop selector that a leaf holds.
pub const MAX_SELECTOR: u32 = (1 << 24) - 1;
/// The bit of a leaf's selector that forbids the route for reverse-path checks.
pub const NO_REVERSE_PATH: u32 = 1 << 25;
/// Words in a packed node's index. Each describes 16 slots: the high half counts the runs that end
/// before its first slot, and bit `i` of the low half says that a run starts at slot `i + 1`.
pub const INDEX_WORDS: usize = 16;

// An entry's flags are above every offset, so that the arena's own mask removes them.
const NODE: u32 = 1 << 31;
/// The node is a plain array.
const ARRAY: u32 = 1 << 30;
/// The node is a narrow array, or else a guard.
const SPECIAL: u32 = 1 << 29;
/// The address byte that the node starts at. Only IPv6 lookups need it, below the dense levels.
const DEPTH_BITS: u32 = GRANULE - 1;
const _: () = assert!(MAX_ARENA <= SPECIAL);

/// The leaf for a hop selector.
pub const fn leaf(selector: u32) -> u32 {
    selector + 1
}

/// The hop selector of a leaf other than [`NO_ROUTE`].
#[inline(always)]
pub const fn selector(leaf: u32) -> u32 {
    leaf.wrapping_sub(1)
}

/// The entry for a dense node.
pub const fn dense(offset: u32) -> u32 {
    NODE | ARRAY | offset
}

/// The entry for a dense IPv6 node that examines address byte `depth`, below the dense levels.
pub const fn deep_dense(offset: u32, depth: usize) -> u32 {
    dense(offset) | depth as u32
}

/// The entry for a narrow node.
pub const fn narrow(offset: u32) -> u32 {
    dense(offset) | SPECIAL
}

/// The entry for a packed node that examines address byte `depth`.
pub const fn packed(offset: u32, depth: usize) -> u32 {
    NODE | offset | depth as u32
}

/// The entry for a [`Guard`] over the address half that holds byte `depth`.
pub const fn guard(offset: u32, depth: usize) -> u32 {
    packed(offset, depth) | SPECIAL
}

/// A test of one 64-bit half of the address, both words in network byte order.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Guard {
    /// The bits to compare.
    pub mask: u64,
    /// What the compared bits must be.
    pub value: u64,
    /// The next entry if the address matches.
    pub hit: u32,
    /// The leaf if the address does not match.
    pub miss: u32,
}

#[inline(always)]
fn is_leaf(entry: u32) -> bool {
    entry & NODE == 0
}

#[inline(always)]
fn step_dense(memory: impl Memory, entry: u32, byte: u8) -> u32 {
    *memory.at(entry + u32::from(byte) * 4)
}

#[inline(always)]
fn step_packed(memory: impl Memory, entry: u32, byte: u8) -> u32 {
    let node = entry & !DEPTH_BITS;
    let byte = u32::from(byte);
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

/// The leaf for an IPv4 address, of which `byte` gives each byte. `root` is always a node.
#[inline(always)]
pub fn lookup_v4(memory: impl Memory, root: u32, byte: impl Fn(usize) -> u8) -> u32 {
    let mut entry = step_dense(memory, root, byte(0));
    if !is_leaf(entry) {
        entry = step_dense(memory, entry, byte(1));
        if !is_leaf(entry) {
            entry = step_v4(memory, entry, byte(2));
            if !is_leaf(entry) {
                entry = step_v4(memory, entry, byte(3));
            }
        }
    }
    entry
}

#[inline(always)]
fn step_v4(memory: impl Memory, entry: u32, byte: u8) -> u32 {
    if entry >= narrow(0) {
        (*memory.at::<u8>(entry + u32::from(byte))).into()
    } else if entry >= dense(0) {
        step_dense(memory, entry, byte)
    } else {
        step_packed(memory, entry, byte)
    }
}

/// The leaf for an IPv6 address, given as two words in network byte order.
#[inline(always)]
pub fn lookup_v6(memory: impl Memory, root: u32, halves: &[u64; 2]) -> u32 {
    let bytes: &[u8; 16] = bytemuck::cast_ref(halves);
    let mut entry = step_dense(memory, root, bytes[0]);
    if !is_leaf(entry) {
        entry = step_dense(memory, entry, bytes[1]);
    }
    // Every node consumes at least one byte, so fourteen steps reach a leaf. They are written out
    // because the verifier remembers little inside a loop, and would take seven times as long.
    macro_rules! steps {
        ($($level:literal)*) => {$(
            let _ = $level;
            if is_leaf(entry) {
                return entry;
            }
            entry = step_v6(memory, entry, halves);
        )*};
    }
    steps!(2 3 4 5 6 7 8 9 10 11 12 13 14 15);
    entry
}

#[inline(always)]
fn step_v6(memory: impl Memory, entry: u32, halves: &[u64; 2]) -> u32 {
    let depth = (entry & DEPTH_BITS) as usize;
    let byte = || bytemuck::cast_ref::<_, [u8; 16]>(halves)[depth];
    if entry < guard(0, 0) {
        return step_packed(memory, entry, byte());
    }
    if entry >= dense(0) {
        return step_dense(memory, entry & !DEPTH_BITS, byte());
    }
    let guard = memory.at::<Guard>(entry & !DEPTH_BITS);
    if halves[depth / 8] & guard.mask == guard.value { guard.hit } else { guard.miss }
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
