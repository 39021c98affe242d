//! Reads the blocks of counters that the XDP program keeps for each CPU.

use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::Pod;
use fe_abi::counters::BLOCK_SIZE;

use crate::sys::mapping::SharedWords;

/// Every CPU's block. A record in it is nothing but 64-bit counters.
pub struct CpuCounters(Option<SharedWords>);

impl CpuCounters {
    pub fn new(blocks: SharedWords) -> Self {
        Self(Some(blocks))
    }

    /// For a data plane that meets no packet.
    pub fn none() -> Self {
        Self(None)
    }

    /// The words of the record at `offset`, on each CPU.
    fn records<T>(&self, offset: u32) -> impl Iterator<Item = &[AtomicU64]> {
        let blocks = self.0.iter().flat_map(|all| all.words().chunks(BLOCK_SIZE as usize / 8));
        blocks.map(move |block| &block[offset as usize / 8..][..size_of::<T>() / 8])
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

    /// Zeroes a record that no packet adds to.
    pub fn clear<T>(&self, offset: u32) {
        for count in self.records::<T>(offset).flatten() {
            count.store(0, Ordering::Relaxed);
        }
    }
}
