//! The way into the committed configuration.

#![allow(unsafe_code, reason = "records are reached by offset")]

use aya_ebpf::bindings::BPF_F_MMAPABLE;
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use bytemuck::Pod;
use fe_abi::{ARENA_MASK, ARENA_SLACK, Memory, Version};

use super::frame::opaque;

/// A single value, which the loader enlarges to the arena's size. After one map lookup, each table
/// access is a mask and a load.
#[map]
static ARENA: Array<u32> = Array::with_max_entries(1, BPF_F_MMAPABLE);

#[derive(Clone, Copy)]
pub struct Arena {
    base: *const u8,
}

impl Arena {
    /// For a function that is given offsets. It must not read the root word.
    #[inline(always)]
    pub fn open() -> Option<Self> {
        Some(Self { base: ARENA.get_ptr(0)?.cast() })
    }

    /// Where a record is, or a part of one.
    #[inline(always)]
    pub fn offset<T>(self, record: &T) -> u64 {
        (opaque(core::ptr::from_ref(record) as usize) - opaque(self.base as usize)) as u64
    }

    #[inline(always)]
    pub fn record<T: Pod>(self, offset: u32) -> &'static T {
        const { assert!(size_of::<T>() <= ARENA_SLACK as usize) };
        let mut offset = offset as usize;
        // SAFETY: one AND, which the compiler must leave as it is, for the loader to find.
        unsafe {
            core::arch::asm!(
                "{0} &= {mask}",
                inout(reg) offset,
                mask = const ARENA_MASK,
                options(pure, nomem, nostack)
            )
        };
        // SAFETY: the mask and the slack keep the record inside the map value, as the verifier
        // confirms. The loader aligns records, and leaves them alone while a packet can reach them.
        unsafe { &*self.base.add(offset).cast() }
    }
}

impl Memory for Arena {
    #[inline(always)]
    fn at<T: Pod>(&self, offset: u32) -> &T {
        self.record(offset)
    }
}

/// The one configuration that a packet sees.
pub struct Tables {
    pub arena: Arena,
    pub version: &'static Version,
}

impl Tables {
    /// Reads the root word. Call it once for a packet.
    #[inline(always)]
    pub fn enter() -> Option<Self> {
        let arena = Arena::open()?;
        let root = arena.base.cast::<u32>();
        // SAFETY: the word is aligned and inside the map. A volatile read is made exactly once,
        // and every later load depends on it, which orders them after the loader's release store.
        let version = arena.record(unsafe { root.read_volatile() });
        Some(Self { arena, version })
    }
}
