//! Errors that several kinds of operation share.

use crate::{Code, Error};

/// A path leads to or through something that does not exist.
pub(super) fn does_not_exist() -> Error {
    Code::COMPONENT_DOES_NOT_EXIST.because("no such row")
}

/// A range of rows was applied to something that is not a table.
pub(super) fn range_needs_table() -> Error {
    Code::INVALID_TFLAGS.because("a range needs a table")
}

/// A range of rows matched no row.
pub(super) fn empty_range() -> Error {
    Code::EMPTY.because("no row is in the range")
}

/// An operation was undone, or never tried, because another one failed.
pub(super) fn not_applied() -> Error {
    Code::UNSPECIFIED_ERROR.because("")
}
