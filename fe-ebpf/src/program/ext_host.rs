//! Ext-Host: the packets that the host takes, although the FE could route them.

#![allow(unsafe_code, reason = "exported symbols, and a map lookup that yields a raw pointer")]

use aya_ebpf::bindings::{BPF_F_MMAPABLE, xdp_md};
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use fe_abi::host::Claims;
use fe_abi::{Class, Reason};

use super::arena::Arena;
use super::frame::opaque;
use super::ip::{Ip, Ipv4, Ipv6, UDP, ipv4};
use super::link_traffic::is_neighbour_discovery;
use super::metadata::Metadata;
use super::packet::Packet;
use super::upper_layer::is_extension;

pub const DHCP_CLIENT: u16 = 68;
/// The bytes of a UDP header up to the end of its ports.
const PORTS: usize = 4;

/// By hop selector: not 0 if a watched next hop has forwarded a packet. The loader sets its size.
#[map]
static USED_HOPS: Array<u64> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// Marks the packet for the CE if the host takes it.
#[inline(always)]
pub fn claim<H: Ip>(packet: Packet<'_>, header: H) {
    let claims = packet.meta.interface.part(|interface| &interface.claims[H::FAMILY]);
    if claims == Claims::NONE {
        return;
    }
    if H::CLASS == Class::V6
        && claims.has(Claims::DISCOVERY)
        && (header.protocol() == H::ICMP || is_extension(header.protocol()))
    {
        core::hint::cold_path();
        claim_discovery(packet.ctx, packet.meta);
    }
    let is_claimed = match header.as_v4() {
        _ if claims.has(Claims::ALL) => true,
        Some(header) => claims_ipv4(packet, header, claims),
        None => false,
    };
    if is_claimed {
        packet.raise(Reason::LeftToHost);
    }
}

#[inline(always)]
fn claims_ipv4(packet: Packet<'_>, header: Ipv4, claims: Claims) -> bool {
    let own_sources = &packet.tables.version.host.own_sources;
    is_for_dhcp_client(packet, header)
        || (claims.has(Claims::OWN_SOURCES)
            && own_sources.contains(Arena, |at| header.get(ipv4::SOURCE + at)))
}

/// A DHCP client reads from a packet socket, so its packets can have any destination. The answer
/// does not hold for a packet with options, which is for the CE already.
#[inline(always)]
fn is_for_dhcp_client(packet: Packet<'_>, header: Ipv4) -> bool {
    // If the ports are in a later buffer, the host looks at them.
    header.protocol() == UDP
        && header
            .following::<PORTS>(packet.frame())
            .is_none_or(|ports| ports.get::<u16>(2) == DHCP_CLIENT.to_be())
        && header.be16(ipv4::FRAGMENT) & ipv4::IP_OFFSET == 0
        && packet.meta.length.get() >= Ipv4::SIZE + PORTS as u32
}

/// Marks an IPv6 packet for the CE if it is Neighbor Discovery. Its result means nothing, but it must
/// have one.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn claim_discovery(ctx: *mut xdp_md, meta: *const Metadata) -> u32 {
    if let Some(packet) = Packet::resume(ctx, meta)
        && let Some(upper) = packet.span().upper_layer(Class::V6 as u8)
        && upper.protocol == Ipv6::ICMP
        && upper.fragment_offset == 0
        && let Some([icmp_type, ..]) = packet.span().read(upper.offset)
        && is_neighbour_discovery(icmp_type)
    {
        packet.raise(Reason::ProxyDiscovery);
    }
    opaque(0) as u32
}

/// Notes that a watched next hop has forwarded a packet.
#[inline(always)]
pub fn note_use(selector: u32) {
    let Some(flag) = USED_HOPS.get_ptr_mut(selector) else { return };
    // SAFETY: the word is aligned and inside the map. CPUs that race here store the same value.
    unsafe {
        // All CPUs share the word, so only the first packet writes it.
        if flag.read_volatile() == 0 {
            flag.write_volatile(1);
        }
    }
}
