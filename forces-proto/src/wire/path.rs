//! PATH-DATA and what it holds (RFC 5810 section 7, RFC 7391 sections 3.1 and 3.2).

use bytes::Bytes;
use smallvec::SmallVec;

use super::{MAX_NESTING, MAX_PATH_IDS, OpKind, tlv};
use crate::{Code, Error, Result};

/// RFC 5810 draws F_SELKEY as the top bit; RFC 7391 and deployed decoders have it as the bottom one.
const SELECT_KEY: u16 = 0x0001;
const SELECT_KEY_AS_DRAWN: u16 = 0x8000;
const SELECT_RANGE: u16 = 0x0002;
/// Longer causes are cut, so that a response's size is bounded by its request's.
const MAX_CAUSE: usize = 128;

/// Component IDs and row indices.
pub type Ids = SmallVec<[u32; 4]>;

/// A PATH-DATA TLV.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathData {
    /// The path, relative to the enclosing one.
    pub ids: Ids,
    /// Chooses rows of the table that `ids` names.
    pub selector: Option<Box<Selector>>,
    /// What follows.
    pub data: Data,
}

/// A choice of rows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    /// The row whose content key has this value.
    Key {
        /// Which of the table's keys.
        id: u32,
        /// The key's fields, as FULLDATA.
        value: Bytes,
    },
    /// The rows from the first index to the second, inclusive.
    Range(u32, u32),
}

/// The end of a PATH-DATA TLV.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Data {
    /// Nothing, as in GET and DEL.
    None,
    /// The value of a FULLDATA TLV.
    Full(Bytes),
    /// The value of a SPARSEDATA TLV.
    Sparse(Bytes),
    /// A result.
    Result(Outcome),
    /// Further paths.
    Nested(Vec<PathData>),
}

/// A RESULT or EXTENDEDRESULT TLV.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// The code.
    pub code: Code,
    /// The cause, which may be empty, of an extended result; `None` in a plain one.
    pub cause: Option<String>,
}

impl PathData {
    /// A path with no selector.
    pub fn new(ids: &[u32], data: Data) -> Self {
        Self { ids: Ids::from_slice(ids), selector: None, data }
    }

    /// Calls `visit` with the full path and the data of each path that has no nested ones.
    pub fn leaves<'a>(&'a self, visit: &mut impl FnMut(&[u32], &'a Data)) {
        self.leaves_under(&[], visit);
    }

    fn leaves_under<'a>(&'a self, parent: &[u32], visit: &mut impl FnMut(&[u32], &'a Data)) {
        let ids = self.under(parent);
        match &self.data {
            Data::Nested(paths) => paths.iter().for_each(|path| path.leaves_under(&ids, visit)),
            data => visit(&ids, data),
        }
    }

    /// The full path, given the enclosing one.
    pub(crate) fn under(&self, parent: &[u32]) -> Ids {
        let mut ids = Ids::from_slice(parent);
        ids.extend_from_slice(&self.ids);
        ids
    }

    pub(super) fn decode(
        frame: &Bytes,
        mut input: &[u8],
        kind: OpKind,
        depth: usize,
    ) -> Result<Self> {
        let input = &mut input;
        let (flags, count) = (tlv::take_u16(input)?, tlv::take_u16(input)?);
        if depth > MAX_NESTING || usize::from(count) > MAX_PATH_IDS {
            return Err(Code::INVALID_PATH.because("a path is too long or nested too deeply"));
        }
        let ids = (0..count).map(|_| tlv::take_u32(input)).collect::<Result<_>>()?;
        let selector = Selector::decode(frame, input, flags, kind)?.map(Box::new);
        let mut data = Data::None;
        while !input.is_empty() {
            data = match (tlv::take_tlv(input)?, data) {
                ((tlv::PATH_DATA, value), Data::None) => {
                    Data::Nested(vec![Self::decode(frame, value, kind, depth + 1)?])
                }
                ((tlv::PATH_DATA, value), Data::Nested(mut paths)) => {
                    paths.push(Self::decode(frame, value, kind, depth + 1)?);
                    Data::Nested(paths)
                }
                ((tlv::FULL_DATA, value), Data::None) => Data::Full(frame.slice_ref(value)),
                ((tlv::SPARSE_DATA, value), Data::None) => Data::Sparse(frame.slice_ref(value)),
                ((found @ (tlv::RESULT | tlv::EXTENDED_RESULT), value), Data::None) => {
                    Data::Result(Outcome::decode(found, value)?)
                }
                ((found, _), _) => return Err(tlv::misplaced(found)),
            };
        }
        if !matches!(data, Data::Nested(_)) && !kind.may_end_in(&data) {
            return Err(
                Code::INVALID_TLV.because(format!("a path has the wrong ending for {kind}"))
            );
        }
        Ok(Self { ids, selector, data })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) -> Result {
        tlv::put_with(out, tlv::PATH_DATA, |out| {
            let flags = match self.selector.as_deref() {
                None => 0,
                Some(Selector::Key { .. }) => SELECT_KEY,
                Some(Selector::Range(..)) => SELECT_RANGE,
            };
            out.extend_from_slice(&flags.to_be_bytes());
            out.extend_from_slice(&(self.ids.len() as u16).to_be_bytes());
            self.ids.iter().for_each(|id| out.extend_from_slice(&id.to_be_bytes()));
            self.selector.iter().try_for_each(|selector| selector.encode(out))?;
            match &self.data {
                Data::None => Ok(()),
                Data::Full(value) => tlv::put(out, tlv::FULL_DATA, value),
                Data::Sparse(value) => tlv::put(out, tlv::SPARSE_DATA, value),
                Data::Result(outcome) => outcome.encode(out),
                Data::Nested(paths) => paths.iter().try_for_each(|path| path.encode(out)),
            }
        })
    }

