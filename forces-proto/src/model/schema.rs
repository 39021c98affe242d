//! Descriptions of data types (RFC 5812 section 4.5).

use std::ops::RangeInclusive;

use crate::{Code, Result};

/// A data type.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Type {
    /// Its name in the LFB library, if it has one.
    pub name: Option<String>,
    /// What it is for, if it has a name.
    pub synopsis: String,
    /// Its shape.
    pub kind: Kind,
}

/// The shape of a [`Type`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// A big-endian integer.
    Integer {
        /// Its size.
        bytes: usize,
        /// Whether it is two's complement.
        signed: bool,
        /// The allowed values; any, if empty.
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
        /// Its content keys.
        keys: Vec<Key>,
        /// The most rows.
        length: Option<u32>,
        /// Whether indices must be below `length`.
        fixed: bool,
    },
}

/// A member of a struct or an LFB class.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Field {
    /// Its ID in a path.
    pub id: u32,
    /// Its name.
    pub name: String,
    /// What it is for.
    pub synopsis: String,
    /// Its type.
    pub ty: Type,
    /// Whether it may be absent.
    pub optional: bool,
}

impl Field {
    /// A mandatory field.
    pub fn new(id: u32, name: &str, synopsis: &str, ty: Type) -> Self {
        Self { id, name: name.into(), synopsis: synopsis.trim().into(), ty, optional: false }
    }

    /// The same, which may be absent.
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
    /// The same type under `name`.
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

    /// Whether the type is wrapped in a FULLDATA TLV of its own when it is part of another.
    pub(crate) fn is_variable(&self) -> bool {
        matches!(self.kind, Kind::Text(_) | Kind::Octets(_) | Kind::Array { .. })
    }

    pub(crate) fn is_compound(&self) -> bool {
        matches!(self.kind, Kind::Struct(_) | Kind::Union(_) | Kind::Array { .. })
    }

    /// The type at the end of `path`.
    ///
    /// # Errors
    /// `E_INVALID_PATH` if the type has no such member.
    pub fn at(&self, path: &[u32]) -> Result<&Self> {
        path.iter().try_fold(self, |ty, id| {
            let member = match &ty.kind {
                Kind::Array { row, .. } => Some(&**row),
                _ => ty.fields().iter().find(|field| field.id == *id).map(|field| &field.ty),
            };
            member.ok_or_else(|| Code::INVALID_PATH.because(format!("no component {id}")))
        })
    }
}
