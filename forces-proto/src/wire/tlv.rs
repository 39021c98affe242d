//! TLV and ILV framing (RFC 5810 sections 6.2 and 6.3).

use crate::{Code, Result};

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
    4 + length.next_multiple_of(4)
}

/// Takes `N` bytes off the front.
pub fn take<const N: usize>(input: &mut &[u8]) -> Result<[u8; N]> {
    let (bytes, rest) =
        input.split_first_chunk().ok_or_else(|| Code::INVALID_TLV.because("a TLV is cut short"))?;
    *input = rest;
    Ok(*bytes)
}

pub fn take_u16(input: &mut &[u8]) -> Result<u16> {
    take(input).map(u16::from_be_bytes)
}

#[inline]
pub fn take_u32(input: &mut &[u8]) -> Result<u32> {
    take(input).map(u32::from_be_bytes)
}

#[inline]
fn take_value<'a>(input: &mut &'a [u8], length: usize, header: usize) -> Result<&'a [u8]> {
    let value = length.checked_sub(header).and_then(|length| input.get(..length));
    let value = value.ok_or_else(|| Code::INVALID_TLV.because("a length exceeds its parent's"))?;
    // Some peers leave the last child's padding out of the parent's length.
    *input = input.get(value.len().next_multiple_of(4)..).unwrap_or_default();
    Ok(value)
}

/// Takes a TLV off the front.
#[inline]
pub fn take_tlv<'a>(input: &mut &'a [u8]) -> Result<(u16, &'a [u8])> {
    let (kind, length) = (take_u16(input)?, take_u16(input)?);
    Ok((kind, take_value(input, length.into(), 4)?))
}

/// Takes a TLV of type `kind` off the front.
pub fn expect_tlv<'a>(input: &mut &'a [u8], kind: u16) -> Result<&'a [u8]> {
    match take_tlv(input)? {
        (found, value) if found == kind => Ok(value),
        (found, _) => Err(misplaced(found)),
    }
}

/// Takes an ILV off the front.
#[inline]
pub fn take_ilv<'a>(input: &mut &'a [u8]) -> Result<(u32, &'a [u8])> {
    let (id, length) = (take_u32(input)?, take_u32(input)?);
    Ok((id, take_value(input, length as usize, 8)?))
}

pub fn misplaced(kind: u16) -> crate::Error {
    Code::INVALID_TLV.because(format!("TLV {kind:#06x} is out of place"))
}

pub fn expect_end(input: &[u8]) -> Result {
    if input.is_empty() {
        Ok(())
    } else {
        Err(Code::INVALID_TLV.because("a TLV has surplus bytes"))
    }
}

/// Starts a TLV and returns its position, for [`close`].
pub fn open(out: &mut Vec<u8>, kind: u16) -> usize {
    let [high, low] = kind.to_be_bytes();
    out.extend_from_slice(&[high, low, 0, 0]);
    out.len() - 4
}

/// Fills in the length of the TLV at `start`, and pads it.
#[inline]
pub fn close(out: &mut Vec<u8>, start: usize) -> Result {
    let length = u16::try_from(out.len() - start)
        .map_err(|_| Code::CONTENTS_TOO_LONG.because("a TLV exceeds 65,535 bytes"))?;
    out[start + 2..start + 4].copy_from_slice(&length.to_be_bytes());
    pad(out, start);
    Ok(())
}

#[inline]
fn pad(out: &mut Vec<u8>, start: usize) {
    out.resize(start + (out.len() - start).next_multiple_of(4), 0);
}

/// Writes a TLV whose value `fill` appends.
#[inline]
pub fn put_with(out: &mut Vec<u8>, kind: u16, fill: impl FnOnce(&mut Vec<u8>) -> Result) -> Result {
    let start = open(out, kind);
    fill(out)?;
    close(out, start)
}

pub fn put(out: &mut Vec<u8>, kind: u16, value: &[u8]) -> Result {
    let start = open(out, kind);
    out.extend_from_slice(value);
    close(out, start)
}

/// Writes an ILV whose value `fill` appends.
#[inline]
pub fn put_ilv(out: &mut Vec<u8>, id: u32, fill: impl FnOnce(&mut Vec<u8>) -> Result) -> Result {
    let start = out.len();
    out.extend_from_slice(&id.to_be_bytes());
    out.extend_from_slice(&[0; 4]);
    fill(out)?;
    let length = (out.len() - start) as u32;
    out[start + 4..start + 8].copy_from_slice(&length.to_be_bytes());
    pad(out, start);
    Ok(())
}
