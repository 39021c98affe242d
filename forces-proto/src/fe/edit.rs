//! SET and DEL at any path. An edit that fails changes nothing.

use std::ops::RangeInclusive;

use super::binding::{Binding, Rows};
use super::components::{Components, absent};
use crate::model::{Access, Field, Kind, Type, Value};
use crate::wire::Data;
use crate::{Code, Error, Lfb, Result};

/// One change.
pub(super) enum Edit<'a> {
    /// FULLDATA replaces what is there; SPARSEDATA changes the parts that it has.
    Set(&'a Data),
    Delete,
    DeleteRange(RangeInclusive<u32>),
}

impl<S: Clone> Components<S> {
    pub(super) fn edit(&self, state: &mut S, lfb: Lfb, path: &[u32], edit: &Edit<'_>) -> Result {
        let Some((id, rest)) = path.split_first() else { return self.edit_lfb(state, lfb, edit) };
        let (definition, binding) = self.lfb(lfb)?.component(*id)?;
        let ty = &definition.field.ty;
        let target = ty.at(rest)?;
        if matches!(edit, Edit::DeleteRange(_)) && !matches!(target.kind, Kind::Array { .. }) {
            return Err(no_range());
        }
        let read_only =
            || Code::READ_ONLY.because(format!("{} cannot be written", definition.field.name));
        match (definition.access, binding) {
            (Access::ReadWrite | Access::WriteOnly, Binding::Rows(rows)) => {
                edit_rows(rows, state, ty, rest, edit)
            }
            (Access::ReadWrite | Access::WriteOnly, Binding::Whole(whole)) => {
                let old = (whole.read)(state, lfb.instance)?;
                whole.store(state, lfb.instance, ty, edited(Some(old), ty, rest, edit)?)
            }
            (Access::ReadReset, _) if matches!(edit, Edit::Set(data) if Value::from_data(target, data)? != Value::blank(target)) => {
                Err(Code::READ_ONLY.because("a counter can only be reset"))
            }
            (Access::ReadReset, Binding::Whole(whole)) => {
                let (old, zero) =
                    ((whole.read)(state, lfb.instance)?, Value::blank(target).to_data(target)?);
                whole.store(
                    state,
                    lfb.instance,
                    ty,
                    edited(Some(old), ty, rest, &Edit::Set(&zero))?,
                )
            }
            (Access::ReadReset, Binding::Rows(rows)) if rest.len() <= 1 => edit_rows(
                rows,
                state,
                ty,
                rest,
                if matches!(edit, Edit::Set(_)) { &Edit::Delete } else { edit },
            ),
            _ => Err(read_only()),
        }
    }

    /// A path with no IDs. What a GET returned can be written back: parts that the CE cannot write
    /// may be present if they are unchanged, and counters are left to run.
    fn edit_lfb(&self, state: &mut S, lfb: Lfb, edit: &Edit<'_>) -> Result {
        let bound = self.lfb(lfb)?;
        let Edit::Set(data) = edit else {
            return Err(Code::NOT_SUPPORTED.because("an LFB cannot be deleted"));
        };
        let ty = bound.class.as_struct();
        let value = Value::from_data(&ty, data)?;
        all_or_none(state, |state| {
            value.members().into_iter().flatten().try_for_each(|(id, value)| {
                let ty = ty.at(&[*id])?;
                let unchanged = self.read(state, lfb, &[*id]).is_ok_and(|(_, old)| old == *value);
                if unchanged
                    || (bound.component(*id)?.0.access == Access::ReadReset
                        && *value != Value::blank(ty))
                {
                    return Ok(());
                }
                let mut sparse = Vec::new();
                let part = match data {
                    Data::Sparse(_) if ty.is_compound() => {
                        value.put_sparse(ty, &mut sparse).map(|()| Data::Sparse(sparse.into()))
                    }
                    _ => value.to_data(ty),
                };
                self.edit(state, lfb, &[*id], &Edit::Set(&part?))
            })
        })
    }
}

pub(super) fn no_range() -> Error {
    Code::INVALID_TFLAGS.because("a range needs a table")
}

pub(super) fn empty_range() -> Error {
    Code::EMPTY.because("no row is in the range")
}

