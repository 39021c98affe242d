//! An array of blocks, of which a commit replaces only some.

use std::collections::BTreeSet;
use std::rc::Rc;

use forces_proto::Result;
use forces_proto::model::Table;
use imbl::ordmap::DiffItem;

use crate::heap::{Block, Heap};

/// Blocks by index. Packets find them through a list of their offsets.
pub struct Directory {
    blocks: Vec<Option<Rc<Block>>>,
    /// The offset of each of `blocks`, or 0 where there is none.
    list: Block,
}

/// A table as it was last compiled, and the directory that it became.
pub struct Previous<'a, T> {
    pub rows: &'a Table<T>,
    pub directory: &'a Rc<Directory>,
}

/// The indices of the rows that were added, removed or changed. The comparison skips the parts that
/// the two tables share.
pub fn changed_indices<T: Clone + PartialEq>(
    old: &Table<T>,
    new: &Table<T>,
) -> impl Iterator<Item = u32> {
    old.diff(new).map(|difference| match difference {
        DiffItem::Add(index, _) | DiffItem::Remove(index, _) => *index,
        DiffItem::Update { new: (index, _), .. } => *index,
    })
}

impl Directory {
    /// A directory of `length` entries. `build` makes the `stale` ones, and the others are those of
    /// `last`. If no entry is stale, the result is `last` itself, whatever `length` is.
    pub fn update(
        heap: &Heap,
        last: Option<&Rc<Self>>,
        length: u32,
        stale: BTreeSet<u32>,
        build: impl Fn(u32) -> Result<Option<Block>>,
    ) -> Result<Rc<Self>> {
        let mut blocks = match last {
            Some(last) if stale.is_empty() => return Ok(last.clone()),
            Some(last) => last.blocks.clone(),
            None => Vec::new(),
        };
        blocks.resize(length as usize, None);
        for &index in stale.range(..length) {
            blocks[index as usize] = build(index)?.map(Rc::new);
        }

        let offsets: Vec<u32> =
            blocks.iter().map(|block| block.as_deref().map_or(0, Block::offset)).collect();
        let list = heap.store(&offsets)?;
        Ok(Rc::new(Self { blocks, list }))
    }

    /// Where the list of offsets is.
    pub fn offset(&self) -> u32 {
        self.list.offset()
    }

    /// How many entries the list has.
    pub fn length(&self) -> u32 {
        self.blocks.len() as u32
    }
}

#[cfg(test)]
mod tests {
    use fe_abi::GRANULE;

    use super::*;

    /// Updates a directory, so that each stale entry is a block that holds `value`.
    fn update(
        heap: &Heap,
        last: Option<&Rc<Directory>>,
        length: u32,
        stale: &[u32],
        value: u32,
    ) -> Rc<Directory> {
        let stale = stale.iter().copied().collect();
        Directory::update(heap, last, length, stale, |_| heap.store(&[value]).map(Some)).unwrap()
    }

    fn values(heap: &Heap, directory: &Directory) -> Vec<Option<u32>> {
        let mut values = Vec::new();
        for index in 0..directory.length() {
            let offset: u32 = heap.read_element(directory.offset(), index);
            values.push((offset != 0).then(|| heap.read(offset)));
        }
        values
    }

    #[test]
    fn only_stale_entries_are_built_and_the_old_directory_stays_whole() {
        let heap = Heap::in_memory(4096);
        let old = update(&heap, None, 3, &[0, 2], 7);
        let new = update(&heap, Some(&old), 4, &[2, 3], 8);
        assert_eq!(values(&heap, &old), [Some(7), None, Some(7)]);
        assert_eq!(values(&heap, &new), [Some(7), None, Some(8), Some(8)]);
        assert!(Rc::ptr_eq(&update(&heap, Some(&new), 4, &[], 9), &new));
    }

    #[test]
    fn a_directory_that_shrinks_frees_its_last_blocks() {
        let heap = Heap::in_memory(4096);
        let mut directory = update(&heap, None, 3, &[0, 1, 2], 7);
        directory = update(&heap, Some(&directory), 1, &[1, 2], 8);
        assert_eq!(values(&heap, &directory), [Some(7)]);
        assert_eq!(heap.used(), 2 * GRANULE);
    }

    #[test]
    fn added_removed_and_changed_rows_are_found() {
        let old: Table<char> = [(1_u32, 'a'), (2, 'b'), (3, 'c')].into_iter().collect();
        let new = old.without(&1).update(3, 'x').update(4, 'd');
        assert_eq!(changed_indices(&old, &new).collect::<Vec<_>>(), [1, 3, 4]);
    }
}
