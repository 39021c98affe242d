//! How an association ends.

use crate::wire::{SetupResult, TeardownReason};

/// Why an association ended, or never began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Loss {
    /// The CE refused the Association Setup.
    #[error("the CE refused the association: {0}")]
    Refused(SetupResult),
    /// The peer sent Association Teardown.
    #[error("the peer ended the association: {0}")]
    TornDown(TeardownReason),
    /// Nothing arrived for the dead interval.
    #[error("the peer fell silent")]
    Silent,
}
