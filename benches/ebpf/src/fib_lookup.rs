//! A forwarder on the kernel's FIB. It is given every advantage: it skips policy rules, and it
//! verifies no checksum and counts nothing.

#![allow(unsafe_code, reason = "the helper takes a C struct with unions")]

use core::mem::{MaybeUninit, offset_of};

use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_PASS};
use aya_ebpf::bindings::{BPF_FIB_LOOKUP_DIRECT, bpf_fib_lookup};
use aya_ebpf::helpers;
use aya_ebpf::macros::xdp;
use aya_ebpf::programs::XdpContext;

use crate::frame::{Frame, Header};
use crate::ring::EGRESS;

const AF_INET: u64 = 2;
const AF_INET6: u64 = 10;

const ETH_P_IP: u16 = 0x0800;
const ETH_P_IPV6: u16 = 0x86dd;
const ETH_HLEN: usize = 14;
const ETHER_TYPE: usize = 12;

const IPV4_HEADER: usize = 20;
const IPV4_TOTAL_LENGTH: usize = 2;
const IPV4_TTL: usize = 8;
const IPV4_CHECKSUM: usize = 10;
const IPV4_SOURCE: usize = 12;
const IPV4_DESTINATION: usize = 16;

const IPV6_HEADER: usize = 40;
const IPV6_PAYLOAD_LENGTH: usize = 4;
const IPV6_HOP_LIMIT: usize = 7;
const IPV6_SOURCE: usize = 8;
const IPV6_DESTINATION: usize = 24;

#[xdp]
pub fn fib_forward(ctx: XdpContext) -> u32 {
    forward(&ctx).unwrap_or(XDP_PASS)
}

/// The forwarder in the form that `draw` can tail-call.
#[xdp(frags)]
pub fn fib_forward_frags(ctx: XdpContext) -> u32 {
    forward(&ctx).unwrap_or(XDP_PASS)
}

#[inline(always)]
fn forward(ctx: &XdpContext) -> Option<u32> {
    let frame = Frame::new(ctx.ctx);
    let ethernet = frame.header::<ETH_HLEN>(0)?;
    let egress;
    match ethernet.be16(ETHER_TYPE) {
        ETH_P_IP => {
            let ip =
                frame.header::<IPV4_HEADER>(ETH_HLEN).filter(|ip| ip.get::<u8>(IPV4_TTL) > 1)?;
            let addresses =
                [ip.get::<u32>(IPV4_SOURCE).into(), 0, ip.get::<u32>(IPV4_DESTINATION).into(), 0];
            egress = look_up(ctx, ethernet, AF_INET, ip.be16(IPV4_TOTAL_LENGTH), addresses)?;
            decrement_ttl(ip);
        }
        ETH_P_IPV6 => {
            let ip = frame
                .header::<IPV6_HEADER>(ETH_HLEN)
                .filter(|ip| ip.get::<u8>(IPV6_HOP_LIMIT) > 1)?;
            let addresses = [
                ip.get(IPV6_SOURCE),
                ip.get(IPV6_SOURCE + 8),
                ip.get(IPV6_DESTINATION),
                ip.get(IPV6_DESTINATION + 8),
            ];
            let length = ip.be16(IPV6_PAYLOAD_LENGTH).wrapping_add(IPV6_HEADER as u16);
            egress = look_up(ctx, ethernet, AF_INET6, length, addresses)?;
            ip.put(IPV6_HOP_LIMIT, ip.get::<u8>(IPV6_HOP_LIMIT) - 1);
        }
        _ => return None,
    }
    Some(EGRESS.redirect(egress, 0).unwrap_or(XDP_ABORTED))
}

/// Ages an IPv4 packet with the same instructions as the FE.
#[inline(always)]
fn decrement_ttl(ip: Header<IPV4_HEADER>) {
    ip.put(IPV4_TTL, ip.get::<u8>(IPV4_TTL) - 1);
    let sum = u32::from(ip.get::<u16>(IPV4_CHECKSUM)) + u32::from(0x0100_u16.to_be());
    ip.put(IPV4_CHECKSUM, (sum + ((sum + 1) >> 16)) as u16);
}

/// Writes the MAC addresses and returns the egress interface. The query is filled a word at a
/// time, because assigning its fields compiles to bytewise `memset` and `memcpy` calls.
/// `a` to `d` are the source and the destination address, in two words each.
#[inline(always)]
fn look_up(
    ctx: &XdpContext,
    ethernet: Header<ETH_HLEN>,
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
