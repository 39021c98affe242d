//! The choice of rows in a PATH-DATA TLV (RFC 5810 section 7.1.4, RFC 7391 section 3.1).

use bytes::Bytes;

use super::op_kind::OpKind;
use super::tlv;
use crate::{Code, Result};

/// The path flag for a content key. RFC 7391 and deployed decoders have it as the bottom bit.
const F_SELKEY: u16 = 0x0001;
/// RFC 5810 draws F_SELKEY as the top bit, which is accepted but never sent.
const F_SELKEY_AS_DRAWN: u16 = 0x8000;
/// The path flag for a range of rows.
const F_SELTABRANGE: u16 = 0x0002;

/// A choice of a table's rows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    /// The row whose content key has this value.
    Key {
        /// The ID of one of the table's keys.
        id: u32,
        /// The key's fields, as FULLDATA.
        value: Bytes,
    },
    /// The rows from the first index to the second, inclusive.
    Range(u32, u32),
}

impl Selector {
    /// Takes the selector that a path's `flags` announce, if any, off the front of `input`.
    pub(super) fn decode(
        frame: &Bytes,
        input: &mut &[u8],
        flags: u16,
        operation: OpKind,
    ) -> Result<Option<Self>> {
        let has_key = flags & (F_SELKEY | F_SELKEY_AS_DRAWN) != 0;
        let has_range = flags & F_SELTABRANGE != 0;

        if has_key && has_range {
            Err(Code::INVALID_TFLAGS.because("both a key and a range"))
        } else if has_key {
            Self::decode_key(frame, input).map(Some)
        } else if has_range {
            Self::decode_range(input, operation).map(Some)
        } else {
            Ok(None)
        }
    }

    fn decode_key(frame: &Bytes, input: &mut &[u8]) -> Result<Self> {
        // Some peers leave out the KEYINFO header.
        if !input.starts_with(&tlv::KEY_INFO.to_be_bytes()) {
            return Self::decode_key_info(frame, input);
        }
        let mut key_info = tlv::expect_tlv(input, tlv::KEY_INFO)?;
        Self::decode_key_info(frame, &mut key_info)
    }

    /// Takes the contents of a KEYINFO TLV off the front of `input`.
    fn decode_key_info(frame: &Bytes, input: &mut &[u8]) -> Result<Self> {
        let id = tlv::take_u32(input)?;
        let value = tlv::expect_tlv(input, tlv::FULL_DATA)?;
        Ok(Self::Key { id, value: frame.slice_ref(value) })
    }

    fn decode_range(input: &mut &[u8], operation: OpKind) -> Result<Self> {
        if matches!(operation, OpKind::SET | OpKind::SET_PROP | OpKind::GET_PROP) {
            return Err(Code::INVALID_TFLAGS.because("only GET and DEL take a range"));
        }

        let mut value = tlv::expect_tlv(input, tlv::TABLE_RANGE)?;
        let first = tlv::take_u32(&mut value)?;
        let last = tlv::take_u32(&mut value)?;
        tlv::expect_end(value)?;
        Ok(Self::Range(first, last))
    }

    /// The path flags that announce this selector.
    pub(super) fn flags(&self) -> u16 {
        match self {
            Self::Key { .. } => F_SELKEY,
            Self::Range(..) => F_SELTABRANGE,
        }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) -> Result {
        match self {
            Self::Key { id, value } => {
                let start = tlv::open(out, tlv::KEY_INFO);
                out.extend_from_slice(&id.to_be_bytes());
                tlv::put(out, tlv::FULL_DATA, value)?;
                tlv::close(out, start)
            }
            Self::Range(first, last) => {
                let start = tlv::open(out, tlv::TABLE_RANGE);
                out.extend_from_slice(&first.to_be_bytes());
                out.extend_from_slice(&last.to_be_bytes());
                tlv::close(out, start)
            }
        }
    }

    /// The encoded size, with padding.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::Key { value, .. } => tlv::size(size_of::<u32>() + tlv::size(value.len())),
            Self::Range(..) => tlv::size(2 * size_of::<u32>()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::hex;

    fn decode(text: &str, flags: u16, operation: OpKind) -> Result<Option<Selector>> {
        let frame = hex(text);
        Selector::decode(&frame, &mut &frame[..], flags, operation)
    }

    #[test]
    fn a_key_is_accepted_with_either_flag_and_without_its_header() {
        let key = Ok(Some(Selector::Key { id: 1, value: hex("0000002a") }));
        let with_header = "0111 0010 00000001 0112 0008 0000002a";
        assert_eq!(decode(with_header, F_SELKEY, OpKind::GET), key);
        assert_eq!(decode(with_header, F_SELKEY_AS_DRAWN, OpKind::GET), key);
        assert_eq!(decode("00000001 0112 0008 0000002a", F_SELKEY, OpKind::GET), key);
    }

    #[test]
    fn a_range_is_refused_in_a_set_and_beside_a_key() {
        let range = "0117 000c 00000003 00000009";
        assert_eq!(decode(range, F_SELTABRANGE, OpKind::DEL), Ok(Some(Selector::Range(3, 9))));

        let in_a_set = decode(range, F_SELTABRANGE, OpKind::SET);
        assert_eq!(in_a_set.unwrap_err().code, Code::INVALID_TFLAGS);
        let beside_a_key = decode(range, F_SELTABRANGE | F_SELKEY, OpKind::GET);
        assert_eq!(beside_a_key.unwrap_err().code, Code::INVALID_TFLAGS);
    }
}
