//! IPv4NextHop and IPv6NextHop (RFC 6956 sections 5.3.2 and 5.3.4).

use core::mem::offset_of;

use fe_abi::{Adjacency, Family, Reason, Version};

use super::arena::{Arena, Tables};
use super::ext_host;
use super::ip::Ip;
use super::packet::{Packet, Step, Stop, stop};

/// The adjacency for a hop selector.
#[inline(always)]
pub fn find(tables: Tables, family: usize, selector: u32) -> Option<&'static Adjacency> {
    let offset = tables.version.families[family].adjacency(Arena, selector)?;
    Some(Arena.record(offset))
}

/// The adjacency that a packet of either family has been given, if any.
#[inline(always)]
pub fn chosen(packet: Packet<'_>) -> Option<&'static Adjacency> {
    let place = offset_of!(Version, families) + packet.family() * size_of::<Family>();
    let family: &Family = Arena.record(packet.meta.version.get() + place as u32);
    Some(Arena.record(family.adjacency(Arena, packet.meta.hop_selector.get())?))
}

/// Whether a hop selector stands for the router itself.
#[inline(always)]
pub fn is_local(tables: Tables, family: usize, selector: u32) -> bool {
    find(tables, family, selector).is_some_and(|hop| hop.stop_reason == Reason::Local as u8)
}

/// Finds the adjacency that forwards the packet, and ages it. Every later LFB's objection is known
/// here too, so a packet that is stopped still has its TTL.
#[inline(always)]
pub fn select<H: Ip>(packet: Packet<'_>, header: H, selector: u32) -> Step<&'static Adjacency> {
    packet.meta.hop_selector.set(selector);
    let Some(adjacency) = find(packet.tables, H::FAMILY, selector) else {
        let is_invalid = selector >= packet.tables.version.hop_limit;
        return stop(if is_invalid { Reason::HopSelectorInvalid } else { Reason::NoNextHop });
    };
    if packet.meta.length.get() > adjacency.limit.into() {
        core::hint::cold_path();
        // The greatest MTU stands for none.
        let length = packet.meta.length.get().min(u16::MAX.into());
        if length > adjacency.mtu.into() {
            return stop(Reason::FragRequired);
        }
        if length > adjacency.watched_limit.into() {
            return stop(Stop(adjacency.stop_reason));
        }
        if packet.is_real() {
            ext_host::note_use(packet.meta.hop_selector.get());
        }
    }
    header.age();
    Ok(adjacency)
}
