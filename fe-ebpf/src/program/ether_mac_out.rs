//! EtherMACOut (RFC 6956 section 5.1.5). Its AdminStatus and MTU are folded into the adjacency.

use aya_ebpf::bindings::xdp_action::XDP_REDIRECT;
use aya_ebpf::helpers::bpf_redirect_map;
use aya_ebpf::macros::map;
use aya_ebpf::maps::DevMap;
use fe_abi::counters::Traffic;
use fe_abi::{MAX_PORTS, Reason};

use super::counters::Block;
use super::ether_encap::Egress;
use super::packet::{Packet, Step, stop};

/// Network devices, by PHYPortID. The loader sets its size.
#[map]
static PORTS: DevMap = DevMap::with_max_entries(1, 0);

/// Sends a frame from a port, and counts it for its ports and its interfaces. Returns XDP's action.
#[inline(always)]
pub fn send(packet: Packet<'_>, Egress { adjacency, growth }: Egress) -> Step<u32> {
    if !redirect(adjacency.port) {
        return stop(Reason::EgressGone);
    }
    if let Some(block) = Block::of_this_cpu() {
        count_forwarded(block, packet, adjacency.port);
        let length = packet.meta.frame_length.get();
        block.interface(packet.meta.interface.part(|interface| &interface.counters), |traffic| {
            traffic.in_packets += 1;
            traffic.in_bytes += u64::from(length);
        });
        block.interface(u32::from(adjacency.counters) * size_of::<Traffic>() as u32, |traffic| {
            traffic.out_packets += 1;
            traffic.out_bytes += u64::from(length.wrapping_add_signed(growth));
        });
    }
    Ok(XDP_REDIRECT)
}

/// Returns whether the port has a device. aya's wrapper takes five instructions more.
#[allow(unsafe_code, reason = "a helper")]
#[inline(always)]
fn redirect(port: u8) -> bool {
    let map = core::ptr::from_ref(&PORTS).cast_mut().cast();
    // SAFETY: the loader turns the address of a map's definition into the map.
    unsafe { bpf_redirect_map(map, port.into(), 0) == XDP_REDIRECT.into() }
}

/// Counts a packet from RedirectIn. User space sends it, and counts it for its egress interface.
#[inline(always)]
pub fn count_injected(packet: Packet<'_>, egress: Egress) {
    if let Some(block) = Block::of_this_cpu() {
        count_forwarded(block, packet, egress.adjacency.port);
    }
}

#[inline(always)]
fn count_forwarded(block: Block, packet: Packet<'_>, egress: u8) {
    let family = packet.family();
    block.port(packet.port(), |counters| counters.forwarded[family][slot(egress)] += 1);
}

/// A port's place in the counters.
#[inline(always)]
pub fn slot(port: u8) -> usize {
    usize::from(port).wrapping_sub(1) % MAX_PORTS
}
