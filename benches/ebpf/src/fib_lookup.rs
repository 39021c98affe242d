//! A forwarder on the kernel's FIB. It is given every advantage: it skips policy rules, and it
//! verifies no checksum and counts nothing.

#![allow(unsafe_code, reason = "the helper takes a C struct with unions")]

use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_PASS};
use aya_ebpf::bindings::{BPF_FIB_LOOKUP_DIRECT, bpf_fib_lookup};
use aya_ebpf::helpers;
use aya_ebpf::macros::xdp;
use aya_ebpf::programs::XdpContext;

use crate::frame::{Frame, IPV4, IPV6};
use crate::ring::EGRESS;

const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;

#[xdp]
pub fn fib_forward(ctx: XdpContext) -> u32 {
    forward(&ctx).unwrap_or(XDP_PASS)
}

#[inline(always)]
fn forward(ctx: &XdpContext) -> Option<u32> {
    let frame = Frame::new(ctx);
    let ethernet = frame.header::<14>(0)?;
    // SAFETY: the struct is integers only.
    let mut query: bpf_fib_lookup = unsafe { core::mem::zeroed() };
    query.ifindex = ctx.ingress_ifindex() as u32;
    match ethernet.be16(12) {
        IPV4 => {
            let ip = frame.header::<20>(14).filter(|ip| ip.get::<u8>(8) > 1)?;
            query.family = AF_INET;
            query.__bindgen_anon_1.tot_len = ip.be16(2);
            query.__bindgen_anon_3.ipv4_src = ip.get(12);
            query.__bindgen_anon_4.ipv4_dst = ip.get(16);
            look_up(ctx, &mut query)?;
            ip.decrement_ttl();
        }
        IPV6 => {
            let ip = frame.header::<40>(14).filter(|ip| ip.get::<u8>(7) > 1)?;
            query.family = AF_INET6;
            query.__bindgen_anon_1.tot_len = ip.be16(4).wrapping_add(40);
            query.__bindgen_anon_3.ipv6_src = ip.get(8);
            query.__bindgen_anon_4.ipv6_dst = ip.get(24);
            look_up(ctx, &mut query)?;
            ip.decrement_hop_limit();
        }
        _ => return None,
    }
    ethernet.put(0, query.dmac);
    ethernet.put(6, query.smac);
    Some(EGRESS.redirect(query.ifindex, 0).unwrap_or(XDP_ABORTED))
}

#[inline(always)]
fn look_up(ctx: &XdpContext, query: &mut bpf_fib_lookup) -> Option<()> {
    let size = size_of::<bpf_fib_lookup>() as i32;
    // SAFETY: the context is the running program's, and the size is the struct's.
    (unsafe { helpers::bpf_fib_lookup(ctx.ctx.cast(), query, size, BPF_FIB_LOOKUP_DIRECT) } == 0)
        .then_some(())
}
