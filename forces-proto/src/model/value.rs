//! Values of any [`Type`], in FULLDATA and SPARSEDATA (RFC 5810 section 7.1.8).

use std::collections::BTreeMap;

use super::codec::{expect_end, repeated, take, take_array};
use super::{Codec, Field, Kind, Type, scalar};
use crate::wire::{Data, tlv};
use crate::{Code, Error, Result};

/// A value whose type is known only at run time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// An integer.
    Integer(i128),
    /// A floating-point number.
    Float(f64),
    /// A boolean.
    Boolean(bool),
    /// Bytes.
    Bytes(Vec<u8>),
    /// A string.
    Text(String),
    /// A struct's fields by ID, or an array's rows by index. Fields may be missing.
    Members(BTreeMap<u32, Value>),
}

fn missing(field: &Field) -> Error {
    Code::INVALID_PARAMETERS.because(format!("{} is missing", field.name))
}

fn mismatch() -> Error {
    Code::INVALID_PARAMETERS.because("the value does not fit its type")
}

/// A decimal number, or a hexadecimal one after `0x`.
pub(super) fn integer(text: &str) -> Option<i128> {
    let text = text.trim();
    text.strip_prefix("0x")
        .map_or_else(|| text.parse(), |digits| i128::from_str_radix(digits, 16))
        .ok()
}

impl Value {
    /// Reads a number, the name of one, a boolean or a string, as `ty` requires.
    pub fn parse(ty: &Type, text: &str) -> Option<Self> {
        Some(match &ty.kind {
            Kind::Integer { names, .. } => Self::Integer(
                names
                    .iter()
                    .find(|(_, name)| name == text)
                    .map(|(value, _)| *value)
                    .or_else(|| integer(text))?,
            ),
            Kind::Float(_) => Self::Float(text.parse().ok()?),
            Kind::Boolean => Self::Boolean(text.parse().ok()?),
            Kind::Text(_) => Self::Text(text.into()),
            _ => return None,
        })
    }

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
        if self.is_dense(ty) {
            self.put_full(ty, &mut out).map(|()| Data::Full(out.into()))
        } else {
            self.put_sparse(ty, &mut out).map(|()| Data::Sparse(out.into()))
        }
    }

    /// The same value as a Rust type.
    ///
    /// # Errors
    /// If it does not fit the type, or lacks a field.
    pub fn to_typed<T: Codec>(&self) -> Result<T> {
        let mut bytes = Vec::new();
        self.put_full(&T::ty(), &mut bytes)?;
        T::from_bytes(&bytes)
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

    /// Whether FULLDATA can hold the value: no field is missing, and there is no union.
    fn is_dense(&self, ty: &Type) -> bool {
        let Self::Members(members) = self else { return true };
        !matches!(ty.kind, Kind::Union(_))
            && ty.fields().iter().all(|field| members.contains_key(&field.id))
            && members.iter().all(|(id, value)| ty.at(&[*id]).is_ok_and(|ty| value.is_dense(ty)))
    }

    /// Checks that the value is fit to be stored: it has its mandatory fields, and no surplus rows.
    pub(crate) fn check_whole(&self, ty: &Type) -> Result {
        let Self::Members(members) = self else { return Ok(()) };
        match &ty.kind {
            Kind::Struct(fields)
                if let Some(field) = fields
                    .iter()
                    .find(|field| !field.optional && !members.contains_key(&field.id)) =>
            {
                Err(missing(field))
            }
            Kind::Union(_) if members.len() > 1 => {
                Err(Code::INVALID_PARAMETERS.because("a union holds one field"))
            }
            Kind::Array { length: Some(length), fixed, .. }
                if members.len() > *length as usize
                    || (*fixed && members.range(length..).next().is_some()) =>
            {
                Err(Code::INVALID_ARRAY_CREATION.because(format!("the array holds {length} rows")))
            }
            _ => members.iter().try_for_each(|(id, value)| value.check_whole(ty.at(&[*id])?)),
        }
    }

    /// The value of a type that nothing has been written to: zeros, and empty strings and arrays.
    pub(crate) fn blank(ty: &Type) -> Self {
        match &ty.kind {
            Kind::Integer { .. } => Self::Integer(0),
            Kind::Float(_) => Self::Float(0.0),
            Kind::Boolean => Self::Boolean(false),
            Kind::Octets(_) => Self::Bytes(Vec::new()),
            Kind::Bytes(length) => Self::Bytes(vec![0; *length]),
            Kind::Text(_) => Self::Text(String::new()),
            Kind::Struct(fields) => Self::Members(
                fields.iter().map(|field| (field.id, Self::blank(&field.ty))).collect(),
            ),
            Kind::Array { .. } | Kind::Union(_) => Self::Members(BTreeMap::new()),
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
            Kind::Float(4) => Self::Float(f32::from_be_bytes(take_array(input)?).into()),
            Kind::Float(_) => Self::Float(f64::from_be_bytes(take_array(input)?)),
            Kind::Boolean => Self::Boolean(bool::decode(input)?),
            Kind::Octets(most) => Self::Bytes(take(input, input.len().min(*most))?.into()),
            Kind::Union(_) => {
                return Err(Code::INVALID_PARAMETERS.because("a union needs SPARSEDATA"));
            }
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
            (Kind::Float(4), Self::Float(value)) => {
                out.extend_from_slice(&(*value as f32).to_be_bytes())
            }
            (Kind::Float(_), Self::Float(value)) => out.extend_from_slice(&value.to_be_bytes()),
            (Kind::Boolean, Self::Boolean(value)) => out.push((*value).into()),
            (Kind::Octets(most), Self::Bytes(bytes)) if bytes.len() <= *most => {
                out.extend_from_slice(bytes)
            }
            (Kind::Bytes(length), Self::Bytes(bytes)) if bytes.len() == *length => {
                out.extend_from_slice(bytes)
            }
            (Kind::Text(_), Self::Text(text)) => out.extend_from_slice(text.as_bytes()),
            (Kind::Struct(fields), Self::Members(members)) => {
                for field in fields {
                    members
                        .get(&field.id)
                        .ok_or_else(|| missing(field))?
                        .put_member(&field.ty, out)?;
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
