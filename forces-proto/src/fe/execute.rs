//! Runs a Config message's operations, and turns them into the response in place.

use std::collections::BTreeMap;

use super::components::Components;
use super::edit::Edit;
use super::errors::not_applied;
use crate::model::{Kind, Type, Value};
use crate::wire::{Data, LfbSelect, OpKind, Outcome, PathData};
use crate::{Code, Lfb, Result};

/// One run through the operations of a Config message.
pub(super) struct Execution<'a, S> {
    pub components: &'a Components<S>,
    pub state: &'a mut S,
    pub extended_results: bool,
    pub continue_on_failure: bool,
    /// Whether any path has failed so far.
    pub failed: bool,
}

/// How a path was applied.
enum Applied {
    /// As one edit, whose result holds for every leaf of the path.
    AsOneEdit,
    /// Through its nested paths, which already hold their own results.
    ByNestedPaths,
}

/// Calls `visit` on the data of every path that has no nested ones.
pub(super) fn visit_leaves(paths: &mut [PathData], visit: &mut impl FnMut(&mut Data)) {
    for path in paths {
        match &mut path.data {
            Data::Nested(children) => visit_leaves(children, visit),
            data => visit(data),
        }
    }
}

impl<S: Clone> Execution<'_, S> {
    /// Applies the operations in order, and replaces the data of each leaf with its result.
    pub fn run(&mut self, selects: &mut [LfbSelect]) {
        for select in selects {
            for operation in &mut select.operations {
                for path in &mut operation.paths {
                    self.run_path(select.lfb, operation.kind, &[], path);
                }
            }
        }
    }

    /// Applies a path that is nested under the IDs `parent`, and gives each leaf its result.
    fn run_path(&mut self, lfb: Lfb, kind: OpKind, parent: &[u32], path: &mut PathData) {
        let result = if self.failed && !self.continue_on_failure {
            Err(not_applied())
        } else {
            match self.apply(lfb, kind, parent, path) {
                Ok(Applied::ByNestedPaths) => return,
                Ok(Applied::AsOneEdit) => Ok(()),
                Err(error) => Err(error),
            }
        };
        if result.is_err() {
            self.failed = true;
        }

        let outcome = Outcome::new(result, self.extended_results);
        visit_leaves(std::slice::from_mut(path), &mut |data| *data = Data::Result(outcome.clone()));
    }

    fn apply(
        &mut self,
        lfb: Lfb,
        kind: OpKind,
        parent: &[u32],
        path: &mut PathData,
    ) -> Result<Applied> {
        let range = self.components.resolve_selector(self.state, lfb, parent, path)?;
        let ids = path.full_ids(parent);

        match (kind, &mut path.data) {
            (_, Data::Nested(children)) => return self.apply_nested(lfb, kind, &ids, children),
            (OpKind::SET, data) => self.components.edit(self.state, lfb, &ids, &Edit::Set(data))?,
            (OpKind::DEL, Data::None) => {
                let edit = range.map_or(Edit::Delete, Edit::DeleteRange);
                self.components.edit(self.state, lfb, &ids, &edit)?;
            }
            (OpKind::DEL, _) => return Err(Code::NOT_SUPPORTED.because("DEL takes no data")),
            // SET-PROP is the only other operation whose paths hold data in a Config.
            (_, data) => self.components.set_property(self.state, lfb, &ids, data)?,
        }
        Ok(Applied::AsOneEdit)
    }

    /// Applies the paths that are nested under `ids`.
    fn apply_nested(
        &mut self,
        lfb: Lfb,
        kind: OpKind,
        ids: &[u32],
        children: &mut [PathData],
    ) -> Result<Applied> {
        // A row that is written field by field (RFC 6984 section 5.1) is one edit: it may be new,
        // and it may be legal only with all its new fields.
        if kind == OpKind::SET
            && let Some(row_type) = struct_row_type(self.components, lfb, ids)
            && children.iter().all(sets_one_field)
        {
            let row = self.row_with_fields(lfb, ids, row_type, children)?;
            self.components.edit(self.state, lfb, ids, &Edit::Set(&row))?;
            return Ok(Applied::AsOneEdit);
        }

        for child in children {
            self.run_path(lfb, kind, ids, child);
        }
        Ok(Applied::ByNestedPaths)
    }

    /// The row at `ids`, or a new row, with these fields replaced. Each field must pass
    /// [`sets_one_field`].
    fn row_with_fields(
        &self,
        lfb: Lfb,
        ids: &[u32],
        row_type: &Type,
        fields: &[PathData],
    ) -> Result<Data> {
        let mut members = match self.components.read(self.state, lfb, ids) {
            Ok((_, Value::Members(members))) => members,
            _ => BTreeMap::new(),
        };
        for field in fields {
            let value = Value::from_data(row_type.at(&field.ids)?, &field.data)?;
            members.insert(field.ids[0], value);
        }
        Value::Members(members).to_data(row_type)
    }
}

/// The type at `ids`, if they name a row of a table of structs.
fn struct_row_type<'a, S>(
    components: &'a Components<S>,
    lfb: Lfb,
    ids: &[u32],
) -> Option<&'a Type> {
    let [id, path_to_table @ .., _index] = ids else {
        return None;
    };
    let (definition, _) = components.class_of(lfb).ok()?.component(*id).ok()?;
    let table_type = definition.field.ty.at(path_to_table).ok()?;
    match &table_type.kind {
        Kind::Array { row, .. } if matches!(row.kind, Kind::Struct(_)) => Some(row),
        _ => None,
    }
}

/// Whether a nested path is just one ID with FULLDATA.
fn sets_one_field(path: &PathData) -> bool {
    path.ids.len() == 1 && path.selector.is_none() && matches!(path.data, Data::Full(_))
}
