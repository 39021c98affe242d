//! The way into the committed configuration.

#![allow(unsafe_code, reason = "records are reached by offset")]

use aya_ebpf::Global;
use aya_ebpf::bindings::BPF_F_MMAPABLE;
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use bytemuck::Pod;
use fe_abi::{ARENA_SLACK, Memory, Version};

/// A single value, which the loader enlarges to the arena's size. After one map lookup, each table
/// access is a mask and a load.
#[map]
static ARENA: Array<u32> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// The arena's size, less one. It is frozen, so the verifier knows its value.
#[unsafe(no_mangle)]
static ARENA_MASK: Global<u32> = Global::new(0);

#[derive(Clone, Copy)]
pub struct Arena {
    base: *const u8,
    mask: u32,
}

impl Arena {
    /// The same arena, with a mask that the verifier knows even if this copy has been on the stack.
    #[inline(always)]
    pub fn refreshed(self) -> Self {
        Self { mask: ARENA_MASK.load(), ..self }
    }

    #[inline(always)]
    pub fn record<T: Pod>(self, offset: u32) -> &'static T {
        const { assert!(size_of::<T>() <= ARENA_SLACK as usize) };
        // SAFETY: the mask and the slack keep the record inside the map value, as the verifier
        // confirms. The loader aligns records, and leaves them alone while a packet can reach them.
        unsafe { &*self.base.add((offset & self.mask) as usize).cast() }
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
        let root = ARENA.get_ptr(0)?;
        let arena = Arena { base: root.cast(), mask: ARENA_MASK.load() };
        // SAFETY: the word is aligned and inside the map. A volatile read is made exactly once,
        // and every later load depends on it, which orders them after the loader's release store.
        let version = arena.record(unsafe { root.read_volatile() });
        Some(Self { arena, version })
    }
}
