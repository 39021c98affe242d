//! Stands in front of a forwarder in repeated test runs, which reuse one frame.
#![allow(unsafe_code, reason = "a map lookup yields a raw pointer")]

use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_DROP};
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::maps::{Array, ProgramArray};
use aya_ebpf::programs::XdpContext;

use crate::frame::Frame;

const HEADERS: u32 = 1 << 20;

/// The first seven words of each frame. They are read in order, which a CPU sees coming.
#[map]
static DRAWS: Array<[u64; 7]> = Array::with_max_entries(1, 0);
#[map]
static NEXT: Array<u32> = Array::with_max_entries(1, 0);
#[map]
static FORWARDER: ProgramArray = ProgramArray::with_max_entries(1, 0);

#[xdp(frags)]
pub fn draw(ctx: XdpContext) -> u32 {
    // SAFETY: one thread makes the test runs.
    let Some(next) = NEXT.get_ptr_mut(0).map(|next| unsafe { &mut *next }) else {
        return XDP_ABORTED;
    };
    *next = (*next + 1) % HEADERS;
    let (Some(words), Some(header)) = (DRAWS.get(*next), Frame::new(ctx.ctx).header::<56>(0))
    else {
        return XDP_ABORTED;
    };
    for (index, word) in words.iter().enumerate() {
        header.put(index * 8, *word);
    }
    // SAFETY: the context is the running program's.
    unsafe { FORWARDER.tail_call(&ctx, 0) };
    XDP_ABORTED
}

/// Shows what `draw` and the test run cost by themselves.
#[xdp(frags)]
pub fn nothing(_: XdpContext) -> u32 {
    XDP_DROP
}
