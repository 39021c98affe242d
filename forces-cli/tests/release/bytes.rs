//! What the release's rows are written with.

use std::fmt::Debug;

use forces_proto::model::{Bounded, Codec, Table};

pub fn bounded<T: Copy + Into<u32>, const MAX: u32>(value: T) -> Bounded<T, MAX> {
    Bounded::new(value).unwrap()
}

/// A table of one row.
pub fn table<T: Clone>(index: u32, row: T) -> Table<T> {
    Table::unit(index, row)
}

/// Fails unless `row` encodes to the bytes in `hex`, and they decode to it.
#[track_caller]
pub fn assert_bytes<T: Codec + Debug + PartialEq>(row: &T, hex: &str) {
    let digits = hex.replace(' ', "");
    let bytes: Vec<_> = (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect();
    assert_eq!(row.to_bytes().unwrap(), bytes);
    assert_eq!(&T::from_bytes(&bytes).unwrap(), row);
}
