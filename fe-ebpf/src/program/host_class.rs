//! The classes of redirect that only the interfaces of Ext-Host have.

#![allow(unsafe_code, reason = "exported symbols")]

use aya_ebpf::bindings::xdp_md;
use fe_abi::classifier::NO_PORT;
use fe_abi::exact::mac_bits;
use fe_abi::host::{ipv4_peer_key, peer_key};
use fe_abi::{Class, Queue, Reason, ReversePath, Scope};

use super::arena::Arena;
use super::frame::{self, ETH_P_ARP};
use super::ip::{End, Ip, Ipv4, Ipv6, TCP, UDP, ipv4};
use super::link_traffic::{NEIGHBOUR_ADVERTISEMENT, NEIGHBOUR_SOLICITATION, ON_LINK};
use super::metadata::Metadata;
use super::packet::Packet;
use super::{ether_mac_in, next_hop, ucast_lpm};

const OSPF: u8 = 89;
const VRRP: u8 = 112;

const BGP: u32 = 179;
const BFD_CONTROL: u32 = 3784;
const BFD_ECHO: u32 = 3785;
const BFD_MULTIHOP: u32 = 4784;
/// BFD on the members of a link aggregation group (RFC 7130).
const BFD_LAG: u32 = 6784;

/// LACP is one of the slow protocols.
const ETH_P_SLOW: u16 = 0x8809;
/// An LLC frame that is too long for a length in place of its EtherType.
const ETH_P_JUMBO_LLC: u16 = 0x8870;
/// Up to this, an EtherType is the length of an LLC frame.
const ETH_DATA_LEN: u16 = 1500;
/// The LLC header of the OSI network layer.
const OSI_LLC: [u8; 3] = [0xfe, 0xfe, 0x03];
/// AllL1ISs, AllL2ISs, AllESs and AllISs.
const IS_IS_GROUPS: [u64; 4] = [
    mac_bits([0x01, 0x80, 0xc2, 0, 0, 0x14]),
    mac_bits([0x01, 0x80, 0xc2, 0, 0, 0x15]),
    mac_bits([0x09, 0x00, 0x2b, 0, 0, 0x04]),
    mac_bits([0x09, 0x00, 0x2b, 0, 0, 0x05]),
];
/// Where the sender's IPv4 address is in an ARP packet for Ethernet.
const ARP_SENDER_AT: u32 = 14;

/// The class of an IP packet for the router or the link, which otherwise has the class `usual`.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn class_of_own_for_host(
    ctx: *mut xdp_md,
    meta: *const Metadata,
    usual: u32,
) -> u32 {
    let urgent = Packet::resume(ctx, meta).and_then(|packet| {
        if packet.is_v4() { urgent_class::<Ipv4>(packet) } else { urgent_class::<Ipv6>(packet) }
    });
    urgent.map_or(usual, |queue| queue as u32)
}

#[inline(always)]
fn urgent_class<H: Ip>(packet: Packet<'_>) -> Option<Queue> {
    let span = packet.span();
    let upper = span.upper_layer(H::CLASS as u8)?;
    // A later fragment has only its protocol.
    let ports = if upper.fragment_offset == 0 { span.ports(upper.offset) } else { None };
    let [source_port, port] = ports.unwrap_or([NO_PORT; 2]);
    // ICMP has its type in place of the high byte of a source port.
    let icmp_type = source_port >> u8::BITS;
    let is_probe =
        icmp_type == NEIGHBOUR_SOLICITATION.into() || icmp_type == NEIGHBOUR_ADVERTISEMENT.into();
    let header: H = packet.header()?;
    let is_on_link = header.ttl() == ON_LINK;

    let class_if_from_peer = match (upper.protocol, port) {
        (OSPF, _) if header.scope(End::Destination) == Scope::LinkMulticast => {
            return Some(Queue::LinkRouting);
        }
        (VRRP, _) if is_on_link => return Some(Queue::LinkRouting),
        (UDP, BFD_ECHO) => return is_returning_echo(packet, header).then_some(Queue::Bfd),
        (UDP, BFD_CONTROL | BFD_LAG) if is_on_link => Queue::Bfd,
        (UDP, BFD_MULTIHOP) | (OSPF, _) => Queue::Peer,
        (TCP, _) if port == BGP || source_port == BGP => Queue::Peer,
        (Ipv6::ICMP, _) if H::CLASS == Class::V6 && is_on_link && is_probe => Queue::Peer,
        _ => return None,
    };
    let key = match header.as_v4() {
        Some(header) => ipv4_peer_key(header.get::<u32>(ipv4::SOURCE).to_ne_bytes()),
        None => peer_key(header.address(End::Source)),
    };
    is_peer(packet, key).then_some(class_if_from_peer)
}

