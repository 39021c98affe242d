//! Builds the exact-match table of `fe_abi::exact`.

use fe_abi::exact::{Slot, Table};
use forces_proto::Result;

use crate::heap::{Block, Heap, exhausted};

const ATTEMPTS: u64 = 64;
const MAX_MOVES: usize = 200;

/// Stores `entries`, whose keys are distinct.
pub fn compile(heap: &Heap, entries: &[(u64, u32)]) -> Result<(Table, Block)> {
    // Two-choice hashing nearly always succeeds below half full, so few seeds are tried.
    let size = (entries.len() * 3).next_power_of_two();
    for attempt in 0..ATTEMPTS {
        let seed = 0x9e37_79b9_7f4a_7c15_u64.wrapping_mul(2 * attempt + 1);
        let table = Table { slots: 0, mask: size as u32 - 1, seed };
        let mut slots = vec![Slot::default(); size];
        if entries
            .iter()
            .all(|&(key, value)| place(&table, &mut slots, Slot { key, value: value.into() }))
        {
            let block = heap.store(&slots)?;
            return Ok((Table { slots: block.offset(), ..table }, block));
        }
    }
    Err(exhausted())
}

fn place(table: &Table, slots: &mut [Slot], mut moving: Slot) -> bool {
    let mut at = table.candidates(moving.key)[0];
    for _ in 0..MAX_MOVES {
        moving = std::mem::replace(&mut slots[at as usize], moving);
        if moving.key == 0 {
            return true;
        }
        let [first, second] = table.candidates(moving.key);
        at = if at == first { second } else { first };
    }
    false
}
