//! Reads a table that is bound by rows, one path's worth at a time (RFC 7391 section 3.3).

use std::ops::{ControlFlow, RangeInclusive};

use super::binding::{ALL_ROWS, Binding, row_type};
use super::components::Components;
use super::errors::{empty_range, range_needs_table};
use crate::model::{Type, Value};
use crate::wire::{Data, tlv};
use crate::{Lfb, Result};

/// The most bytes of rows in one chunk, unless one row alone is larger.
const MAX_CHUNK: usize = 64_000;

/// The rows of a table that a GET has yet to return.
pub(super) struct TableDump {
    pub lfb: Lfb,
    /// The table's component ID.
    pub id: u32,
    range: RangeInclusive<u32>,
    encoding: Encoding,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Encoding {
    /// FULLDATA, which answers a GET of a whole table.
    Full,
    /// SPARSEDATA, which answers a GET of a range.
    Sparse,
}

/// As many rows as fit one path.
pub(super) struct Chunk {
    pub data: Data,
    /// The rows that did not fit, if there are any.
    pub rest: Option<TableDump>,
}

impl TableDump {
    /// The dump that answers a GET of `path`, or of a `range` of its rows. Returns `None` unless
    /// `path` names a table that is bound by rows.
    pub fn new<S>(
        components: &Components<S>,
        lfb: Lfb,
        path: &[u32],
        range: Option<RangeInclusive<u32>>,
    ) -> Option<Self> {
        let &[id] = path else {
            return None;
        };
        let (_, Binding::Rows(_)) = components.class_of(lfb).ok()?.component(id).ok()? else {
            return None;
        };
        match range {
            Some(range) => Some(Self { lfb, id, range, encoding: Encoding::Sparse }),
            None => Some(Self { lfb, id, range: ALL_ROWS, encoding: Encoding::Full }),
        }
    }

    /// Encodes the first rows.
    pub fn first_chunk<S>(&self, components: &Components<S>, state: &S) -> Result<Chunk> {
        let (definition, binding) = components.class_of(self.lfb)?.component(self.id)?;
        let Binding::Rows(rows) = binding else {
            return Err(range_needs_table());
        };
        let row_type = row_type(&definition.field.ty)?;

        let mut out = Vec::new();
        let mut rest = None;
        rows.scan(state, self.range.clone(), &mut |index, row| {
            let row_start = out.len();
            self.encoding.put_row(&mut out, index, row, row_type)?;
            // The first row is kept whatever its size, or the dump would never get past it.
            if out.len() <= MAX_CHUNK || row_start == 0 {
                return Ok(ControlFlow::Continue(()));
            }

            out.truncate(row_start);
            rest = Some(Self { range: index..=*self.range.end(), ..*self });
            Ok(ControlFlow::Break(()))
        })?;

        let data = match self.encoding {
            Encoding::Full => Data::Full(out.into()),
            Encoding::Sparse if out.is_empty() => return Err(empty_range()),
            Encoding::Sparse => Data::Sparse(out.into()),
        };
        Ok(Chunk { data, rest })
    }
}

impl Encoding {
    /// Appends a row, which is given as FULLDATA, to the encoding of its table.
    #[inline]
    fn put_row(self, out: &mut Vec<u8>, index: u32, row: &[u8], row_type: &Type) -> Result {
        if self == Self::Sparse {
            let row = Value::from_full(row_type, row)?;
            return tlv::put_ilv(out, index, |out| row.put_sparse(row_type, out));
        }

        out.extend_from_slice(&index.to_be_bytes());
        if row_type.is_variable() {
            return tlv::put(out, tlv::FULL_DATA, row);
        }
        out.extend_from_slice(row);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fe::fixture::{LFB, Sample, components, with_rows};
    use crate::wire::hex;

    fn dump(range: Option<RangeInclusive<u32>>) -> TableDump {
        TableDump::new(&components(), LFB, &[Sample::Large.id], range).unwrap()
    }

    #[test]
    fn the_rest_starts_at_the_first_row_that_did_not_fit() {
        // An index and a row take 12 bytes, so 5,333 rows fit.
        let state = with_rows(0..6_000);
        let first = dump(None).first_chunk(&components(), &state).unwrap();
        let rest = first.rest.unwrap();
        assert_eq!(rest.range, 5_333..=u32::MAX);
        assert!(rest.first_chunk(&components(), &state).unwrap().rest.is_none());
    }

    #[test]
    fn a_range_is_answered_sparsely_unless_it_is_empty() {
        let state = with_rows([1, 5]);
        let chunk = dump(Some(4..=6)).first_chunk(&components(), &state).unwrap();
        let row = "00000005 00000020  00000001 0000000c 00000105  00000002 0000000c 00000000";
        assert_eq!(chunk.data, Data::Sparse(hex(row)));

        let empty = dump(Some(2..=4)).first_chunk(&components(), &state);
        assert_eq!(empty.err(), Some(empty_range()));
    }
}
