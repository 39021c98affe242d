//! Tells a link's own protocols from other packets for the CE.

use aya_ebpf::bindings::xdp_md;
use fe_abi::classifier::{Kind, LINK_PROTOCOLS, LINK_SERVICES};
use fe_abi::{Class, ReasonSet, Scope};

use super::ip::{End, Ip, Ipv4, Ipv6, UDP};
use super::metadata::Metadata;
use super::packet::{Packet, Stop};
use super::ucast_lpm;

/// The hop limit that proves that a packet has not been routed.
pub const ON_LINK: u8 = 255;

// The types of ICMPv6 that MLD and Neighbor Discovery use.
const LISTENER_QUERY: u8 = 130;
const LISTENER_DONE: u8 = 132;
const ROUTER_SOLICITATION: u8 = 133;
pub const NEIGHBOUR_SOLICITATION: u8 = 135;
pub const NEIGHBOUR_ADVERTISEMENT: u8 = 136;
const REDIRECT: u8 = 137;
const LISTENER_REPORT_V2: u8 = 143;

/// An IPv6 header, a neighbour solicitation or advertisement, a link-layer address and a nonce.
const LONGEST_PROBE: u32 = 40 + 24 + 8 + 8;

/// Neighbor Discovery between global addresses is the only link traffic that raises no exception.
#[inline(always)]
pub fn may_be_discovery<H: Ip>(header: H) -> bool {
    H::CLASS == Class::V6 && header.protocol() == H::ICMP && header.ttl() == ON_LINK
}

/// Router and neighbour solicitations and advertisements, and redirects.
#[inline(always)]
pub fn is_neighbour_discovery(icmp_type: u8) -> bool {
    matches!(icmp_type, ROUTER_SOLICITATION..=REDIRECT)
}

#[inline(always)]
fn is_listener_discovery(icmp_type: u8) -> bool {
    matches!(icmp_type, LISTENER_QUERY..=LISTENER_DONE | LISTENER_REPORT_V2)
}

/// The number of a packet's [`Kind`].
#[allow(unsafe_code, reason = "an exported symbol")]
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn kind_of_packet(ctx: *mut xdp_md, meta: *const Metadata) -> u32 {
    let kind = Packet::resume(ctx, meta).and_then(|packet| {
        if packet.is_v4() { special_kind::<Ipv4>(packet) } else { special_kind::<Ipv6>(packet) }
    });
    kind.unwrap_or(Kind::Ordinary) as u32
}

/// These kinds escape some rules, so only what is for the link or the router can be one.
#[inline(always)]
fn special_kind<H: Ip>(packet: Packet<'_>) -> Option<Kind> {
    let span = packet.span();
    let upper = span.upper_layer(H::CLASS as u8)?;
    let header: H = packet.header()?;
    let scope = header.scope(End::Destination);
    let is_for_link = scope.is_link_group() || (scope == Scope::Multicast && header.ttl() <= 1);

    if H::CLASS == Class::V6 && upper.protocol == H::ICMP && !upper.is_fragment {
        let [icmp_type, ..] = span.read(upper.offset)?;
        let is_discovery = if is_neighbour_discovery(icmp_type) && header.ttl() == ON_LINK {
            // On a link that it does not route, the FE knows none of the router's addresses. Linux
            // could forward what is spared there, so that is only the two messages it cannot do without.
            let is_probe = matches!(icmp_type, NEIGHBOUR_SOLICITATION | NEIGHBOUR_ADVERTISEMENT)
                && span.length <= LONGEST_PROBE;
            is_for_link
                || scope == Scope::LinkLocal
                || (is_probe && Stop(packet.meta.exception.get()).is_in(ReasonSet::UNROUTED))
                || ucast_lpm::is_local(packet.tables, header)
        } else {
            is_for_link && is_listener_discovery(icmp_type)
        };
        return is_discovery.then_some(Kind::Discovery);
    }
    if !is_for_link {
        return None;
    }
    if upper.protocol == UDP && upper.fragment_offset == 0 {
        let [_, port] = span.ports(upper.offset)?;
        let is_listed = LINK_SERVICES.iter().any(|service| u32::from(*service) == port);
        return is_listed.then_some(Kind::LinkService);
    }
    let is_listed = LINK_PROTOCOLS.iter().any(|protocol| *protocol == upper.protocol);
    is_listed.then_some(Kind::LinkProtocol)
}
