//! IPv4NextHop and IPv6NextHop (RFC 6956 sections 5.3.2 and 5.3.4).

use fe_abi::meter::KEEP;
use fe_abi::{Adjacency, Class, Reason};

use super::arena::Tables;

use super::flow::Ip;
use super::metadata::{Metadata, Step, Stop, stop};

/// The adjacency for a hop selector.
#[inline(always)]
pub fn find(tables: &Tables, class: Class, selector: u32) -> Option<&'static Adjacency> {
    let family = &tables.version.families[class as usize & 1];
    match family.adjacency(tables.arena, selector) {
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
    match find(tables, class, meta.hop_selector) {
        Some(adjacency) if length <= adjacency.limit.into() => {
            if adjacency.vlan != 0 {
                meta.leave_plain_path()?;
            }
            Ok(adjacency)
        }
        Some(adjacency) if length > adjacency.mtu => stop(Reason::FragRequired),
        Some(adjacency) => Err(Stop(adjacency.otherwise)),
        None if meta.hop_selector >= tables.version.hop_limit => stop(Reason::HopSelectorInvalid),
        None => stop(Reason::NoNextHop),
    }
}

/// Changes the header of a packet that is sure to be forwarded.
#[inline(always)]
pub fn update(header: impl Ip, meta: &Metadata) {
    if meta.dscp != KEEP {
        header.set_dscp(meta.dscp);
    }
    header.age();
}
