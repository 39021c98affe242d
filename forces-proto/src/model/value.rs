//! Values of any [`Type`], in FULLDATA and SPARSEDATA (RFC 5810 section 7.1.8).

use std::collections::BTreeMap;

use super::codec::{expect_end, repeated, take};
use super::{Codec, Kind, Type, scalar};
use crate::wire::{Data, tlv};
use crate::{Code, Error, Result};

/// A value whose type is known only at run time.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// An integer.
    Integer(i128),
    /// A boolean.
    Boolean(bool),
    /// Bytes.
    Bytes(Vec<u8>),
    /// A string.
    Text(String),
    /// A struct's fields by ID, or an array's rows by index. Fields may be missing.
    Members(BTreeMap<u32, Value>),
}

fn mismatch() -> Error {
    Code::INVALID_PARAMETERS.because("the value does not fit its type")
}

impl Value {
    /// Decodes FULLDATA or SPARSEDATA.
    ///
    /// # Errors
    /// If `data` is neither, or holds no legal value of the type.
    pub fn from_data(ty: &Type, data: &Data) -> Result<Self> {
        match data {
            Data::Full(bytes) => Self::from_full(ty, bytes),
            Data::Sparse(bytes) if ty.is_compound() => Self::from_sparse(ty, bytes),
            Data::Result(outcome) => Err(outcome.to_result().err().unwrap_or_else(mismatch)),
            _ => Err(mismatch()),
        }
    }

    /// Encodes FULLDATA, or SPARSEDATA if any field is missing.
    ///
    /// # Errors
    /// If the value does not fit the type.
    pub fn to_data(&self, ty: &Type) -> Result<Data> {
        let mut out = Vec::new();
        if self.has_all(ty, true) {
            self.put_full(ty, &mut out).map(|()| Data::Full(out.into()))
        } else {
            self.put_sparse(ty, &mut out).map(|()| Data::Sparse(out.into()))
        }
    }

    /// The member at the end of `path`.
    pub fn at(&self, path: &[u32]) -> Option<&Self> {
        path.iter().try_fold(self, |value, id| value.members()?.get(id))
    }

    /// The members of a struct or an array.
    pub fn members(&self) -> Option<&BTreeMap<u32, Self>> {
        if let Self::Members(members) = self { Some(members) } else { None }
    }

    pub(crate) fn members_at(&mut self, path: &[u32]) -> Option<&mut BTreeMap<u32, Self>> {
        let Self::Members(members) = self else { return None };
        match path.split_first() {
            None => Some(members),
            Some((id, rest)) => members.get_mut(id)?.members_at(rest),
        }
    }

    /// Overwrites the parts that `update` has, and keeps the others.
    pub(crate) fn merge(&mut self, update: Self) {
        match (self, update) {
            (Self::Members(members), Self::Members(updates)) => {
                for (id, update) in updates {
                    members.entry(id).or_insert(Self::Boolean(false)).merge(update);
                }
            }
            (value, update) => *value = update,
        }
    }

    /// Whether every struct has its mandatory fields, and with `optional` the others too.
    fn has_all(&self, ty: &Type, optional: bool) -> bool {
        match (&ty.kind, self) {
            (Kind::Struct(fields), Self::Members(members)) => fields.iter().all(|field| {
                members
                    .get(&field.id)
                    .map_or(field.optional && !optional, |value| value.has_all(&field.ty, optional))
            }),
            (Kind::Array { row, .. }, Self::Members(rows)) => {
                rows.values().all(|value| value.has_all(row, optional))
            }
            _ => true,
        }
    }

    /// The value of a type that nothing has been written to: zeros, and empty strings and arrays.
    pub(crate) fn blank(ty: &Type) -> Self {
        match &ty.kind {
            Kind::Integer { .. } => Self::Integer(0),
            Kind::Boolean => Self::Boolean(false),
            Kind::Bytes(length) => Self::Bytes(vec![0; *length]),
            Kind::Text(_) => Self::Text(String::new()),
            Kind::Struct(fields) => Self::Members(
                fields.iter().map(|field| (field.id, Self::blank(&field.ty))).collect(),
            ),
            Kind::Array { .. } => Self::Members(BTreeMap::new()),
        }
    }

    pub(crate) fn from_full(ty: &Type, mut bytes: &[u8]) -> Result<Self> {
        let value = Self::take_full(ty, &mut bytes)?;
        expect_end(bytes).map(|()| value)
    }

