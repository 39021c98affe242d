//! Ext-RedirectControl: sorts packets for the CE into classes, each with its own rate limit.

use fe_abi::meter::Meter;
use fe_abi::{Queue, Reason, ReasonSet, Scope};

use super::frame::ETH_P_ARP;
use super::ip::{End, Ip, Ipv4, Ipv6};
use super::link_traffic::{is_neighbour_discovery, may_be_discovery};
use super::packet::{Packet, Stop};
use super::{buckets, host_class, ucast_lpm};

static DECLARED_QUEUES: [u8; Reason::LIMIT] = Reason::QUEUES;

/// Whether the class has room for one more packet from this packet's port.
#[inline(always)]
pub fn admit(packet: Packet<'_>, queue: u32) -> bool {
    let limit = packet.tables.version.redirect_limits + queue * size_of::<Meter>() as u32;
    buckets::admit(limit, packet.port())
}

/// The number of a stopped packet's [`Queue`]: the one that its reason declares, unless the reason
/// leaves the class to the packet, or the host has a class for it.
#[inline(always)]
pub fn class(packet: Packet<'_>, stop: Stop) -> u32 {
    let mut queue = DECLARED_QUEUES[usize::from(stop.0) % Reason::LIMIT].into();
    let mut is_own = false;
    if stop.is_in(ReasonSet::UNROUTED) && !(packet.is_ip() && packet.is_bridged()) {
        if packet.ether_type() == ETH_P_ARP {
            queue = Queue::Neighbour as u32;
        }
    } else if stop.is_in(ReasonSet::BY_DESTINATION) || stop.is_in(ReasonSet::UNROUTED) {
        // A validator raises its exceptions before any lookup, although the packet may be for the router.
        let own = if packet.is_v4() {
            class_of_own::<Ipv4>(packet)
        } else {
            class_of_own::<Ipv6>(packet)
        };
        if let Some(own) = own {
            queue = own as u32;
            is_own = true;
        }
    }
    if !packet.is_on_host_interface() {
        queue
    } else if is_own {
        host_class::class_of_own_for_host(packet.ctx, packet.meta, queue)
    } else {
        host_class::class_of_other_for_host(packet.ctx, packet.meta, stop.0.into(), queue)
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
