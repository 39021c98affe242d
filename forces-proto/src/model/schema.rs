//! Descriptions of data types (RFC 5812 section 4.5).

use std::ops::RangeInclusive;

use crate::{Code, Result};

/// A data type.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Type {
    /// The type's name in the LFB library, if it has one.
    pub name: Option<String>,
    /// What the type is for. Empty if the type has no name.
    pub synopsis: String,
    /// The type's shape.
    pub kind: Kind,
}

/// The shape of a [`Type`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// A big-endian integer.
    Integer {
        /// The size in bytes: 1, 2, 4 or 8.
        bytes: usize,
        /// Whether the integer is two's complement.
        signed: bool,
        /// The allowed values. If there is no range, any value is allowed.
        ranges: Vec<RangeInclusive<i128>>,
        /// Values that have names.
        names: Vec<(i128, String)>,
    },
    /// An IEEE 754 number of 4 or 8 bytes.
    Float(usize),
    /// One byte, 0 or 1.
    Boolean,
    /// Exactly this many bytes.
    Bytes(usize),
    /// At most this many bytes.
    Octets(usize),
    /// UTF-8 of at most this many bytes.
    Text(Option<usize>),
    /// Fields, in wire order.
    Struct(Vec<Field>),
    /// One of these fields. RFC 5810 gives a union no FULLDATA form, so it travels as SPARSEDATA.
    Union(Vec<Field>),
    /// Rows under 32-bit indices.
    Array {
        /// The type of a row.
        row: Box<Type>,
        /// The content keys, by which a CE can select a row.
        keys: Vec<Key>,
        /// The greatest number of rows, if there is a limit.
        length: Option<u32>,
        /// Whether indices must be below `length`.
        fixed: bool,
    },
}

/// A member of a struct or an LFB class.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Field {
    /// The field's ID in a path.
    pub id: u32,
    /// The field's name.
    pub name: String,
    /// What the field is for.
    pub synopsis: String,
    /// The field's type.
    pub ty: Type,
    /// Whether the field may be absent.
    pub optional: bool,
}

impl Field {
    /// A mandatory field.
    pub fn new(id: u32, name: &str, synopsis: &str, ty: Type) -> Self {
        Self { id, name: name.into(), synopsis: synopsis.trim().into(), ty, optional: false }
    }

    /// Marks the field as one that may be absent.
    #[must_use]
    pub fn optional(self) -> Self {
        Self { optional: true, ..self }
    }
}

/// Fields whose values identify a row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Key {
    /// The key's ID.
    pub id: u32,
    /// The path of each field within the row.
    pub fields: Vec<Vec<u32>>,
}

impl From<Kind> for Type {
    fn from(kind: Kind) -> Self {
        Self { name: None, synopsis: String::new(), kind }
    }
}

impl Type {
    /// Gives the type a name and a synopsis.
    #[must_use]
    pub fn named(self, name: &str, synopsis: &str) -> Self {
        Self { name: Some(name.into()), synopsis: synopsis.trim().into(), ..self }
    }

    /// The fields of a struct or union; none for any other type.
    pub fn fields(&self) -> &[Field] {
        match &self.kind {
            Kind::Struct(fields) | Kind::Union(fields) => fields,
            _ => &[],
        }
    }

    /// The field of a struct or union that has this ID.
    pub(super) fn field_with_id(&self, id: u32) -> Option<&Field> {
        self.fields().iter().find(|field| field.id == id)
    }

    /// Whether the type is wrapped in a FULLDATA TLV of its own when it is part of another.
    pub(crate) fn is_variable(&self) -> bool {
        matches!(self.kind, Kind::Text(_) | Kind::Octets(_) | Kind::Array { .. })
    }

    /// Whether the type has members: fields or rows.
    pub(crate) fn is_compound(&self) -> bool {
        matches!(self.kind, Kind::Struct(_) | Kind::Union(_) | Kind::Array { .. })
    }

    /// The type at the end of `path`.
    ///
    /// # Errors
    /// `E_INVALID_PATH` if the type has no such member.
    pub fn at(&self, path: &[u32]) -> Result<&Self> {
        let mut ty = self;
        for &id in path {
            ty = ty
                .member(id)
                .ok_or_else(|| Code::INVALID_PATH.because(format!("no component {id}")))?;
        }
        Ok(ty)
    }

    /// The type of the field or row `id`. An array has a row type for every index.
    pub(super) fn member(&self, id: u32) -> Option<&Self> {
        match &self.kind {
            Kind::Array { row, .. } => Some(row),
            _ => self.field_with_id(id).map(|field| &field.ty),
        }
    }
}

impl Kind {
    /// An integer that may have any value, and has no named values.
    pub(super) fn plain_integer(bytes: usize, signed: bool) -> Self {
        Self::Integer { bytes, signed, ranges: Vec::new(), names: Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_leads_through_rows_and_fields() {
        let row = Type::from(Kind::Struct(vec![Field::new(3, "Up", "", Kind::Boolean.into())]));
        let table =
            Type::from(Kind::Array { row: row.into(), keys: vec![], length: None, fixed: false });

        assert_eq!(table.at(&[]), Ok(&table));
        assert_eq!(table.at(&[900, 3]).unwrap().kind, Kind::Boolean);
        assert_eq!(table.at(&[900, 4]), Err(Code::INVALID_PATH.because("no component 4")));
        assert_eq!(table.at(&[900, 3, 1]), Err(Code::INVALID_PATH.because("no component 1")));
    }
}
