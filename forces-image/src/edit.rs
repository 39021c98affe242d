//! SET and DEL at any path of an image.

use forces_proto::model::{Kind, Type, Value};
use forces_proto::wire::Data;
use forces_proto::{Code, Error, Result};

use crate::image::{Image, Row};
use crate::place::Place;

impl Image {
    /// Sets what is at `path` within a component. Without `update`, deletes it.
    ///
    /// # Errors
    /// The code that an FE would give.
    pub fn edit(&mut self, place: Place, path: &[u32], update: Option<&Value>) -> Result {
        let Some(ty) = place.ty() else {
            return Err(Code::INVALID_PATH.because("there is no such component"));
        };
        if !place.is_table() {
            return self.edit_row(place, 0, ty, path, update);
        }

        let rows = self.components.entry(place).or_default();
        match (path, update) {
            ([], _) => {
                rows.clear();
                for (index, row) in members(update) {
                    self.edit(place, &[*index], Some(row))?;
                }
                Ok(())
            }
            ([index], None) => {
                rows.remove(index).ok_or_else(no_row)?;
                Ok(())
            }
            ([index, rest @ ..], _) => {
                self.edit_row(place, *index, ty.at(&[*index])?, rest, update)
            }
        }
    }

    /// Edits what is at `path` within one row, of type `ty`. Only a whole row can be new.
    fn edit_row(
        &mut self,
        place: Place,
        index: u32,
        ty: &Type,
        path: &[u32],
        update: Option<&Value>,
    ) -> Result {
        let rows = self.components.entry(place).or_default();
        let mut value = match rows.get(&index) {
            Some(row) => decode(ty, row)?,
            None if path.is_empty() => new_row(place, ty)?,
            None => return Err(no_row()),
        };
        change(&mut value, ty, path, update)?;

        let Data::Full(bytes) = value.to_data(ty)? else {
            return Err(Code::INVALID_PARAMETERS.because("a field is missing"));
        };
        rows.insert(index, Row::from_slice(&bytes));
        Ok(())
    }
}

/// Edits what is at `path` within a value. A struct keeps the fields that `update` lacks, and a table
/// is replaced.
fn change(value: &mut Value, ty: &Type, path: &[u32], update: Option<&Value>) -> Result {
    let is_table = matches!(ty.kind, Kind::Array { .. });
    match (value, path, update) {
        (Value::Members(rows), [index], None) if is_table => {
            rows.remove(index).ok_or_else(no_row)?;
        }
        (Value::Members(members), [id, rest @ ..], _) => {
            let ty = ty.at(&[*id])?;
            let member = members.entry(*id).or_insert_with(|| zero(ty));
            change(member, ty, rest, update)?;
        }
        (value @ Value::Members(_), [], _) if is_table || update.is_some() => {
            if is_table {
                *value = zero(ty);
            }
            for (id, member) in members(update) {
                change(value, ty, &[*id], Some(member))?;
            }
        }
        (value, _, Some(update)) => *value = update.clone(),
        _ => return Err(Code::INVALID_OP.because("only rows and tables can be deleted")),
    }
    Ok(())
}

/// The fields or rows of an update. A deletion has none.
fn members(update: Option<&Value>) -> impl Iterator<Item = (&u32, &Value)> {
    update.and_then(Value::members).into_iter().flatten()
}

/// A new row before its fields are set.
fn new_row(place: Place, ty: &Type) -> Result<Value> {
    match place.setting().and_then(|setting| setting.new_row()) {
        Some(row) => decode(ty, row),
        None => Ok(zero(ty)),
    }
}

fn zero(ty: &Type) -> Value {
    match &ty.kind {
        Kind::Integer { .. } => Value::Integer(0),
        Kind::Boolean => Value::Boolean(false),
        Kind::Bytes(length) => Value::Bytes(vec![0; *length]),
        Kind::Text(_) => Value::Text(String::new()),
        _ => Value::Members(ty.fields().iter().map(|field| (field.id, zero(&field.ty))).collect()),
    }
}

fn decode(ty: &Type, bytes: &[u8]) -> Result<Value> {
    Value::from_data(ty, &Data::Full(bytes.to_vec().into()))
}

fn no_row() -> Error {
    Code::NOT_FOUND.because("there is no such row")
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::{ExtClassifier, Rule};

    use super::*;

    const METER_FIELD: u32 = 17;

    #[test]
    fn a_new_rule_matches_everything_but_what_its_fields_say() {
        let mut image = Image::default();
        let fields = Value::Members([(METER_FIELD, Value::Integer(3))].into());
        image.edit(ExtClassifier::RuleTable.into(), &[9], Some(&fields)).unwrap();
        let rules: Vec<_> = image.indexed_rows(ExtClassifier::RuleTable).collect();
        assert_eq!(rules, [(9, Rule { meter: 3, ..Rule::default() })]);
    }

    #[test]
    fn only_what_exists_is_edited_in_part_or_deleted() {
        let rules = ExtClassifier::RuleTable.into();
        let mut image = Image::default();
        let set_field = image.edit(rules, &[9, METER_FIELD], Some(&Value::Integer(3)));
        assert_eq!(set_field.unwrap_err().code, Code::NOT_FOUND);
        assert_eq!(image.edit(rules, &[9], None).unwrap_err().code, Code::NOT_FOUND);

        image.set_row(ExtClassifier::RuleTable, 9, &Rule::default());
        assert_eq!(image.edit(rules, &[9, METER_FIELD], None).unwrap_err().code, Code::INVALID_OP);
        image.edit(rules, &[9], None).unwrap();
        assert_eq!(image.rows(ExtClassifier::RuleTable).count(), 0);
    }
}
