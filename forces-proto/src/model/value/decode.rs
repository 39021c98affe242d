//! From FULLDATA and SPARSEDATA to a [`Value`].

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::{Value, mismatch};
use crate::model::codec::{expect_end, repeated, take, take_array};
use crate::model::scalar::{out_of_range, take_text};
use crate::model::{Codec, Field, Kind, Type};
use crate::wire::{Data, tlv};
use crate::{Code, Result};

impl Value {
    /// Decodes FULLDATA or SPARSEDATA.
    ///
    /// # Errors
    /// If `data` is neither, or holds no legal value of the type. If `data` is a result that
    /// reports a failure, the error is that failure.
    pub fn from_data(ty: &Type, data: &Data) -> Result<Self> {
        match data {
            Data::Full(bytes) => Self::from_full(ty, bytes),
            Data::Sparse(bytes) if ty.is_compound() => Self::from_sparse(ty, bytes),
            Data::Result(outcome) => {
                outcome.to_result()?;
                Err(mismatch())
            }
            _ => Err(mismatch()),
        }
    }

    /// Decodes the whole content of a FULLDATA TLV.
    pub(crate) fn from_full(ty: &Type, mut bytes: &[u8]) -> Result<Self> {
        let value = Self::take_full(ty, &mut bytes)?;
        expect_end(bytes)?;
        Ok(value)
    }

    /// Takes a field or a row off the front of FULLDATA.
    pub(crate) fn take_member(ty: &Type, input: &mut &[u8]) -> Result<Self> {
        if ty.is_variable() {
            Self::from_full(ty, tlv::expect_tlv(input, tlv::FULL_DATA)?)
        } else {
            Self::take_full(ty, input)
        }
    }

    /// Takes a value off the front of FULLDATA. A variable value reaches to the end of `input`.
    fn take_full(ty: &Type, input: &mut &[u8]) -> Result<Self> {
        let value = match &ty.kind {
            Kind::Integer { bytes, signed, ranges, .. } => {
                let value = read_integer(take(input, *bytes)?, *signed);
                check_ranges(value, ranges)?;
                Self::Integer(value)
            }
            Kind::Float(4) => Self::Float(f32::from_be_bytes(take_array(input)?).into()),
            Kind::Float(_) => Self::Float(f64::from_be_bytes(take_array(input)?)),
            Kind::Boolean => Self::Boolean(bool::decode(input)?),
            Kind::Bytes(length) => Self::Bytes(take(input, *length)?.into()),
            Kind::Octets(limit) => {
                // Bytes beyond the limit stay in `input`, where `from_full` refuses them.
                let length = input.len().min(*limit);
                Self::Bytes(take(input, length)?.into())
            }
            Kind::Text(limit) => Self::Text(take_text(input, *limit)?),
            Kind::Struct(fields) => Self::take_fields(fields, input)?,
            Kind::Array { row, .. } => Self::take_rows(row, input)?,
            Kind::Union(_) => {
                return Err(Code::INVALID_PARAMETERS.because("a union needs SPARSEDATA"));
            }
        };
        Ok(value)
    }

    fn take_fields(fields: &[Field], input: &mut &[u8]) -> Result<Self> {
        let mut members = BTreeMap::new();
        for field in fields {
            members.insert(field.id, Self::take_member(&field.ty, input)?);
        }
        Ok(Self::Members(members))
    }

    fn take_rows(row_type: &Type, input: &mut &[u8]) -> Result<Self> {
        let mut rows = BTreeMap::new();
        while !input.is_empty() {
            let index = u32::decode(input)?;
            let row = Self::take_member(row_type, input)?;
            if rows.insert(index, row).is_some() {
                return Err(repeated(index));
            }
        }
        Ok(Self::Members(rows))
    }

    /// Decodes SPARSEDATA, which has an ILV for each member that is present. The ILV of an atomic
    /// member holds what a FULLDATA TLV would.
    fn from_sparse(ty: &Type, mut bytes: &[u8]) -> Result<Self> {
        if !ty.is_compound() {
            return Self::from_full(ty, bytes);
        }

        let mut members = BTreeMap::new();
        while !bytes.is_empty() {
            let (id, content) = tlv::take_ilv(&mut bytes)?;
            let member = Self::from_sparse(ty.at(&[id])?, content)?;
            if members.insert(id, member).is_some() {
                return Err(repeated(id));
            }
        }
        Ok(Self::Members(members))
    }
}

/// Reads all of `bytes` as a big-endian integer.
fn read_integer(bytes: &[u8], signed: bool) -> i128 {
    let negative = signed && bytes.first().is_some_and(|byte| byte.cast_signed() < 0);
    // Starting from all ones extends the sign.
    let mut value = if negative { -1 } else { 0 };
    for &byte in bytes {
        value = value << 8 | i128::from(byte);
    }
    value
}

fn check_ranges(value: i128, ranges: &[RangeInclusive<i128>]) -> Result {
    if ranges.is_empty() || ranges.iter().any(|range| range.contains(&value)) {
        Ok(())
    } else {
        Err(out_of_range(value))
    }
}
