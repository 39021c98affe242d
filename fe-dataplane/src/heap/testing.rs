//! A heap for unit tests, which read it as the XDP program reads the arena.

use bytemuck::Pod;
use fe_abi::{MAX_ARENA, Memory};

use super::Heap;
use crate::grace::Grace;
use crate::sys::mapping::Mapping;

/// The bytes of a heap, for the lookups of `fe_abi`.
#[derive(Clone, Copy)]
pub struct View<'a>(&'a [u8]);

impl Memory for View<'_> {
    fn at<T: Pod>(&self, offset: u32) -> &T {
        let start = (offset % MAX_ARENA) as usize;
        bytemuck::from_bytes(&self.0[start..start + size_of::<T>()])
    }
}

impl Heap {
    /// A heap of `size` bytes that no program reads.
    pub fn in_memory(size: u32) -> Self {
        Self::new(Mapping::anonymous(size).unwrap(), Grace::new(|| Ok(())).unwrap())
    }

    /// Runs a lookup on the heap's bytes.
    pub fn inspect<R>(&self, look_up: impl FnOnce(View<'_>) -> R) -> R {
        look_up(View(self.0.borrow().mapping.bytes()))
    }

    /// The record at `offset`.
    pub fn read<T: Pod>(&self, offset: u32) -> T {
        self.inspect(|view| *view.at(offset))
    }

    /// The record at `index` of the array at `offset`.
    pub fn read_element<T: Pod>(&self, offset: u32, index: u32) -> T {
        self.read(offset + index * size_of::<T>() as u32)
    }
}
