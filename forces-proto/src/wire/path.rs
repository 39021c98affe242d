//! The PATH-DATA TLV (RFC 5810 section 7).

use bytes::Bytes;
use smallvec::SmallVec;

use super::op_kind::OpKind;
use super::outcome::Outcome;
use super::selector::Selector;
use super::{MAX_NESTING, MAX_PATH_IDS, tlv};
use crate::{Code, Result};

/// The size of a PATH-DATA TLV up to its first ID: a TLV header, the flags and the count of IDs.
const PATH_HEADER: usize = tlv::TLV_HEADER + 2 * size_of::<u16>();

/// Component IDs and row indices.
pub type Ids = SmallVec<[u32; 4]>;

/// A PATH-DATA TLV.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathData {
    /// The path, relative to the enclosing one.
    pub ids: Ids,
    /// Chooses rows of the table that `ids` names.
    pub selector: Option<Box<Selector>>,
    /// What the path ends in.
    pub data: Data,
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

impl PathData {
    /// A path with no selector.
    pub fn new(ids: &[u32], data: Data) -> Self {
        Self { ids: Ids::from_slice(ids), selector: None, data }
    }

    /// Calls `visit` with the full path and the data of each *leaf*: a path with no nested paths.
    pub fn leaves<'a>(&'a self, visit: &mut impl FnMut(&[u32], &'a Data)) {
        self.leaves_under(&[], visit);
    }

    fn leaves_under<'a>(&'a self, parent: &[u32], visit: &mut impl FnMut(&[u32], &'a Data)) {
        let ids = self.full_ids(parent);
        match &self.data {
            Data::Nested(children) => {
                for child in children {
                    child.leaves_under(&ids, visit);
                }
            }
            data => visit(&ids, data),
        }
    }

    /// The IDs from the LFB down to this path, given those of the enclosing path.
    pub(crate) fn full_ids(&self, parent: &[u32]) -> Ids {
        let mut ids = Ids::from_slice(parent);
        ids.extend_from_slice(&self.ids);
        ids
    }

    /// Decodes the value of a PATH-DATA TLV. `depth` is 1 for a path that is not nested.
    pub(super) fn decode(
        frame: &Bytes,
        mut input: &[u8],
        operation: OpKind,
        depth: usize,
    ) -> Result<Self> {
        let flags = tlv::take_u16(&mut input)?;
        let id_count = tlv::take_u16(&mut input)?;
        if depth > MAX_NESTING || usize::from(id_count) > MAX_PATH_IDS {
            return Err(Code::INVALID_PATH.because("a path is too long or nested too deeply"));
        }

        let mut ids = Ids::new();
        for _ in 0..id_count {
            ids.push(tlv::take_u32(&mut input)?);
        }
        let selector = Selector::decode(frame, &mut input, flags, operation)?.map(Box::new);

        let data = Data::decode(frame, input, operation, depth)?;
        if !data.is_allowed_in(operation) {
            let cause = format!("a path has the wrong ending for {operation}");
            return Err(Code::INVALID_TLV.because(cause));
        }
        Ok(Self { ids, selector, data })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) -> Result {
        let flags = self.selector.as_deref().map_or(0, Selector::flags);
        let id_count = self.ids.len() as u16;

        let start = tlv::open(out, tlv::PATH_DATA);
        out.extend_from_slice(&flags.to_be_bytes());
        out.extend_from_slice(&id_count.to_be_bytes());
        for id in &self.ids {
            out.extend_from_slice(&id.to_be_bytes());
        }
        if let Some(selector) = &self.selector {
            selector.encode(out)?;
        }
        self.data.encode(out)?;
        tlv::close(out, start)
    }

    /// The encoded size, with padding.
    pub(crate) fn size(&self) -> usize {
        let data_size = match &self.data {
            Data::None => 0,
            Data::Full(value) | Data::Sparse(value) => tlv::size(value.len()),
            Data::Result(outcome) => outcome.size(),
            Data::Nested(children) => children.iter().map(Self::size).sum(),
        };
        self.size_without_data() + data_size
    }

    /// The encoded size that the path would have with a plain RESULT at each leaf.
    pub(crate) fn size_with_results(&self) -> usize {
        let data_size = match &self.data {
            Data::Nested(children) => children.iter().map(Self::size_with_results).sum(),
            _ => Outcome::PLAIN_SIZE,
        };
        self.size_without_data() + data_size
    }

    /// The encoded size of the header, the IDs and the selector.
    pub(crate) fn size_without_data(&self) -> usize {
        let selector_size = self.selector.as_deref().map_or(0, Selector::size);
        PATH_HEADER + self.ids.len() * size_of::<u32>() + selector_size
    }
}

