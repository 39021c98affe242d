//! Ext-RedirectControl: sorts packets for the CE into classes, each with its own rate limit.

use fe_abi::meter::Meter;
use fe_abi::{Queue, Reason, Scope};

use super::frame;
use super::ip::{End, Ip, Ipv4, Ipv6};
use super::link_traffic::{is_neighbour_discovery, may_be_discovery};
use super::packet::{Packet, Stop};
use super::{buckets, ucast_lpm};

const ARP: u16 = 0x0806;

/// Whether the class has room for one more packet from this packet's port.
#[inline(always)]
pub fn admit(packet: Packet<'_>, queue: u32) -> bool {
    let limit = packet.tables.version.redirect_limits + queue * size_of::<Meter>() as u32;
    buckets::admit(limit, packet.port())
}

#[inline(always)]
pub fn class(packet: Packet<'_>, stop: Stop) -> Queue {
    if stop.is_unrouted() {
        return class_of_frame(packet, stop);
    }
    let transit = if stop.is(Reason::Multicast) {
        Queue::Multicast
    } else if stop.is(Reason::Expired) {
        Queue::Expired
    } else if stop.is(Reason::RuleRedirect) {
        return Queue::Rule;
    } else if stop.is(Reason::NoRoute) {
        return Queue::NoRoute;
    } else if stop.is(Reason::NoEncap) {
        return Queue::Unresolved;
    } else if stop.is(Reason::FragRequired) {
        return Queue::TooBig;
    } else if stop.follows_lookup() && !stop.is(Reason::Local) {
        return Queue::Other;
    } else {
        Queue::Other
    };
    // A validator raises its exceptions before any lookup, although the packet may be for the router.
    let own =
        if packet.is_v4() { class_of_own::<Ipv4>(packet) } else { class_of_own::<Ipv6>(packet) };
    own.unwrap_or(transit)
}

/// The class of a frame that EtherClassifier has sent to the CE.
#[inline(always)]
fn class_of_frame(packet: Packet<'_>, stop: Stop) -> Queue {
    match frame::load(packet.ctx, packet.network_offset().wrapping_sub(4)) {
        Some([.., high, low]) if u16::from_be_bytes([high, low]) == ARP => Queue::Neighbour,
        _ if stop.is(Reason::Classified) => Queue::Control,
        _ => Queue::Unclassified,
    }
}

/// The class of a packet for the router. `None` for one in transit.
#[inline(always)]
fn class_of_own<H: Ip>(packet: Packet<'_>) -> Option<Queue> {
    let header: H = packet.header()?;
    let queue = match header.scope(End::Destination) {
        Scope::Broadcast | Scope::LinkMulticast => Queue::Control,
        Scope::LinkLocal => Queue::Local,
        Scope::Global if ucast_lpm::is_local(packet.tables, header) => Queue::Local,
        _ => return None,
    };
    let is_discovery = may_be_discovery(header)
        && header
            .following::<1>(packet.frame())
            .is_some_and(|icmp| is_neighbour_discovery(icmp.get(0)));
    Some(if is_discovery { Queue::Neighbour } else { queue })
}
