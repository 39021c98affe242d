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
    /// The path within the LFB.
    pub path: Vec<u32>,
    /// The FE's result.
    pub error: Error,
}

impl Failure {
    /// The first failure in a response. `E_UNSPECIFIED_ERROR` counts last, because it also marks
    /// operations that were undone on another's account.
    pub fn find(selects: &[LfbSelect]) -> Option<Self> {
        let mut found = None;
        for select in selects {
            for operation in &select.operations {
                for path in &operation.paths {
                    path.leaves(&mut |ids, data| {
                        if let Data::Result(outcome) = data {
                            Self::consider(&mut found, select.lfb, ids, outcome);
                        }
                    });
                }
                if let Some(outcome) = &operation.result {
                    Self::consider(&mut found, select.lfb, &[], outcome);
                }
            }
        }
        found
    }

    /// Puts `outcome` in `found` if it is the first failure, or the first with a specific code.
    fn consider(found: &mut Option<Self>, lfb: Lfb, path: &[u32], outcome: &Outcome) {
        if let Some(earlier) = found
            && (is_specific(earlier.error.code) || !is_specific(outcome.code))
        {
            return;
        }
        if let Err(error) = outcome.to_result() {
            *found = Some(Self { lfb, path: path.into(), error });
        }
    }
}

fn is_specific(code: Code) -> bool {
    code != Code::UNSPECIFIED_ERROR
}

impl fmt::Display for Failure {
    /// Such as `IPv4UcastLPM.1/IPv4PrefixTable/7: the table is full (E_MEMORY_ERROR)`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (place, _) = Library::builtin().describe(self.lfb, &self.path);
        write!(f, "{place}: {}", self.error)
    }
}

impl std::error::Error for Failure {}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{OpKind, PathData};

    /// The position of the failure that is found among results with these codes.
    fn find(codes: &[Code]) -> Option<u32> {
        let mut paths = Vec::new();
        for (id, &code) in (0..).zip(codes) {
            paths.push(PathData::new(&[id], Data::Result(Outcome { code, cause: None })));
        }
        let failure = Failure::find(&[LfbSelect::new(Lfb::FEPO, OpKind::SET_RESPONSE, paths)])?;
        Some(failure.path[0])
    }

    #[test]
    fn the_first_specific_failure_is_preferred() {
        let undone = Code::UNSPECIFIED_ERROR;
        assert_eq!(find(&[Code::SUCCESS]), None);
        assert_eq!(find(&[undone, Code::SUCCESS, undone]), Some(0));
        assert_eq!(find(&[undone, Code::BUSY, Code::PERM, undone]), Some(1));
    }
}
