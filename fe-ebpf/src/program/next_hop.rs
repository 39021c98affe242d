//! IPv4NextHop and IPv6NextHop (RFC 6956 sections 5.3.2 and 5.3.4).

use fe_abi::{Adjacency, Class, Reason};

use super::arena::Tables;
use super::frame::Header;
use super::metadata::{Metadata, Step, Stop, stop};

/// The adjacency for the packet's hop selector.
#[inline(always)]
pub fn find(tables: &Tables, class: Class, meta: &Metadata) -> Option<&'static Adjacency> {
    let family = &tables.version.families[class as usize & 1];
    match family.adjacency(tables.arena, meta.hop_selector) {
        0 => None,
        offset => Some(tables.arena.record(offset)),
    }
}

/// The adjacency that forwards the packet. Every later LFB's objection is known here too, so the
/// packet is still as it was received when it is stopped.
#[inline(always)]
pub fn select(
    tables: &Tables,
    class: Class,
    length: u32,
    meta: &Metadata,
) -> Step<&'static Adjacency> {
    match find(tables, class, meta) {
        Some(adjacency) if length <= adjacency.limit.into() => Ok(adjacency),
        Some(adjacency) if length > adjacency.mtu => stop(Reason::FragRequired),
        Some(adjacency) => Err(Stop(adjacency.otherwise)),
        None if meta.hop_selector >= tables.version.hop_limit => stop(Reason::HopSelectorInvalid),
        None => stop(Reason::NoNextHop),
    }
}

#[inline(always)]
pub fn decrement_ttl(header: Header<20>) {
    header.put(8, header.get::<u8>(8) - 1);
    // One's-complement addition that never yields 0xffff, as a full recomputation never does.
    let sum = u32::from(header.get::<u16>(10)) + u32::from(0x0100_u16.to_be());
    header.put(10, (sum + ((sum + 1) >> 16)) as u16);
}

#[inline(always)]
pub fn decrement_hop_limit(header: Header<40>) {
    header.put(7, header.get::<u8>(7) - 1);
}
