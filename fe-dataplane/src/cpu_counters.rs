//! Reads the blocks of counters that the XDP program keeps for each CPU.

use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::Pod;
use fe_abi::counters::BLOCK_SIZE;

use crate::sys::mapping::SharedWords;

const WORD_SIZE: usize = size_of::<u64>();

/// The blocks of all CPUs, one after another. A block holds records, which are found by their
/// offsets in bytes and consist only of 64-bit counters.
pub struct CpuCounters {
    /// `None` in a data plane that meets no packet.
    blocks: Option<SharedWords>,
}

impl CpuCounters {
    pub fn new(blocks: SharedWords) -> Self {
        Self { blocks: Some(blocks) }
    }

    /// Counters that are always zero, for a data plane that meets no packet.
    pub fn none() -> Self {
        Self { blocks: None }
    }

    /// The words of the record at `offset`, on each CPU.
    fn records<T>(&self, offset: u32) -> impl Iterator<Item = &[AtomicU64]> {
        let words = match &self.blocks {
            Some(blocks) => blocks.words(),
            None => &[],
        };
        let start = offset as usize / WORD_SIZE;
        let end = start + size_of::<T>() / WORD_SIZE;
        words.chunks(BLOCK_SIZE as usize / WORD_SIZE).map(move |block| &block[start..end])
    }

    /// The sum over all CPUs of the record at `offset`.
    pub fn sum<T: Pod>(&self, offset: u32) -> T {
        let mut total = T::zeroed();
        let sums: &mut [u64] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut total));
        for record in self.records::<T>(offset) {
            for (sum, count) in sums.iter_mut().zip(record) {
                *sum += count.load(Ordering::Relaxed);
            }
        }
        total
    }

    /// Zeroes the record at `offset` on each CPU. No packet may still be adding to the record.
    pub fn clear<T>(&self, offset: u32) {
        for count in self.records::<T>(offset).flatten() {
            count.store(0, Ordering::Relaxed);
        }
    }
}
