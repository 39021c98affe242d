//! The atomic types.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use super::codec::take_array;
use super::{Codec, Kind, Type};
use crate::{Code, Error, Result};

macro_rules! fixed {
    ($($ty:ty: $describe:expr, $to:expr, $from:expr;)*) => {$(
        impl Codec for $ty {
            fn ty() -> Type {
                $describe
            }

            fn encode(&self, out: &mut Vec<u8>) -> Result {
                out.extend_from_slice(&$to(*self));
                Ok(())
            }

            fn decode(input: &mut &[u8]) -> Result<Self> {
                take_array(input).map($from)
            }
        }
    )*};
}

fixed! {
    u8: unsigned(1), Self::to_be_bytes, Self::from_be_bytes;
    u16: unsigned(2), Self::to_be_bytes, Self::from_be_bytes;
    u32: unsigned(4), Self::to_be_bytes, Self::from_be_bytes;
    u64: unsigned(8), Self::to_be_bytes, Self::from_be_bytes;
    Ipv4Addr: octets(4, "IPv4Addr"), |address: Self| address.octets(), Self::from_octets;
    Ipv6Addr: octets(16, "IPv6Addr"), |address: Self| address.octets(), Self::from_octets;
    Mac: octets(6, "IEEEMAC"), |mac: Self| mac.0, Self;
}

fn unsigned(bytes: usize) -> Type {
    Kind::Integer { bytes, signed: false, ranges: Vec::new(), names: Vec::new() }.into()
}

fn octets(length: usize, name: &str) -> Type {
    Type::from(Kind::Bytes(length)).named(name, "An address, in network byte order.")
}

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
        Bounded::<u8, 1>::decode(input).map(|value| value.get() == 1)
    }
}

/// An integer from 0 to `MAX`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bounded<T, const MAX: u32>(T);

impl<T: Copy + Into<u32>, const MAX: u32> Bounded<T, MAX> {
    /// Checks `value`.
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

/// A string of at most `MAX` bytes; of any length if `MAX` is 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Text<const MAX: usize = 0>(pub String);

impl<const MAX: usize> From<&str> for Text<MAX> {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl<const MAX: usize> Codec for Text<MAX> {
    const VARIABLE: bool = true;

    fn ty() -> Type {
        Kind::Text((MAX > 0).then_some(MAX)).into()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        out.extend_from_slice(self.0.as_bytes());
        Ok(())
    }

    fn decode(input: &mut &[u8]) -> Result<Self> {
        text(std::mem::take(input), (MAX > 0).then_some(MAX)).map(Self)
    }
}

pub(super) fn text(bytes: &[u8], max: Option<usize>) -> Result<String> {
    if let Some(max) = max.filter(|max| bytes.len() > *max) {
        return Err(Code::CONTENTS_TOO_LONG.because(format!("the limit is {max} bytes")));
    }
    String::from_utf8(bytes.into())
        .map_err(|_| Code::INVALID_PARAMETERS.because("a string is not UTF-8"))
}

/// An Ethernet address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub [u8; 6]);

impl fmt::Display for Mac {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(formatter, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

impl FromStr for Mac {
    type Err = &'static str;

    /// Accepts `02:00:00:00:00:01`, `02-00-00-00-00-01` and `0200.0000.0001`.
    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let groups: Vec<_> = text.split([':', '-', '.']).collect();
        let even = matches!(groups.len(), 3 | 6)
            && groups.iter().all(|group| group.len() == 12 / groups.len());
        let digits = groups.concat();
        match u64::from_str_radix(&digits, 16).map(u64::to_be_bytes) {
            Ok([_, _, mac @ ..]) if even && !digits.starts_with('+') => Ok(Self(mac)),
            _ => Err("write a MAC address like 02:00:00:00:00:01"),
        }
    }
}
