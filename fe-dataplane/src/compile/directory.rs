//! An array of blocks, of which a commit replaces only some.

use std::collections::BTreeSet;
use std::rc::Rc;

use forces_proto::Result;
use forces_proto::model::Table;
use imbl::ordmap::DiffItem;

use crate::heap::{Block, Heap};

/// Blocks, and the list of their offsets, in which 0 is none.
pub struct Directory {
    blocks: Vec<Option<Rc<Block>>>,
    list: Block,
}

/// The comparison skips the parts that the two tables share.
pub fn changed_indices<T: Clone + PartialEq>(
    old: &Table<T>,
    new: &Table<T>,
) -> impl Iterator<Item = u32> {
    old.diff(new).map(
        |(DiffItem::Add(index, _)
         | DiffItem::Remove(index, _)
         | DiffItem::Update { new: (index, _), .. })| *index,
    )
}

impl Directory {
    /// `last` with `length` entries, and the `stale` ones built anew.
    pub fn update(
        heap: &Heap,
        last: Option<&Rc<Self>>,
        length: u32,
        stale: BTreeSet<u32>,
        build: impl Fn(u32) -> Result<Option<Block>>,
    ) -> Result<Rc<Self>> {
        if let Some(last) = last.filter(|_| stale.is_empty()) {
            return Ok(last.clone());
        }
        let mut blocks = last.map(|last| last.blocks.clone()).unwrap_or_default();
        blocks.resize(length as usize, None);
        for index in stale.range(..length) {
            blocks[*index as usize] = build(*index)?.map(Rc::new);
        }
        let offsets: Vec<u32> =
            blocks.iter().map(|block| block.as_ref().map_or(0, |block| block.offset())).collect();
        Ok(Rc::new(Self { list: heap.store(&offsets)?, blocks }))
    }

    /// The list's offset and length.
    pub fn place(&self) -> (u32, u32) {
        (self.list.offset(), self.blocks.len() as u32)
    }
}
