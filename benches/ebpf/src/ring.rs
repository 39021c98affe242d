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

/// How many words at the start of a frame the reflector checks and restores.
const WORDS: usize = 7;

/// What the benchmark tells the reflector. `benches/src/ring.rs` has this layout too.
#[repr(C)]
struct Settings {
    /// The reflector drops every frame once it has reflected this many in all.
    budget: u64,
    /// The start of a frame as the reflector sends it.
    sent: [u64; WORDS],
    /// The start of a frame as it should come back.
    expected: [u64; WORDS],
    /// For words 4 and 5, the bits of a source port that is to change on each lap.
    varying: [u64; 2],
}

#[repr(C)]
struct Counts {
    reflected: u64,
    /// The reflected frames that had come back wrong.
    wrong: u64,
}

#[map]
static SETTINGS: Array<Settings> = Array::with_max_entries(1, 0);
#[map]
static COUNTS: Array<Counts> = Array::with_max_entries(1, 0);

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
    if counts.reflected >= settings.budget || header.get::<u8>(0) & 1 != 0 {
        return XDP_DROP;
    }

    // The lap's number in each pair of bytes, of which the settings pick one.
    let lap = (counts.reflected & 0xffff) * 0x0001_0001_0001_0001;
    let mut difference = 0;
    for word in 0..WORDS {
        let varying = if word == 4 || word == 5 { settings.varying[word - 4] } else { 0 };
        difference |= (header.get::<u64>(word * 8) ^ settings.expected[word]) & !varying;
        header.put(word * 8, settings.sent[word] ^ (lap & varying));
    }

    counts.reflected += 1;
    counts.wrong += u64::from(difference != 0);
    EGRESS.redirect(0, 0).unwrap_or(XDP_ABORTED)
}
