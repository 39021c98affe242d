//! What the mirror has to tell the operator.

use std::fmt;

/// Something that is left to Linux, or wrong with it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Note {
    /// Whom the note concerns.
    pub topic: Topic,
    /// What is the case. It stays the same for as long as the condition lasts.
    pub summary: String,
    /// Counts, examples or advice, which may change with every route. It may be empty.
    pub detail: String,
}

/// Whom a [`Note`] concerns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    /// Every operator.
    Forwarding,
    /// Only an operator who has turned uRPF on.
    ReversePath,
}

impl Note {
    /// A note for every operator.
    pub fn forwarding(summary: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { topic: Topic::Forwarding, summary: summary.into(), detail: detail.into() }
    }

    pub(crate) fn reverse_path(summary: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { topic: Topic::ReversePath, ..Self::forwarding(summary, detail) }
    }
}

impl fmt::Display for Note {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.detail.is_empty() {
            write!(out, "{}", self.summary)
        } else {
            write!(out, "{}: {}", self.summary, self.detail)
        }
    }
}
