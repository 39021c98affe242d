//! RedirectOut (RFC 6956 section 5.4.2): packets for the CE.

use std::net::{Ipv4Addr, Ipv6Addr};

use fe_abi::tags::{PRIORITY_SHIFT, Tags};
use fe_dataplane::{Class, Punt, Punted, Reason};
use forces_proto::lfb::RedirectClass;
use forces_proto::lfb::metadata::{self as md, Exception};
use forces_proto::model::{Bounded, Mac};
use forces_proto::wire::{MetadataWriter, Redirects};

/// Adds the packet, with the metadata of every LFB that it passed. Returns whether it could.
pub fn write(Punted { note, frame }: &Punted, out: &mut Redirects) -> bool {
    let Some((header, rest)) = frame.split_at_checked(note.network_offset.into()) else {
        return false;
    };
    let classified = note.reason != Reason::ClassifyNoMatching as u8;
    let packet = if classified { rest } else { frame };
    out.push(packet, |out| {
        // A packet from RedirectIn has come in by no port.
        if note.port != 0 {
            out.put(md::PHYPortID, note.port.into());
            if classified {
                ethernet(header, out)?;
                out.put(md::LogicalPortID, note.logical_port);
            }
        }
        out.put(md::RedirectClass, *RedirectClass::ALL.get(note.queue as usize)?);
        if note.rule != Punt::NONE {
            out.put(md::RuleIndex, note.rule);
        }
        match Reason::from_u8(note.reason) {
            Some(reason) => stopped(note, reason, packet, out),
            // A sample has no reason.
            None => out.put(md::SampledLength, note.length.saturating_sub(header.len() as u32)),
        }
        Some(())
    })
}

fn stopped(note: &Punt, reason: Reason, packet: &[u8], out: &mut MetadataWriter<'_>) {
    let (v4, routed) = (note.class == Class::V4 as u8, note.hop_selector != Punt::NONE);
    if routed {
        out.put(md::HopSelector, note.hop_selector);
    }
    if matches!(
        reason,
        Reason::Local | Reason::EncapIndexInvalid | Reason::NoEncap | Reason::NoDispatch
    ) {
        out.put(md::MediaEncapInfoIndex, note.encap_index);
        if routed {
            out.put(md::L3PortID, note.l3_port);
            let [high, low] = note.next_hop.map(|half| u128::from(u64::from_be(half)));
            match v4 {
                true => out.put(md::NextHopIPv4Addr, Ipv4Addr::from_bits((high >> 32) as u32)),
                false => out.put(md::NextHopIPv6Addr, Ipv6Addr::from_bits(high << 64 | low)),
            }
        }
    }
    if reason == Reason::NoDispatch {
        out.put(md::L2PortID, note.l2_port);
    }
    exception(reason, v4, packet).into_iter().for_each(|id| out.put(md::ExceptionID, id));
}

/// Whether a valid IPv4 header has the option.
fn has_router_alert(packet: &[u8]) -> bool {
    const END: u8 = 0;
    const NO_OPERATION: u8 = 1;
    const ROUTER_ALERT: u8 = 148;
    let mut options = packet.first().and_then(|first| packet.get(20..usize::from(first & 0xf) * 4));
    loop {
        options = match options {
            Some([ROUTER_ALERT, ..]) => return true,
            Some([NO_OPERATION, rest @ ..]) => Some(rest),
            Some(all @ [kind, length @ 2..=255, ..]) if *kind != END => {
                all.get(usize::from(*length)..)
            }
            _ => return false,
        };
    }
}

fn ethernet(header: &[u8], out: &mut MetadataWriter<'_>) -> Option<()> {
    let (destination, rest) = header.split_first_chunk()?;
    let (source, rest) = rest.split_first_chunk()?;
    out.put(md::SrcMAC, Mac(*source));
    out.put(md::DstMAC, Mac(*destination));
    out.put(md::EtherType, u16::from_be_bytes(*rest.last_chunk()?));

    let [_, _, first_control, _, _, ..] = rest else { return Some(()) };
    let priority = first_control >> 5;
    let (tags, _) = Tags::of_frame(header)?;
    if let Some((tpid, vlan)) = tags.outer() {
        let control = u16::from(priority) << PRIORITY_SHIFT | vlan;
        out.put(md::OuterTag, u32::from(tpid) << 16 | u32::from(control));
    }
    // An outer tag alone has no 802.1Q tag to describe.
    if tags.vlan() != 0 || tags == Tags::NONE {
        out.put(md::VlanID, Bounded::new(tags.vlan()).ok()?);
        out.put(md::VlanPriority, Bounded::new(priority).ok()?);
    }
    Some(())
}

/// `None` for packets that reach RedirectOut by an ordinary output.
fn exception(reason: Reason, v4: bool, packet: &[u8]) -> Option<Exception> {
    Some(match reason {
        Reason::ClassifyNoMatching => Exception::ClassifyNoMatching,
        Reason::Expired if v4 => Exception::BadTTL,
        Reason::Expired => Exception::IPv6HopLimitZero,
        Reason::Options if v4 && has_router_alert(packet) => Exception::RouterAlertOptions,
        Reason::Options if v4 => Exception::IPv4HeaderLengthMismatch,
        Reason::Options => Exception::IPv6NextHeaderHBH,

        Reason::SourceException => Exception::SrcAddressException,
        Reason::DestinationException => Exception::DstAddressException,
        Reason::NoRoute => Exception::LPMLookupFailed,
        Reason::HopSelectorInvalid => Exception::HopSelectorInvalid,
        Reason::NoNextHop | Reason::NoGroup => Exception::NextHopLookupFailed,
        Reason::FragRequired => Exception::FragRequired,
        Reason::EncapIndexInvalid => Exception::MediaEncapInfoIndexInvalid,
        Reason::NoEncap => Exception::EncapTableLookupFailed,
        Reason::NoDispatch => Exception::MetadataNoMatching,
        _ => return None,
    })
}
