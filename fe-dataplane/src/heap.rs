//! Allocation in the arena. A block is written once, and its space is reused only when no packet
//! can still be reading it.

mod free_list;
#[cfg(test)]
pub mod testing;

use std::cell::RefCell;
use std::rc::Rc;

use bytemuck::Pod;
use fe_abi::GRANULE;
use forces_proto::{Code, Error, Result};

use crate::grace::Grace;
use crate::sys::mapping::Mapping;
use free_list::{Extent, FreeList};

/// The root word has a cache line to itself.
const FIRST_BLOCK: u32 = 64;
/// Blocks from [`Heap::store_optional`] may take the arena's size divided by this.
const OPTIONAL_SHARE: u32 = 128;
/// A grace period starts once the retired bytes exceed the arena's size divided by this.
const RETIRED_SHARE: u32 = 128;

/// A handle to the arena.
#[derive(Clone)]
pub struct Heap(Rc<RefCell<Allocator>>);

/// An immutable piece of the arena, retired when it is dropped.
///
/// Whoever publishes a root keeps every block that it reaches until after the next is published.
pub struct Block {
    heap: Heap,
    extent: Extent,
    /// How many roots had been published when the block was written.
    epoch: u64,
    /// Whether the block counts against the share of [`Heap::store_optional`].
    is_optional: bool,
}

/// The state of the arena.
///
/// Each byte from [`FIRST_BLOCK`] on is in exactly one of these: a live [`Block`], `retired`,
/// `waiting` or `free`. Space that a packet may have seen passes through them in that order.
struct Allocator {
    mapping: Mapping,
    free: FreeList,
    grace: Grace,
    /// How many roots have been published.
    epoch: u64,
    /// The bytes in live blocks.
    used_bytes: u32,
    /// The bytes in live blocks from [`Heap::store_optional`].
    optional_bytes: u32,
    /// Dropped blocks whose grace period has yet to start.
    retired: Vec<Extent>,
    /// The bytes that have been retired since the last grace period started.
    retired_bytes: u32,
    /// Dropped blocks whose grace period is under way. It is empty exactly if no period is.
    waiting: Vec<Extent>,
}

/// The error for a block that does not fit.
pub fn exhausted() -> Error {
    Code::MEMORY_ERROR.because("the lookup memory is full; raise capacity.memory_mib")
}

impl Heap {
    pub fn new(mapping: Mapping, grace: Grace) -> Self {
        let mut free = FreeList::default();
        free.give(Extent { offset: FIRST_BLOCK, size: mapping.size() - FIRST_BLOCK });
        let allocator = Allocator {
            mapping,
            free,
            grace,
            epoch: 0,
            used_bytes: 0,
            optional_bytes: 0,
            retired: Vec::new(),
            retired_bytes: 0,
            waiting: Vec::new(),
        };
        Self(Rc::new(RefCell::new(allocator)))
    }

    /// Copies `records` into a new block.
    pub fn store<T: Pod>(&self, records: &[T]) -> Result<Block> {
        self.store_with(size_of_val(records), |_| records)
    }

    /// Stores records that are quicker to read than a smaller form of them. Returns `None` if such
    /// blocks have their [share](OPTIONAL_SHARE) already, or over half of the arena is in use.
    pub fn store_optional<T: Pod>(&self, records: &[T]) -> Result<Option<Block>> {
        let optional_bytes = self.0.borrow().optional_bytes;
        if self.used() > self.size() / 2 || optional_bytes >= self.size() / OPTIONAL_SHARE {
            return Ok(None);
        }

        let mut block = self.store(records)?;
        block.is_optional = true;
        self.0.borrow_mut().optional_bytes += block.extent.size;
        Ok(Some(block))
    }

    /// Stores `length` bytes that depend on where they are stored. `records_at` is given the
    /// block's offset, and must not use the heap.
    pub fn store_with<'a, T: Pod>(
        &self,
        length: usize,
        records_at: impl FnOnce(u32) -> &'a [T],
    ) -> Result<Block> {
        let size = length.max(1).next_multiple_of(GRANULE as usize);
        let size = u32::try_from(size).map_err(|_| exhausted())?;
        crate::faults::step().map_err(|_| exhausted())?;

        let mut allocator = self.0.borrow_mut();
        let extent = allocator.allocate(size).ok_or_else(exhausted)?;
        let bytes: &[u8] = bytemuck::cast_slice(records_at(extent.offset));
        allocator.mapping.write(extent.offset, &bytes[..length]);
        allocator.used_bytes += size;
        Ok(Block { heap: self.clone(), extent, epoch: allocator.epoch, is_optional: false })
    }

    /// Makes `root` the configuration of every packet from now on.
    pub fn publish(&self, root: &Block) {
        let mut allocator = self.0.borrow_mut();
        allocator.epoch += 1;
        allocator.mapping.set_root(root.offset());
    }

    /// Moves retired space along without waiting. The space is gathered first, so that one grace
    /// period serves many commits.
    pub fn reclaim(&self) {
        let mut allocator = self.0.borrow_mut();
        allocator.finish_grace(Wait::No);
        if allocator.retired_bytes > allocator.mapping.size() / RETIRED_SHARE {
            allocator.start_grace();
        }
    }

    /// The bytes in live blocks.
    pub fn used(&self) -> u32 {
        self.0.borrow().used_bytes
    }

    /// The size of the arena in bytes.
    pub fn size(&self) -> u32 {
        self.0.borrow().mapping.size()
    }

    /// [`Self::used`] and [`Self::size`].
    pub fn usage(&self) -> (u32, u32) {
        (self.used(), self.size())
    }
}

