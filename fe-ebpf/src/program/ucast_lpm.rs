//! IPv4UcastLPM and IPv6UcastLPM (RFC 6956 sections 5.3.1 and 5.3.3).

use fe_abi::Reason;
use fe_abi::trie::{self, NO_REVERSE_PATH};

use super::arena::Tables;
use super::ip::{End, Ip};
use super::next_hop;
use super::packet::{Packet, Step, stop};

/// The hop selector, or the group, for the packet's destination. Nothing is counted.
#[inline(always)]
pub fn selector<H: Ip>(tables: Tables, header: H) -> Option<u32> {
    selector_of(tables, header, End::Destination)
}

#[inline(always)]
fn selector_of<H: Ip>(tables: Tables, header: H, end: End) -> Option<u32> {
    let family = &tables.version.families[H::FAMILY];
    let leaf = match header.look_up(family.trie, end) {
        trie::NO_ROUTE => family.default_route,
        leaf => leaf,
    };
    (leaf != trie::NO_ROUTE).then(|| trie::selector(leaf) & !NO_REVERSE_PATH)
}

#[inline(always)]
pub fn look_up(packet: Packet<'_>, header: impl Ip) -> Step<u32> {
    selector(packet.tables, header).map_or_else(|| stop(Reason::NoRoute), Ok)
}

/// Whether the packet's destination leads to the router itself.
#[inline(always)]
pub fn is_local<H: Ip>(tables: Tables, header: H) -> bool {
    is_own(tables, header, End::Destination)
}

/// Whether one of the packet's addresses leads to the router itself.
#[inline(always)]
pub fn is_own<H: Ip>(tables: Tables, header: H, end: End) -> bool {
    selector_of(tables, header, end)
        .is_some_and(|selector| next_hop::is_local(tables, H::FAMILY, selector))
}
