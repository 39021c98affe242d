//! What a new plan changes in Linux, as the operator is shown it.

use serde::{Deserialize, Serialize};

/// The most changes that a difference lists.
const MAX_LISTED: usize = 200;

/// What a new plan changes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PlanDifference {
    /// How many things are added.
    pub added: u64,
    /// How many are changed.
    pub changed: u64,
    /// How many are removed.
    pub removed: u64,
    /// The first of those changes.
    pub listed: Vec<PlanChange>,
    /// What else the operator should know about the change.
    pub notes: Vec<String>,
}

/// The change to one address, route or the like.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PlanChange {
    /// What changes, such as `route 198.19.0.0/16`.
    pub subject: String,
    /// What it was, unless it is added.
    pub old: Option<String>,
    /// What it becomes, unless it is removed.
    pub new: Option<String>,
}

impl PlanDifference {
    /// Counts a change, and lists it if there is room.
    pub fn push(&mut self, change: PlanChange) {
        match (&change.old, &change.new) {
            (None, _) => self.added += 1,
            (_, None) => self.removed += 1,
            _ => self.changed += 1,
        }
        if self.listed.len() < MAX_LISTED {
            self.listed.push(change);
        }
    }

    /// Whether nothing changes.
    pub fn is_empty(&self) -> bool {
        self.listed.is_empty()
    }
}
