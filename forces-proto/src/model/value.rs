//! Values of any [`Type`], and their FULLDATA and SPARSEDATA forms (RFC 5810 section 7.1.8).

mod decode;
mod encode;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::scalar::parse_integer;
use super::{Field, Kind, Type};
use crate::{Code, Error, Result};

/// A value whose type is known only at run time.
///
/// A value does not hold its [`Type`], so the methods that need the type take it as an argument.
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

impl Value {
    /// Reads a number, the name of one, a boolean or a string, as `ty` requires.
    pub fn parse(ty: &Type, text: &str) -> Option<Self> {
        match &ty.kind {
            Kind::Integer { names, .. } => match names.iter().find(|(_, name)| name == text) {
                Some((value, _)) => Some(Self::Integer(*value)),
                None => parse_integer(text).map(Self::Integer),
            },
            Kind::Float(_) => text.parse().ok().map(Self::Float),
            Kind::Boolean => text.parse().ok().map(Self::Boolean),
            Kind::Text(_) => Some(Self::Text(text.into())),
            _ => None,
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
            Kind::Struct(fields) => {
                let members = fields.iter().map(|field| (field.id, Self::blank(&field.ty)));
                Self::Members(members.collect())
            }
            Kind::Array { .. } | Kind::Union(_) => Self::Members(BTreeMap::new()),
        }
    }

    /// The member at the end of `path`.
    pub fn at(&self, path: &[u32]) -> Option<&Self> {
        let mut value = self;
        for id in path {
            value = value.members()?.get(id)?;
        }
        Some(value)
    }

    /// The members of a struct or an array.
    pub fn members(&self) -> Option<&BTreeMap<u32, Self>> {
        match self {
            Self::Members(members) => Some(members),
            _ => None,
        }
    }

    /// The members of the struct or array at the end of `path`, for editing.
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
                    match members.entry(id) {
                        Entry::Occupied(member) => member.into_mut().merge(update),
                        Entry::Vacant(member) => {
                            member.insert(update);
                        }
                    }
                }
            }
            (value, update) => *value = update,
        }
    }

    /// Checks that the value is fit to be stored: it has its mandatory fields, and no surplus rows.
    pub(crate) fn check_whole(&self, ty: &Type) -> Result {
        let Self::Members(members) = self else { return Ok(()) };
        match &ty.kind {
            Kind::Struct(fields) => check_mandatory_fields(fields, members)?,
            Kind::Union(_) if members.len() > 1 => {
                return Err(Code::INVALID_PARAMETERS.because("a union holds one field"));
            }
            Kind::Array { length: Some(length), fixed, .. } => {
                check_array_length(members, *length, *fixed)?;
            }
            _ => {}
        }

        for (id, member) in members {
            member.check_whole(ty.at(&[*id])?)?;
        }
        Ok(())
    }
}

fn check_mandatory_fields(fields: &[Field], members: &BTreeMap<u32, Value>) -> Result {
    for field in fields {
        if !field.optional && !members.contains_key(&field.id) {
            return Err(missing(field));
        }
    }
    Ok(())
}

/// Checks that there are at most `length` rows. In a `fixed` array, indices are below `length` too.
fn check_array_length(rows: &BTreeMap<u32, Value>, length: u32, fixed: bool) -> Result {
    let too_many = rows.len() > length as usize;
    let beyond_end = fixed && rows.range(length..).next().is_some();
    if too_many || beyond_end {
        return Err(Code::INVALID_ARRAY_CREATION.because(format!("the array holds {length} rows")));
    }
    Ok(())
}