    /// The encoded size, with padding.
    pub(crate) fn size(&self) -> usize {
        self.size_with(&|data| match data {
            Data::Full(value) | Data::Sparse(value) => tlv::size(value.len()),
            Data::Result(outcome) => outcome.size(),
            _ => 0,
        })
    }

    /// The encoded size if each leaf's data took `leaf` bytes.
    pub(crate) fn size_with(&self, leaf: &impl Fn(&Data) -> usize) -> usize {
        let selector = match self.selector.as_deref() {
            None => 0,
            Some(Selector::Key { value, .. }) => 8 + tlv::size(value.len()),
            Some(Selector::Range(..)) => 12,
        };
        8 + self.ids.len() * 4
            + selector
            + match &self.data {
                Data::Nested(paths) => paths.iter().map(|path| path.size_with(leaf)).sum(),
                data => leaf(data),
            }
    }
}

impl Selector {
    fn decode(frame: &Bytes, input: &mut &[u8], flags: u16, kind: OpKind) -> Result<Option<Self>> {
        let key = |input: &mut &[u8]| {
            let id = tlv::take_u32(input)?;
            Ok(Some(Self::Key {
                id,
                value: frame.slice_ref(tlv::expect_tlv(input, tlv::FULL_DATA)?),
            }))
        };
        match (flags & (SELECT_KEY | SELECT_KEY_AS_DRAWN) != 0, flags & SELECT_RANGE != 0) {
            (false, false) => Ok(None),
            (true, true) => Err(Code::INVALID_TFLAGS.because("both a key and a range")),
            (true, false) if input.starts_with(&tlv::KEY_INFO.to_be_bytes()) => {
                key(&mut tlv::take_tlv(input)?.1)
            }
            // Some peers leave out the KEYINFO header.
            (true, false) => key(input),
            (false, true) if matches!(kind, OpKind::SET | OpKind::SET_PROP | OpKind::GET_PROP) => {
                Err(Code::INVALID_TFLAGS.because("only GET and DEL take a range"))
            }
            (false, true) => {
                let value = &mut tlv::expect_tlv(input, tlv::TABLE_RANGE)?;
                let range = Self::Range(tlv::take_u32(value)?, tlv::take_u32(value)?);
                tlv::expect_end(value).map(|()| Some(range))
            }
        }
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        match self {
            Self::Key { id, value } => tlv::put_with(out, tlv::KEY_INFO, |out| {
                out.extend_from_slice(&id.to_be_bytes());
                tlv::put(out, tlv::FULL_DATA, value)
            }),
            Self::Range(first, last) => tlv::put(
                out,
                tlv::TABLE_RANGE,
                [first.to_be_bytes(), last.to_be_bytes()].as_flattened(),
            ),
        }
    }
}

impl Outcome {
    /// The TLV that reports `result`.
    pub fn new(result: Result, extended: bool) -> Self {
        let Error { code, mut cause } =
            result.err().unwrap_or(Error { code: Code::SUCCESS, cause: String::new() });
        cause.truncate(cause.floor_char_boundary(MAX_CAUSE));
        Self { code, cause: extended.then_some(cause) }
    }

    /// What the TLV reports.
    ///
    /// # Errors
    /// Any code but `E_SUCCESS`.
    pub fn to_result(&self) -> Result {
        match self.code {
            Code::SUCCESS => Ok(()),
            code => Err(code.because(self.cause.clone().unwrap_or_default())),
        }
    }

    pub(super) fn decode(kind: u16, mut value: &[u8]) -> Result<Self> {
        let word = tlv::take_u32(&mut value)?;
        Ok(match kind {
            tlv::RESULT => Self { code: Code(word >> 24), cause: None },
            _ => {
                Self { code: Code(word), cause: Some(String::from_utf8_lossy(value).into_owned()) }
            }
        })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) -> Result {
        match &self.cause {
            None => {
                tlv::put(out, tlv::RESULT, &[u8::try_from(self.code.0).unwrap_or(0xff), 0, 0, 0])
            }
            Some(cause) => tlv::put_with(out, tlv::EXTENDED_RESULT, |out| {
                out.extend_from_slice(&self.code.0.to_be_bytes());
                out.extend_from_slice(cause.as_bytes());
                Ok(())
            }),
        }
    }

    pub(super) fn size(&self) -> usize {
        tlv::size(4 + self.cause.as_ref().map_or(0, String::len))
    }
}
