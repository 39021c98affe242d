//! SET and DEL at any path. An edit that fails changes nothing.

use std::ops::RangeInclusive;

use super::binding::{ALL_ROWS, Binding, RowsBinding, WholeBinding, row_type};
use super::components::Components;
use super::errors::{does_not_exist, empty_range, range_needs_table};
use crate::model::{Access, Kind, Type, Value};
use crate::wire::Data;
use crate::{Code, Error, Lfb, Result};

/// One change to whatever a path names.
pub(super) enum Edit<'a> {
    /// FULLDATA replaces what is there; SPARSEDATA changes the parts that it has.
    Set(&'a Data),
    /// Removes a row or an optional field, empties a table, or resets a counter.
    Delete,
    /// Removes these rows of a table.
    DeleteRange(RangeInclusive<u32>),
}

impl<S: Clone> Components<S> {
    /// Makes one change at `path`, if the class allows that.
    pub(super) fn edit(&self, state: &mut S, lfb: Lfb, path: &[u32], edit: &Edit<'_>) -> Result {
        let Some((id, inner_path)) = path.split_first() else {
            return self.edit_lfb(state, lfb, edit);
        };
        let (definition, binding) = self.class_of(lfb)?.component(*id)?;
        let ty = &definition.field.ty;
        let target_type = ty.at(inner_path)?;

        if matches!(edit, Edit::DeleteRange(_)) && !is_table(target_type) {
            return Err(range_needs_table());
        }
        if definition.access == Access::ReadReset
            && let Edit::Set(data) = edit
            && Value::from_data(target_type, data)? != Value::blank(target_type)
        {
            return Err(Code::READ_ONLY.because("a counter can only be reset"));
        }

        match (definition.access, binding) {
            (Access::ReadWrite | Access::WriteOnly, Binding::Whole(whole)) => {
                edit_whole(whole, state, lfb.instance, ty, inner_path, edit)
            }
            (Access::ReadWrite | Access::WriteOnly, Binding::Rows(rows)) => {
                edit_rows(rows, state, ty, inner_path, edit)
            }
            (Access::ReadReset, Binding::Whole(whole)) => {
                reset_whole(whole, state, lfb.instance, ty, inner_path)
            }
            // A row of counters is reset by removing it, so a part of a row cannot be reset.
            (Access::ReadReset, Binding::Rows(rows)) if inner_path.len() <= 1 => {
                let delete = if matches!(edit, Edit::Set(_)) { &Edit::Delete } else { edit };
                edit_rows(rows, state, ty, inner_path, delete)
            }
            _ => {
                let cause = format!("{} cannot be written", definition.field.name);
                Err(Code::READ_ONLY.because(cause))
            }
        }
    }

    /// Edits the path with no IDs, which is the whole LFB.
    ///
    /// What a GET returned can be written back: parts that the CE cannot write may be present if
    /// they are unchanged, and counters are left to run.
    fn edit_lfb(&self, state: &mut S, lfb: Lfb, edit: &Edit<'_>) -> Result {
        let bound = self.class_of(lfb)?;
        let Edit::Set(data) = edit else {
            return Err(Code::NOT_SUPPORTED.because("an LFB cannot be deleted"));
        };
        let lfb_type = bound.class.as_struct();
        let Value::Members(new_values) = Value::from_data(&lfb_type, data)? else {
            return Ok(());
        };

        all_or_none(state, |state| {
            for (&id, new) in &new_values {
                let ty = lfb_type.at(&[id])?;
                let is_unchanged = self.read(state, lfb, &[id]).is_ok_and(|(_, old)| old == *new);
                if is_unchanged {
                    continue;
                }
                let (definition, _) = bound.component(id)?;
                if definition.access == Access::ReadReset && *new != Value::blank(ty) {
                    continue;
                }

                let component_data = encode_like(data, new, ty)?;
                self.edit(state, lfb, &[id], &Edit::Set(&component_data))?;
            }
            Ok(())
        })
    }
}

/// Encodes `part`, which was decoded from within `whole`. A part of SPARSEDATA stays sparse, so
/// that setting the part keeps the rows that it does not name.
fn encode_like(whole: &Data, part: &Value, part_type: &Type) -> Result<Data> {
    if matches!(whole, Data::Sparse(_)) && part_type.is_compound() {
        let mut bytes = Vec::new();
        part.put_sparse(part_type, &mut bytes)?;
        return Ok(Data::Sparse(bytes.into()));
    }
    part.to_data(part_type)
}

/// Runs `steps` on a copy of `state`, and keeps the copy only if they succeed.
fn all_or_none<S: Clone>(state: &mut S, steps: impl FnOnce(&mut S) -> Result) -> Result {
    let mut copy = state.clone();
    steps(&mut copy)?;
    *state = copy;
    Ok(())
}

