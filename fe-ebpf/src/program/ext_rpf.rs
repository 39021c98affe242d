//! Ext-RPF: unicast reverse-path forwarding (RFC 3704 sections 2.2 and 2.4). It also makes the
//! host's check of IPv4 sources, which needs the same lookup.

use aya_ebpf::bindings::xdp_md;
use fe_abi::ecmp::{GROUP, MAX_MEMBERS, NO_MEMBER};
use fe_abi::trie::{self, NO_REVERSE_PATH};
use fe_abi::{Adjacency, Class, Reason, ReversePath, Scope, SourceChecks};

use super::ext_host::DHCP_CLIENT;
use super::ip::{End, Ip, Ipv4, Ipv6, UDP};
use super::metadata::Metadata;
use super::packet::{Packet, Step, Stop, stop};
use super::{ext_ecmp, flow, next_hop, ucast_lpm};

// A verdict on a source is the number of a reason to drop it, or one of these.
/// The source is accepted.
const PASS: u32 = 0;
/// The route leads to a next hop or a group without a row, so only the CE knows where it goes.
const UNKNOWN: u32 = Reason::LIMIT as u32;
/// The source is the router's own address.
const OWN: u32 = UNKNOWN + 1;

const DHCP_SERVER: u32 = 67;

/// Drops a packet whose source the router would not send to: by this interface, or by any.
#[inline(always)]
pub fn check<H: Ip>(packet: Packet<'_>, header: H) -> Step {
    if checks::<H>(packet) == SourceChecks::NONE {
        return Ok(());
    }
    let selector = route_to_source(packet, header);
    // A selector that has a flag, or stands for no route, is beyond every table of next hops.
    if let Some(adjacency) = next_hop::find(packet.tables, H::FAMILY, selector)
        && judge::<H>(packet, adjacency, SourceChecks::ANY_STRICT) == PASS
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
fn checks<H: Ip>(packet: Packet<'_>) -> SourceChecks {
    packet.meta.interface.part(|interface| &interface.source_checks[H::FAMILY])
}

/// The selector of the route to the source, with its flags. For no route it has every bit set.
#[inline(always)]
fn route_to_source<H: Ip>(packet: Packet<'_>, header: H) -> u32 {
    let family = &packet.tables.version.families[H::FAMILY];
    let leaf = header.look_up(family.trie, End::Source);
    if leaf != trie::NO_ROUTE {
        return trie::selector(leaf);
    }
    if checks::<H>(packet).has(SourceChecks::DEFAULT_ROUTE)
        && family.default_route != trie::NO_ROUTE
    {
        trie::selector(family.default_route) & !NO_REVERSE_PATH
    } else {
        trie::selector(family.default_route)
    }
}

/// The verdict on a source that is routed to one next hop. The check is strict if the interface has
/// any of the flags in `strict`.
#[inline(always)]
fn judge<H: Ip>(packet: Packet<'_>, adjacency: &Adjacency, strict: SourceChecks) -> u32 {
    let logical_port = packet.meta.interface.part(|interface| &interface.logical_port);
    match adjacency.reverse_path {
        ReversePath::BY_INTERFACE if adjacency.logical_port == logical_port => PASS,
        ReversePath::BY_INTERFACE | ReversePath::ELSEWHERE if !checks::<H>(packet).has(strict) => {
            PASS
        }
        ReversePath::UNKNOWN => UNKNOWN,
        ReversePath::OWN => OWN,
        ReversePath::DISCARDED => Reason::SourceDiscarded as u32,
        _ => Reason::ReversePathFailed as u32,
    }
}

/// The whole check, given [`route_to_source`]. Returns [`PASS`] or the number of a reason.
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
    let mut verdict = PASS;
    if checks::<H>(packet).has(SourceChecks::OPERATOR) {
        verdict = packet.tables.hide(
            match judge_route::<H>(packet, selector, SourceChecks::OPERATOR_STRICT) {
                UNKNOWN => PASS,
                OWN => Reason::ReversePathFailed as u32,
                verdict => verdict,
            },
        );
    }
    if H::CLASS == Class::V4 && verdict == PASS && checks::<H>(packet).has(SourceChecks::HOST) {
        verdict = packet.tables.hide(check_for_host(packet, selector));
    }
    if verdict != PASS && is_exempt::<H>(packet) { PASS } else { verdict }
}