impl Data {
    /// Decodes the end of a path at `depth`: nothing, one value or result, or any number of paths.
    #[inline]
    fn decode(frame: &Bytes, mut input: &[u8], operation: OpKind, depth: usize) -> Result<Self> {
        let mut data = Self::None;
        while !input.is_empty() {
            let (kind, value) = tlv::take_tlv(&mut input)?;
            match (kind, &mut data) {
                (tlv::FULL_DATA, Self::None) => data = Self::Full(frame.slice_ref(value)),
                (tlv::SPARSE_DATA, Self::None) => data = Self::Sparse(frame.slice_ref(value)),
                (tlv::RESULT | tlv::EXTENDED_RESULT, Self::None) => {
                    data = Self::Result(Outcome::decode(kind, value)?);
                }
                (tlv::PATH_DATA, Self::None) => {
                    let child = PathData::decode(frame, value, operation, depth + 1)?;
                    data = Self::Nested(vec![child]);
                }
                (tlv::PATH_DATA, Self::Nested(children)) => {
                    children.push(PathData::decode(frame, value, operation, depth + 1)?);
                }
                _ => return Err(tlv::misplaced(kind)),
            }
        }
        Ok(data)
    }

    /// Whether a path of this operation may end in such data (RFC 5810 table 2).
    fn is_allowed_in(&self, operation: OpKind) -> bool {
        match self {
            // Each nested path has been checked by itself.
            Self::Nested(_) => true,
            Self::None => {
                matches!(operation, OpKind::GET | OpKind::GET_PROP | OpKind::DEL | OpKind::REPORT)
            }
            Self::Full(_) | Self::Sparse(_) => matches!(
                operation,
                OpKind::SET
                    | OpKind::SET_PROP
                    | OpKind::DEL
                    | OpKind::REPORT
                    | OpKind::GET_RESPONSE
                    | OpKind::GET_PROP_RESPONSE
            ),
            Self::Result(_) => matches!(
                operation,
                OpKind::SET_RESPONSE
                    | OpKind::SET_PROP_RESPONSE
                    | OpKind::DEL_RESPONSE
                    | OpKind::GET_RESPONSE
                    | OpKind::GET_PROP_RESPONSE
                    | OpKind::COMMIT_RESPONSE
            ),
        }
    }

    #[inline]
    fn encode(&self, out: &mut Vec<u8>) -> Result {
        match self {
            Self::None => Ok(()),
            Self::Full(value) => tlv::put(out, tlv::FULL_DATA, value),
            Self::Sparse(value) => tlv::put(out, tlv::SPARSE_DATA, value),
            Self::Result(outcome) => outcome.encode(out),
            Self::Nested(children) => {
                for child in children {
                    child.encode(out)?;
                }
                Ok(())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::hex;

    fn encode(path: &PathData) -> Bytes {
        let mut out = Vec::new();
        path.encode(&mut out).unwrap();
        out.into()
    }

    fn decode(frame: &Bytes) -> Result<PathData> {
        PathData::decode(frame, &frame[tlv::TLV_HEADER..], OpKind::DEL, 1)
    }

    /// A path with each kind of selector, whose two leaves hold `leaf`.
    fn tree(leaf: Data) -> PathData {
        let mut by_key = PathData::new(&[2], leaf.clone());
        by_key.selector = Some(Box::new(Selector::Key { id: 1, value: hex("aa") }));
        let mut by_range = PathData::new(&[3, 4], leaf);
        by_range.selector = Some(Box::new(Selector::Range(5, 6)));
        PathData::new(&[1], Data::Nested(vec![by_key, by_range]))
    }

    #[test]
    fn a_tree_is_read_back_and_its_sizes_are_exact() {
        let request = tree(Data::Full(hex("0102030405")));
        let frame = encode(&request);
        assert_eq!(decode(&frame).unwrap(), request);
        assert_eq!(request.size(), frame.len());

        let response = tree(Data::Result(Outcome::new(Ok(()), false)));
        assert_eq!(request.size_with_results(), encode(&response).len());
    }

    #[test]
    fn leaves_have_their_full_paths() {
        let mut paths = Vec::new();
        tree(Data::None).leaves(&mut |ids, _| paths.push(ids.to_vec()));
        assert_eq!(paths, [vec![1, 2], vec![1, 3, 4]]);
    }

    #[test]
    fn nesting_is_limited() {
        let mut path = PathData::new(&[1], Data::None);
        for _ in 1..MAX_NESTING {
            path = PathData::new(&[1], Data::Nested(vec![path]));
        }
        assert_eq!(decode(&encode(&path)).unwrap(), path);

        let too_deep = PathData::new(&[1], Data::Nested(vec![path]));
        assert_eq!(decode(&encode(&too_deep)).unwrap_err().code, Code::INVALID_PATH);
    }

    #[test]
    fn a_path_holds_only_one_value() {
        let frame = hex("0110 0010 0000 0000  0112 0004  0113 0004");
        assert_eq!(decode(&frame), Err(tlv::misplaced(tlv::SPARSE_DATA)));
    }
}
