//! IPv4UcastLPM and IPv6UcastLPM (RFC 6956 sections 5.3.1 and 5.3.3).

use fe_abi::{Class, Family, Reason, trie};

use super::arena::Tables;
use super::frame::Header;
use super::ipv6_validator::DESTINATION;
use super::metadata::{Metadata, Step, stop};

#[inline(always)]
pub fn ipv4(tables: &Tables, header: Header<20>, meta: &mut Metadata) -> Step {
    let family = &tables.version.families[Class::V4 as usize];
    finish(family, trie::lookup_v4(tables.arena, family.trie, header.get(16)), meta)
}

#[inline(always)]
pub fn ipv6(tables: &Tables, header: Header<40>, meta: &mut Metadata) -> Step {
    let family = &tables.version.families[Class::V6 as usize];
    let halves = [header.get(DESTINATION), header.get(DESTINATION + 8)];
    finish(family, trie::lookup_v6(tables.arena, family.trie, &halves), meta)
}

#[inline(always)]
fn finish(family: &Family, mut leaf: u32, meta: &mut Metadata) -> Step {
    if leaf == trie::NO_ROUTE {
        leaf = family.default_route;
        if leaf == trie::NO_ROUTE {
            return stop(Reason::NoRoute);
        }
    }
    meta.hop_selector = trie::selector(leaf);
    Ok(())
}