/// The check of Linux's `__fib_validate_source`. Where the host may decide otherwise than the FE,
/// the packet is left to it.
#[inline(always)]
fn check_for_host(packet: Packet<'_>, selector: u32) -> u32 {
    let verdict = judge_route::<Ipv4>(packet, selector, SourceChecks::HOST_STRICT);
    if verdict == PASS {
        return PASS;
    }
    // The host may have accept_local, and its DHCP client gets a packet before any check.
    if matches!(verdict, UNKNOWN | OWN)
        || checks::<Ipv4>(packet).has(SourceChecks::LEAVE_FAILURES)
        || is_for_dhcp_client(packet)
    {
        packet.raise(Reason::LeftToHost);
        return PASS;
    }
    verdict
}

#[inline(always)]
fn is_for_dhcp_client(packet: Packet<'_>) -> bool {
    flow::parse_in_full(packet);
    packet.meta.protocol.get() == UDP && packet.meta.destination_port.get() == DHCP_CLIENT.into()
}

#[inline(always)]
fn judge_route<H: Ip>(packet: Packet<'_>, selector: u32, strict: SourceChecks) -> u32 {
    packet.tables.hide(if selector & NO_REVERSE_PATH != 0 {
        Reason::ReversePathFailed as u32
    } else if selector & GROUP != 0 {
        judge_group::<H>(packet, selector & !GROUP, strict)
    } else {
        judge_hop::<H>(packet, selector, strict)
    })
}

#[inline(always)]
fn judge_hop<H: Ip>(packet: Packet<'_>, selector: u32, strict: SourceChecks) -> u32 {
    next_hop::find(packet.tables, H::FAMILY, selector)
        .map_or(UNKNOWN, |hop| judge::<H>(packet, hop, strict))
}

/// Replies could take any member, so any one will do.
#[inline(always)]
fn judge_group<H: Ip>(packet: Packet<'_>, index: u32, strict: SourceChecks) -> u32 {
    let Some(group) = ext_ecmp::group(packet.tables, index) else { return UNKNOWN };
    let mut verdict = Reason::ReversePathFailed as u32;
    for number in 0..MAX_MEMBERS as u32 {
        let selector = ext_ecmp::member(group, number);
        if selector == NO_MEMBER {
            break;
        }
        let of_member = packet.tables.hide(judge_hop::<H>(packet, selector, strict));
        if of_member == PASS {
            return PASS;
        }
        // An unknown member might pass, whatever the later ones do.
        verdict = packet.tables.hide(if verdict == UNKNOWN { UNKNOWN } else { of_member });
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
    if matches!(header.scope(End::Source), Scope::LinkLocal | Scope::Unspecified) {
        return destination == Scope::Multicast || ucast_lpm::is_local(tables, header);
    }
    if H::CLASS == Class::V6 || header.protocol() != UDP {
        return false;
    }
    // A DHCP client has no route to its server yet, and may not have the address that it is sent to.
    flow::parse_in_full(packet);
    let is_reply = flow::is_whole(meta)
        && meta.source_port.get() == DHCP_SERVER
        && meta.destination_port.get() == DHCP_CLIENT.into();
    if !is_reply {
        return false;
    }
    let Some(selector) = ucast_lpm::selector(tables, header) else {
        // Raised here, or a rule could give it a next hop.
        packet.raise(if packet.is_on_host_interface() {
            Reason::LeftToHost
        } else {
            Reason::NoRoute
        });
        return true;
    };
    next_hop::is_local(tables, H::FAMILY, selector)
}
