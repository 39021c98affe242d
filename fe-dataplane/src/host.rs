//! Checks and tunes the host and the process that a data plane runs in.
//!
//! Nothing here forwards packets, and the rest of the crate does not depend on this module. The
//! doctor stays in this crate because it judges the host by the data plane's own limits, and loads
//! its program. What needs neither is in `fe_host`.

mod doctor;

pub use doctor::{Finding, Severity, diagnose, diagnose_route, rehearse};
pub use fe_host::prefault_heap;

use crate::error::StartError;

/// Leaves the calling thread, and those that it starts later, only the capabilities that it takes
/// to pick a port up again. The data plane's own threads have none.
///
/// # Errors
/// If the kernel refuses.
pub fn shed_privileges() -> Result<(), StartError> {
    fe_host::privileges::shed().map_err(StartError::new)
}
