//! What the LFBs have found out about a packet.

#![allow(unsafe_code, reason = "volatile access")]

use core::cell::UnsafeCell;
use core::mem::{MaybeUninit, offset_of};

use fe_abi::tags::UNTAGGED_HEADER;
use fe_abi::{Class, Interface, Punt};

/// A value that stays on the stack, and is read where it is used.
///
/// eBPF has ten registers. Left to itself, the compiler carries every field in one to every way out
/// of the pipeline, and spends more on that than on the packet.
#[repr(transparent)]
pub struct Field<T>(UnsafeCell<T>);

impl<T: Copy> Field<T> {
    #[inline(always)]
    pub fn get(&self) -> T {
        self.part(|whole| whole)
    }

    /// Reads one part of the value.
    #[inline(always)]
    pub fn part<U: Copy>(&self, select: impl FnOnce(&T) -> &U) -> U {
        // SAFETY: the reference is valid, and ends before any `set`.
        unsafe { core::ptr::from_ref(select(&*self.0.get())).read_volatile() }
    }

    #[inline(always)]
    pub fn set(&self, value: T) {
        // SAFETY: no reference to the value outlives `part`, and one CPU runs the program.
        unsafe { self.0.get().write_volatile(value) }
    }
}

/// A packet's metadata. It has offsets and no pointers, so that an exported function can take it.
///
/// The verifier follows later code once for each value that it has seen stored at the start of a
/// stack word, and forgets any other. So the fields that steer the pipeline start no word.
#[repr(C, align(8))]
pub struct Metadata {
    pub rule: Field<u32>,
    pub hop_selector: Field<u32>,

    /// The priority of the frame's first tag, in the top three bits.
    pub priority: Field<u8>,
    /// The number of its [`Class`].
    pub class: Field<u8>,
    pub network_offset: Field<u8>,
    /// Whether the frame was a link-layer broadcast or multicast.
    pub to_group: Field<u8>,
    /// The number of the reason for which the packet is to go to the CE, or 0.
    pub exception: Field<u8>,
    /// How far the flow is known.
    pub flow_state: Field<u8>,
    pub protocol: Field<u8>,
    /// The number of its [`Kind`](fe_abi::classifier::Kind).
    pub kind: Field<u8>,

    /// The offset of the version that the packet sees.
    pub version: Field<u32>,
    /// Over all the frame's buffers.
    pub frame_length: Field<u32>,
    /// A copy of its interface's record.
    pub interface: Field<Interface>,

    pub source_port: Field<u32>,
    /// From the IP header on.
    pub length: Field<u32>,
    pub flags: Field<u32>,
    pub destination_port: Field<u32>,
}

impl Metadata {
    /// Gives `place` the metadata of a packet of which nothing is known yet.
    #[inline(always)]
    pub fn init(place: &mut MaybeUninit<Self>, version: u32) -> &Self {
        const BLANK: [u64; size_of::<Metadata>() / 8] = {
            let mut words = [0; _];
            // No rule and no hop selector.
            words[offset_of!(Metadata, rule) / 8] = Punt::NONE as u64 * 0x1_0000_0001;
            words[offset_of!(Metadata, class) / 8] = (Class::Other as u64)
                << (offset_of!(Metadata, class) % 8 * 8)
                | (UNTAGGED_HEADER as u64) << (offset_of!(Metadata, network_offset) % 8 * 8);
            words
        };
        // The version has the low half of its word. So it takes no store of its own.
        const { assert!(offset_of!(Metadata, version) % 8 == 0) };
        let mut words = BLANK;
        words[offset_of!(Metadata, version) / 8] = version.into();
        // SAFETY: the words fill the place, and any bits are valid in every field.
        unsafe {
            write_words(place.as_mut_ptr().cast(), &words);
            place.assume_init_ref()
        }
    }

    #[inline(always)]
    pub fn set_interface(&self, interface: &Interface) {
        let words: &[u64; size_of::<Interface>() / 8] = bytemuck::cast_ref(interface);
        // SAFETY: the field is aligned and has so many words. See also `Field::set`.
        unsafe { write_words(self.interface.0.get().cast(), words) }
    }
}

/// The compiler would call a `memset` or `memcpy` that works byte by byte.
///
/// # Safety
/// `place` must be aligned, and valid for `N` words.
#[inline(always)]
unsafe fn write_words<const N: usize>(place: *mut u64, words: &[u64; N]) {
    for (index, word) in words.iter().enumerate() {
        // SAFETY: by the caller's promise.
        unsafe { place.add(index).write_volatile(*word) }
    }
}
