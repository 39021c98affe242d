//! RedirectOut (RFC 6956 section 5.4.2): packets for the CE.

use std::net::{Ipv4Addr, Ipv6Addr};

use fe_dataplane::{Class, Punt, Punted, Reason};
use forces_proto::lfb::RedirectClass;
use forces_proto::lfb::metadata::{self as md, Exception};
use forces_proto::model::{Bounded, Mac};
use forces_proto::wire::Redirect;

/// The packet with the metadata of every LFB that it passed.
pub fn describe(Punted { note, frame }: Punted) -> Option<Redirect> {
    // A sample has no reason.
    let reason = Reason::from_u8(note.reason);
    let v4 = note.class == Class::V4 as u8;
    let classified = reason != Some(Reason::ClassifyNoMatching);
    let (header, _) = frame.split_at_checked(note.network_offset.into())?;
    let mut redirect =
        Redirect::new(if classified { frame.slice(header.len()..) } else { frame.clone() });

    // A packet from RedirectIn has come in by no port.
    if note.port != 0 {
        redirect = redirect.with(md::PHYPortID, note.port.into());
        if classified {
            redirect = with_ethernet(redirect, header)?.with(md::LogicalPortID, note.logical_port);
        }
    }
    redirect = redirect.with(md::RedirectClass, *RedirectClass::ALL.get(note.queue as usize)?);
    if note.rule != Punt::NONE {
        redirect = redirect.with(md::RuleIndex, note.rule);
    }
    let Some(reason) = reason else {
        return Some(
            redirect.with(md::SampledLength, note.length.saturating_sub(header.len() as u32)),
        );
    };
    let routed = note.hop_selector != Punt::NONE;
    if routed {
        redirect = redirect.with(md::HopSelector, note.hop_selector);
    }
    if matches!(
        reason,
        Reason::Local | Reason::EncapIndexInvalid | Reason::NoEncap | Reason::NoDispatch
    ) {
        redirect = redirect.with(md::MediaEncapInfoIndex, note.encap_index);
        if routed {
            redirect = redirect.with(md::L3PortID, note.l3_port);
            let next_hop: [u8; 16] =
                *note.next_hop.map(u64::to_ne_bytes).as_flattened().first_chunk()?;
            redirect = match v4 {
                true => redirect
                    .with(md::NextHopIPv4Addr, Ipv4Addr::from(*next_hop.first_chunk::<4>()?)),
                false => redirect.with(md::NextHopIPv6Addr, Ipv6Addr::from(next_hop)),
            };
        }
    }
    if reason == Reason::NoDispatch {
        redirect = redirect.with(md::L2PortID, note.l2_port);
    }
    let exception = exception(reason, v4, &redirect.packet);
    Some(exception.into_iter().fold(redirect, |redirect, id| redirect.with(md::ExceptionID, id)))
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

fn with_ethernet(redirect: Redirect, header: &[u8]) -> Option<Redirect> {
    let (destination, rest) = header.split_first_chunk()?;
    let (source, rest) = rest.split_first_chunk()?;
    let redirect = redirect
        .with(md::SrcMAC, Mac(*source))
        .with(md::DstMAC, Mac(*destination))
        .with(md::EtherType, u16::from_be_bytes(*rest.last_chunk()?));
    let &[_, _, high, low, _, _] = rest else { return Some(redirect) };
    let vlan = Bounded::new(u16::from_be_bytes([high & 0xf, low])).ok()?;
    Some(redirect.with(md::VlanID, vlan).with(md::VlanPriority, Bounded::new(high >> 5).ok()?))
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
