//! TLV and ILV framing (RFC 5810 sections 6.2 and 6.3).
//!
//! A TLV is a 16-bit type, a 16-bit length and a value. An ILV is a 32-bit ID, a 32-bit length and a
//! value. In both, the length counts the header and the value, but not the padding that follows.
//!
//! The `take` functions read from the front of `input`, and move `input` past what they have read.

use super::WORD;
use crate::{Code, Error, Result};

/// The size of a TLV's type and length.
pub const TLV_HEADER: usize = 4;
/// The size of an ILV's ID and length.
const ILV_HEADER: usize = 8;

pub const REDIRECT: u16 = 0x0001;
pub const AS_RESULT: u16 = 0x0010;
pub const AST_REASON: u16 = 0x0011;
pub const PATH_DATA: u16 = 0x0110;
pub const KEY_INFO: u16 = 0x0111;
pub const FULL_DATA: u16 = 0x0112;
pub const SPARSE_DATA: u16 = 0x0113;
pub const RESULT: u16 = 0x0114;
pub const METADATA: u16 = 0x0115;
pub const REDIRECT_DATA: u16 = 0x0116;
pub const TABLE_RANGE: u16 = 0x0117;
pub const EXTENDED_RESULT: u16 = 0x0118;
pub const LFB_SELECT: u16 = 0x1000;

/// The room that a TLV with a value of `length` bytes takes in its parent.
pub fn size(length: usize) -> usize {
    TLV_HEADER + length.next_multiple_of(WORD)
}

/// Takes `N` bytes off the front.
pub fn take<const N: usize>(input: &mut &[u8]) -> Result<[u8; N]> {
    let Some((bytes, rest)) = input.split_first_chunk() else {
        return Err(Code::INVALID_TLV.because("a TLV is cut short"));
    };
    *input = rest;
    Ok(*bytes)
}

/// Takes a big-endian `u16` off the front.
pub fn take_u16(input: &mut &[u8]) -> Result<u16> {
    take(input).map(u16::from_be_bytes)
}

/// Takes a big-endian `u32` off the front.
#[inline]
pub fn take_u32(input: &mut &[u8]) -> Result<u32> {
    take(input).map(u32::from_be_bytes)
}

/// Takes a value and its padding off the front. `length` is the length field of the TLV or ILV, so
/// it includes the `header` bytes that have already been taken.
#[inline]
fn take_value<'a>(input: &mut &'a [u8], length: usize, header: usize) -> Result<&'a [u8]> {
    let value_length = length.checked_sub(header);
    let Some(value) = value_length.and_then(|length| input.get(..length)) else {
        return Err(Code::INVALID_TLV.because("a length exceeds its parent's"));
    };

    // Some peers leave the last child's padding out of the parent's length.
    let padded_length = value.len().next_multiple_of(WORD);
    *input = input.get(padded_length..).unwrap_or_default();
    Ok(value)
}

/// Takes a TLV off the front, and returns its type and value.
#[inline]
pub fn take_tlv<'a>(input: &mut &'a [u8]) -> Result<(u16, &'a [u8])> {
    let kind = take_u16(input)?;
    let length = take_u16(input)?;
    let value = take_value(input, length.into(), TLV_HEADER)?;
    Ok((kind, value))
}

/// Takes a TLV that must be of type `kind` off the front, and returns its value.
pub fn expect_tlv<'a>(input: &mut &'a [u8], kind: u16) -> Result<&'a [u8]> {
    let (found, value) = take_tlv(input)?;
    if found != kind {
        return Err(misplaced(found));
    }
    Ok(value)
}

/// Takes an ILV off the front, and returns its ID and value.
#[inline]
pub fn take_ilv<'a>(input: &mut &'a [u8]) -> Result<(u32, &'a [u8])> {
    let id = take_u32(input)?;
    let length = take_u32(input)?;
    let value = take_value(input, length as usize, ILV_HEADER)?;
    Ok((id, value))
}

/// The error for a TLV of type `kind` in a place where the grammar does not allow one.
pub fn misplaced(kind: u16) -> Error {
    Code::INVALID_TLV.because(format!("TLV {kind:#06x} is out of place"))
}

