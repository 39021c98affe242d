//! FULLDATA for Rust types (RFC 5810 section 7.1.8).

use bytes::Bytes;

use super::{Key, Kind, Type};
use crate::wire::tlv;
use crate::{Code, Error, Result};

/// Rows by index. A clone is cheap, and shares its rows with the original until either changes.
pub type Table<T> = imbl::OrdMap<u32, T>;

/// The capacity that [`Codec::to_bytes`] starts with, so that a short row needs one buffer.
const INITIAL_CAPACITY: usize = 32;

/// A Rust type that stands for an LFB data type, and its FULLDATA encoding.
pub trait Codec: Sized + Clone + 'static {
    /// Whether the value needs a FULLDATA TLV of its own when it is part of another.
    const VARIABLE: bool = false;

    /// The type's description.
    fn ty() -> Type;

    /// The content keys of a table of such rows.
    fn keys() -> Vec<Key> {
        Vec::new()
    }

    /// Appends the value to `out`.
    ///
    /// # Errors
    /// `E_CONTENTS_TOO_LONG` if a part exceeds a TLV.
    fn encode(&self, out: &mut Vec<u8>) -> Result;

    /// Takes a value off the front of `input`. A [`Self::VARIABLE`] value takes all of `input`.
    ///
    /// # Errors
    /// If the bytes are too few, or no legal value.
    fn decode(input: &mut &[u8]) -> Result<Self>;

    /// Appends the value as a field or a row, in a TLV of its own if it is [`Self::VARIABLE`].
    #[doc(hidden)]
    fn encode_member(&self, out: &mut Vec<u8>) -> Result {
        if Self::VARIABLE {
            tlv::put_with(out, tlv::FULL_DATA, |out| self.encode(out))
        } else {
            self.encode(out)
        }
    }

    /// Takes a field or a row off the front of `input`, as [`Self::encode_member`] writes it.
    #[doc(hidden)]
    fn decode_member(input: &mut &[u8]) -> Result<Self> {
        if Self::VARIABLE {
            Self::from_bytes(tlv::expect_tlv(input, tlv::FULL_DATA)?)
        } else {
            Self::decode(input)
        }
    }

    /// Encodes the value as the whole content of a FULLDATA TLV.
    ///
    /// # Errors
    /// `E_CONTENTS_TOO_LONG` if a part exceeds a TLV.
    fn to_bytes(&self) -> Result<Bytes> {
        let mut out = Vec::with_capacity(INITIAL_CAPACITY);
        self.encode(&mut out)?;
        Ok(out.into())
    }

    /// Decodes the whole content of a FULLDATA TLV.
    ///
    /// # Errors
    /// If the bytes are too few, too many, or no legal value.
    fn from_bytes(mut bytes: &[u8]) -> Result<Self> {
        let value = Self::decode(&mut bytes)?;
        expect_end(bytes)?;
        Ok(value)
    }
}

/// Takes `length` bytes off the front of `input`.
pub(super) fn take<'a>(input: &mut &'a [u8], length: usize) -> Result<&'a [u8]> {
    input.split_off(..length).ok_or_else(too_short)
}

/// Takes `N` bytes off the front of `input`.
pub(super) fn take_array<const N: usize>(input: &mut &[u8]) -> Result<[u8; N]> {
    tlv::take(input).map_err(|_| too_short())
}

fn too_short() -> Error {
    Code::INVALID_PARAMETERS.because("the data is shorter than its type")
}

/// Checks that a value has used all of its data.
pub(super) fn expect_end(rest: &[u8]) -> Result {
    if rest.is_empty() {
        Ok(())
    } else {
        Err(Code::CONTENTS_TOO_LONG.because("the data is longer than its type"))
    }
}

/// The error for a row or a field that occurs twice in one value.
pub(super) fn repeated(id: u32) -> Error {
    Code::INVALID_PARAMETERS.because(format!("index {id} is given twice"))
}

impl<T: Codec> Codec for Table<T> {
    const VARIABLE: bool = true;

    fn ty() -> Type {
        Kind::Array { row: Box::new(T::ty()), keys: T::keys(), length: None, fixed: false }.into()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        for (index, row) in self {
            index.encode(out)?;
            row.encode_member(out)?;
        }
        Ok(())
    }

    fn decode(input: &mut &[u8]) -> Result<Self> {
        let mut table = Self::new();
        while !input.is_empty() {
            let index = u32::decode(input)?;
            let row = T::decode_member(input)?;
            if table.insert(index, row).is_some() {
                return Err(repeated(index));
            }
        }
        Ok(table)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Text;

    #[test]
    fn fixed_rows_follow_their_indices_without_padding() {
        let table = Table::<u16>::from_iter([(7_u32, 0x0102_u16), (2, 0x0304)]);
        let bytes = [0, 0, 0, 2, 3, 4, 0, 0, 0, 7, 1, 2];

        assert_eq!(table.to_bytes().unwrap(), bytes[..]);
        assert_eq!(Table::<u16>::from_bytes(&bytes), Ok(table));
    }

    #[test]
    fn a_variable_row_has_a_padded_tlv_of_its_own() {
        let table = Table::<Text>::unit(1, "ab".into());
        let bytes = [0, 0, 0, 1, 0x01, 0x12, 0, 6, b'a', b'b', 0, 0];

        assert_eq!(table.to_bytes().unwrap(), bytes[..]);
        assert_eq!(Table::<Text>::from_bytes(&bytes), Ok(table));
    }

    #[test]
    fn a_repeated_index_is_refused() {
        let error = Table::<u8>::from_bytes(&[0, 0, 0, 5, 1, 0, 0, 0, 5, 2]).unwrap_err();
        assert_eq!(error, Code::INVALID_PARAMETERS.because("index 5 is given twice"));
    }

    #[test]
    fn data_must_have_the_length_of_its_type() {
        assert_eq!(u16::from_bytes(&[1]).unwrap_err().code, Code::INVALID_PARAMETERS);
        assert_eq!(u16::from_bytes(&[1, 2, 3]).unwrap_err().code, Code::CONTENTS_TOO_LONG);
    }
}
