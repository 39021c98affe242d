//! Builds sets of rules, and stores each only once.

use std::collections::HashMap;
use std::mem::offset_of;
use std::ops::Range;

use bytemuck::Pod;
use fe_abi::classifier::{CHUNK, FieldTable};
use forces_proto::Result;

use crate::heap::{Block, Heap};

/// The rules in one word of a set.
pub const WORD_BITS: usize = u64::BITS as usize;
/// The bytes of an offset.
const OFFSET_SIZE: usize = size_of::<u32>();

type Chunk = [u64; CHUNK];

const EMPTY_CHUNK: Chunk = [0; CHUNK];

/// Gathers sets of rules, and tables of them, for one block of the arena.
///
/// The builder has one *current* set, which is changed bit by bit while a field's values are swept.
/// Every offset that a method takes or returns counts from the start of the future block.
pub struct SetBuilder {
    /// The content of the block.
    data: Vec<u64>,
    /// The bytes of `data` that hold offsets. [`Self::store`] adds the block's own offset to those.
    relocations: Vec<Range<u32>>,
    current: Vec<Chunk>,
    /// The offset of each chunk of `current` that has not changed since the last snapshot.
    current_offsets: Vec<Option<u32>>,
    /// The offset of each chunk in `data`.
    chunks: HashMap<Chunk, u32>,
    /// The offset of each set in `data`, by the offsets of its chunks.
    sets: HashMap<Vec<u32>, u32>,
}

impl SetBuilder {
    /// A builder for sets of `rule_count` rules. Its current set is empty.
    pub fn new(rule_count: usize) -> Self {
        let chunk_count = rule_count.div_ceil(CHUNK * WORD_BITS);
        Self {
            data: Vec::new(),
            relocations: Vec::new(),
            current: vec![EMPTY_CHUNK; chunk_count],
            current_offsets: vec![None; chunk_count],
            chunks: HashMap::new(),
            sets: HashMap::new(),
        }
    }

    /// Adds each of `bits` to the current set, or removes it if the set has it.
    pub fn toggle(&mut self, bits: &[usize]) {
        for bit in bits {
            let word = bit / WORD_BITS;
            let chunk = word / CHUNK;
            self.current[chunk][word % CHUNK] ^= 1 << (bit % WORD_BITS);
            self.current_offsets[chunk] = None;
        }
    }

    /// The offset of a [`Set`](fe_abi::classifier::Set) that equals the current one. Equal chunks,
    /// and equal sets, are stored once.
    pub fn snapshot(&mut self) -> u32 {
        let chunks: Vec<_> =
            (0..self.current.len()).map(|index| self.chunk_offset(index)).collect();
        if let Some(&offset) = self.sets.get(&chunks) {
            return offset;
        }

        let mut summary = 0;
        for (index, chunk) in self.current.iter().enumerate() {
            if *chunk != EMPTY_CHUNK {
                summary |= 1 << index;
            }
        }
        let offset = self.append_with_offsets(&[summary], &chunks);
        self.sets.insert(chunks, offset);
        offset
    }

    /// The offset of the set of these bits, unless there are none. The current set must be empty,
    /// and stays so.
    pub fn set_of(&mut self, bits: &[usize]) -> Option<u32> {
        if bits.is_empty() {
            return None;
        }
        self.toggle(bits);
        let set = self.snapshot();
        self.toggle(bits);
        Some(set)
    }

    /// Appends an array of the offsets of sets, and returns the array's offset.
    pub fn append_sets(&mut self, sets: &[u32]) -> u32 {
        self.append_with_offsets(&[], sets)
    }

    /// Appends an array of tables whose own arrays have been appended, and returns its offset.
    pub fn append_tables(&mut self, tables: &[FieldTable]) -> u32 {
        let start = self.append(tables);
        for index in 0..tables.len() {
            let within = index * size_of::<FieldTable>() + offset_of!(FieldTable, table);
            let field = start + within as u32;
            self.relocations.push(field..field + OFFSET_SIZE as u32);
        }
        start
    }

    /// Stores the block. The offsets inside it then count from the start of the arena.
    pub fn store(mut self, heap: &Heap) -> Result<Block> {
        let words: &mut [u32] = bytemuck::cast_slice_mut(&mut self.data);
        heap.store_with(size_of_val(words), |block_offset| {
            for bytes in self.relocations {
                let first = bytes.start as usize / OFFSET_SIZE;
                let end = bytes.end as usize / OFFSET_SIZE;
                for offset in &mut words[first..end] {
                    *offset += block_offset;
                }
            }
            words
        })
    }

    /// The offset of a chunk that equals the one at `index` of the current set.
    fn chunk_offset(&mut self, index: usize) -> u32 {
        if let Some(offset) = self.current_offsets[index] {
            return offset;
        }
        let chunk = self.current[index];
        let offset = match self.chunks.get(&chunk) {
            Some(&offset) => offset,
            None => {
                let offset = self.append(&chunk);
                self.chunks.insert(chunk, offset);
                offset
            }
        };
        self.current_offsets[index] = Some(offset);
        offset
    }

    /// Appends `head`, and then offsets of what was appended before. Returns the offset of `head`.
    fn append_with_offsets(&mut self, head: &[u32], offsets: &[u32]) -> u32 {
        let start = self.append(&[head, offsets].concat());
        let first = start + size_of_val(head) as u32;
        self.relocations.push(first..first + size_of_val(offsets) as u32);
        start
    }

    /// Appends records, padded to a whole word, and returns their offset.
    fn append<T: Pod>(&mut self, records: &[T]) -> u32 {
        let bytes: &[u8] = bytemuck::cast_slice(records);
        let start = self.data.len();
        self.data.resize(start + bytes.len().div_ceil(size_of::<u64>()), 0);

        let added: &mut [u8] = bytemuck::cast_slice_mut(&mut self.data[start..]);
        added[..bytes.len()].copy_from_slice(bytes);
        (start * size_of::<u64>()) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_sets_and_equal_chunks_are_stored_once() {
        let mut builder = SetBuilder::new(1024);
        let both_chunks = builder.set_of(&[3, 600]).unwrap();
        let first_chunk = builder.set_of(&[3]).unwrap();
        assert_eq!(builder.set_of(&[600, 3]), Some(both_chunks));
        assert_eq!(builder.set_of(&[]), None);

        let heap = Heap::in_memory(4096);
        let block = builder.store(&heap).unwrap();
        let [summary, low, high] = heap.read::<[u32; 3]>(block.offset() + both_chunks);
        assert_eq!(summary, 0b11);
        assert_eq!(heap.read::<Chunk>(low), [1 << 3, 0, 0, 0, 0, 0, 0, 0]);
        assert_eq!(heap.read::<Chunk>(high), [0, 1 << 24, 0, 0, 0, 0, 0, 0]);
        assert_eq!(heap.read::<[u32; 2]>(block.offset() + first_chunk), [0b01, low]);
    }
}