/// Checks that all of a TLV's value has been taken.
pub fn expect_end(input: &[u8]) -> Result {
    if !input.is_empty() {
        return Err(Code::INVALID_TLV.because("a TLV has surplus bytes"));
    }
    Ok(())
}

/// Starts a TLV and returns its position, for [`close`].
pub fn open(out: &mut Vec<u8>, kind: u16) -> usize {
    let start = out.len();
    let [high, low] = kind.to_be_bytes();
    out.extend_from_slice(&[high, low, 0, 0]);
    start
}

/// Ends the TLV that [`open`] began at `start`: fills in its length, and pads it.
#[inline]
pub fn close(out: &mut Vec<u8>, start: usize) -> Result {
    let Ok(length) = u16::try_from(out.len() - start) else {
        return Err(Code::CONTENTS_TOO_LONG.because("a TLV exceeds 65,535 bytes"));
    };
    let length_field = start + size_of::<u16>()..start + TLV_HEADER;
    out[length_field].copy_from_slice(&length.to_be_bytes());
    pad(out, start);
    Ok(())
}

/// Pads the bytes from `start` on to a whole number of words.
#[inline]
fn pad(out: &mut Vec<u8>, start: usize) {
    let padded_length = (out.len() - start).next_multiple_of(WORD);
    out.resize(start + padded_length, 0);
}

/// Writes a TLV whose value `fill` appends. A failure leaves part of the TLV in `out`.
#[inline]
pub fn put_with(out: &mut Vec<u8>, kind: u16, fill: impl FnOnce(&mut Vec<u8>) -> Result) -> Result {
    let start = open(out, kind);
    fill(out)?;
    close(out, start)
}

/// Writes a TLV that holds `value`.
pub fn put(out: &mut Vec<u8>, kind: u16, value: &[u8]) -> Result {
    let start = open(out, kind);
    out.extend_from_slice(value);
    close(out, start)
}

/// Writes an ILV whose value `fill` appends. Fails only if `fill` does.
#[inline]
pub fn put_ilv(out: &mut Vec<u8>, id: u32, fill: impl FnOnce(&mut Vec<u8>) -> Result) -> Result {
    let start = out.len();
    out.extend_from_slice(&id.to_be_bytes());
    out.extend_from_slice(&0_u32.to_be_bytes());
    fill(out)?;

    let length = (out.len() - start) as u32;
    let length_field = start + size_of::<u32>()..start + ILV_HEADER;
    out[length_field].copy_from_slice(&length.to_be_bytes());
    pad(out, start);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::hex;

    #[test]
    fn a_length_counts_the_header_but_not_the_padding() {
        let mut out = Vec::new();
        put(&mut out, FULL_DATA, &[0xaa]).unwrap();
        assert_eq!(out, hex("0112 0005 aa000000"));
        assert_eq!(size(1), out.len());

        let mut out = Vec::new();
        put_ilv(&mut out, 7, |out| put(out, FULL_DATA, &[])).unwrap();
        assert_eq!(out, hex("00000007 0000000c 0112 0004"));
    }

    #[test]
    fn the_last_tlv_may_lack_its_padding() {
        let bytes = hex("0112 0005 aa000000  0113 0005 bb");
        let mut input = &bytes[..];
        assert_eq!(take_tlv(&mut input), Ok((FULL_DATA, &[0xaa][..])));
        assert_eq!(take_tlv(&mut input), Ok((SPARSE_DATA, &[0xbb][..])));
        assert!(input.is_empty());
    }

    #[test]
    fn an_impossible_length_is_refused() {
        for text in ["0112 00", "0112 0003", "0112 0006 aa"] {
            let error = take_tlv(&mut &hex(text)[..]).unwrap_err();
            assert_eq!(error.code, Code::INVALID_TLV, "{text}");
        }
    }

    #[test]
    fn a_value_must_fit_the_length_field() {
        assert_eq!(put(&mut Vec::new(), FULL_DATA, &[0; 65_531]), Ok(()));
        let error = put(&mut Vec::new(), FULL_DATA, &[0; 65_532]).unwrap_err();
        assert_eq!(error.code, Code::CONTENTS_TOO_LONG);
    }
}
