//! Why a command has failed.

use forces_ce::Error;
use forces_proto::Id;
use serde::{Deserialize, Serialize};

/// The result of a command.
pub type Result<T = ()> = std::result::Result<T, Refusal>;

/// The kinds of failure that a command's exit status tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum RefusalKind {
    /// The command makes no sense, or the CE could not carry it out.
    Other,
    /// The CE or an FE cannot be reached.
    Unreachable,
    /// An FE has refused the command.
    Refused,
}

/// A failed command.
#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    /// The kind of failure, for scripts.
    pub kind: RefusalKind,
    /// The explanation, for people.
    pub message: String,
}

impl Refusal {
    pub(crate) fn new(kind: RefusalKind, message: impl ToString) -> Self {
        Self { kind, message: message.to_string() }
    }

    pub(crate) fn other(message: impl ToString) -> Self {
        Self::new(RefusalKind::Other, message)
    }

    pub(crate) fn unreachable(message: impl ToString) -> Self {
        Self::new(RefusalKind::Unreachable, message)
    }

    /// The refusal for a call to an FE that has failed.
    pub(crate) fn from_fe(fe: Id, error: &Error) -> Self {
        let kind = match error {
            Error::Refused(_) => RefusalKind::Refused,
            Error::Timeout | Error::Lost(_) => RefusalKind::Unreachable,
            _ => RefusalKind::Other,
        };
        Self::new(kind, format!("FE {fe}: {error}"))
    }
}
