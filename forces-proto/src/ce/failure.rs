//! Finds what went wrong in a response.

use std::fmt;

use crate::model::Library;
use crate::wire::{Data, LfbSelect, Outcome};
use crate::{Code, Error, Lfb};

/// An operation that an FE refused.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    /// The LFB.
    pub lfb: Lfb,
    /// The path within it.
    pub path: Vec<u32>,
    /// The FE's result.
    pub error: Error,
}

impl Failure {
    /// The first failure in a response. `E_UNSPECIFIED_ERROR` counts last, because it also marks
    /// operations that were undone on another's account.
    pub fn find(selects: &[LfbSelect]) -> Option<Self> {
        let mut found: Option<Self> = None;
        let mut note = |lfb, path: &[u32], outcome: &Outcome| {
            let vague = |code| code == Code::UNSPECIFIED_ERROR;
            if found.as_ref().is_none_or(|found| vague(found.error.code) && !vague(outcome.code))
                && let Err(error) = outcome.to_result()
            {
                found = Some(Self { lfb, path: path.into(), error });
            }
        };
        for select in selects {
            for operation in &select.operations {
                for path in &operation.paths {
                    path.leaves(&mut |ids, data| {
                        if let Data::Result(outcome) = data {
                            note(select.lfb, ids, outcome);
                        }
                    });
                }
                operation.result.iter().for_each(|outcome| note(select.lfb, &[], outcome));
            }
        }
        found
    }
}

impl fmt::Display for Failure {
    /// Such as `IPv4UcastLPM.1/IPv4PrefixTable/7: the table is full (E_MEMORY_ERROR)`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", Library::builtin().describe(self.lfb, &self.path).0, self.error)
    }
}

impl std::error::Error for Failure {}
