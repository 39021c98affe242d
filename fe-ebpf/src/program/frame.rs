//! Bounds-checked access to the frame.

#![allow(unsafe_code, reason = "the kernel hands the frame over as two addresses")]

use aya_ebpf::bindings::xdp_md;
use aya_ebpf::helpers::{
    bpf_xdp_adjust_head, bpf_xdp_adjust_tail, bpf_xdp_get_buff_len, bpf_xdp_load_bytes,
};
use bytemuck::Pod;

/// Where the EtherType, or the first tag, is in an Ethernet header.
pub const ETHER_TYPE_AT: usize = 12;
pub const ETH_P_ARP: u16 = 0x0806;

/// The bounds of the frame's first buffer.
#[derive(Clone, Copy)]
pub struct Frame {
    start: usize,
    end: usize,
}

impl Frame {
    #[inline(always)]
    pub fn new(ctx: *mut xdp_md) -> Self {
        // SAFETY: the context is the running program's. Reading its fields again is cheaper than
        // keeping them.
        let ctx = unsafe { &*ctx };
        Self { start: reload(&ctx.data) as usize, end: reload(&ctx.data_end) as usize }
    }

    /// The `N` bytes at `offset`, if the frame has them.
    #[inline(always)]
    pub fn header<const N: usize>(self, offset: usize) -> Option<Header<N>> {
        let start = self.start + offset;
        // Opaque, or the compiler rewrites the test into a form that the verifier cannot follow.
        (opaque(start + N) <= self.end).then_some(Header(start as *mut u8))
    }

    /// The `N` bytes that follow a header, if the frame has them.
    #[inline(always)]
    pub fn after<const M: usize, const N: usize>(self, header: Header<M>) -> Option<Header<N>> {
        Self { start: header.0 as usize, ..self }.header(M)
    }

    /// The length of the frame's first buffer.
    #[inline(always)]
    pub fn first_buffer(self) -> u32 {
        opaque(self.end - self.start) as u32
    }
}

/// Adds `bytes` to the front of the frame, or removes them if negative. Returns whether it could.
/// The verifier refuses any later use of an earlier `Frame` or `Header`.
#[inline(always)]
pub fn grow(ctx: *mut xdp_md, bytes: i32) -> bool {
    // SAFETY: the context is the running program's.
    unsafe { bpf_xdp_adjust_head(ctx, -bytes) == 0 }
}

/// Cuts `bytes` off the end of the frame. Returns whether it could.
/// The verifier refuses any later use of an earlier `Frame` or `Header`.
#[inline(always)]
pub fn shorten(ctx: *mut xdp_md, bytes: u32) -> bool {
    // SAFETY: the context is the running program's.
    unsafe { bpf_xdp_adjust_tail(ctx, -(bytes as i32)) == 0 }
}

/// The frame's length, over all its buffers.
#[inline(always)]
pub fn length(ctx: *mut xdp_md) -> u32 {
    // SAFETY: the context is the running program's.
    unsafe { bpf_xdp_get_buff_len(ctx) as u32 }
}

/// The four bytes at any offset, in any buffer.
#[inline(always)]
pub fn load(ctx: *mut xdp_md, offset: u32) -> Option<[u8; 4]> {
    let mut word = 0_u32;
    // SAFETY: the helper writes four bytes, or fails.
    (unsafe { bpf_xdp_load_bytes(ctx, offset, (&raw mut word).cast(), 4) } == 0)
        .then(|| word.to_ne_bytes())
}

/// The four words at any offset, in any buffer.
#[inline(always)]
pub fn load_words(ctx: *mut xdp_md, offset: u32) -> Option<[u64; 4]> {
    let mut words = core::mem::MaybeUninit::<[u64; 4]>::uninit();
    // SAFETY: the helper writes all 32 bytes, or fails.
    unsafe {
        let result = bpf_xdp_load_bytes(ctx, offset, words.as_mut_ptr().cast(), 32);
        (result == 0).then(|| words.assume_init())
    }
}

/// Copies up to `MOST` bytes of the frame into `record`, after its first `N`. Returns those, and the
/// frame's length.
#[inline(always)]
pub fn copy_start<const N: usize, const MOST: usize, T>(
    ctx: *mut xdp_md,
    record: &mut core::mem::MaybeUninit<T>,
) -> (Header<N>, u32) {
    const { assert!(N + MOST <= size_of::<T>() && MOST.is_power_of_two()) };
    let start = record.as_mut_ptr().cast::<u8>();
    let length = length(ctx);
    // From 1 to `MOST`, in a form that the verifier can follow.
    let count = opaque((length as usize).min(MOST).wrapping_sub(1)) % MOST + 1;
    // SAFETY: the bytes fit the record, by the assertion.
    unsafe { bpf_xdp_load_bytes(ctx, 0, start.add(N).cast(), count as u32) };
    (Header(start), length)
}

/// Hides a value from the optimiser.
#[inline(always)]
pub fn opaque(mut value: usize) -> usize {
    // SAFETY: the move changes nothing. An empty block would yield line records that the kernel refuses.
    unsafe { core::arch::asm!("{0} = {0}", inout(reg) value, options(pure, nomem, nostack)) };
    value
}

/// Reads a value where it is needed, so that the compiler does not keep it in a register.
#[inline(always)]
pub fn reload<T: Copy>(place: &T) -> T {
    // SAFETY: a reference is valid and aligned.
    unsafe { core::ptr::from_ref(place).read_volatile() }
}

/// `N` bytes known to be inside the frame, or a copy of it.
#[derive(Clone, Copy)]
pub struct Header<const N: usize>(*mut u8);

impl<const N: usize> Header<N> {
    #[inline(always)]
    pub fn get<T: Pod>(self, at: usize) -> T {
        assert!(at + size_of::<T>() <= N);
        // SAFETY: inside the header, by the line above.
        unsafe { self.0.add(at).cast::<T>().read_unaligned() }
    }

    #[inline(always)]
    pub fn put<T: Pod>(self, at: usize, value: T) {
        assert!(at + size_of::<T>() <= N);
        // SAFETY: inside the header, by the line above.
        unsafe { self.0.add(at).cast::<T>().write_unaligned(value) }
    }

    #[inline(always)]
    pub fn be16(self, at: usize) -> u16 {
        u16::from_be(self.get(at))
    }
}
