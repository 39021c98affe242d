//! The error that ends the reading of a capture.

/// Why a file cannot be read further.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct CaptureError(pub(crate) String);
