//! EtherEncap (RFC 6956 section 5.1.4).

use aya_ebpf::programs::XdpContext;
use fe_abi::{Adjacency, Class, Reason};

use super::frame::{Frame, Header, IPV4, IPV6, VLAN};
use super::metadata::{Metadata, Step};

/// Replaces the Ethernet header and returns the egress port.
#[inline(always)]
pub fn encapsulate(
    ctx: &XdpContext,
    frame: Frame,
    adjacency: &Adjacency,
    meta: &Metadata,
) -> Step<u8> {
    let ether_type = if meta.class == Class::V4 { IPV4 } else { IPV6 };
    let header = if meta.is_plain() || (meta.network_offset == 14 && adjacency.vlan == 0) {
        let header = frame.header::<14>(0).ok_or(Reason::Runt)?;
        header.put(12, ether_type.to_be());
        header
    } else {
        core::hint::cold_path();
        retag(ctx, adjacency, ether_type, meta).ok_or(Reason::NoHeadroom)?
    };
    header.put(0, bytemuck::pod_read_unaligned::<u64>(&adjacency.macs[..8]));
    header.put(8, bytemuck::pod_read_unaligned::<u32>(&adjacency.macs[8..]));
    Ok(adjacency.port)
}

/// A non-zero priority needs a tag even where the VLAN is 0.
#[inline(always)]
fn retag(
    ctx: &XdpContext,
    adjacency: &Adjacency,
    ether_type: u16,
    meta: &Metadata,
) -> Option<Header<14>> {
    let tag = adjacency.vlan as u16 | (meta.vlan_priority << 13);
    let size = if tag == 0 { 14 } else { 18 };
    let frame = Frame::grow(ctx, size - meta.network_offset as i32)?;
    let header = frame.header::<18>(0)?;
    if tag == 0 {
        header.put(12, ether_type.to_be());
    } else {
        header.put(12, VLAN.to_be());
        header.put(14, tag.to_be());
        header.put(16, ether_type.to_be());
    }
    frame.header(0)
}
