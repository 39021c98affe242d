//! Allocation in the arena. A block is written once, and its space is reused only when no packet
//! can still be reading it.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use bytemuck::Pod;
use fe_abi::GRANULE;
use forces_proto::{Code, Error, Result};

use crate::grace::Grace;
use crate::sys::mapping::Mapping;

/// The root word has a cache line to itself.
const FIRST_BLOCK: u32 = 64;

/// A handle to the arena.
#[derive(Clone)]
pub struct Heap(Rc<RefCell<Inner>>);

/// An immutable piece of the arena, retired when it is dropped.
///
/// Whoever publishes a root keeps every block that it reaches until after the next is published.
pub struct Block {
    heap: Heap,
    extent: Extent,
    /// How many roots had been published when the block was written.
    epoch: u64,
    /// Whether it counts against the share of [`Heap::store_if_ample`].
    is_optional: bool,
}

#[derive(Clone, Copy)]
struct Extent {
    offset: u32,
    size: u32,
}

struct Inner {
    mapping: Mapping,
    free: FreeList,
    grace: Grace,
    epoch: u64,
    /// Bytes in live blocks.
    used: u32,
    /// Of those, the bytes from [`Heap::store_if_ample`].
    optional: u32,
    /// Dropped, and yet to start a grace period.
    retired: Vec<Extent>,
    retired_bytes: u32,
    /// In the grace period that is under way.
    waiting: Vec<Extent>,
}

pub fn exhausted() -> Error {
    Code::MEMORY_ERROR.because("the lookup memory is full; raise capacity.memory_mib")
}

impl Heap {
    pub fn new(mapping: Mapping, grace: Grace) -> Self {
        let mut free = FreeList::default();
        free.give(Extent { offset: FIRST_BLOCK, size: mapping.size() - FIRST_BLOCK });
        let (retired, waiting) = Default::default();
        Self(Rc::new(RefCell::new(Inner {
            mapping,
            free,
            grace,
            epoch: 0,
            used: 0,
            optional: 0,
            retired,
            retired_bytes: 0,
            waiting,
        })))
    }

    /// Copies `records` into a new block.
    pub fn store<T: Pod>(&self, records: &[T]) -> Result<Block> {
        self.store_with(size_of_val(records), |_| records)
    }

    /// Stores records that are quicker to read than a smaller form of them, unless such blocks have
    /// a 128th of the arena already, or half of it is in use.
    pub fn store_if_ample<T: Pod>(&self, records: &[T]) -> Result<Option<Block>> {
        let (used, size) = self.usage();
        if used > size / 2 || self.0.borrow().optional >= size / 128 {
            return Ok(None);
        }
        let mut block = self.store(records)?;
        block.is_optional = true;
        self.0.borrow_mut().optional += block.extent.size;
        Ok(Some(block))
    }

    /// Stores `length` bytes that depend on where they are stored.
    pub fn store_with<'a, T: Pod>(
        &self,
        length: usize,
        records: impl FnOnce(u32) -> &'a [T],
    ) -> Result<Block> {
        let size = u32::try_from(length.max(1).next_multiple_of(GRANULE as usize))
            .map_err(|_| exhausted())?;
        crate::faults::step().map_err(|_| exhausted())?;
        let inner = &mut *self.0.borrow_mut();
        let extent = inner.free.take(size).or_else(|| {
            inner.reclaim_all();
            inner.free.take(size)
        });
        let extent = extent.ok_or_else(exhausted)?;
        inner.mapping.write(extent.offset, &bytemuck::cast_slice(records(extent.offset))[..length]);
        inner.used += size;
        Ok(Block { heap: self.clone(), extent, epoch: inner.epoch, is_optional: false })
    }

    /// Makes `root` the configuration of every packet from now on.
    pub fn publish(&self, root: &Block) {
        let inner = &mut *self.0.borrow_mut();
        inner.epoch += 1;
        inner.mapping.set_root(root.offset());
    }

    /// Moves retired space along without waiting. It is gathered first, so that a grace period
    /// serves many commits.
    pub fn reclaim(&self) {
        let inner = &mut *self.0.borrow_mut();
        inner.finish_grace(false);
        if inner.retired_bytes > inner.mapping.size() / 128 {
            inner.start_grace();
        }
    }

    /// Bytes in use, and in all.
    pub fn usage(&self) -> (u32, u32) {
        let inner = self.0.borrow();
        (inner.used, inner.mapping.size())
    }

    #[cfg(test)]
    pub fn inspect<R>(&self, read: impl FnOnce(&[u8]) -> R) -> R {
        read(self.0.borrow().mapping.bytes())
    }
}

impl Inner {
    fn start_grace(&mut self) {
        if self.waiting.is_empty() && !self.retired.is_empty() {
            self.waiting = std::mem::take(&mut self.retired);
            self.retired_bytes = 0;
            self.grace.start();
        }
    }

    fn finish_grace(&mut self, block: bool) {
        if self.waiting.is_empty() {
            return;
        }
        match self.grace.poll(block) {
            None => {}
            Some(true) if crate::faults::step().is_ok() => {
                self.waiting.drain(..).for_each(|extent| self.free.give(extent))
            }
            Some(_) => self.retired.append(&mut self.waiting),
        }
    }

    fn reclaim_all(&mut self) {
        self.finish_grace(true);
        self.start_grace();
        self.finish_grace(true);
    }
}

impl Block {
    pub fn offset(&self) -> u32 {
        self.extent.offset
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        let inner = &mut *self.heap.0.borrow_mut();
        inner.used -= self.extent.size;
        if self.is_optional {
            inner.optional -= self.extent.size;
        }
        if self.epoch == inner.epoch {
            // Nothing has been published since it was written, so no packet has seen it.
            inner.free.give(self.extent);
        } else {
            inner.retired.push(self.extent);
            inner.retired_bytes += self.extent.size;
        }
    }
}

/// Best fit, with neighbours joined.
#[derive(Default)]
struct FreeList {
    by_offset: BTreeMap<u32, u32>,
    by_size: BTreeSet<(u32, u32)>,
}

impl FreeList {
    fn take(&mut self, size: u32) -> Option<Extent> {
        let (found, offset) = *self.by_size.range((size, 0)..).next()?;
        self.remove(offset, found);
        if found > size {
            self.insert(offset + size, found - size);
        }
        Some(Extent { offset, size })
    }

    fn give(&mut self, Extent { mut offset, mut size }: Extent) {
        if let Some(&after) = self.by_offset.get(&(offset + size)) {
            self.remove(offset + size, after);
            size += after;
        }
        if let Some((&start, &before)) = self.by_offset.range(..offset).next_back()
            && start + before == offset
        {
            self.remove(start, before);
            (offset, size) = (start, size + before);
        }
        self.insert(offset, size);
    }

    fn insert(&mut self, offset: u32, size: u32) {
        self.by_offset.insert(offset, size);
        self.by_size.insert((size, offset));
    }

    fn remove(&mut self, offset: u32, size: u32) {
        self.by_offset.remove(&offset);
        self.by_size.remove(&(size, offset));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU32, Ordering};

    use super::*;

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
}
