//! IPv4UcastLPM and IPv6UcastLPM (RFC 6956 sections 5.3.1 and 5.3.3).

use fe_abi::{Reason, trie};

use super::arena::Tables;
use super::flow::{End, Ip};
use super::metadata::{Metadata, Step, stop};
use super::next_hop;

#[inline(always)]
fn selector<H: Ip>(tables: &Tables, header: H) -> Option<u32> {
    let family = &tables.version.families[H::CLASS as usize & 1];
    let leaf = match header.look_up::<false>(tables.arena, family.trie, End::Destination) {
        trie::NO_ROUTE => family.default_route,
        leaf => leaf,
    };
    (leaf != trie::NO_ROUTE).then(|| trie::selector(leaf))
}

#[inline(always)]
pub fn look_up(tables: &Tables, header: impl Ip, meta: &mut Metadata) -> Step {
    let Some(selector) = selector(tables, header) else { return stop(Reason::NoRoute) };
    meta.hop_selector = selector;
    Ok(())
}

/// Whether the packet's destination leads to the router itself. Nothing is counted.
#[inline(always)]
pub fn is_local<H: Ip>(tables: &Tables, header: H) -> bool {
    let adjacency =
        selector(tables, header).and_then(|selector| next_hop::find(tables, H::CLASS, selector));
    adjacency.is_some_and(|adjacency| adjacency.otherwise == Reason::Local as u8)
}
