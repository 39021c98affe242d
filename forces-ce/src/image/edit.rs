//! SET and DEL at any path of an image.

use forces_proto::lfb::{
    ExtClassifier, ExtMeter, ExtRpf, Meter, ReversePathCheck, ReversePathMode, Rule,
};
use forces_proto::model::{Codec, Kind, Type, Value};
use forces_proto::wire::Data;
use forces_proto::{Code, Result};

use super::{Image, Place, Row};

fn decode(ty: &Type, bytes: &[u8]) -> Result<Value> {
    Value::from_data(ty, &Data::Full(bytes.to_vec().into()))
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

/// A new row before its fields are set. Zeros would make a rule match nothing, and a meter pass all.
fn new_row(place: Place, ty: &Type) -> Result<Value> {
    match place {
        _ if place == ExtClassifier::RuleTable.into() => decode(ty, &Rule::default().to_bytes()?),
        _ if place == ExtMeter::MeterTable.into() => decode(ty, &Meter::policer(0, 0).to_bytes()?),
        _ if place == ExtRpf::CheckTable.into() => {
            decode(ty, &ReversePathCheck::new(ReversePathMode::Off).to_bytes()?)
        }
        _ => Ok(zero(ty)),
    }
}

fn no_row() -> forces_proto::Error {
    Code::NOT_FOUND.because("there is no such row")
}

/// A struct keeps the fields that `update` lacks; a table is replaced.
fn change(value: &mut Value, ty: &Type, path: &[u32], update: Option<&Value>) -> Result {
    let is_table = matches!(ty.kind, Kind::Array { .. });
    match (value, path, update) {
        (Value::Members(rows), [index], None) if is_table => {
            rows.remove(index).map(drop).ok_or_else(no_row)
        }
        (Value::Members(members), [id, rest @ ..], _) => {
            let ty = ty.at(&[*id])?;
            change(members.entry(*id).or_insert_with(|| zero(ty)), ty, rest, update)
        }
        (value @ Value::Members(_), [], _) if is_table || update.is_some() => {
            if is_table {
                *value = zero(ty);
            }
            let mut members = update.and_then(Value::members).into_iter().flatten();
            members.try_for_each(|(id, member)| change(value, ty, &[*id], Some(member)))
        }
        (value, _, Some(update)) => {
            *value = update.clone();
            Ok(())
        }
        _ => Err(Code::INVALID_OP.because("only rows and tables can be deleted")),
    }
}

impl Image {
    /// Sets, or without `update` deletes, what is at `path` within a component.
    pub(crate) fn edit(&mut self, place: Place, path: &[u32], update: Option<&Value>) -> Result {
        let ty =
            place.ty().ok_or_else(|| Code::INVALID_PATH.because("there is no such component"))?;
        let rows = self.0.entry(place).or_default();
        let (index, path, ty) = match (place.is_table(), path) {
            (false, _) => (0, path, ty),
            (true, [index]) if update.is_none() => {
                return rows.remove(index).map(drop).ok_or_else(no_row);
            }
            (true, [index, rest @ ..]) => (*index, rest, ty.at(&[*index])?),
            (true, []) => {
                rows.clear();
                let mut new = update.and_then(Value::members).into_iter().flatten();
                return new.try_for_each(|(index, row)| self.edit(place, &[*index], Some(row)));
            }
        };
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
