//! Ext-RPF: unicast reverse-path forwarding (RFC 3704 sections 2.2 and 2.4).

use aya_ebpf::bindings::xdp_md;
use fe_abi::ecmp::{GROUP, MAX_MEMBERS, NO_MEMBER};
use fe_abi::trie::{self, NO_REVERSE_PATH};
use fe_abi::{Adjacency, Class, Interface, Reason, ReversePath, Scope};

use super::ip::{End, Ip, Ipv4, Ipv6, UDP};
use super::metadata::Metadata;
use super::packet::{Packet, Step, Stop, stop};
use super::{ext_ecmp, flow, next_hop, ucast_lpm};

/// The verdict on a source that is accepted. Any other verdict is the number of a reason.
const PASS: u32 = 0;
const DHCP_SERVER: u32 = 67;
const DHCP_CLIENT: u32 = 68;

/// Drops a packet whose source the router would not send to: by this interface, or by any.
#[inline(always)]
pub fn check<H: Ip>(packet: Packet<'_>, header: H) -> Step {
    if mode::<H>(packet) == Interface::UNCHECKED {
        return Ok(());
    }
    let selector = route_to_source(packet, header);
    // A selector that has a flag, or stands for no route, is beyond every table of next hops.
    if let Some(adjacency) = next_hop::find(packet.tables, H::FAMILY, selector)
        && judge::<H>(packet, adjacency) == PASS
    {
        return Ok(());
    }
    core::hint::cold_path();
    match check_reverse_path(packet.ctx, packet.meta, selector) {
        PASS => Ok(()),
        reason => stop(Stop(reason as u8)),
    }
}

#[inline(always)]
fn mode<H: Ip>(packet: Packet<'_>) -> u8 {
    packet.meta.interface.part(|interface| &interface.reverse_path[H::FAMILY])
}

/// The selector of the route to the source, with its flags. For no route it has every bit set.
#[inline(always)]
fn route_to_source<H: Ip>(packet: Packet<'_>, header: H) -> u32 {
    let family = &packet.tables.version.families[H::FAMILY];
    let leaf = header.look_up(family.trie, End::Source);
    if leaf != trie::NO_ROUTE {
        return trie::selector(leaf);
    }
    let uses_default = packet.meta.interface.part(|interface| &interface.use_default_route) != 0;
    if uses_default && family.default_route != trie::NO_ROUTE {
        trie::selector(family.default_route) & !NO_REVERSE_PATH
    } else {
        trie::selector(family.default_route)
    }
}

/// [`PASS`] or the number of a reason, for a source that is routed to one next hop.
#[inline(always)]
fn judge<H: Ip>(packet: Packet<'_>, adjacency: &Adjacency) -> u32 {
    let logical_port = packet.meta.interface.part(|interface| &interface.logical_port);
    match adjacency.reverse_path {
        ReversePath::BY_INTERFACE if adjacency.logical_port == logical_port => PASS,
        ReversePath::BY_INTERFACE | ReversePath::ELSEWHERE
            if mode::<H>(packet) == Interface::LOOSE =>
        {
            PASS
        }
        ReversePath::UNKNOWN => PASS,
        ReversePath::DISCARDED => Reason::SourceDiscarded as u32,
        _ => Reason::ReversePathFailed as u32,
    }
}

/// The whole check, given [`route_to_source`].
#[allow(unsafe_code, reason = "an exported symbol")]
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn check_reverse_path(
    ctx: *mut xdp_md,
    meta: *const Metadata,
    selector: u32,
) -> u32 {
    match Packet::resume(ctx, meta) {
        Some(packet) if packet.is_v4() => check_in_full::<Ipv4>(packet, selector),
        Some(packet) => check_in_full::<Ipv6>(packet, selector),
        None => Reason::ReversePathFailed as u32,
    }
}

#[inline(always)]
fn check_in_full<H: Ip>(packet: Packet<'_>, selector: u32) -> u32 {
    let verdict = packet.tables.hide(if selector & NO_REVERSE_PATH != 0 {
        Reason::ReversePathFailed as u32
    } else if selector & GROUP != 0 {
        judge_group::<H>(packet, selector & !GROUP)
    } else {
        judge_hop::<H>(packet, selector)
    });
    if verdict != PASS && is_exempt::<H>(packet) { PASS } else { verdict }
}

/// A next hop without a row leaves its packets to the CE, which alone knows where they go.
#[inline(always)]
fn judge_hop<H: Ip>(packet: Packet<'_>, selector: u32) -> u32 {
    next_hop::find(packet.tables, H::FAMILY, selector).map_or(PASS, |hop| judge::<H>(packet, hop))
}

/// Replies could take any member, so any one will do.
#[inline(always)]
fn judge_group<H: Ip>(packet: Packet<'_>, index: u32) -> u32 {
    let Some(group) = ext_ecmp::group(packet.tables, index) else { return PASS };
    let mut verdict = Reason::ReversePathFailed as u32;
    for number in 0..MAX_MEMBERS as u32 {
        let selector = ext_ecmp::member(group, number);
        if selector == NO_MEMBER || verdict == PASS {
            break;
        }
        verdict = packet.tables.hide(judge_hop::<H>(packet, selector));
    }
    verdict
}

/// Whether the packet must arrive although its source has no route. None of these is forwarded.
#[inline(always)]
fn is_exempt<H: Ip>(packet: Packet<'_>) -> bool {
    let Packet { tables, meta, .. } = packet;
    let Some(header) = packet.header::<H>() else { return false };
    let destination = header.scope(End::Destination);
    if destination.is_link_group() || (H::CLASS == Class::V6 && destination == Scope::LinkLocal) {
        return true;
    }
    if header.scope(End::Source) != Scope::Global {
        return destination == Scope::Multicast || ucast_lpm::is_local(tables, header);
    }
    if H::CLASS == Class::V6 || header.protocol() != UDP {
        return false;
    }
    // A DHCP client has no route to its server yet, and may not have the address that it is sent to.
    flow::parse_in_full(packet);
    let is_reply = flow::is_whole(meta)
        && meta.source_port.get() == DHCP_SERVER
        && meta.destination_port.get() == DHCP_CLIENT;
    if !is_reply {
        return false;
    }
    let Some(selector) = ucast_lpm::selector(tables, header) else {
        // Raised here, or a rule could give it a next hop.
        packet.raise(Reason::NoRoute);
        return true;
    };
    next_hop::is_local(tables, H::FAMILY, selector)
}
