//! Builds sets of rules, and stores each only once.

use std::collections::{BTreeMap, HashMap};
use std::ops::{Range, RangeInclusive};

use bytemuck::Pod;
use fe_abi::classifier::{CHUNK, Flat};
use forces_proto::Result;
use forces_proto::lfb::Rule;

use crate::heap::{Block, Heap};

/// The classifier's data, and a set that is changed bit by bit while a field's values are swept.
pub struct Sets {
    data: Vec<u64>,
    /// The bytes of `data` that hold offsets, which count from its start until it is stored.
    offsets: Vec<Range<u32>>,
    current: Vec<[u64; CHUNK]>,
    /// Where each chunk of `current` is stored, if it is.
    stored: Vec<Option<u32>>,
    chunks: HashMap<[u64; CHUNK], u32>,
    sets: HashMap<Vec<u32>, u32>,
}

impl Sets {
    /// For sets of so many rules.
    pub fn new(rules: usize) -> Self {
        let chunks = rules.div_ceil(CHUNK * 64);
        Self {
            data: Vec::new(),
            offsets: Vec::new(),
            current: vec![[0; CHUNK]; chunks],
            stored: vec![None; chunks],
            chunks: HashMap::new(),
            sets: HashMap::new(),
        }
    }

    fn append<T: Pod>(&mut self, records: &[T]) -> u32 {
        let (start, bytes) = (self.data.len(), bytemuck::cast_slice::<_, u8>(records));
        self.data.resize(start + bytes.len().div_ceil(8), 0);
        bytemuck::cast_slice_mut(&mut self.data[start..])[..bytes.len()].copy_from_slice(bytes);
        start as u32 * 8
    }

    /// Appends `head`, and then offsets of what was appended before.
    fn append_offsets(&mut self, head: &[u32], offsets: &[u32]) -> u32 {
        let start = self.append(&[head, offsets].concat());
        let first = start + size_of_val(head) as u32;
        self.offsets.push(first..first + size_of_val(offsets) as u32);
        start
    }

    /// Appends a table of flats whose own tables have been appended.
    pub fn append_flats(&mut self, flats: &[Flat]) -> u32 {
        let start = self.append(flats);
        let places = (start..).step_by(size_of::<Flat>()).take(flats.len());
        self.offsets.extend(places.map(|at| at..at + 4));
        start
    }

    /// The offset of the set of these bits, unless it is empty.
    pub fn of_bits(&mut self, bits: &[usize]) -> Option<u32> {
        if bits.is_empty() {
            return None;
        }
        bits.iter().for_each(|bit| self.toggle(*bit));
        let set = self.snapshot();
        bits.iter().for_each(|bit| self.toggle(*bit));
        Some(set)
    }

    pub fn store(mut self, heap: &Heap) -> Result<Block> {
        let words: &mut [u32] = bytemuck::cast_slice_mut(&mut self.data);
        heap.store_with(size_of_val(words), |base| {
            let places = self.offsets.into_iter().flat_map(|bytes| bytes.step_by(4));
            places.for_each(|at| words[at as usize / 4] += base);
            words
        })
    }

    fn toggle(&mut self, bit: usize) {
        let word = bit / 64;
        self.current[word / CHUNK][word % CHUNK] ^= 1 << (bit % 64);
        self.stored[word / CHUNK] = None;
    }

    /// The offset of the present [`Set`](fe_abi::classifier::Set). Equal chunks, and equal sets, are stored once.
    fn snapshot(&mut self) -> u32 {
        let mut offsets = Vec::new();
        for index in 0..self.current.len() {
            let chunk = self.current[index];
            let offset = self.stored[index]
                .or_else(|| self.chunks.get(&chunk).copied())
                .unwrap_or_else(|| {
                    let offset = self.append(&chunk);
                    self.chunks.insert(chunk, offset);
                    offset
                });
            offsets.push(*self.stored[index].insert(offset));
        }
        self.sets.get(&offsets).copied().unwrap_or_else(|| {
            let bits = self.current.iter().map(|chunk| u32::from(*chunk != [0; CHUNK]));
            let summary = bits.rev().fold(0, |summary, bit| summary << 1 | bit);
            let offset = self.append_offsets(&[summary], &offsets);
            self.sets.insert(offsets, offset);
            offset
        })
    }

    /// A table with a set for each value up to `last`.
    pub fn flat(
        &mut self,
        rules: &[Rule],
        last: u32,
        ranges: impl Fn(&Rule) -> Vec<RangeInclusive<u32>>,
    ) -> Flat {
        let mut edges =
            BTreeMap::<u32, Vec<usize>>::from([(0, Vec::new()), (last + 1, Vec::new())]);
        for (bit, rule) in rules.iter().enumerate() {
            for edge in ranges(rule).into_iter().flat_map(|range| [*range.start(), range.end() + 1])
            {
                edges.entry(edge).or_default().push(bit);
            }
        }
        let constant = edges.len() == 2;
        let (mut table, mut set) = (Vec::new(), 0);
        for (edge, bits) in edges {
            table.resize(if constant { edge.min(1) } else { edge } as usize, set);
            bits.into_iter().for_each(|bit| self.toggle(bit));
            set = self.snapshot();
        }
        Flat { table: self.append_offsets(&[], &table), mask: if constant { 0 } else { u32::MAX } }
    }

    /// Each prefix, with the set of rules that have it or a shorter one.
    pub fn prefixes(&mut self, rules: &[Rule], end: usize) -> Vec<(u128, u8, u32)> {
        let mut by_prefix = BTreeMap::<(u128, u8), Vec<usize>>::from([((0, 0), Vec::new())]);
        rules
            .iter()
            .enumerate()
            .for_each(|(bit, rule)| by_prefix.entry(rule.prefixes()[end]).or_default().push(bit));
        let (mut prefixes, mut enclosing) = (Vec::new(), Vec::<(u128, &Vec<usize>)>::new());
        for (&(address, length), bits) in &by_prefix {
            while let Some((_, bits)) = enclosing.pop_if(|(last, _)| *last < address) {
                bits.iter().for_each(|bit| self.toggle(*bit));
            }
            bits.iter().for_each(|bit| self.toggle(*bit));
            enclosing.push((address | u128::MAX.checked_shr(length.into()).unwrap_or(0), bits));
            prefixes.push((address, length, self.snapshot()));
        }
        enclosing.into_iter().flat_map(|(_, bits)| bits).for_each(|bit| self.toggle(*bit));
        prefixes
    }
}