/// Whether a BFD echo is the router's own, which a neighbour has routed back.
#[inline(always)]
fn is_returning_echo<H: Ip>(packet: Packet<'_>, header: H) -> bool {
    header.ttl() == ON_LINK - 1
        && !header.scope(End::Destination).is_link_group()
        && ucast_lpm::is_own(packet.tables, header, End::Source)
}

#[inline(always)]
fn is_peer(packet: Packet<'_>, key: u64) -> bool {
    packet.tables.version.host.peers.get(Arena, key).is_some()
}

/// The class of an IP packet in transit, or of a frame that is not IP. It was stopped for the reason
/// with the number `reason`, and otherwise has the class `usual`.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn class_of_other_for_host(
    ctx: *mut xdp_md,
    meta: *const Metadata,
    reason: u32,
    usual: u32,
) -> u32 {
    let Some(packet) = Packet::resume(ctx, meta) else { return usual };
    let is_transit = if packet.is_ip() {
        is_left_on_purpose(packet, reason as u8)
    } else if let Some(urgent) = urgent_class_of_frame(packet) {
        return urgent as u32;
    } else {
        packet.is_bridged() && usual == Queue::Unclassified as u32
    };
    if is_transit { Queue::Transit as u32 } else { usual }
}

/// Whether the host is meant to forward an IP packet that has raised an exception.
#[inline(always)]
fn is_left_on_purpose(packet: Packet<'_>, reason: u8) -> bool {
    match Reason::from_u8(reason) {
        // These are mostly forged, and must not use up the class.
        Some(Reason::ReservedAddress) => false,
        // A bridge minds neither the TTL nor the kind of address.
        _ if packet.is_bridged() => true,
        Some(Reason::NoNextHop) => true,
        Some(Reason::EncapIndexInvalid) => {
            next_hop::chosen(packet).is_some_and(|hop| hop.reverse_path != ReversePath::DISCARDED)
        }
        Some(Reason::FragRequired) if packet.is_v4() => packet
            .header::<Ipv4>()
            .is_some_and(|header| header.be16(ipv4::FRAGMENT) & ipv4::IP_DF == 0),
        _ => false,
    }
}

#[inline(always)]
fn urgent_class_of_frame(packet: Packet<'_>) -> Option<Queue> {
    let payload = |at| frame::load(packet.ctx, packet.network_offset() + at);
    match packet.ether_type() {
        ETH_P_SLOW => Some(Queue::LinkRouting),
        ETH_P_ARP => is_peer(packet, ipv4_peer_key(payload(ARP_SENDER_AT)?)).then_some(Queue::Peer),
        ..=ETH_DATA_LEN | ETH_P_JUMBO_LLC => {
            let [llc @ .., _] = payload(0)?;
            let destination = ether_mac_in::destination(packet.frame().header(0)?);
            let is_is_is =
                matches!(llc, OSI_LLC) && IS_IS_GROUPS.iter().any(|group| *group == destination);
            is_is_is.then_some(Queue::LinkRouting)
        }
        _ => None,
    }
}
