//! The two programs that only pass frames on.

#![allow(unsafe_code, reason = "a map lookup yields a raw pointer")]

use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_DROP};
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::maps::{Array, DevMap};
use aya_ebpf::programs::XdpContext;

use crate::frame::Frame;

/// Interfaces by index. Entry 0 is the one way out of the programs in this file.
#[map]
pub static EGRESS: DevMap = DevMap::with_max_entries(64, 0);

/// The budget of frames; the seven words that a frame starts with; those that it should come back
/// with; and for words 4 and 5, the bits of a source port that is to change on each lap.
#[map]
static SETTINGS: Array<[u64; 17]> = Array::with_max_entries(1, 0);

/// Frames reflected, and those of them that came back wrong.
#[map]
static COUNTS: Array<[u64; 2]> = Array::with_max_entries(1, 0);

/// The limit for any forwarder: it looks at nothing.
#[xdp]
pub fn bare_redirect(_: XdpContext) -> u32 {
    EGRESS.redirect(0, 0).unwrap_or(XDP_ABORTED)
}

/// Checks a forwarded frame, restores its headers, and sends it round again while the budget lasts.
#[xdp]
pub fn reflect(ctx: XdpContext) -> u32 {
    let (Some(settings), Some(counts), Some(header)) =
        (SETTINGS.get(0), COUNTS.get_ptr_mut(0), Frame::new(ctx.ctx).header::<56>(0))
    else {
        return XDP_DROP;
    };
    // SAFETY: the program runs on one queue, and nothing else writes the counts.
    let counts = unsafe { &mut *counts };
    // The links' own multicast, such as MLD reports, is no part of the ring.
    if counts[0] >= settings[0] || header.get::<u8>(0) & 1 != 0 {
        return XDP_DROP;
    }
    // The lap's number in each pair of bytes, of which the settings pick one.
    let lap = (counts[0] & 0xffff) * 0x0001_0001_0001_0001;
    let mut difference = 0;
    for word in 0..7 {
        let varying = if word == 4 || word == 5 { settings[11 + word] } else { 0 };
        difference |= (header.get::<u64>(word * 8) ^ settings[8 + word]) & !varying;
        header.put(word * 8, settings[1 + word] ^ (lap & varying));
    }
    counts[0] += 1;
    counts[1] += u64::from(difference != 0);
    EGRESS.redirect(0, 0).unwrap_or(XDP_ABORTED)
}
