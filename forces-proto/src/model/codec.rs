//! FULLDATA for Rust types (RFC 5810 section 7.1.8).

use bytes::Bytes;

use super::{Key, Kind, Type};
use crate::wire::tlv;
use crate::{Code, Error, Result};

/// Rows by index. A clone is cheap, and shares its rows with the original until either changes.
pub type Table<T> = imbl::OrdMap<u32, T>;

/// A Rust type that stands for an LFB data type.
pub trait Codec: Sized + Clone + 'static {
    /// Whether the value needs a FULLDATA TLV of its own when it is part of another.
    const VARIABLE: bool = false;

    /// The type's description.
    fn ty() -> Type;

    /// The content keys of a table of such rows.
    fn keys() -> Vec<Key> {
        Vec::new()
    }

    /// Appends the value.
    ///
    /// # Errors
    /// `E_CONTENTS_TOO_LONG` if a part exceeds a TLV.
    fn encode(&self, out: &mut Vec<u8>) -> Result;

    /// Takes a value off the front; a variable one takes all of `input`.
    ///
    /// # Errors
    /// If the bytes are too few, or no legal value.
    fn decode(input: &mut &[u8]) -> Result<Self>;

    /// [`Self::encode`] for a field or a row.
    #[doc(hidden)]
    fn encode_member(&self, out: &mut Vec<u8>) -> Result {
        if Self::VARIABLE {
            tlv::put_with(out, tlv::FULL_DATA, |out| self.encode(out))
        } else {
            self.encode(out)
        }
    }

    /// [`Self::decode`] for a field or a row.
    #[doc(hidden)]
    fn decode_member(input: &mut &[u8]) -> Result<Self> {
        if Self::VARIABLE {
            Self::from_bytes(tlv::expect_tlv(input, tlv::FULL_DATA)?)
        } else {
            Self::decode(input)
        }
    }

    /// The value of a FULLDATA TLV that holds just this.
    ///
    /// # Errors
    /// As [`Self::encode`].
    fn to_bytes(&self) -> Result<Bytes> {
        let mut out = Vec::with_capacity(32);
        self.encode(&mut out)?;
        Ok(out.into())
    }

    /// The inverse of [`Self::to_bytes`].
    ///
    /// # Errors
    /// As [`Self::decode`], and if bytes are left over.
    fn from_bytes(mut bytes: &[u8]) -> Result<Self> {
        let value = Self::decode(&mut bytes)?;
        expect_end(bytes).map(|()| value)
    }
}

pub(super) fn take<'a>(input: &mut &'a [u8], length: usize) -> Result<&'a [u8]> {
    input.split_off(..length).ok_or_else(too_short)
}

pub(super) fn take_array<const N: usize>(input: &mut &[u8]) -> Result<[u8; N]> {
    tlv::take(input).map_err(|_| too_short())
}

fn too_short() -> Error {
    Code::INVALID_PARAMETERS.because("the data is shorter than its type")
}

pub(super) fn expect_end(rest: &[u8]) -> Result {
    if rest.is_empty() {
        Ok(())
    } else {
        Err(Code::CONTENTS_TOO_LONG.because("the data is longer than its type"))
    }
}

pub(super) fn repeated(id: u32) -> Error {
    Code::INVALID_PARAMETERS.because(format!("index {id} is given twice"))
}

impl<T: Codec> Codec for Table<T> {
    const VARIABLE: bool = true;

    fn ty() -> Type {
        Kind::Array { row: Box::new(T::ty()), keys: T::keys(), length: None, fixed: false }.into()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        self.iter()
            .try_for_each(|(index, row)| index.encode(out).and_then(|()| row.encode_member(out)))
    }

    fn decode(input: &mut &[u8]) -> Result<Self> {
        let mut table = Self::new();
        while !input.is_empty() {
            let index = u32::decode(input)?;
            if table.insert(index, T::decode_member(input)?).is_some() {
                return Err(repeated(index));
            }
        }
        Ok(table)
    }
}
