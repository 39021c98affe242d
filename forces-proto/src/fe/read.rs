//! Reads the value at any path, and finds the rows that a selector chooses.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, RangeInclusive};

use super::binding::{ALL_ROWS, Binding, RowsBinding};
use super::components::Components;
use super::errors::does_not_exist;
use crate::model::{Key, Kind, Type, Value};
use crate::wire::{Data, PathData, Selector};
use crate::{Code, Error, Lfb, Result};

/// The most bytes of a table bound by rows that are read in one piece. No TLV could hold more.
const MAX_TABLE_READ: usize = u16::MAX as usize;

impl<S> Components<S> {
    /// The type and value at `path`. A table that is bound by rows must be small if read whole.
    pub(super) fn read(&self, state: &S, lfb: Lfb, path: &[u32]) -> Result<(Type, Value)> {
        let Some((id, inner_path)) = path.split_first() else {
            return self.read_lfb(state, lfb);
        };
        let (definition, binding) = self.class_of(lfb)?.component(*id)?;
        let component_type = &definition.field.ty;
        let ty = component_type.at(inner_path)?.clone();

        let value = match (binding, inner_path) {
            (Binding::Whole(whole), _) => whole.read(state, lfb.instance)?.at(inner_path).cloned(),
            (Binding::Rows(rows), []) => Some(read_table(rows, state, component_type)?),
            (Binding::Rows(rows), [index, path_in_row @ ..]) => {
                let row = rows.read(state, *index, component_type.at(&[*index])?)?;
                row.and_then(|row| row.at(path_in_row).cloned())
            }
        };
        let value = value.ok_or_else(does_not_exist)?;
        Ok((ty, value))
    }

    /// Reads the path with no IDs: a struct of all the components that the CE may read.
    fn read_lfb(&self, state: &S, lfb: Lfb) -> Result<(Type, Value)> {
        let bound = self.class_of(lfb)?;
        let ty = bound.class.as_struct();

        let mut members = BTreeMap::new();
        for id in bound.supported_ids() {
            // Capabilities are not fields of the struct.
            let is_field = ty.at(&[id]).is_ok();
            if is_field && !bound.forbids_reading(id) {
                let (_, value) = self.read(state, lfb, &[id])?;
                members.insert(id, value);
            }
        }
        Ok((ty, Value::Members(members)))
    }

    /// Takes the selector out of `path`, which is nested under the IDs `parent`.
    ///
    /// A key becomes the row's index at the end of the path, as the response must have it (RFC 5810
    /// section 7.1.9). A range is returned.
    pub(super) fn resolve_selector(
        &self,
        state: &S,
        lfb: Lfb,
        parent: &[u32],
        path: &mut PathData,
    ) -> Result<Option<RangeInclusive<u32>>> {
        let Some(selector) = path.selector.take() else {
            return Ok(None);
        };
        match *selector {
            Selector::Key { id, value } => {
                let index = self.find_by_key(state, lfb, &path.full_ids(parent), id, &value)?;
                path.ids.push(index);
                Ok(None)
            }
            Selector::Range(first, last) => {
                if first > last || matches!(path.data, Data::Nested(_)) {
                    let cause = "a range must ascend and end its path";
                    return Err(Code::INVALID_TFLAGS.because(cause));
                }
                Ok(Some(first..=last))
            }
        }
    }

    /// The index of the first row, in the table at `path`, whose content key has this value.
    fn find_by_key(
        &self,
        state: &S,
        lfb: Lfb,
        path: &[u32],
        key_id: u32,
        key_data: &[u8],
    ) -> Result<u32> {
        let (id, inner_path) = path.split_first().ok_or_else(key_needs_table)?;
        let (definition, binding) = self.class_of(lfb)?.component(*id)?;
        let table_type = definition.field.ty.at(inner_path)?;
        let Kind::Array { row: row_type, keys, .. } = &table_type.kind else {
            return Err(key_needs_table());
        };
        let Some(key) = keys.iter().find(|key| key.id == key_id) else {
            return Err(Code::INVALID_PATH.because(format!("the table has no key {key_id}")));
        };
        let wanted = KeyValue::decode(key, row_type, key_data)?;

        let index = match binding {
            Binding::Rows(rows) if inner_path.is_empty() => {
                let found = rows.find(state, ALL_ROWS, row_type, |row| wanted.matches(row))?;
                found.map(|(index, _)| index)
            }
            _ => {
                let (_, table) = self.read(state, lfb, path)?;
                wanted.find_in(&table)
            }
        };
        index.ok_or_else(|| Code::NOT_FOUND.because("no row has that key"))
    }
}

