//! What the mirror has to tell the operator.

use std::fmt;

use forces_image::DifferenceKind;

/// Something that is left to Linux, or that the FE does otherwise than Linux.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Note {
    /// What sort of note it is.
    pub topic: Topic,
    /// What is the case. It stays the same for as long as the condition lasts.
    pub summary: String,
    /// Counts, examples or advice, which may change with every route. It may be empty.
    pub detail: String,
}

/// What sort of note a [`Note`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    /// Frames have the fate that Linux would give them, but perhaps not the one that the operator expects,
    /// or not at the FE's speed.
    Forwarding,
    /// It concerns only an operator who has turned the FE's own uRPF on.
    ReversePath,
    /// Some frames may have another fate than Linux would give them.
    Difference {
        /// Its kind.
        kind: DifferenceKind,
        /// Whether the operator accepts differences of this kind.
        is_acknowledged: bool,
    },
}

impl Note {
    /// A note for every operator.
    pub fn forwarding(summary: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { topic: Topic::Forwarding, summary: summary.into(), detail: detail.into() }
    }

    pub(crate) fn reverse_path(summary: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { topic: Topic::ReversePath, ..Self::forwarding(summary, detail) }
    }

    /// A difference that the operator has not acknowledged.
    pub fn difference(
        kind: DifferenceKind,
        summary: impl Into<String>,
        detail: impl Into<String>,
    ) -> Self {
        let topic = Topic::Difference { kind, is_acknowledged: false };
        Self { topic, ..Self::forwarding(summary, detail) }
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
