//! Runs a Config message's operations, and turns them into the response in place.

use super::components::Components;
use super::edit::Edit;
use crate::model::{Kind, Value};
use crate::wire::{Data, LfbSelect, OpKind, Outcome, PathData, Selector};
use crate::{Code, Lfb, Result};

pub(super) struct Execution<'a, S> {
    pub components: &'a Components<S>,
    pub state: &'a mut S,
    pub extended: bool,
    pub continue_on_failure: bool,
    pub failed: bool,
}

/// The result of an operation that was undone or never tried because another one failed.
pub(super) fn not_applied() -> Result {
    Err(Code::UNSPECIFIED_ERROR.because(""))
}

/// Calls `visit` on the data of every path that has no nested ones.
pub(super) fn each_leaf(paths: &mut [PathData], visit: &mut impl FnMut(&mut Data)) {
    for path in paths {
        match &mut path.data {
            Data::Nested(paths) => each_leaf(paths, visit),
            data => visit(data),
        }
    }
}

impl<S: Clone> Execution<'_, S> {
    pub fn run(&mut self, selects: &mut [LfbSelect]) {
        for select in selects {
            for operation in &mut select.operations {
                for path in &mut operation.paths {
                    self.path(select.lfb, operation.kind, &[], path);
                }
            }
        }
    }

    fn path(&mut self, lfb: Lfb, kind: OpKind, parent: &[u32], path: &mut PathData) {
        let result = if self.failed && !self.continue_on_failure {
            not_applied()
        } else {
            match self.step(lfb, kind, parent, path) {
                Ok(false) => return,
                other => other.map(drop),
            }
        };
        self.failed |= result.is_err();
        let outcome = Outcome::new(result, self.extended);
        each_leaf(std::slice::from_mut(path), &mut |data| *data = Data::Result(outcome.clone()));
    }

    /// Returns whether the path was one edit; if not, its nested paths hold their own results.
    fn step(
        &mut self,
        lfb: Lfb,
        kind: OpKind,
        parent: &[u32],
        path: &mut PathData,
    ) -> Result<bool> {
        let range = self.components.select(self.state, lfb, parent, path)?;
        let ids = path.under(parent);
        let row;
        let edit = match (kind, &mut path.data, range) {
            (OpKind::SET, Data::Nested(fields), _)
                if let Some(data) = self.as_row(lfb, &ids, fields) =>
            {
                row = data?;
                Edit::Set(&row)
            }
            (_, Data::Nested(paths), _) => {
                paths.iter_mut().for_each(|path| self.path(lfb, kind, &ids, path));
                return Ok(false);
            }
            (OpKind::SET, data, _) => Edit::Set(data),
            (OpKind::DEL, Data::None, None) => Edit::Delete,
            (OpKind::DEL, Data::None, Some(range)) => Edit::DeleteRange(range),
            (OpKind::DEL, ..) => return Err(Code::NOT_SUPPORTED.because("DEL takes no data")),
            (_, data, _) => {
                return self.components.set_property(self.state, lfb, &ids, data).map(|()| true);
            }
        };
        self.components.edit(self.state, lfb, &ids, &edit).map(|()| true)
    }

    /// A row that is written field by field (RFC 6984 section 5.1) is one edit: it may be new, and
    /// it may be legal only with all its new fields.
    fn as_row(&self, lfb: Lfb, ids: &[u32], fields: &[PathData]) -> Option<Result<Data>> {
        let (id, rest) = ids.split_first()?;
        let ty = &self.components.lfb(lfb).ok()?.component(*id).ok()?.0.field.ty;
        let Kind::Array { row, .. } = &ty.at(rest.split_last()?.1).ok()?.kind else { return None };
        let plain = |field: &PathData| {
            field.ids.len() == 1 && field.selector.is_none() && matches!(field.data, Data::Full(_))
        };
        (matches!(row.kind, Kind::Struct(_)) && fields.iter().all(plain)).then(|| {
            let mut members = match self.components.read(self.state, lfb, ids) {
                Ok((_, Value::Members(members))) => members,
                _ => Default::default(),
            };
            for field in fields {
                members.insert(field.ids[0], Value::from_data(row.at(&field.ids)?, &field.data)?);
            }
            Value::Members(members).to_data(row)
        })
    }
}

impl<S> Components<S> {
    /// Applies a path's selector. A key becomes the row's index, as the response must have it
    /// (RFC 5810 section 7.1.9); a range is returned.
    pub(super) fn select(
        &self,
        state: &S,
        lfb: Lfb,
        parent: &[u32],
        path: &mut PathData,
    ) -> Result<Option<std::ops::RangeInclusive<u32>>> {
        match path.selector.take().map(|selector| *selector) {
            None => Ok(None),
            Some(Selector::Key { id, value }) => {
                path.ids.push(self.find(state, lfb, &path.under(parent), id, &value)?);
                Ok(None)
            }
            Some(Selector::Range(first, last))
                if first <= last && !matches!(path.data, Data::Nested(_)) =>
            {
                Ok(Some(first..=last))
            }
            Some(Selector::Range(..)) => {
                Err(Code::INVALID_TFLAGS.because("a range must ascend and end its path"))
            }
        }
    }
}
