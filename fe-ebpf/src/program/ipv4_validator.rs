//! IPv4Validator (RFC 6956 section 5.2.1; RFC 1812 sections 5.2.2, 5.3.4 and 5.3.7).

use aya_ebpf::programs::XdpContext;
use fe_abi::Reason;

use super::frame::{Frame, Header, opaque};
use super::metadata::{Metadata, Step, stop};

/// Passes plain unicast packets on, with their total length.
#[inline(always)]
pub fn validate(ctx: &XdpContext, frame: Frame, meta: &Metadata) -> Step<(Header<20>, u32)> {
    let Some(header) = frame.header::<20>(meta.network_offset) else {
        return stop(Reason::ShortHeader);
    };
    let word = |index: usize| u64::from(header.get::<u32>(index * 4));
    let sum = word(0) + word(1) + word(2) + word(3) + word(4);
    if header.get::<u8>(0) != 0x45 {
        return stop(with_options(ctx, frame, header, sum, meta));
    }
    let length = check(ctx, frame, header, 20, sum, meta)?;
    addresses(header, meta)?;
    if header.get::<u8>(8) <= 1 {
        return stop(Reason::Expired);
    }
    Ok((header, length))
}

#[inline(always)]
fn check(
    ctx: &XdpContext,
    frame: Frame,
    header: Header<20>,
    size: usize,
    sum: u64,
    meta: &Metadata,
) -> Result<u32, Reason> {
    let sum = (sum & 0xffff_ffff) + (sum >> 32);
    let sum = (sum & 0xffff) + (sum >> 16);
    if (sum & 0xffff) + (sum >> 16) != 0xffff {
        core::hint::cold_path();
        return Err(Reason::BadChecksum);
    }
    let length = usize::from(header.be16(2));
    if length < size || !meta.fits(ctx, frame, length) {
        core::hint::cold_path();
        return Err(Reason::BadTotalLength);
    }
    Ok(length as u32)
}

#[inline(always)]
fn addresses(header: Header<20>, meta: &Metadata) -> Result<(), Reason> {
    // Opaque, or the compiler spends twice the instructions on avoiding branches.
    let usual = |at| {
        let first = header.get::<u8>(at);
        first.wrapping_sub(1) < 223 && opaque(first.into()) != 127 && header.be16(at) != 0xa9fe
    };
    if usual(12) && usual(16) && !meta.group {
        return Ok(());
    }
    let source = u32::from_be(header.get(12));
    let destination = u32::from_be(header.get(16));
    let link_local = |address: u32| address >> 16 == 0xa9fe;
    let ordinary =
        |address: u32| matches!(address >> 24, 1..=126 | 128..=223) && !link_local(address);
    core::hint::cold_path();
    // 0.0.0.0 is the source of a host that is asking for an address.
    Err(if source != 0 && !ordinary(source) && !link_local(source) {
        Reason::MartianSource
    } else if destination >> 28 == 0xe {
        Reason::Multicast
    } else if destination == u32::MAX || link_local(destination) {
        Reason::DestinationException
    } else if !ordinary(destination) {
        Reason::MartianDestination
    } else if !ordinary(source) {
        Reason::SourceException
    } else {
        Reason::DestinationException
    })
}

/// The fate of a packet that does not start with a plain version 4 header.
#[inline(always)]
fn with_options(
    ctx: &XdpContext,
    frame: Frame,
    header: Header<20>,
    mut sum: u64,
    meta: &Metadata,
) -> Reason {
    let first = header.get::<u8>(0);
    let words = usize::from(first & 0xf);
    if first >> 4 != 4 {
        return Reason::WrongVersion;
    }
    if words < 5 {
        return Reason::BadHeaderLength;
    }
    for index in 5..15 {
        if index >= words {
            break;
        }
        let Some(option) = frame.header::<4>(meta.network_offset + index * 4) else {
            return Reason::ShortHeader;
        };
        sum += u64::from(option.get::<u32>(0));
    }
    if let Err(reason) =
        check(ctx, frame, header, words * 4, sum, meta).and_then(|_| addresses(header, meta))
    {
        return reason;
    }
    // User space looks for Router Alert among the options.
    if header.get::<u8>(8) <= 1 { Reason::Expired } else { Reason::Options }
}