/// Reads all of a table that is bound by rows, unless it exceeds [`MAX_TABLE_READ`].
fn read_table<S>(rows: &RowsBinding<S>, state: &S, table_type: &Type) -> Result<Value> {
    let mut members = BTreeMap::new();
    let mut size = 0;
    rows.scan(state, ALL_ROWS, &mut |index, bytes| {
        size += size_of_val(&index) + bytes.len();
        if size > MAX_TABLE_READ {
            return Err(Code::CONTENTS_TOO_LONG.because("read this table by its own path"));
        }
        let row = Value::from_full(table_type.at(&[index])?, bytes)?;
        members.insert(index, row);
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(Value::Members(members))
}

fn key_needs_table() -> Error {
    Code::COMPONENT_NOT_A_TABLE.because("a key needs a table")
}

/// A value for each field of a content key.
struct KeyValue<'a> {
    key: &'a Key,
    /// The values, in the order of the key's fields.
    values: Vec<Value>,
}

impl<'a> KeyValue<'a> {
    fn decode(key: &'a Key, row_type: &Type, mut data: &[u8]) -> Result<Self> {
        let mut values = Vec::new();
        for field in &key.fields {
            values.push(Value::take_member(row_type.at(field)?, &mut data)?);
        }
        if !data.is_empty() {
            return Err(Code::INVALID_PARAMETERS.because("the key is too long"));
        }
        Ok(Self { key, values })
    }

    fn matches(&self, row: &Value) -> bool {
        self.key.fields.iter().zip(&self.values).all(|(field, value)| row.at(field) == Some(value))
    }

    /// The index of the first row of `table` that matches.
    fn find_in(&self, table: &Value) -> Option<u32> {
        let (index, _) = table.members()?.iter().find(|(_, row)| self.matches(row))?;
        Some(*index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fe::fixture::{LFB, Sample, components, with_rows};
    use crate::wire::hex;

    /// The path that a key on component `id` becomes.
    fn resolve_key(id: u32, key: &str) -> std::result::Result<Vec<u32>, Code> {
        let mut path = PathData::new(&[id], Data::None);
        path.selector = Some(Box::new(Selector::Key { id: 1, value: hex(key) }));
        match components().resolve_selector(&with_rows([3, 5]), LFB, &[], &mut path) {
            Ok(_) => Ok(path.ids.to_vec()),
            Err(error) => Err(error.code),
        }
    }

    #[test]
    fn a_key_becomes_the_index_of_its_row() {
        for table in [Sample::Large.id, Sample::Small.id] {
            assert_eq!(resolve_key(table, "00000105"), Ok(vec![table, 5]));
            assert_eq!(resolve_key(table, "00000104"), Err(Code::NOT_FOUND));
            assert_eq!(resolve_key(table, "00000105 00"), Err(Code::INVALID_PARAMETERS));
        }
        assert_eq!(resolve_key(Sample::Number.id, "00000105"), Err(Code::COMPONENT_NOT_A_TABLE));
    }

    #[test]
    fn a_large_table_is_read_only_in_parts() {
        let state = with_rows(0..6_000);
        let (_, key) = components().read(&state, LFB, &[Sample::Large.id, 7, 1]).unwrap();
        assert_eq!(key, Value::Integer(0x107));

        let error = components().read(&state, LFB, &[]).unwrap_err();
        assert_eq!(error.code, Code::CONTENTS_TOO_LONG);
    }
}