/// Whether to wait for the end of a grace period that is still under way.
#[derive(PartialEq)]
enum Wait {
    Yes,
    No,
}

impl Allocator {
    /// Takes free space. If there is none, waits until all retired space is free and tries again.
    fn allocate(&mut self, size: u32) -> Option<Extent> {
        if let Some(extent) = self.free.take(size) {
            return Some(extent);
        }
        // The period that is under way does not cover what was retired after its start.
        self.finish_grace(Wait::Yes);
        self.start_grace();
        self.finish_grace(Wait::Yes);
        self.free.take(size)
    }

    /// Starts a grace period for the retired space, unless one is under way.
    fn start_grace(&mut self) {
        if self.waiting.is_empty() && !self.retired.is_empty() {
            self.waiting = std::mem::take(&mut self.retired);
            self.retired_bytes = 0;
            self.grace.start();
        }
    }

    /// Frees the waiting space if its grace period has passed.
    fn finish_grace(&mut self, wait: Wait) {
        if self.waiting.is_empty() {
            return;
        }
        let Some(has_passed) = self.grace.poll(wait == Wait::Yes) else { return };

        if has_passed && crate::faults::step().is_ok() {
            for extent in self.waiting.drain(..) {
                self.free.give(extent);
            }
        } else {
            // Packets may still be reading the space, so it needs another period.
            self.retired.append(&mut self.waiting);
        }
    }
}

impl Block {
    /// Where the block starts in the arena.
    pub fn offset(&self) -> u32 {
        self.extent.offset
    }

    /// Where the record at `index` starts in the arena, in a block that is an array of `T`.
    pub fn offset_of<T>(&self, index: usize) -> u32 {
        self.offset() + (index * size_of::<T>()) as u32
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        let mut allocator = self.heap.0.borrow_mut();
        allocator.used_bytes -= self.extent.size;
        if self.is_optional {
            allocator.optional_bytes -= self.extent.size;
        }

        if self.epoch == allocator.epoch {
            // Nothing has been published since the block was written, so no packet has seen it.
            allocator.free.give(self.extent);
        } else {
            allocator.retired.push(self.extent);
            allocator.retired_bytes += self.extent.size;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU32, Ordering};

    use super::*;

    /// A heap of 4 KiB whose grace periods pass or fail, and the count of those periods.
    fn heap(passes: bool) -> (Heap, Arc<AtomicU32>) {
        let periods = Arc::new(AtomicU32::new(0));
        let counter = periods.clone();
        let grace = Grace::new(move || {
            counter.fetch_add(1, Ordering::SeqCst);
            if passes { Ok(()) } else { Err(std::io::ErrorKind::Other.into()) }
        });
        (Heap::new(Mapping::anonymous(4096).unwrap(), grace.unwrap()), periods)
    }

    #[test]
    fn the_root_word_leads_to_the_published_block() {
        let heap = Heap::in_memory(4096);
        let first = heap.store(&[7_u32]).unwrap();
        let second = heap.store(&[8_u32, 9]).unwrap();
        heap.publish(&first);
        assert_eq!(heap.read::<u32>(heap.read(0)), 7);
        heap.publish(&second);
        assert_eq!(heap.read::<[u32; 2]>(heap.read(0)), [8, 9]);
        assert_eq!(heap.used(), 2 * GRANULE);
    }

    #[test]
    fn a_published_block_is_reused_only_after_a_grace_period() {
        for passes in [true, false] {
            let (heap, periods) = heap(passes);
            let block = heap.store(&[1_u8; 3000]).unwrap();
            heap.publish(&block);
            drop(block);
            assert_eq!(heap.store(&[2_u8; 3000]).is_ok(), passes);
            assert_eq!(periods.load(Ordering::SeqCst), 1);
        }
    }

    #[test]
    fn unpublished_blocks_are_joined_and_reused_at_once() {
        let (heap, periods) = heap(true);
        let mut blocks: Vec<_> = (0..252).map(|_| heap.store(&[0_u8; 9]).unwrap()).collect();
        assert_eq!(heap.store(&[0_u8]).err().unwrap().code, Code::MEMORY_ERROR);
        fastrand::Rng::with_seed(1).shuffle(&mut blocks);
        drop(blocks);
        assert_eq!(heap.store(&[0_u8; 4032]).unwrap().offset(), FIRST_BLOCK);
        assert_eq!(periods.load(Ordering::SeqCst), 0);
    }

    #[test]
    fn retired_space_is_gathered_before_a_grace_period_starts() {
        let heap = Heap::in_memory(4096);
        for waiting in [0, 0, 3] {
            let block = heap.store(&[0_u8; 16]).unwrap();
            heap.publish(&block);
            drop(block);
            heap.reclaim();
            assert_eq!(heap.0.borrow().waiting.len(), waiting);
        }
    }

    #[test]
    fn optional_blocks_stay_within_their_share_and_need_a_half_empty_arena() {
        let heap = Heap::in_memory(4096);
        let whole_share = heap.store_optional(&[0_u8; 32]).unwrap().unwrap();
        assert!(heap.store_optional(&[0_u8]).unwrap().is_none());
        drop(whole_share);
        assert!(heap.store_optional(&[0_u8]).unwrap().is_some());

        let _over_half = heap.store(&[0_u8; 2049]).unwrap();
        assert!(heap.store_optional(&[0_u8]).unwrap().is_none());
    }
}
