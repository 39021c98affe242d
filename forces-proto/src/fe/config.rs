//! A Config message on its way to being a response (RFC 5810 section 7.6).

use super::components::Components;
use super::errors::not_applied;
use super::execute::{Execution, visit_leaves};
use crate::wire::{Ack, Data, ExecutionMode, LfbSelect, OpKind, Outcome, PathData};
use crate::{Code, Error, Result};

/// The body of a Config message. A response has the shape of its request, so the body is turned
/// into the response in place.
pub(super) struct ConfigRequest<'a, S> {
    components: &'a Components<S>,
    selects: Vec<LfbSelect>,
    extended_results: bool,
    /// Whether any path failed when the operations were executed.
    failed: bool,
}

impl<'a, S: Clone> ConfigRequest<'a, S> {
    pub fn new(
        components: &'a Components<S>,
        selects: Vec<LfbSelect>,
        extended_results: bool,
    ) -> Self {
        Self { components, selects, extended_results, failed: false }
    }

    fn kinds(&self) -> impl Iterator<Item = OpKind> {
        self.selects.iter().flat_map(|select| &select.operations).map(|operation| operation.kind)
    }

    /// Whether any operation is of this kind.
    pub fn has(&self, wanted: OpKind) -> bool {
        self.kinds().any(|kind| kind == wanted)
    }

    /// Whether there is an operation of this kind, and none of any other.
    pub fn has_only(&self, wanted: OpKind) -> bool {
        self.has(wanted) && self.kinds().all(|kind| kind == wanted)
    }

    /// Whether any operation changes the state.
    pub fn has_edits(&self) -> bool {
        self.kinds().any(|kind| matches!(kind, OpKind::SET | OpKind::SET_PROP | OpKind::DEL))
    }

    /// Applies the operations to `state`. Fails if `state` must be discarded.
    pub fn execute(&mut self, state: &mut S, mode: ExecutionMode) -> Result {
        let mut execution = Execution {
            components: self.components,
            state,
            extended_results: self.extended_results,
            continue_on_failure: mode == ExecutionMode::ContinueOnFailure,
            failed: false,
        };
        execution.run(&mut self.selects);
        self.failed = execution.failed;

        if self.failed && mode == ExecutionMode::AllOrNone {
            return Err(not_applied());
        }
        Ok(())
    }

    /// The body of the response, if the CE wants one and there is something to say.
    ///
    /// `result` is that of the message as a whole. If the message failed, no operation is in
    /// effect, so no path reports success.
    pub fn into_response(self, mut result: Result, ack: Ack) -> Option<Vec<LfbSelect>> {
        let Self { mut selects, extended_results, failed, .. } = self;
        if !ack.wanted(result.is_ok() && !failed) {
            return None;
        }

        let commit_outcome = Outcome::new(result.clone(), extended_results);
        for select in &mut selects {
            select.operations.retain_mut(|operation| {
                // TRCOMP has no response.
                let Some(kind) = operation.kind.response() else {
                    return false;
                };
                operation.kind = kind;

                if kind == OpKind::COMMIT_RESPONSE {
                    operation.result = Some(commit_outcome.clone());
                } else if let Err(error) = &mut result {
                    fail_remaining(&mut operation.paths, error, extended_results);
                }
                if ack == Ack::Failure {
                    keep_failures(&mut operation.paths);
                }
                !operation.paths.is_empty() || operation.result.is_some()
            });
        }

        selects.retain(|select| !select.operations.is_empty());
        if selects.is_empty() { None } else { Some(selects) }
    }
}

/// Reports `error` at every leaf that has no failure of its own.
///
/// To keep the response small, the cause is moved out of `error` and goes on the first such leaf.
fn fail_remaining(paths: &mut [PathData], error: &mut Error, extended_results: bool) {
    visit_leaves(paths, &mut |data| {
        if !is_failure(data) {
            let cause = std::mem::take(&mut error.cause);
            *data = Data::Result(Outcome::new(Err(error.code.because(cause)), extended_results));
        }
    });
}

/// Removes every path that leads to no failure.
fn keep_failures(paths: &mut Vec<PathData>) {
    paths.retain_mut(|path| match &mut path.data {
        Data::Nested(children) => {
            keep_failures(children);
            !children.is_empty()
        }
        data => is_failure(data),
    });
}

fn is_failure(data: &Data) -> bool {
    matches!(data, Data::Result(outcome) if outcome.code != Code::SUCCESS)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fe::fixture::{LFB, Row, Sample, State, components, full, set_number};

    /// Executes a SET of `paths`, and returns the code at each leaf of the response.
    fn set(state: &mut State, paths: Vec<PathData>, mode: ExecutionMode, ack: Ack) -> Vec<Code> {
        let components = components();
        let selects = vec![LfbSelect::new(LFB, OpKind::SET, paths)];
        let mut request = ConfigRequest::new(&components, selects, false);
        let result = request.execute(state, mode);
        let mut response = request.into_response(result, ack).unwrap();

        let mut codes = Vec::new();
        visit_leaves(&mut response[0].operations[0].paths, &mut |data| match data {
            Data::Result(outcome) => codes.push(outcome.code),
            other => panic!("{other:?} is not a result"),
        });
        codes
    }

    fn second_of_three_fails(mode: ExecutionMode, ack: Ack) -> Vec<Code> {
        let paths = vec![set_number(1), PathData::new(&[99], full("")), set_number(2)];
        set(&mut State::default(), paths, mode, ack)
    }

    #[test]
    fn the_execution_mode_decides_what_the_other_paths_report() {
        let undone = Code::UNSPECIFIED_ERROR;
        for (mode, expected) in [
            (ExecutionMode::AllOrNone, [undone, Code::INVALID_PATH, undone]),
            (ExecutionMode::UntilFailure, [Code::SUCCESS, Code::INVALID_PATH, undone]),
            (ExecutionMode::ContinueOnFailure, [Code::SUCCESS, Code::INVALID_PATH, Code::SUCCESS]),
        ] {
            assert_eq!(second_of_three_fails(mode, Ack::Always), expected, "{mode:?}");
        }
    }

    #[test]
    fn failure_ack_reports_only_failures() {
        let codes = second_of_three_fails(ExecutionMode::ContinueOnFailure, Ack::Failure);
        assert_eq!(codes, [Code::INVALID_PATH]);
    }

    #[test]
    fn a_new_row_can_be_written_field_by_field() {
        let key = PathData::new(&[1], full("00000003"));
        let value = PathData::new(&[2], full("00000004"));
        let row = PathData::new(&[Sample::Large.id, 7], Data::Nested(vec![key, value]));

        let mut state = State::default();
        let codes = set(&mut state, vec![row], ExecutionMode::AllOrNone, Ack::Always);
        assert_eq!(codes, [Code::SUCCESS; 2]);
        assert_eq!(state.large.get(&7), Some(&Row { key: 3, value: 4 }));
    }
}
