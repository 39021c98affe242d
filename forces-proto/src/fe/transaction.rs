//! Execution modes and two-phase commit (RFC 5810 section 4.3.1).

use std::time::{Duration, Instant};

use super::components::Components;
use super::execute::{Execution, each_leaf, not_applied};
use crate::wire::{Ack, Data, ExecutionMode, Header, LfbSelect, OpKind, Outcome, PathData, Phase};
use crate::{Code, Error, Result};

/// An open transaction is aborted, and a committed one made final, after this long without a message.
pub const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(60);

/// Holds the committed state and makes it take effect.
pub trait Store {
    /// A whole configuration. Cloning it must be cheap.
    type State: Clone;

    /// The state in effect.
    fn committed(&self) -> &Self::State;

    /// Reserves all that `state` needs to take effect.
    ///
    /// # Errors
    /// If something cannot be reserved.
    fn prepare(&mut self, state: &mut Self::State) -> Result;

    /// Puts a prepared state into effect, all at once.
    fn publish(&mut self, state: Self::State);
}

enum Stage<S> {
    Idle,
    /// Holds the prepared candidate.
    Open(S),
    /// Refuses the rest of its messages with this error, until ABT or a new start.
    Failed(Error),
    /// Holds the state that ABT would restore.
    Committed(S),
}

/// The one transaction that an FE can have.
pub struct Transactions<S> {
    stage: Stage<S>,
    deadline: Option<Instant>,
}

impl<S> Default for Transactions<S> {
    fn default() -> Self {
        Self { stage: Stage::Idle, deadline: None }
    }
}

/// A Config message on its way to being a response.
struct Request<'a, S> {
    components: &'a Components<S>,
    selects: Vec<LfbSelect>,
    extended: bool,
    failed: bool,
}

impl<S: Clone> Transactions<S> {
    /// Executes a Config message. Returns the body of the response, if the CE wants one.
    pub fn handle_config(
        &mut self,
        store: &mut impl Store<State = S>,
        components: &Components<S>,
        (header, selects): (&Header, Vec<LfbSelect>),
        extended: bool,
        now: Instant,
    ) -> Option<Vec<LfbSelect>> {
        let mut request = Request { components, selects, extended, failed: false };
        let complete = request.has(OpKind::TRCOMP);
        let result = if complete
            && request
                .selects
                .iter()
                .flat_map(|select| &select.operations)
                .all(|operation| operation.kind == OpKind::TRCOMP)
        {
            Ok(())
        } else if let Some(phase) = header.phase {
            self.deadline = Some(now + TRANSACTION_TIMEOUT);
            self.step(store, &mut request, phase, header.mode).inspect_err(|error| self.fail(error))
        } else {
            self.stand_alone(store, &mut request, header.mode)
        };
        if complete && matches!(self.stage, Stage::Committed(_)) {
            self.stage = Stage::Idle;
        }
        request.into_response(result, header.ack)
    }

    fn stand_alone(
        &mut self,
        store: &mut impl Store<State = S>,
        request: &mut Request<'_, S>,
        mode: Option<ExecutionMode>,
    ) -> Result {
        let mode =
            mode.ok_or_else(|| Code::INVALID_FLAGS.because("execution mode 0 is reserved"))?;
        if request.has(OpKind::COMMIT) {
            return Err(Code::INVALID_FLAGS.because("COMMIT needs the AT flag"));
        }
        if matches!(self.stage, Stage::Open(_)) {
            return Err(Code::BUSY.because("a transaction is open"));
        }
        let mut state = store.committed().clone();
        request.execute(&mut state, mode)?;
        store.prepare(&mut state)?;
        store.publish(state);
        // A rollback would now undo this message too, so an earlier commit becomes final.
        if matches!(self.stage, Stage::Committed(_)) {
            self.stage = Stage::Idle;
        }
        Ok(())
    }

