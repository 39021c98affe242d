//! Netlink's type-length-value lists, in the host's byte order.

use std::net::IpAddr;

use crate::uapi::{AF_INET, AF_INET6, NLA_TYPE_MASK};

/// An attribute's length and type.
const NLA_HDRLEN: usize = 4;
/// Every message, attribute and path starts at a multiple of this.
pub const ALIGNMENT: usize = 4;

/// The number at the start of a value.
pub fn to_u16(value: &[u8]) -> Option<u16> {
    Some(u16::from_ne_bytes(*value.first_chunk()?))
}

/// The number at the start of a value.
pub fn to_u32(value: &[u8]) -> Option<u32> {
    Some(u32::from_ne_bytes(*value.first_chunk()?))
}

/// The address, of either family, that a value is.
pub fn to_address(value: &[u8]) -> Option<IpAddr> {
    if let Ok(ipv4) = <[u8; 4]>::try_from(value) {
        return Some(ipv4.into());
    }
    <[u8; 16]>::try_from(value).ok().map(IpAddr::from)
}

/// Splits a list whose records each start with their 16-bit length, and are at least `least` bytes long.
pub fn records(mut bytes: &[u8], least: usize) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = usize::from(to_u16(bytes)?);
        if length < least {
            return None;
        }
        let record = bytes.get(..length)?;
        bytes = bytes.get(length.next_multiple_of(ALIGNMENT)..).unwrap_or_default();
        Some(record)
    })
}

/// A list of attributes, read in place.
#[derive(Clone, Copy, Default)]
pub struct Attributes<'a>(pub &'a [u8]);

impl<'a> Attributes<'a> {
    /// The type and the value of each attribute.
    pub fn iter(self) -> impl Iterator<Item = (u16, &'a [u8])> {
        records(self.0, NLA_HDRLEN).filter_map(|record| {
            let (header, value) = record.split_at(NLA_HDRLEN);
            Some((to_u16(&header[2..])? & NLA_TYPE_MASK, value))
        })
    }

    pub fn get(self, wanted: u16) -> Option<&'a [u8]> {
        self.iter().find_map(|(kind, value)| (kind == wanted).then_some(value))
    }

    pub fn has(self, kind: u16) -> bool {
        self.get(kind).is_some()
    }

    /// The attributes inside one attribute. There are none if it is missing.
    pub fn nested(self, kind: u16) -> Self {
        Self(self.get(kind).unwrap_or_default())
    }

    pub fn number(self, kind: u16) -> Option<u32> {
        to_u32(self.get(kind)?)
    }

    /// A number in network byte order, as netfilter has them.
    pub fn big_endian(self, kind: u16) -> Option<u32> {
        self.number(kind).map(u32::from_be)
    }

    pub fn address(self, kind: u16) -> Option<IpAddr> {
        to_address(self.get(kind)?)
    }

    pub fn mac(self, kind: u16) -> Option<[u8; 6]> {
        self.get(kind)?.try_into().ok()
    }

    pub fn text(self, kind: u16) -> Option<String> {
        Some(String::from_utf8_lossy(self.get(kind)?).trim_end_matches('\0').into())
    }
}

pub fn family(address: IpAddr) -> u8 {
    if address.is_ipv4() { AF_INET } else { AF_INET6 }
}

pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// Appends an attribute.
pub fn put(out: &mut Vec<u8>, kind: u16, value: &[u8]) {
    out.extend(((NLA_HDRLEN + value.len()) as u16).to_ne_bytes());
    out.extend(kind.to_ne_bytes());
    out.extend(value);
    out.resize(out.len().next_multiple_of(ALIGNMENT), 0);
}

/// A header of about this length and some attributes, often nested, for tests that nothing panics.
#[cfg(test)]
pub fn random_body(rng: &mut fastrand::Rng, header: usize) -> Vec<u8> {
    let mut body: Vec<_> = (0..header).map(|_| rng.u8(..12) & rng.u8(..)).collect();
    for _ in 0..rng.usize(..6) {
        let value = if rng.u8(..8) == 0 {
            random_body(rng, 0)
        } else {
            (0..rng.usize(..20)).map(|_| rng.u8(..) & rng.u8(..)).collect()
        };
        put(&mut body, rng.u16(..8) << rng.u16(..3), &value);
    }
    if rng.u8(..4) == 0 {
        body.truncate(rng.usize(..=body.len()));
    }
    body
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn attributes_are_found_past_padding_and_flags() {
        let mut bytes = Vec::new();
        put(&mut bytes, 3, b"eth0\0");
        put(&mut bytes, 4 | libc::NLA_F_NESTED as u16, &1500_u32.to_ne_bytes());
        assert_eq!(Attributes(&bytes).text(3).unwrap(), "eth0");
        assert_eq!(Attributes(&bytes).number(4), Some(1500));
        assert_eq!(Attributes(&bytes[..bytes.len() - 1]).number(4), None);
    }
}