fn no_row() -> Error {
    Code::NOT_FOUND.because("no such row")
}

fn all_or_none<S: Clone>(state: &mut S, steps: impl FnOnce(&mut S) -> Result) -> Result {
    let mut copy = state.clone();
    steps(&mut copy).map(|()| *state = copy)
}

fn edit_rows<S: Clone>(
    rows: &Rows<S>,
    state: &mut S,
    table: &Type,
    path: &[u32],
    edit: &Edit<'_>,
) -> Result {
    let ty = table.at(&[0])?;
    let delete = |state: &mut S, indices: Vec<u32>| {
        indices.into_iter().try_for_each(|index| (rows.put)(state, index, None))
    };
    match (path, edit) {
        ([index], Edit::Set(Data::Full(bytes))) => (rows.put)(state, *index, Some(bytes)),
        ([index], Edit::Delete) => match rows.indices(state, *index..=*index)? {
            indices if indices.is_empty() => Err(no_row()),
            indices => delete(state, indices),
        },
        ([index, rest @ ..], _) => {
            let row = edited(rows.row(state, *index, ty)?, ty, rest, edit)?;
            rows.write(state, *index, ty, &row)
        }
        ([], Edit::Delete) => {
            all_or_none(state, |state| delete(state, rows.indices(state, 0..=u32::MAX)?))
        }
        ([], Edit::DeleteRange(range)) => match rows.indices(state, range.clone())? {
            indices if indices.is_empty() => Err(empty_range()),
            indices => all_or_none(state, |state| delete(state, indices)),
        },
        ([], Edit::Set(data)) => all_or_none(state, |state| {
            let Value::Members(updates) = Value::from_data(table, data)? else { return Ok(()) };
            if matches!(data, Data::Full(_)) {
                // Rows that stay as they are keep whatever the FE has attached to them.
                let mut stale = rows.indices(state, 0..=u32::MAX)?;
                stale.retain(|index| {
                    updates.get(index).is_none_or(|new| {
                        rows.row(state, *index, ty).ok().flatten().as_ref() != Some(new)
                    })
                });
                delete(state, stale)?;
            }
            updates.into_iter().try_for_each(|(index, update)| {
                let mut row = rows.row(state, index, ty)?.unwrap_or(Value::Boolean(false));
                row.merge(update);
                rows.write(state, index, ty, &row)
            })
        }),
    }
}

/// `old`, a value of type `ty` if it exists, after an edit at `path`.
fn edited(old: Option<Value>, ty: &Type, path: &[u32], edit: &Edit<'_>) -> Result<Value> {
    let target = ty.at(path)?;
    let Some((last, parent)) = path.split_last() else {
        return match (edit, old) {
            (Edit::Set(data @ Data::Sparse(_)), Some(mut value)) => {
                value.merge(Value::from_data(ty, data)?);
                Ok(value)
            }
            (Edit::Set(data), _) => Value::from_data(ty, data),
            (_, None) => Err(absent()),
            (Edit::Delete, _) if matches!(ty.kind, Kind::Array { .. }) => Ok(Value::blank(ty)),
            (Edit::Delete, _) => {
                Err(Code::INVALID_OP
                    .because("only rows, tables and optional fields can be deleted"))
            }
            (Edit::DeleteRange(range), Some(mut value)) => {
                let rows = value.members_at(&[]).ok_or_else(no_range)?;
                let deleted = rows.extract_if(range.clone(), |_, _| true).count();
                if deleted == 0 { Err(empty_range()) } else { Ok(value) }
            }
        };
    };
    let mut value = old.ok_or_else(absent)?;
    let members = value.members_at(parent).ok_or_else(absent)?;
    let member = members.remove(last);
    let holder = ty.at(parent)?;
    let mandatory = |field: &Field| field.id == *last && !field.optional;
    if matches!(holder.kind, Kind::Union(_)) {
        members.clear();
    }
    if matches!(edit, Edit::Delete)
        && !matches!(&holder.kind, Kind::Struct(fields) if fields.iter().any(mandatory))
    {
        member.ok_or_else(no_row)?;
    } else {
        members.insert(*last, edited(member, target, &[], edit)?);
    }
    Ok(value)
}
