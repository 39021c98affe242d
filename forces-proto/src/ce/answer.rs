//! Puts a value together from a response.

use crate::model::{Address, Value};
use crate::wire::{Data, PathData};
use crate::{Code, Error, Result};

/// The value at `address`, from the paths of a successful GET-RESPONSE. The value may come
/// whole, in parts, sparsely, or field by field in nested paths (RFC 6984 section 5.1).
///
/// # Errors
/// If a path lies outside `address`, or its data does not fit its type.
pub fn assemble(address: &Address, paths: &[PathData]) -> Result<Value> {
    let mut leaves = Vec::new();
    for path in paths {
        path.leaves(&mut |ids, data| leaves.push((ids.to_vec(), data)));
    }

    let mut whole: Option<Value> = None;
    for (ids, data) in leaves {
        // A multi-part response ends with a result, which is no part of the value.
        if matches!(data, Data::Result(_)) {
            continue;
        }
        let part = decode_part(address, &ids, data)?;
        match &mut whole {
            Some(whole) => whole.merge(part),
            None => whole = Some(part),
        }
    }
    whole.ok_or_else(wrong_path)
}

/// A value of `address`'s type that has only one part: `data`, at the path `ids` within the LFB.
fn decode_part(address: &Address, ids: &[u32], data: &Data) -> Result<Value> {
    let inner_ids = ids.strip_prefix(&address.ids[..]).ok_or_else(wrong_path)?;
    let mut value = Value::from_data(address.ty.at(inner_ids)?, data)?;
    for &id in inner_ids.iter().rev() {
        value = Value::Members([(id, value)].into());
    }
    Ok(value)
}

fn wrong_path() -> Error {
    Code::INVALID_PATH.because("the response is not for the path that was asked")
}