    fn take_full(ty: &Type, input: &mut &[u8]) -> Result<Self> {
        Ok(match &ty.kind {
            Kind::Integer { bytes, signed, ranges, .. } => {
                let bytes = take(input, *bytes)?;
                let negative = *signed && bytes.first().is_some_and(|byte| byte & 0x80 != 0);
                let value = bytes
                    .iter()
                    .fold(-i128::from(negative), |value, byte| value << 8 | i128::from(*byte));
                if !ranges.is_empty() && !ranges.iter().any(|range| range.contains(&value)) {
                    return Err(scalar::out_of_range(value));
                }
                Self::Integer(value)
            }
            Kind::Boolean => Self::Boolean(bool::decode(input)?),
            Kind::Bytes(length) => Self::Bytes(take(input, *length)?.into()),
            Kind::Text(max) => Self::Text(scalar::text(std::mem::take(input), *max)?),
            Kind::Struct(fields) => Self::Members(
                fields
                    .iter()
                    .map(|field| Ok((field.id, Self::take_member(&field.ty, input)?)))
                    .collect::<Result<_>>()?,
            ),
            Kind::Array { row, .. } => Self::collect(input, |input| {
                Ok((u32::decode(input)?, Self::take_member(row, input)?))
            })?,
        })
    }

    pub(crate) fn take_member(ty: &Type, input: &mut &[u8]) -> Result<Self> {
        if ty.is_variable() {
            Self::from_full(ty, tlv::expect_tlv(input, tlv::FULL_DATA)?)
        } else {
            Self::take_full(ty, input)
        }
    }

    fn from_sparse(ty: &Type, mut bytes: &[u8]) -> Result<Self> {
        if !ty.is_compound() {
            return Self::from_full(ty, bytes);
        }
        Self::collect(&mut bytes, |input| {
            let (id, value) = tlv::take_ilv(input)?;
            Ok((id, Self::from_sparse(ty.at(&[id])?, value)?))
        })
    }

    fn collect(
        input: &mut &[u8],
        mut next: impl FnMut(&mut &[u8]) -> Result<(u32, Self)>,
    ) -> Result<Self> {
        let mut members = BTreeMap::new();
        while !input.is_empty() {
            let (id, value) = next(input)?;
            if members.insert(id, value).is_some() {
                return Err(repeated(id));
            }
        }
        Ok(Self::Members(members))
    }

    pub(crate) fn put_full(&self, ty: &Type, out: &mut Vec<u8>) -> Result {
        match (&ty.kind, self) {
            (Kind::Integer { bytes, signed, .. }, Self::Integer(value)) => {
                let rest = value >> (bytes * 8 - usize::from(*signed));
                if rest != 0 && !(*signed && rest == -1) {
                    return Err(scalar::out_of_range(value));
                }
                out.extend_from_slice(&value.to_be_bytes()[16 - bytes..]);
            }
            (Kind::Boolean, Self::Boolean(value)) => out.push((*value).into()),
            (Kind::Bytes(length), Self::Bytes(bytes)) if bytes.len() == *length => {
                out.extend_from_slice(bytes)
            }
            (Kind::Text(_), Self::Text(text)) => out.extend_from_slice(text.as_bytes()),
            (Kind::Struct(fields), Self::Members(members)) => {
                for field in fields {
                    let missing =
                        || Code::INVALID_PARAMETERS.because(format!("{} is missing", field.name));
                    members.get(&field.id).ok_or_else(missing)?.put_member(&field.ty, out)?;
                }
            }
            (Kind::Array { row, .. }, Self::Members(rows)) => {
                for (index, value) in rows {
                    index.encode(out)?;
                    value.put_member(row, out)?;
                }
            }
            _ => return Err(mismatch()),
        }
        Ok(())
    }

    fn put_member(&self, ty: &Type, out: &mut Vec<u8>) -> Result {
        if ty.is_variable() {
            tlv::put_with(out, tlv::FULL_DATA, |out| self.put_full(ty, out))
        } else {
            self.put_full(ty, out)
        }
    }

    pub(crate) fn put_sparse(&self, ty: &Type, out: &mut Vec<u8>) -> Result {
        let Self::Members(members) = self else { return self.put_full(ty, out) };
        members.iter().try_for_each(|(id, value)| {
            tlv::put_ilv(out, *id, |out| value.put_sparse(ty.at(&[*id])?, out))
        })
    }
}
