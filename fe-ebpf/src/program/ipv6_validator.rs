//! IPv6Validator (RFC 6956 section 5.2.2).

use aya_ebpf::programs::XdpContext;
use fe_abi::Reason;

use super::frame::{Frame, Header};
use super::metadata::{Metadata, Step, stop};

const HOP_BY_HOP: u8 = 0;
const SOURCE: usize = 8;
const DESTINATION: usize = 24;

/// Passes plain unicast packets on, with their total length.
#[inline(always)]
pub fn validate(ctx: &XdpContext, frame: Frame, meta: &Metadata) -> Step<(Header<40>, u32)> {
    let Some(header) = frame.header::<40>(meta.network_offset) else {
        return stop(Reason::ShortHeader);
    };
    if header.get::<u8>(0) >> 4 != 6 {
        return stop(Reason::WrongVersion);
    }
    let length = usize::from(header.be16(4)) + 40;
    if !meta.fits(ctx, frame, length) {
        return stop(Reason::BadTotalLength);
    }
    let ordinary = |at| matches!(header.get::<u8>(at), 1..=0xfd);
    if !ordinary(SOURCE) || !ordinary(DESTINATION) || meta.group {
        meta.leave_plain_path()?;
        addresses(header, meta)?;
    }
    if header.get::<u8>(7) <= 1 {
        return stop(Reason::Expired);
    }
    if header.get::<u8>(6) == HOP_BY_HOP {
        return stop(Reason::Options);
    }
    Ok((header, length as u32))
}

#[derive(Clone, Copy)]
enum Scope {
    Global,
    LinkLocal,
    Multicast,
    Unspecified,
    Loopback,
}

#[inline(always)]
fn scope(header: Header<40>, at: usize) -> Scope {
    match (u64::from_be(header.get(at)), u64::from_be(header.get(at + 8))) {
        (0, 0) => Scope::Unspecified,
        (0, 1) => Scope::Loopback,
        (high, _) if high >> 56 == 0xff => Scope::Multicast,
        (high, _) if high >> 54 == 0xfe80 >> 6 => Scope::LinkLocal,
        _ => Scope::Global,
    }
}

#[inline(always)]
fn addresses(header: Header<40>, meta: &Metadata) -> Step {
    stop(match (scope(header, SOURCE), scope(header, DESTINATION)) {
        (Scope::Multicast | Scope::Loopback, _) => Reason::MartianSource,
        (_, Scope::Unspecified | Scope::Loopback) => Reason::MartianDestination,
        (_, Scope::Multicast) => Reason::Multicast,
        (_, Scope::LinkLocal) => Reason::DestinationException,
        (Scope::LinkLocal | Scope::Unspecified, _) => Reason::SourceException,
        _ if meta.group => Reason::DestinationException,
        _ => return Ok(()),
    })
}
