//! Ext-RedirectControl: sorts packets for the CE into classes, each with its own rate limit.

use fe_abi::meter::Meter;
use fe_abi::{Queue, Reason, ReasonSet, Scope};

use super::frame;
use super::ip::{End, Ip, Ipv4, Ipv6};
use super::link_traffic::{is_neighbour_discovery, may_be_discovery};
use super::packet::{Packet, Stop};
use super::{buckets, ucast_lpm};

const ARP: u16 = 0x0806;

static DECLARED_QUEUES: [u8; Reason::LIMIT] = Reason::QUEUES;

/// Whether the class has room for one more packet from this packet's port.
#[inline(always)]
pub fn admit(packet: Packet<'_>, queue: u32) -> bool {
    let limit = packet.tables.version.redirect_limits + queue * size_of::<Meter>() as u32;
    buckets::admit(limit, packet.port())
}

/// The number of a stopped packet's [`Queue`]: the one that its reason declares, unless the reason
/// leaves the class to the packet.
#[inline(always)]
pub fn class(packet: Packet<'_>, stop: Stop) -> u32 {
    if stop.is_in(ReasonSet::UNROUTED) {
        if is_arp(packet) {
            return Queue::Neighbour as u32;
        }
    } else if stop.is_in(ReasonSet::BY_DESTINATION) {
        // A validator raises its exceptions before any lookup, although the packet may be for the router.
        let own = if packet.is_v4() {
            class_of_own::<Ipv4>(packet)
        } else {
            class_of_own::<Ipv6>(packet)
        };
        if let Some(queue) = own {
            return queue as u32;
        }
    }
    DECLARED_QUEUES[usize::from(stop.0) % Reason::LIMIT].into()
}

/// Whether the EtherType after the frame's tags is ARP's.
#[inline(always)]
fn is_arp(packet: Packet<'_>) -> bool {
    let end_of_header = frame::load(packet.ctx, packet.network_offset().wrapping_sub(4));
    end_of_header.is_some_and(|[.., high, low]| u16::from_be_bytes([high, low]) == ARP)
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
