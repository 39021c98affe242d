//! Netlink's type-length-value lists, in the host's byte order.

use std::net::IpAddr;

pub const INET: u8 = libc::AF_INET as u8;
pub const INET6: u8 = libc::AF_INET6 as u8;
const TYPE_BITS: u16 = 0x3fff;

pub fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// Records that each start with their 16-bit length, and are at least `header` bytes long.
pub fn records(mut bytes: &[u8], header: usize) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = usize::from(u16_at(bytes, 0)?);
        let record = bytes.get(..length).filter(|_| length >= header)?;
        bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(record)
    })
}

pub fn attributes(bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    records(bytes, 4).filter_map(|record| Some((u16_at(record, 2)? & TYPE_BITS, &record[4..])))
}

pub fn find(bytes: &[u8], wanted: u16) -> Option<&[u8]> {
    attributes(bytes).find_map(|(kind, value)| (kind == wanted).then_some(value))
}

pub fn number(bytes: &[u8], wanted: u16) -> Option<u32> {
    u32_at(find(bytes, wanted)?, 0)
}

pub fn text(bytes: &[u8], wanted: u16) -> Option<String> {
    Some(String::from_utf8_lossy(find(bytes, wanted)?).trim_end_matches('\0').into())
}

pub fn address(bytes: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(bytes)
        .map(IpAddr::from)
        .or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
        .ok()
}

pub fn family(address: IpAddr) -> u8 {
    if address.is_ipv4() { INET } else { INET6 }
}

pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

pub fn put(out: &mut Vec<u8>, kind: u16, value: &[u8]) {
    out.extend([(value.len() + 4) as u16, kind].map(u16::to_ne_bytes).as_flattened());
    out.extend(value);
    out.resize(out.len().next_multiple_of(4), 0);
}