/// Edits a component of type `ty` that is bound whole. `path` is within the component.
fn edit_whole<S>(
    whole: &WholeBinding<S>,
    state: &mut S,
    instance: u32,
    ty: &Type,
    path: &[u32],
    edit: &Edit<'_>,
) -> Result {
    let old = whole.read(state, instance)?;
    let new = edit_at(Some(old), ty, path, edit)?;
    whole.write(state, instance, ty, new)
}

/// Zeroes the counters at `path`, within a component of type `ty` that is bound whole.
fn reset_whole<S>(
    whole: &WholeBinding<S>,
    state: &mut S,
    instance: u32,
    ty: &Type,
    path: &[u32],
) -> Result {
    let old = whole.read(state, instance)?;
    let target_type = ty.at(path)?;
    let zeros = Value::blank(target_type).to_data(target_type)?;
    let new = edit_at(Some(old), ty, path, &Edit::Set(&zeros))?;
    whole.write(state, instance, ty, new)
}

/// Edits a table that is bound by rows. `path` is within the table.
fn edit_rows<S: Clone>(
    rows: &RowsBinding<S>,
    state: &mut S,
    table_type: &Type,
    path: &[u32],
    edit: &Edit<'_>,
) -> Result {
    let row_type = row_type(table_type)?;
    match (path, edit) {
        // This is how tables are loaded, so the row is not taken apart into a `Value`.
        (&[index], Edit::Set(Data::Full(row))) => rows.write_encoded(state, index, row),
        (&[index], Edit::Delete) => {
            let indices = rows.indices(state, index..=index)?;
            if indices.is_empty() {
                return Err(nothing_to_delete());
            }
            rows.remove(state, &indices)
        }
        ([index, path_in_row @ ..], _) => {
            let old = rows.read(state, *index, row_type)?;
            let new = edit_at(old, row_type, path_in_row, edit)?;
            rows.write(state, *index, row_type, &new)
        }
        ([], Edit::Delete) => all_or_none(state, |state| {
            let indices = rows.indices(state, ALL_ROWS)?;
            rows.remove(state, &indices)
        }),
        ([], Edit::DeleteRange(range)) => {
            let indices = rows.indices(state, range.clone())?;
            if indices.is_empty() {
                return Err(empty_range());
            }
            all_or_none(state, |state| rows.remove(state, &indices))
        }
        ([], Edit::Set(data)) => {
            all_or_none(state, |state| set_table(rows, state, table_type, data))
        }
    }
}

/// Sets a whole table that is bound by rows. A failure leaves the table partly set.
fn set_table<S>(rows: &RowsBinding<S>, state: &mut S, table_type: &Type, data: &Data) -> Result {
    let row_type = row_type(table_type)?;
    let Value::Members(updates) = Value::from_data(table_type, data)? else {
        return Ok(());
    };

    if matches!(data, Data::Full(_)) {
        // Rows that stay as they are keep whatever the FE has attached to them.
        let mut stale = rows.indices(state, ALL_ROWS)?;
        stale.retain(|index| match updates.get(index) {
            Some(new) => {
                let old = rows.read(state, *index, row_type);
                !matches!(old, Ok(Some(old)) if old == *new)
            }
            None => true,
        });
        rows.remove(state, &stale)?;
    }

    for (index, update) in updates {
        let row = match rows.read(state, index, row_type)? {
            Some(mut row) => {
                row.merge(update);
                row
            }
            None => update,
        };
        rows.write(state, index, row_type, &row)?;
    }
    Ok(())
}

/// The result of an edit at `path` within `old`. `old` has type `ty`, if it exists.
fn edit_at(old: Option<Value>, ty: &Type, path: &[u32], edit: &Edit<'_>) -> Result<Value> {
    let target_type = ty.at(path)?;
    let Some((&id, parent_path)) = path.split_last() else {
        return edit_value(old, ty, edit);
    };

    let mut value = old.ok_or_else(does_not_exist)?;
    let siblings = value.members_at(parent_path).ok_or_else(does_not_exist)?;
    let target = siblings.remove(&id);

    // A union holds one field at a time.
    let parent_type = ty.at(parent_path)?;
    if matches!(parent_type.kind, Kind::Union(_)) {
        siblings.clear();
    }

    // A mandatory field is never removed. `edit_value` empties it if it is a table, or else refuses.
    let removes_target = matches!(edit, Edit::Delete) && !is_mandatory_field(parent_type, id);
    if !removes_target {
        siblings.insert(id, edit_value(target, target_type, edit)?);
    } else if target.is_none() {
        return Err(nothing_to_delete());
    }
    Ok(value)
}

