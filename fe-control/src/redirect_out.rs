//! RedirectOut (RFC 6956 section 5.4.2): packets for the CE.

mod exception;
#[cfg(test)]
mod tests;

use std::net::{Ipv4Addr, Ipv6Addr};

use fe_abi::Reason;
use fe_abi::tags::{CUSTOMER, PRIORITY_SHIFT, TAG_SIZE, Tags, VLAN_BITS};
use fe_dataplane::{Class, Punt, Punted};
use forces_proto::lfb::metadata;
use forces_proto::model::{Bounded, Mac};
use forces_proto::wire::{MetadataWriter, Redirects};

use self::exception::{Cause, Progress};

/// The [`Punt::port`] of a packet from RedirectIn, which has come in by no port.
const NO_PORT: u8 = 0;
/// The DEI bit of a tag's control field.
const DROP_ELIGIBLE: u16 = 0x1000;

/// Adds a packet to `out`, with the metadata of every LFB that the packet passed. Returns false,
/// and adds nothing, if the packet is malformed or too long.
pub fn write(punted: &Punted, out: &mut Redirects) -> bool {
    let Punted { note, frame } = punted;
    let Some((header, payload)) = frame.split_at_checked(note.network_offset.into()) else {
        return false;
    };

    // A sample has no reason.
    let reason = Reason::from_u8(note.reason);

    // EtherClassifier turns the Ethernet header into metadata, unless it has no row for the frame.
    let classified = reason != Some(Reason::ClassifyNoMatching);
    let packet = if classified { payload } else { frame };

    out.push(packet, |out| {
        if note.port != NO_PORT {
            out.put(metadata::PHYPortID, note.port.into());
            if classified {
                put_ethernet_header(header, out)?;
                out.put(metadata::LogicalPortID, note.logical_port);
            }
        }

        out.put(metadata::RedirectClass, punted.redirect_class()?);
        if note.rule != Punt::NONE {
            out.put(metadata::RuleIndex, note.rule);
        }

        match reason {
            Some(reason) => put_cause(note, reason, packet, out),
            None => {
                let packet_length = note.length.saturating_sub(header.len() as u32);
                out.put(metadata::SampledLength, packet_length);
            }
        }
        Some(())
    })
}

/// Adds the fields of an Ethernet header, tags included. Returns `None` if the header is malformed.
fn put_ethernet_header(header: &[u8], out: &mut MetadataWriter<'_>) -> Option<()> {
    let (destination, rest) = header.split_first_chunk()?;
    let (source, rest) = rest.split_first_chunk()?;
    let (tag_bytes, ether_type) = rest.split_last_chunk()?;
    out.put(metadata::SrcMAC, Mac(*source));
    out.put(metadata::DstMAC, Mac(*destination));
    out.put(metadata::EtherType, u16::from_be_bytes(*ether_type));

    // The frame's priority is that of its outermost tag.
    let Some([_, _, control @ ..]) = tag_bytes.first_chunk::<TAG_SIZE>() else { return Some(()) };
    let priority = u16::from_be_bytes(*control) >> PRIORITY_SHIFT;

    let (tags, _) = Tags::of_frame(header)?;
    if let Some(wire_tags) = unusual_tags(tag_bytes) {
        out.put(metadata::WireTags, wire_tags);
    }
    if let Some((tpid, vlan)) = tags.outer() {
        let control = priority << PRIORITY_SHIFT | vlan;
        out.put(metadata::OuterTag, u32::from(tpid) << u16::BITS | u32::from(control));
    }

    // An outer tag alone has no 802.1Q tag to describe. A tag of VLAN 0 is no part of `tags`, but
    // is described, because it carries a priority.
    if tags.vlan() != 0 || tags == Tags::NONE {
        out.put(metadata::VlanID, Bounded::new(tags.vlan()).ok()?);
        out.put(metadata::VlanPriority, Bounded::new(priority as u8).ok()?);
    }
    Some(())
}

/// The value of WireTags, unless the frame has one tag that the other metadata tells exactly. A host
/// that bridges the frame must send it on as it came.
fn unusual_tags(tag_bytes: &[u8]) -> Option<u64> {
    let (first, rest) = tag_bytes.split_first_chunk::<TAG_SIZE>()?;
    let second = rest.first_chunk::<TAG_SIZE>().map(|tag| u32::from_be_bytes(*tag));
    let tpid = u16::from_be_bytes([first[0], first[1]]);
    let control = u16::from_be_bytes([first[2], first[3]]);
    let is_unusual = second.is_some()
        || control & DROP_ELIGIBLE != 0
        || (tpid != CUSTOMER && control & VLAN_BITS == 0);
    is_unusual.then(|| {
        u64::from(u32::from_be_bytes(*first)) << u32::BITS | u64::from(second.unwrap_or(0))
    })
}

/// Adds why the packet left the fast path, and what routing had found out by then.
fn put_cause(note: &Punt, reason: Reason, packet: &[u8], out: &mut MetadataWriter<'_>) {
    let family = if note.class == Class::V4 as u8 { Class::V4 } else { Class::V6 };
    let cause = Cause::new(reason, family, packet);

    // A packet that RedirectIn gave straight to EtherEncap has an encapsulation index but no hop.
    let routed = note.hop_selector != Punt::NONE;
    if routed {
        out.put(metadata::HopSelector, note.hop_selector);
    }

    if cause.progress >= Progress::PastNextHop {
        out.put(metadata::MediaEncapInfoIndex, note.encap_index);
        if routed {
            out.put(metadata::L3PortID, note.l3_port);
            put_next_hop_address(note, family, out);
        }
    }
    if cause.progress >= Progress::PastEncap {
        out.put(metadata::L2PortID, note.l2_port);
    }

    if let Some(exception) = cause.exception {
        out.put(metadata::ExceptionID, exception);
    }
}

fn put_next_hop_address(note: &Punt, family: Class, out: &mut MetadataWriter<'_>) {
    // The two words hold the address's bytes in network order.
    let [high, low] = note.next_hop.map(u64::from_be);
    if family == Class::V4 {
        let first_four_bytes = (high >> u32::BITS) as u32;
        out.put(metadata::NextHopIPv4Addr, Ipv4Addr::from_bits(first_four_bytes));
    } else {
        let bits = u128::from(high) << u64::BITS | u128::from(low);
        out.put(metadata::NextHopIPv6Addr, Ipv6Addr::from_bits(bits));
    }
}
