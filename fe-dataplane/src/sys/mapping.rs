//! The arena and the counters, mapped into this process.

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use memmap2::{MmapOptions, MmapRaw};

/// The arena: memory that this thread writes and the XDP program reads.
pub struct Mapping(MmapRaw);

impl Mapping {
    /// Maps the first `size` bytes of a BPF map.
    pub fn new(map: BorrowedFd<'_>, size: u32) -> io::Result<Self> {
        MmapOptions::new().len(size as usize).map_raw(&map).map(Self)
    }

    /// The size in bytes.
    pub fn size(&self) -> u32 {
        self.0.len() as u32
    }

    /// Copies `bytes` to `offset`, which must be a place that no packet can reach.
    pub fn write(&mut self, offset: u32, bytes: &[u8]) {
        assert!(offset as usize + bytes.len() <= self.0.len());
        // SAFETY: in bounds by the line above, and no Rust reference to the mapping is live.
        unsafe { self.0.as_mut_ptr().add(offset as usize).copy_from(bytes.as_ptr(), bytes.len()) }
    }

    /// Stores the root word, after every earlier write.
    pub fn set_root(&mut self, root: u32) {
        // SAFETY: a mapping is page-aligned and not empty, and the kernel only loads this word.
        let word = unsafe { AtomicU32::from_ptr(self.0.as_mut_ptr().cast()) };
        word.store(root, Ordering::SeqCst);
    }

    /// Memory that no program reads, for a data plane that meets no packet.
    pub fn anonymous(size: u32) -> io::Result<Self> {
        let memory = MmapOptions::new().len(size as usize).map_anon()?;
        Ok(Self(memory.into()))
    }

    #[cfg(test)]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: writes need `&mut self`.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr(), self.0.len()) }
    }
}

/// Memory that the XDP program writes while this process reads it.
pub struct SharedWords(MmapRaw);

impl SharedWords {
    /// Maps the first `size` bytes of a BPF map.
    pub fn new(map: BorrowedFd<'_>, size: usize) -> io::Result<Self> {
        MmapOptions::new().len(size).map_raw(&map).map(Self)
    }

    pub fn words(&self) -> &[AtomicU64] {
        let count = self.0.len() / size_of::<AtomicU64>();
        // SAFETY: a mapping is page-aligned, and the program stores only whole aligned words in it.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().cast(), count) }
    }
}
