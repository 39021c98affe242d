//! The free space of the arena.

use std::collections::{BTreeMap, BTreeSet};

/// A range of bytes in the arena.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    pub offset: u32,
    pub size: u32,
}

impl Extent {
    fn end(self) -> u32 {
        self.offset + self.size
    }
}

/// Free extents, handed out by best fit.
///
/// Both indices hold the same extents, and no two extents touch.
#[derive(Default)]
pub struct FreeList {
    /// The size of the extent at each offset.
    by_offset: BTreeMap<u32, u32>,
    /// The size and then the offset of each extent.
    by_size: BTreeSet<(u32, u32)>,
}

impl FreeList {
    /// Takes `size` bytes from the start of the smallest extent that has them.
    pub fn take(&mut self, size: u32) -> Option<Extent> {
        let &(found_size, offset) = self.by_size.range((size, 0)..).next()?;
        self.remove(Extent { offset, size: found_size });
        if found_size > size {
            self.insert(Extent { offset: offset + size, size: found_size - size });
        }
        Some(Extent { offset, size })
    }

    /// Frees an extent, and joins it with its free neighbours.
    pub fn give(&mut self, mut extent: Extent) {
        if let Some(next) = self.starting_at(extent.end()) {
            self.remove(next);
            extent.size += next.size;
        }
        if let Some(previous) = self.ending_at(extent.offset) {
            self.remove(previous);
            extent.offset = previous.offset;
            extent.size += previous.size;
        }
        self.insert(extent);
    }

    fn starting_at(&self, offset: u32) -> Option<Extent> {
        let size = *self.by_offset.get(&offset)?;
        Some(Extent { offset, size })
    }

    fn ending_at(&self, end: u32) -> Option<Extent> {
        let (&offset, &size) = self.by_offset.range(..end).next_back()?;
        let extent = Extent { offset, size };
        (extent.end() == end).then_some(extent)
    }

    fn insert(&mut self, extent: Extent) {
        self.by_offset.insert(extent.offset, extent.size);
        self.by_size.insert((extent.size, extent.offset));
    }

    fn remove(&mut self, extent: Extent) {
        self.by_offset.remove(&extent.offset);
        self.by_size.remove(&(extent.size, extent.offset));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_smallest_extent_that_fits_is_split() {
        let mut free = FreeList::default();
        free.give(Extent { offset: 0, size: 64 });
        free.give(Extent { offset: 100, size: 32 });
        free.give(Extent { offset: 200, size: 8 });

        assert_eq!(free.take(16), Some(Extent { offset: 100, size: 16 }));
        assert_eq!(free.take(16), Some(Extent { offset: 116, size: 16 }));
        assert_eq!(free.take(16), Some(Extent { offset: 0, size: 16 }));
        assert_eq!(free.take(49), None);
    }

    #[test]
    fn taken_extents_never_overlap_and_join_again_in_any_order() {
        const SIZE: u32 = 1000;
        let mut rng = fastrand::Rng::with_seed(1);
        let mut free = FreeList::default();
        free.give(Extent { offset: 0, size: SIZE });

        let mut taken: Vec<Extent> = Vec::new();
        for _ in 0..5000 {
            if let Some(new) = free.take(rng.u32(1..60)) {
                assert!(new.end() <= SIZE);
                assert!(taken.iter().all(|old| old.end() <= new.offset || new.end() <= old.offset));
                taken.push(new);
            }
            if !taken.is_empty() && rng.bool() {
                free.give(taken.swap_remove(rng.usize(..taken.len())));
            }
        }

        for extent in taken {
            free.give(extent);
        }
        assert_eq!(free.take(SIZE), Some(Extent { offset: 0, size: SIZE }));
        assert_eq!(free.take(1), None);
    }
}
