//! A source of frames that is faster than any socket, and the simplest use of AF_XDP.
#![allow(unsafe_code, reason = "a map lookup yields a raw pointer")]

use aya_ebpf::bindings::BPF_F_BROADCAST;
use aya_ebpf::bindings::xdp_action::XDP_DROP;
use aya_ebpf::macros::{map, xdp};
use aya_ebpf::maps::{Array, DevMap, XskMap};
use aya_ebpf::programs::XdpContext;

/// The way round, and the way to the router.
#[map]
static OUTLETS: DevMap = DevMap::with_max_entries(2, 0);
/// How many more frames may be sent.
#[map]
static BUDGET: Array<u64> = Array::with_max_entries(1, 0);
#[map]
static SOCKET: XskMap = XskMap::with_max_entries(1, 0);

/// Sends a frame round again, and a copy to the router.
#[xdp]
pub fn multiply(_: XdpContext) -> u32 {
    // SAFETY: the program runs on one queue.
    match BUDGET.get_ptr_mut(0).map(|budget| unsafe { &mut *budget }) {
        Some(budget @ 1..) => *budget -= 1,
        _ => return XDP_DROP,
    }
    OUTLETS.redirect(0, BPF_F_BROADCAST.into()).unwrap_or(XDP_DROP)
}

#[xdp]
pub fn to_socket(_: XdpContext) -> u32 {
    SOCKET.redirect(0, 0).unwrap_or(XDP_DROP)
}
