//! The atomic types, and their FULLDATA encodings.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

use super::codec::take_array;
use super::{Codec, Kind, Mac, Type};
use crate::{Code, Error, Result};

/// Implements [`Codec`] for unsigned integers, which are big-endian.
macro_rules! unsigned_codec {
    ($($integer:ty),*) => {$(
        impl Codec for $integer {
            fn ty() -> Type {
                Kind::plain_integer(size_of::<Self>(), false).into()
            }

            fn encode(&self, out: &mut Vec<u8>) -> Result {
                out.extend_from_slice(&self.to_be_bytes());
                Ok(())
            }

            fn decode(input: &mut &[u8]) -> Result<Self> {
                take_array(input).map(Self::from_be_bytes)
            }
        }
    )*};
}

unsigned_codec!(u8, u16, u32, u64);

impl Codec for Ipv4Addr {
    fn ty() -> Type {
        address_type("IPv4Addr", 4)
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        out.extend_from_slice(&self.octets());
        Ok(())
    }

    fn decode(input: &mut &[u8]) -> Result<Self> {
        take_array(input).map(Self::from_octets)
    }
}

impl Codec for Ipv6Addr {
    fn ty() -> Type {
        address_type("IPv6Addr", 16)
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        out.extend_from_slice(&self.octets());
        Ok(())
    }

    fn decode(input: &mut &[u8]) -> Result<Self> {
        take_array(input).map(Self::from_octets)
    }
}

impl Codec for Mac {
    fn ty() -> Type {
        address_type("IEEEMAC", 6)
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        out.extend_from_slice(&self.0);
        Ok(())
    }

    fn decode(input: &mut &[u8]) -> Result<Self> {
        take_array(input).map(Self)
    }
}

/// The type of an address of `length` bytes, under its name in RFC 6956.
fn address_type(name: &str, length: usize) -> Type {
    Type::from(Kind::Bytes(length)).named(name, "An address, in network byte order.")
}

/// The error for a number that its type does not allow.
pub(super) fn out_of_range(value: impl fmt::Display) -> Error {
    Code::VALUE_OUT_OF_RANGE.because(format!("{value} is out of range"))
}

impl Codec for bool {
    fn ty() -> Type {
        Kind::Boolean.into()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        u8::from(*self).encode(out)
    }

    fn decode(input: &mut &[u8]) -> Result<Self> {
        match u8::decode(input)? {
            0 => Ok(false),
            1 => Ok(true),
            other => Err(out_of_range(other)),
        }
    }
}

/// An integer from 0 to `MAX`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bounded<T, const MAX: u32>(T);

impl<T: Copy + Into<u32>, const MAX: u32> Bounded<T, MAX> {
    /// Checks that `value` is at most `MAX`.
    ///
    /// # Errors
    /// `E_VALUE_OUT_OF_RANGE` above `MAX`.
    pub fn new(value: T) -> Result<Self> {
        if value.into() <= MAX { Ok(Self(value)) } else { Err(out_of_range(value.into())) }
    }

    /// The integer.
    pub fn get(self) -> T {
        self.0
    }
}

impl<const MAX: u32> Bounded<u8, MAX> {
    /// The greatest value.
    pub const MAX: Self = Self(MAX as u8);
}

impl<const MAX: u32> Bounded<u16, MAX> {
    /// The greatest value.
    pub const MAX: Self = Self(MAX as u16);
}

impl<T: Codec + Copy + Into<u32>, const MAX: u32> Codec for Bounded<T, MAX> {
    fn ty() -> Type {
        let mut ty = T::ty();
        if let Kind::Integer { ranges, .. } = &mut ty.kind {
            ranges.push(0..=MAX.into());
        }
        ty
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        self.0.encode(out)
    }

    fn decode(input: &mut &[u8]) -> Result<Self> {
        Self::new(T::decode(input)?)
    }
}

/// A string of at most `MAX` bytes, or of any length if `MAX` is 0.
///
/// The limit is checked only when a string is decoded.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Text<const MAX: usize = 0>(pub String);

impl<const MAX: usize> Text<MAX> {
    /// The greatest length in bytes, if there is a limit.
    const LIMIT: Option<usize> = if MAX == 0 { None } else { Some(MAX) };
}

impl<const MAX: usize> From<&str> for Text<MAX> {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl<const MAX: usize> Codec for Text<MAX> {
    const VARIABLE: bool = true;

    fn ty() -> Type {
        Kind::Text(Self::LIMIT).into()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        out.extend_from_slice(self.0.as_bytes());
        Ok(())
    }

    fn decode(input: &mut &[u8]) -> Result<Self> {
        take_text(input, Self::LIMIT).map(Self)
    }
}

/// Takes all of `input` as a UTF-8 string of at most `limit` bytes.
pub(super) fn take_text(input: &mut &[u8], limit: Option<usize>) -> Result<String> {
    let bytes = std::mem::take(input);
    if let Some(limit) = limit
        && bytes.len() > limit
    {
        return Err(Code::CONTENTS_TOO_LONG.because(format!("the limit is {limit} bytes")));
    }
    String::from_utf8(bytes.into())
        .map_err(|_| Code::INVALID_PARAMETERS.because("a string is not UTF-8"))
}

/// Reads a decimal number, or a hexadecimal one after `0x`.
pub(super) fn parse_integer(text: &str) -> Option<i128> {
    let text = text.trim();
    match text.strip_prefix("0x") {
        Some(digits) => i128::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_and_addresses_are_in_network_byte_order() {
        assert_eq!(0x0102_0304_u32.to_bytes().unwrap(), [1, 2, 3, 4][..]);
        assert_eq!(Ipv4Addr::from_bytes(&[192, 0, 2, 1]), Ok(Ipv4Addr::new(192, 0, 2, 1)));
        assert_eq!(Ipv6Addr::LOCALHOST.to_bytes().unwrap(), 1_u128.to_be_bytes()[..]);
    }

    #[test]
    fn a_boolean_is_zero_or_one() {
        assert_eq!(bool::from_bytes(&[0]), Ok(false));
        assert_eq!(bool::from_bytes(&[1]), Ok(true));
        assert_eq!(bool::from_bytes(&[2]), Err(out_of_range(2)));
    }

    #[test]
    fn a_bound_is_inclusive() {
        type PrefixLength = Bounded<u8, 32>;
        assert_eq!(PrefixLength::from_bytes(&[32]), Ok(PrefixLength::MAX));
        assert_eq!(PrefixLength::from_bytes(&[33]), Err(out_of_range(33)));
    }

    #[test]
    fn a_string_is_utf8_and_its_limit_is_in_bytes() {
        let two_bytes = "é".as_bytes();
        assert_eq!(Text::<2>::from_bytes(two_bytes), Ok("é".into()));
        assert_eq!(Text::<0>::from_bytes(two_bytes), Ok("é".into()));
        assert_eq!(Text::<1>::from_bytes(two_bytes).unwrap_err().code, Code::CONTENTS_TOO_LONG);
        assert_eq!(Text::<0>::from_bytes(&[0xff]).unwrap_err().code, Code::INVALID_PARAMETERS);
    }

    #[test]
    fn numbers_are_decimal_or_hexadecimal() {
        assert_eq!(parse_integer(" -12 "), Some(-12));
        assert_eq!(parse_integer("0x1f"), Some(31));
        assert_eq!(parse_integer("1f"), None);
    }
}
