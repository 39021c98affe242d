//! Ext-RedirectControl: sorts packets for the CE into classes, each with its own rate limit.

use aya_ebpf::programs::XdpContext;
use fe_abi::meter::{Colour, Meter};
use fe_abi::{Class, Queue, Reason};

use super::arena::Tables;
use super::frame::{Frame, Header};
use super::metadata::{Metadata, Stop};
use super::{buckets, ucast_lpm};

const ARP: u16 = 0x0806;
const ICMPV6: u8 = 58;
/// Router and neighbour solicitations and advertisements, and redirects.
const NEIGHBOUR_DISCOVERY: core::ops::RangeInclusive<u8> = 133..=137;

/// Whether the class has room for one more packet.
#[inline(always)]
pub fn admit(tables: &Tables, queue: Queue) -> bool {
    let limit: &Meter = tables
        .arena
        .record(tables.version.redirect_limits + queue as u32 * size_of::<Meter>() as u32);
    buckets::take(tables.arena, limit, 1, Colour::Green) == Colour::Green
}

#[inline(always)]
pub fn class(ctx: &XdpContext, tables: &Tables, meta: &Metadata, Stop(reason): Stop) -> Queue {
    let frame = Frame::new(ctx);
    let is = |other: Reason| reason == other as u8;
    let transit = if is(Reason::Multicast) {
        Queue::Multicast
    } else if is(Reason::Expired) {
        Queue::Expired
    } else if is(Reason::RuleRedirect) {
        return Queue::Rule;
    } else if is(Reason::NoRoute) {
        return Queue::NoRoute;
    } else if is(Reason::NoEncap) {
        return Queue::Unresolved;
    } else if is(Reason::FragRequired) {
        return Queue::TooBig;
    } else if reason > Reason::NoRoute as u8 && !is(Reason::Local) {
        return Queue::Other;
    } else {
        Queue::Other
    };
    // A validator stops a packet before any lookup, although it may be for the router.
    let own = match meta.class {
        Class::V4 => frame.header(meta.network_offset).and_then(|header| own_v4(tables, header)),
        Class::V6 => {
            frame.header(meta.network_offset).and_then(|header| own_v6(tables, frame, header, meta))
        }
        Class::Other => Some(match frame.header::<2>(meta.network_offset - 2) {
            Some(ether_type) if ether_type.be16(0) == ARP => Queue::Neighbour,
            _ if is(Reason::Classified) => Queue::Control,
            _ => Queue::Unclassified,
        }),
    };
    own.unwrap_or(transit)
}

#[inline(always)]
fn own_v4(tables: &Tables, header: Header<20>) -> Option<Queue> {
    match u32::from_be(header.get(16)) {
        0xe000_0000..=0xe000_00ff | u32::MAX => Some(Queue::Control),
        0xe000_0100.. => None,
        0xa9fe_0000..=0xa9fe_ffff => Some(Queue::Local),
        _ => ucast_lpm::is_local(tables, header).then_some(Queue::Local),
    }
}

#[inline(always)]
fn own_v6(tables: &Tables, frame: Frame, header: Header<40>, meta: &Metadata) -> Option<Queue> {
    let own = match header.be16(24) {
        start @ 0xff00.. => (start & 0xf == 2).then_some(Queue::Control),
        0xfe80..=0xfebf => Some(Queue::Local),
        _ => ucast_lpm::is_local(tables, header).then_some(Queue::Local),
    }?;
    let discovery = (header.get::<u8>(6), header.get::<u8>(7)) == (ICMPV6, 255)
        && frame
            .header::<1>(meta.network_offset + 40)
            .is_some_and(|kind| NEIGHBOUR_DISCOVERY.contains(&kind.get(0)));
    Some(if discovery { Queue::Neighbour } else { own })
}