/// The result of an edit of `old` itself. `old` has type `ty`, if it exists.
fn edit_value(old: Option<Value>, ty: &Type, edit: &Edit<'_>) -> Result<Value> {
    match (edit, old) {
        (Edit::Set(data @ Data::Sparse(_)), Some(mut value)) => {
            value.merge(Value::from_data(ty, data)?);
            Ok(value)
        }
        (Edit::Set(data), _) => Value::from_data(ty, data),
        (Edit::Delete | Edit::DeleteRange(_), None) => Err(does_not_exist()),
        (Edit::Delete, Some(_)) if is_table(ty) => Ok(Value::blank(ty)),
        (Edit::Delete, Some(_)) => {
            Err(Code::INVALID_OP.because("only rows, tables and optional fields can be deleted"))
        }
        (Edit::DeleteRange(range), Some(mut table)) => {
            let rows = table.members_at(&[]).ok_or_else(range_needs_table)?;
            let deleted = rows.extract_if(range.clone(), |_, _| true).count();
            if deleted == 0 {
                return Err(empty_range());
            }
            Ok(table)
        }
    }
}

fn is_table(ty: &Type) -> bool {
    matches!(ty.kind, Kind::Array { .. })
}

/// Whether `parent` is a struct that must have the field `id`.
fn is_mandatory_field(parent: &Type, id: u32) -> bool {
    let Kind::Struct(fields) = &parent.kind else {
        return false;
    };
    fields.iter().any(|field| field.id == id && !field.optional)
}

fn nothing_to_delete() -> Error {
    Code::NOT_FOUND.because("no such row")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fe::fixture::{LFB, Row, Sample, State, components, full, with_rows};
    use crate::wire::hex;

    const LARGE: u32 = Sample::Large.id;
    const SMALL: u32 = Sample::Small.id;
    const COUNTER: u32 = Sample::Counter.id;

    fn edit(state: &mut State, path: &[u32], edit: &Edit<'_>) -> Code {
        match components().edit(state, LFB, path, edit) {
            Ok(()) => Code::SUCCESS,
            Err(error) => error.code,
        }
    }

    #[test]
    fn a_table_is_edited_alike_whether_it_is_bound_whole_or_by_rows() {
        let row = full("00000001 00000002");
        let number = full("00000009");
        let sparse_row = Data::Sparse(hex("00000002 0000000c 00000008"));
        let table = full("00000006 00000003 00000004");
        let steps: [(&[u32], Edit<'_>, Code); _] = [
            (&[7], Edit::Set(&row), Code::SUCCESS),
            (&[7, 2], Edit::Set(&number), Code::SUCCESS),
            (&[7], Edit::Set(&sparse_row), Code::SUCCESS),
            (&[8, 2], Edit::Set(&number), Code::COMPONENT_DOES_NOT_EXIST),
            (&[7, 2], Edit::Delete, Code::INVALID_OP),
            (&[1], Edit::Delete, Code::SUCCESS),
            (&[1], Edit::Delete, Code::NOT_FOUND),
            (&[], Edit::DeleteRange(2..=3), Code::SUCCESS),
            (&[], Edit::DeleteRange(2..=3), Code::EMPTY),
            (&[7], Edit::DeleteRange(2..=3), Code::INVALID_TFLAGS),
            (&[], Edit::Set(&table), Code::SUCCESS),
        ];

        let mut state = with_rows(0..5);
        for (path, step, expected) in steps {
            for id in [LARGE, SMALL] {
                let path = [&[id], path].concat();
                assert_eq!(edit(&mut state, &path, &step), expected, "{path:?}");
            }
            assert_eq!(state.large, state.small, "{path:?}");
        }
        assert_eq!(Vec::from_iter(state.large), [(6, Row { key: 3, value: 4 })]);
    }

    #[test]
    fn one_refused_row_leaves_the_whole_table_as_it_was() {
        let table = full("00000001 00000001 00000000  00000002 000000ff 00000000");
        let mut state = with_rows(0..3);
        assert_eq!(edit(&mut state, &[LARGE], &Edit::Set(&table)), Code::VALUE_OUT_OF_RANGE);
        assert_eq!(state, with_rows(0..3));
    }

    #[test]
    fn a_counter_can_only_be_reset() {
        let mut state = State { counter: 5, ..State::default() };
        assert_eq!(edit(&mut state, &[COUNTER], &Edit::Set(&full("00000001"))), Code::READ_ONLY);
        assert_eq!(edit(&mut state, &[COUNTER], &Edit::Delete), Code::SUCCESS);
        assert_eq!(state.counter, 0);
    }

    #[test]
    fn writing_a_whole_lfb_leaves_counters_to_run() {
        let lfb = full("00000007  0112 0004  0112 0004  00000003");
        let mut state = State { counter: 5, ..State::default() };
        assert_eq!(edit(&mut state, &[], &Edit::Set(&lfb)), Code::SUCCESS);
        assert_eq!(state, State { number: 7, counter: 5, ..State::default() });
    }
}
