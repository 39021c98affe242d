//! The error for faults in LFB XML and in paths by name.

/// Why a library could not be loaded, or a name not found in it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ModelError(pub(super) String);
