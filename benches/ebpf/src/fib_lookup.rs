//! A forwarder on the kernel's FIB. It is given every advantage: it skips policy rules, and it
//! verifies no checksum and counts nothing.

#![allow(unsafe_code, reason = "the helper takes a C struct with unions")]

use core::mem::{MaybeUninit, offset_of};

use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_PASS};
use aya_ebpf::bindings::{BPF_FIB_LOOKUP_DIRECT, bpf_fib_lookup};
use aya_ebpf::helpers;
use aya_ebpf::macros::xdp;
use aya_ebpf::programs::XdpContext;

use crate::frame::{Frame, Header, IPV4, IPV6};
use crate::ring::EGRESS;

const AF_INET: u64 = 2;
const AF_INET6: u64 = 10;

#[xdp]
pub fn fib_forward(ctx: XdpContext) -> u32 {
    forward(&ctx).unwrap_or(XDP_PASS)
}

/// The same, for a tail call from `draw`.
#[xdp(frags)]
pub fn fib_forward_frags(ctx: XdpContext) -> u32 {
    forward(&ctx).unwrap_or(XDP_PASS)
}

#[inline(always)]
fn forward(ctx: &XdpContext) -> Option<u32> {
    let frame = Frame::new(ctx.ctx);
    let ethernet = frame.header::<14>(0)?;
    let egress;
    match ethernet.be16(12) {
        IPV4 => {
            let ip = frame.header::<20>(14).filter(|ip| ip.get::<u8>(8) > 1)?;
            let addresses = [ip.get::<u32>(12).into(), 0, ip.get::<u32>(16).into(), 0];
            egress = look_up(ctx, ethernet, AF_INET, ip.be16(2), addresses)?;
            ip.decrement_ttl();
        }
        IPV6 => {
            let ip = frame.header::<40>(14).filter(|ip| ip.get::<u8>(7) > 1)?;
            let addresses = [ip.get(8), ip.get(16), ip.get(24), ip.get(32)];
            egress = look_up(ctx, ethernet, AF_INET6, ip.be16(4).wrapping_add(40), addresses)?;
            ip.decrement_hop_limit();
        }
        _ => return None,
    }
    Some(EGRESS.redirect(egress, 0).unwrap_or(XDP_ABORTED))
}

/// Writes the MAC addresses and returns the egress interface. The query is filled a word at a
/// time, because assigning its fields compiles to bytewise `memset` and `memcpy` calls.
#[inline(always)]
fn look_up(
    ctx: &XdpContext,
    ethernet: Header<14>,
    family: u64,
    length: u16,
    [a, b, c, d]: [u64; 4],
) -> Option<u32> {
    const SIZE: usize = size_of::<bpf_fib_lookup>();
    const {
        assert!(
            SIZE == 64
                && offset_of!(bpf_fib_lookup, ifindex) == 8
                && offset_of!(bpf_fib_lookup, smac) == 52
        )
    };
    let words = [family | u64::from(length) << 48, ctx.ingress_ifindex() as u64, a, b, c, d, 0, 0];
    let mut query = MaybeUninit::<[u64; 8]>::uninit();
    let query = query.as_mut_ptr().cast::<u64>();
    // SAFETY: every access is inside the eight words, all of which are written first. The context
    // is the running program's.
    let [ifindex, low, high] = unsafe {
        words
            .into_iter()
            .enumerate()
            .for_each(|(index, word)| query.add(index).write_volatile(word));
        if helpers::bpf_fib_lookup(ctx.ctx.cast(), query.cast(), SIZE as i32, BPF_FIB_LOOKUP_DIRECT)
            != 0
        {
            return None;
        }
        [query.add(1).read(), query.add(6).read(), query.add(7).read()]
    };
    // The struct ends with the source address, then the destination.
    ethernet.put(0, high >> 16 | (low >> 32) << 48);
    ethernet.put(8, (low >> 48 | high << 16) as u32);
    Some(ifindex as u32)
}
