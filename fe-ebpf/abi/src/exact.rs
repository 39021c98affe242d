//! An exact-match table. Each key has two possible slots (cuckoo hashing), so a lookup has no loop.

use bytemuck::{Pod, Zeroable};

use crate::Memory;
use crate::counters::Traffic;
use crate::tags::Tags;

// The top byte of a key says what the key is for, so that one table holds all kinds and no
// key is 0.
const MAC_KEY: u64 = 1 << 56;
const INTERFACE_KEY: u64 = 2 << 56;
const DISPATCH_KEY: u64 = 3 << 56;
/// A station's key needs all the other bits.
const STATION_KEY: u64 = 1 << 63;
const _: () = assert!(crate::counters::BLOCK_SPAN as usize / size_of::<Traffic>() <= 1 << 15);

/// In a station's key, the address that stands for every other.
pub const ANY_MAC: u64 = 0;

/// Where a table is and how it hashes.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Table {
    /// Offset of the slots.
    pub slots: u32,
    /// The number of slots, less one.
    pub mask: u32,
    /// An odd multiplier under which every key has found a slot.
    pub seed: u64,
}

/// One entry, or an empty slot if the key is 0.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Slot {
    /// The key.
    pub key: u64,
    /// The value.
    pub value: u64,
}

impl Table {
    /// The two slots that may hold `key`.
    #[inline(always)]
    pub fn candidates(&self, key: u64) -> [u32; 2] {
        let hash = key.wrapping_mul(self.seed);
        let hash = (hash ^ (hash >> 32)).wrapping_mul(self.seed);
        [(hash >> 20) as u32 & self.mask, (hash >> 42) as u32 & self.mask]
    }

    /// The value of `key`.
    #[inline(always)]
    pub fn get(&self, memory: impl Memory, key: u64) -> Option<u32> {
        let [first, second] = self.candidates(key);
        let probe = |index: u32| {
            let slot = memory.at::<Slot>(self.slots + index * size_of::<Slot>() as u32);
            (slot.key == key).then_some(slot.value as u32)
        };
        probe(first).or_else(|| probe(second))
    }
}

/// A MAC address as a little-endian number, which is how the program loads it.
pub const fn mac_bits([a, b, c, d, e, f]: [u8; 6]) -> u64 {
    u64::from_le_bytes([a, b, c, d, e, f, 0, 0])
}

/// The key that is present if `mac` is local to `port`.
#[inline(always)]
pub fn mac_key(port: u8, mac: u64) -> u64 {
    MAC_KEY | (u64::from(port) << 48) | mac
}

/// The key of an interface with an outer tag; its value is the offset of its record.
#[inline(always)]
pub fn interface_key(port: u8, tags: Tags) -> u64 {
    INTERFACE_KEY | (u64::from(port) << 32) | u64::from(tags.bits())
}

/// The key of a station; its value is the offset of the record that replaces its interface's.
/// `counters` is [`Interface::counters`](crate::Interface::counters), which no two interfaces share.
#[inline(always)]
pub fn station_key(counters: u32, mac: u64) -> u64 {
    STATION_KEY | (u64::from(counters / size_of::<Traffic>() as u32) << 48) | mac
}

/// The key of an EtherDispatchTable row; its value is the output index.
#[inline(always)]
pub fn dispatch_key(logical_port: u32, ether_type: u16) -> u64 {
    DISPATCH_KEY | (u64::from(logical_port) << 16) | u64::from(ether_type)
}
