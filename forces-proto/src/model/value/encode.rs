//! From a [`Value`] to FULLDATA and SPARSEDATA.

use super::{Value, mismatch, missing};
use crate::Result;
use crate::model::scalar::out_of_range;
use crate::model::{Codec, Kind, Type};
use crate::wire::{Data, tlv};

impl Value {
    /// Encodes FULLDATA, or SPARSEDATA if any field is missing.
    ///
    /// # Errors
    /// If the value does not fit the type.
    pub fn to_data(&self, ty: &Type) -> Result<Data> {
        let mut out = Vec::new();
        if self.has_full_form(ty) {
            self.put_full(ty, &mut out)?;
            Ok(Data::Full(out.into()))
        } else {
            self.put_sparse(ty, &mut out)?;
            Ok(Data::Sparse(out.into()))
        }
    }

    /// Converts the value to a Rust type.
    ///
    /// # Errors
    /// If the value does not fit the type, or lacks a field.
    pub fn to_typed<T: Codec>(&self) -> Result<T> {
        let mut bytes = Vec::new();
        self.put_full(&T::ty(), &mut bytes)?;
        T::from_bytes(&bytes)
    }

    /// Whether FULLDATA can hold the value: no field is missing, and there is no union.
    fn has_full_form(&self, ty: &Type) -> bool {
        let Self::Members(members) = self else { return true };
        if matches!(ty.kind, Kind::Union(_)) {
            return false;
        }
        if ty.fields().iter().any(|field| !members.contains_key(&field.id)) {
            return false;
        }
        members.iter().all(|(id, member)| match ty.member(*id) {
            Some(member_type) => member.has_full_form(member_type),
            None => false,
        })
    }

    /// Appends the value as the content of a FULLDATA TLV.
    ///
    /// An integer's ranges and a string's limit are not checked here, but when they are decoded.
    pub(crate) fn put_full(&self, ty: &Type, out: &mut Vec<u8>) -> Result {
        match (&ty.kind, self) {
            (Kind::Integer { bytes, signed, .. }, Self::Integer(value)) => {
                put_integer(*value, *bytes, *signed, out)?;
            }
            (Kind::Float(4), Self::Float(value)) => {
                out.extend_from_slice(&(*value as f32).to_be_bytes());
            }
            (Kind::Float(_), Self::Float(value)) => out.extend_from_slice(&value.to_be_bytes()),
            (Kind::Boolean, Self::Boolean(value)) => value.encode(out)?,
            (Kind::Octets(limit), Self::Bytes(bytes)) if bytes.len() <= *limit => {
                out.extend_from_slice(bytes);
            }
            (Kind::Bytes(length), Self::Bytes(bytes)) if bytes.len() == *length => {
                out.extend_from_slice(bytes);
            }
            (Kind::Text(_), Self::Text(text)) => out.extend_from_slice(text.as_bytes()),
            (Kind::Struct(fields), Self::Members(members)) => {
                for field in fields {
                    let member = members.get(&field.id).ok_or_else(|| missing(field))?;
                    member.put_member(&field.ty, out)?;
                }
            }
            (Kind::Array { row: row_type, .. }, Self::Members(rows)) => {
                for (index, row) in rows {
                    index.encode(out)?;
                    row.put_member(row_type, out)?;
                }
            }
            _ => return Err(mismatch()),
        }
        Ok(())
    }

    /// Appends the value as a field or a row within FULLDATA.
    fn put_member(&self, ty: &Type, out: &mut Vec<u8>) -> Result {
        if ty.is_variable() {
            tlv::put_with(out, tlv::FULL_DATA, |out| self.put_full(ty, out))
        } else {
            self.put_full(ty, out)
        }
    }

    /// Appends the value as the content of a SPARSEDATA TLV, or of one of its ILVs.
    pub(crate) fn put_sparse(&self, ty: &Type, out: &mut Vec<u8>) -> Result {
        let Self::Members(members) = self else { return self.put_full(ty, out) };
        for (&id, member) in members {
            tlv::put_ilv(out, id, |out| member.put_sparse(ty.at(&[id])?, out))?;
        }
        Ok(())
    }
}

/// Appends `value` as a big-endian integer of `size` bytes, if it fits.
fn put_integer(value: i128, size: usize, signed: bool, out: &mut Vec<u8>) -> Result {
    let bits = size * 8;
    let fits = if signed {
        // All higher bits must repeat the sign bit.
        matches!(value >> (bits - 1), 0 | -1)
    } else {
        value >> bits == 0
    };
    if !fits {
        return Err(out_of_range(value));
    }

    let bytes = value.to_be_bytes();
    out.extend_from_slice(&bytes[bytes.len() - size..]);
    Ok(())
}