    fn step(
        &mut self,
        store: &mut impl Store<State = S>,
        request: &mut Request<'_, S>,
        phase: Phase,
        mode: Option<ExecutionMode>,
    ) -> Result {
        let commit = request.has(OpKind::COMMIT);
        let refuse = |cause| Err(Code::INVALID_FLAGS.because(cause));
        // Until the message has been accepted, a commit stays open to rollback.
        if matches!(
            (phase, &self.stage),
            (Phase::Middle | Phase::End, Stage::Committed(_) | Stage::Idle)
        ) {
            return refuse("no transaction is open");
        }
        if phase == Phase::Abort
            && [OpKind::SET, OpKind::SET_PROP, OpKind::DEL]
                .into_iter()
                .any(|kind| request.has(kind))
        {
            return refuse("ABT takes only COMMIT");
        }
        let mut state = match (phase, std::mem::replace(&mut self.stage, Stage::Idle)) {
            (Phase::Abort, Stage::Idle) => return refuse("there is no transaction to abort"),
            (Phase::Abort, stage) => {
                if let Stage::Committed(previous) = stage {
                    store.publish(previous);
                }
                return Ok(());
            }
            (Phase::Start, Stage::Open(_)) => {
                return self.failing(Code::BUSY.because("a transaction was already open"));
            }
            (_, Stage::Open(state)) => state,
            (Phase::Middle | Phase::End, Stage::Failed(error)) => return self.failing(error),
            _ => store.committed().clone(),
        };
        let prepared = if mode != Some(ExecutionMode::AllOrNone) {
            refuse("a transaction must be all-or-none")
        } else if commit && phase != Phase::End {
            refuse("COMMIT needs EOT or ABT")
        } else {
            request
                .execute(&mut state, ExecutionMode::AllOrNone)
                .and_then(|()| store.prepare(&mut state))
        };
        if let Err(error) = prepared {
            return self.failing(error);
        }
        self.stage = if commit {
            let previous = store.committed().clone();
            store.publish(state);
            Stage::Committed(previous)
        } else {
            Stage::Open(state)
        };
        Ok(())
    }

    fn failing(&mut self, error: Error) -> Result {
        self.stage = Stage::Failed(error.clone());
        Err(error)
    }

    /// Fails the open transaction, if there is one: a message of it was refused.
    pub fn fail(&mut self, error: &Error) {
        if matches!(self.stage, Stage::Open(_)) {
            self.stage = Stage::Failed(error.clone());
        }
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.deadline.filter(|_| matches!(self.stage, Stage::Open(_) | Stage::Committed(_)))
    }

    /// Releases a transaction that the CE has abandoned.
    pub fn handle_timeout(&mut self, now: Instant) {
        if self.poll_timeout().is_some_and(|deadline| deadline <= now) {
            self.stage = match self.stage {
                Stage::Open(_) => {
                    Stage::Failed(Code::TIMED_OUT.because("the transaction was idle too long"))
                }
                _ => Stage::Idle,
            };
        }
    }
}

impl<S: Clone> Request<'_, S> {
    fn has(&self, kind: OpKind) -> bool {
        self.selects
            .iter()
            .flat_map(|select| &select.operations)
            .any(|operation| operation.kind == kind)
    }

    /// Fails if `state` must be discarded.
    fn execute(&mut self, state: &mut S, mode: ExecutionMode) -> Result {
        let mut execution = Execution {
            components: self.components,
            state,
            extended: self.extended,
            continue_on_failure: mode == ExecutionMode::ContinueOnFailure,
            failed: false,
        };
        execution.run(&mut self.selects);
        self.failed = execution.failed;
        if self.failed && mode == ExecutionMode::AllOrNone { not_applied() } else { Ok(()) }
    }

    /// `result` is the message's own. If it failed, no operation is in effect, and none says so.
    fn into_response(mut self, mut result: Result, ack: Ack) -> Option<Vec<LfbSelect>> {
        if !ack.wanted(result.is_ok() && !self.failed) {
            return None;
        }
        let whole = Outcome::new(result.clone(), self.extended);
        for select in &mut self.selects {
            select.operations.retain_mut(|operation| {
                let Some(kind) = operation.kind.response() else { return false };
                operation.kind = kind;
                if kind == OpKind::COMMIT_RESPONSE {
                    operation.result = Some(whole.clone());
                } else if let Err(error) = &mut result {
                    each_leaf(&mut operation.paths, &mut |data| {
                        if !is_failure(data) {
                            // The cause goes on the first path only, to keep the response small.
                            let error = error.code.because(std::mem::take(&mut error.cause));
                            *data = Data::Result(Outcome::new(Err(error), self.extended));
                        }
                    });
                }
                if ack == Ack::Failure {
                    keep_failures(&mut operation.paths);
                }
                !operation.paths.is_empty() || operation.result.is_some()
            });
        }
        self.selects.retain(|select| !select.operations.is_empty());
        (!self.selects.is_empty()).then_some(self.selects)
    }
}

fn is_failure(data: &Data) -> bool {
    matches!(data, Data::Result(outcome) if outcome.code != Code::SUCCESS)
}

fn keep_failures(paths: &mut Vec<PathData>) {
    paths.retain_mut(|path| match &mut path.data {
        Data::Nested(paths) => {
            keep_failures(paths);
            !paths.is_empty()
        }
        data => is_failure(data),
    });
}
