//! Puts a value together from a response.

use crate::model::{Address, Value};
use crate::wire::{Data, PathData};
use crate::{Code, Result};

/// The value at `address`, from the paths of a successful GET-RESPONSE. It may come whole, in
/// parts, sparsely, or field by field in nested paths (RFC 6984 section 5.1).
///
/// # Errors
/// If a path lies outside `address`, or its data does not fit its type.
pub fn assemble(address: &Address, paths: &[PathData]) -> Result<Value> {
    let stray = || Code::INVALID_PATH.because("the response is not for the path that was asked");
    let mut leaves = Vec::new();
    paths.iter().for_each(|path| path.leaves(&mut |ids, data| leaves.push((ids.to_vec(), data))));
    let mut whole: Option<Value> = None;
    for (ids, data) in leaves.into_iter().filter(|(_, data)| !matches!(data, Data::Result(_))) {
        let inner = ids.strip_prefix(&address.ids[..]).ok_or_else(stray)?;
        let value = Value::from_data(address.ty.at(inner)?, data)?;
        let value =
            inner.iter().rev().fold(value, |value, id| Value::Members([(*id, value)].into()));
        match &mut whole {
            Some(whole) => whole.merge(value),
            None => whole = Some(value),
        }
    }
    whole.ok_or_else(stray)
}
