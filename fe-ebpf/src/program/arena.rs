//! The way into the committed configuration.

#![allow(unsafe_code, reason = "records are reached by offset")]

use bytemuck::Pod;
use fe_abi::{ARENA_ADDRESS, ARENA_MASK, ARENA_SLACK, Memory, Version};

use super::frame::reload;

/// The single value of a map. The loader writes its address and its size into the instructions, so
/// it needs no lookup and takes no register.
#[derive(Clone, Copy)]
pub struct Arena;

impl Arena {
    /// An array in the record must not be indexed by a variable. In the largest arena that would pass
    /// the verifier's limit on offsets, so add the index to `offset` instead.
    #[inline(always)]
    pub fn record<T: Pod>(self, offset: u32) -> &'static T {
        const { assert!(size_of::<T>() <= ARENA_SLACK as usize) };
        let address: *const T;
        // SAFETY: arithmetic, which the compiler must leave as it is for the loader to find.
        unsafe {
            core::arch::asm!(
                "{offset} &= {mask}",
                "{address} = {start} ll",
                "{address} += {offset}",
                offset = inout(reg) offset as usize => _,
                address = out(reg) address,
                mask = const ARENA_MASK,
                start = const ARENA_ADDRESS,
                options(pure, nomem, nostack)
            )
        };
        // SAFETY: the mask and the slack keep the record inside the map value, as the verifier
        // confirms. The loader aligns records, and leaves them alone while a packet can reach them.
        unsafe {
            core::hint::assert_unchecked(!address.is_null());
            &*address
        }
    }

    /// Reads the first word, which a commit changes.
    #[inline(always)]
    fn root(self) -> u32 {
        let start: *const u32;
        // SAFETY: the word is aligned and inside the map. A volatile read is made exactly once,
        // and every later load depends on it, which orders them after the loader's release store.
        unsafe {
            core::arch::asm!(
                "{start} = {address} ll",
                start = out(reg) start,
                address = const ARENA_ADDRESS,
                options(pure, nomem, nostack)
            );
            start.read_volatile()
        }
    }
}

impl Memory for Arena {
    #[inline(always)]
    fn at<T: Pod>(&self, offset: u32) -> &T {
        self.record(offset)
    }
}

/// The one configuration that a packet sees.
#[derive(Clone, Copy)]
pub struct Tables {
    pub version: &'static Version,
}

impl Tables {
    /// Reads the root word, and returns it too. Call it once for a packet.
    #[inline(always)]
    pub fn enter() -> (Self, u32) {
        let root = Arena.root();
        (Self::resume(root), root)
    }

    /// The tables that a caller has entered, by the offset of their version.
    #[inline(always)]
    pub fn resume(version: u32) -> Self {
        Self { version: Arena.record(version) }
    }

    /// A key's value in the exact-match table.
    #[inline(always)]
    pub fn find(self, key: u64) -> Option<u32> {
        self.version.exact.get(Arena, key)
    }

    /// Hides a value from the verifier, which otherwise follows all later code once for each constant
    /// that the value can be.
    #[inline(always)]
    pub fn hide(self, value: u32) -> u32 {
        value ^ reload(&self.version.zero)
    }
}
