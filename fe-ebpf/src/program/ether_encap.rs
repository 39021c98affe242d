//! EtherEncap (RFC 6956 section 5.1.4).

use fe_abi::tags::{TAG_SIZE, UNTAGGED_HEADER};
use fe_abi::{Adjacency, Class, ETH_P_IP, ETH_P_IPV6, Reason};

use super::frame::{self, ETHER_TYPE_AT, Header};
use super::ip::Ip;
use super::packet::{Packet, Step, stop};

const ONE_TAG: usize = UNTAGGED_HEADER + TAG_SIZE;
const TWO_TAGS: usize = ONE_TAG + TAG_SIZE;

/// A frame that is ready to be sent.
#[derive(Clone, Copy)]
pub struct Egress {
    pub adjacency: &'static Adjacency,
    /// How much longer its header is than that which it came with.
    pub growth: i32,
}

/// Replaces the Ethernet header. Each new tag has the priority of the frame's first.
#[inline(always)]
pub fn encapsulate<H: Ip>(packet: Packet<'_>, adjacency: &'static Adjacency) -> Step<Egress> {
    let mut header_length = u32::from(adjacency.header_length);
    // In its place in a tag that is stored as a word.
    let priority = u32::from_ne_bytes([0, 0, packet.meta.priority.get(), 0]);
    // A priority needs a tag even where the VLAN is 0.
    if priority != 0 && header_length == UNTAGGED_HEADER as u32 {
        header_length = ONE_TAG as u32;
    }
    let growth = header_length as i32 - i32::from(packet.meta.network_offset.get());
    if growth != 0 && !frame::grow(packet.ctx, growth) {
        return stop(Reason::NoHeadroom);
    }

    // An IP header follows, so the frame is this long whatever its tags.
    let Some(header): Option<Header<TWO_TAGS>> = packet.frame().header(0) else {
        return stop(Reason::Runt);
    };
    let ether_type = if H::CLASS == Class::V4 { ETH_P_IP } else { ETH_P_IPV6 }.to_be();
    header.put(0, bytemuck::pod_read_unaligned::<u64>(&adjacency.macs[..8]));
    header.put(8, bytemuck::pod_read_unaligned::<u32>(&adjacency.macs[8..]));
    if header_length == UNTAGGED_HEADER as u32 {
        header.put(ETHER_TYPE_AT, ether_type);
    } else if header_length == ONE_TAG as u32 {
        header.put(ETHER_TYPE_AT, adjacency.tags[0] | priority);
        header.put(ETHER_TYPE_AT + TAG_SIZE, ether_type);
    } else {
        header.put(ETHER_TYPE_AT, adjacency.tags[0] | priority);
        header.put(ETHER_TYPE_AT + TAG_SIZE, adjacency.tags[1] | priority);
        header.put(ETHER_TYPE_AT + 2 * TAG_SIZE, ether_type);
    }
    Ok(Egress { adjacency, growth })
}
