//! Builds the exact-match table of `fe_abi::exact`.

use std::collections::BTreeMap;

use fe_abi::exact::{Slot, Table};
use forces_proto::Result;

use crate::heap::{Block, Heap, exhausted};

/// The fewest slots for each entry. Two-choice hashing nearly always succeeds below half full, so
/// few seeds are tried.
const SLOTS_PER_ENTRY: usize = 3;
/// The most seeds that are tried.
const ATTEMPTS: u64 = 64;
/// The most entries that one insertion moves before the seed is given up.
const MAX_MOVES: usize = 200;
/// 2^64 divided by the golden ratio. The seeds are its odd multiples.
const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
/// The key of an empty slot.
const EMPTY: u64 = 0;

/// The value of each key. No key is 0.
pub type Entries = BTreeMap<u64, u32>;

/// Stores `entries`. Returns the table's description, and the block of its slots.
pub fn compile(heap: &Heap, entries: &Entries) -> Result<(Table, Block)> {
    let slot_count = (entries.len() * SLOTS_PER_ENTRY).next_power_of_two();
    for attempt in 0..ATTEMPTS {
        let seed = GOLDEN_RATIO.wrapping_mul(2 * attempt + 1);
        let mut table = Table { slots: 0, mask: slot_count as u32 - 1, seed };
        if let Some(slots) = fill_slots(&table, entries) {
            let block = heap.store(&slots)?;
            table.slots = block.offset();
            return Ok((table, block));
        }
    }
    Err(exhausted())
}

/// The slots with every entry in them, unless one finds no place under the table's seed.
fn fill_slots(table: &Table, entries: &Entries) -> Option<Vec<Slot>> {
    let mut slots = vec![Slot::default(); table.mask as usize + 1];
    for (&key, &value) in entries {
        if !insert(table, &mut slots, Slot { key, value: value.into() }) {
            return None;
        }
    }
    Some(slots)
}

/// Puts an entry in its first slot, moves the entry that was there to its other slot, and so on.
/// Returns whether that ended at an empty slot. If not, `slots` has lost an entry.
fn insert(table: &Table, slots: &mut [Slot], mut moving: Slot) -> bool {
    let [mut index, _] = table.candidates(moving.key);
    for _ in 0..MAX_MOVES {
        std::mem::swap(&mut slots[index as usize], &mut moving);
        if moving.key == EMPTY {
            return true;
        }
        let [first, second] = table.candidates(moving.key);
        index = if index == first { second } else { first };
    }
    false
}

#[cfg(test)]
mod tests {
    use fe_abi::exact::dispatch_key;

    use super::*;

    #[test]
    fn every_key_is_found_and_no_other() {
        let heap = Heap::in_memory(1 << 20);
        // 5461 entries make a table as full as it gets.
        for count in [0, 1, 2, 3, 100, 5461] {
            let entries = (0..count).map(|port| (dispatch_key(port, 0x0800), port)).collect();
            let (table, _block) = compile(&heap, &entries).unwrap();
            heap.inspect(|view| {
                for port in 0..count {
                    assert_eq!(table.get(view, dispatch_key(port, 0x0800)), Some(port));
                    assert_eq!(table.get(view, dispatch_key(port, 0x0806)), None);
                }
                assert_eq!(table.get(view, dispatch_key(count, 0x0800)), None);
            });
        }
    }

    #[test]
    fn a_seed_fails_if_the_keys_need_more_slots_than_they_hash_to() {
        let table = Table { slots: 0, mask: 1, seed: GOLDEN_RATIO };
        assert!(fill_slots(&table, &Entries::from([(1, 1), (2, 2), (3, 3)])).is_none());
    }
}
