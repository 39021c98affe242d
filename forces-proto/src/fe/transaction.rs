//! Execution modes and two-phase commit (RFC 5810 section 4.3.1).

use std::time::{Duration, Instant};

use super::components::Components;
use super::config::ConfigRequest;
use crate::wire::{ExecutionMode, Header, LfbSelect, OpKind, Phase};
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

/// How far the FE's one transaction has got.
enum Progress<S> {
    /// There is no transaction.
    Idle,
    /// Messages of the transaction have been accepted. `candidate` has their changes, and has been
    /// prepared but not published.
    Open { candidate: S },
    /// The rest of the transaction's messages are refused with this error, until ABT or a new SOT.
    Failed(Error),
    /// The transaction is in effect, but is not yet final: ABT would publish `previous` again.
    Committed { previous: S },
}

/// The one transaction that an FE can have.
pub struct Transactions<S> {
    progress: Progress<S>,
    /// When the transaction times out. Counts only while the transaction is open or committed.
    deadline: Option<Instant>,
}

impl<S> Default for Transactions<S> {
    fn default() -> Self {
        Self { progress: Progress::Idle, deadline: None }
    }
}

impl<S: Clone> Transactions<S> {
    /// Executes a Config message. Returns the body of the response, if the CE wants one. With
    /// `extended`, the results in the response have causes.
    pub fn handle_config(
        &mut self,
        store: &mut impl Store<State = S>,
        components: &Components<S>,
        (header, selects): (&Header, Vec<LfbSelect>),
        extended: bool,
        now: Instant,
    ) -> Option<Vec<LfbSelect>> {
        let mut request = ConfigRequest::new(components, selects, extended);

        let result = if request.has_only(OpKind::TRCOMP) {
            Ok(())
        } else if let Some(phase) = header.phase {
            self.deadline = Some(now + TRANSACTION_TIMEOUT);
            let result = self.handle_phase(store, &mut request, phase, header.mode);
            if let Err(error) = &result {
                self.fail(error);
            }
            result
        } else {
            self.handle_stand_alone(store, &mut request, header.mode)
        };

        if request.has(OpKind::TRCOMP) {
            self.make_commit_final();
        }
        request.into_response(result, header.ack)
    }

    /// Executes a message that is not part of a transaction, and publishes the result at once.
    fn handle_stand_alone(
        &mut self,
        store: &mut impl Store<State = S>,
        request: &mut ConfigRequest<'_, S>,
        mode: Option<ExecutionMode>,
    ) -> Result {
        let Some(mode) = mode else {
            return Err(Code::INVALID_FLAGS.because("execution mode 0 is reserved"));
        };
        if request.has(OpKind::COMMIT) {
            return Err(Code::INVALID_FLAGS.because("COMMIT needs the AT flag"));
        }
        if matches!(self.progress, Progress::Open { .. }) {
            return Err(Code::BUSY.because("a transaction is open"));
        }

        let mut state = store.committed().clone();
        request.execute(&mut state, mode)?;
        store.prepare(&mut state)?;
        store.publish(state);

        // A rollback would now undo this message too, so an earlier commit becomes final.
        self.make_commit_final();
        Ok(())
    }

    /// Executes a message that has the AT flag.
    fn handle_phase(
        &mut self,
        store: &mut impl Store<State = S>,
        request: &mut ConfigRequest<'_, S>,
        phase: Phase,
        mode: Option<ExecutionMode>,
    ) -> Result {
        let mut candidate = match phase {
            Phase::Abort => return self.abort(store, request),
            Phase::Start => self.start(store)?,
            Phase::Middle | Phase::End => self.resume()?,
        };

        if let Err(error) = prepare(store, request, &mut candidate, phase, mode) {
            self.progress = Progress::Failed(error.clone());
            return Err(error);
        }

        if request.has(OpKind::COMMIT) {
            let previous = store.committed().clone();
            store.publish(candidate);
            self.progress = Progress::Committed { previous };
        } else {
            self.progress = Progress::Open { candidate };
        }
        Ok(())
    }

    /// Handles SOT, which makes an earlier commit final. Returns the state to edit.
    fn start(&mut self, store: &impl Store<State = S>) -> Result<S> {
        if matches!(self.progress, Progress::Open { .. }) {
            return Err(Code::BUSY.because("a transaction was already open"));
        }
        self.progress = Progress::Idle;
        Ok(store.committed().clone())
    }

    /// Handles MOT and EOT. Takes the open transaction's state out, to be edited further.
    fn resume(&mut self) -> Result<S> {
        match std::mem::replace(&mut self.progress, Progress::Idle) {
            Progress::Open { candidate } => Ok(candidate),
            Progress::Failed(error) => {
                self.progress = Progress::Failed(error.clone());
                Err(error)
            }
            // The message is refused, so a commit stays open to rollback.
            unchanged @ (Progress::Idle | Progress::Committed { .. }) => {
                self.progress = unchanged;
                Err(Code::INVALID_FLAGS.because("no transaction is open"))
            }
        }
    }

    /// Handles ABT: discards the transaction, and rolls it back if it was committed.
    fn abort(
        &mut self,
        store: &mut impl Store<State = S>,
        request: &ConfigRequest<'_, S>,
    ) -> Result {
        if request.has_edits() {
            return Err(Code::INVALID_FLAGS.because("ABT takes only COMMIT"));
        }
        match std::mem::replace(&mut self.progress, Progress::Idle) {
            Progress::Idle => Err(Code::INVALID_FLAGS.because("there is no transaction to abort")),
            Progress::Open { .. } | Progress::Failed(_) => Ok(()),
            Progress::Committed { previous } => {
                store.publish(previous);
                Ok(())
            }
        }
    }

    /// Drops the state that a rollback would restore, if there is one.
    fn make_commit_final(&mut self) {
        if matches!(self.progress, Progress::Committed { .. }) {
            self.progress = Progress::Idle;
        }
    }

    /// Fails the open transaction, if there is one, because one of its messages was refused.
    pub fn fail(&mut self, error: &Error) {
        if matches!(self.progress, Progress::Open { .. }) {
            self.progress = Progress::Failed(error.clone());
        }
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        match self.progress {
            Progress::Open { .. } | Progress::Committed { .. } => self.deadline,
            Progress::Idle | Progress::Failed(_) => None,
        }
    }

    /// Releases a transaction that the CE has abandoned.
    pub fn handle_timeout(&mut self, now: Instant) {
        if self.poll_timeout().is_none_or(|deadline| now < deadline) {
            return;
        }
        self.progress = match self.progress {
            Progress::Open { .. } => {
                Progress::Failed(Code::TIMED_OUT.because("the transaction was idle too long"))
            }
            _ => Progress::Idle,
        };
    }
}

/// Applies one message of a transaction to `candidate`, and reserves what the result needs.
fn prepare<S: Clone>(
    store: &mut impl Store<State = S>,
    request: &mut ConfigRequest<'_, S>,
    candidate: &mut S,
    phase: Phase,
    mode: Option<ExecutionMode>,
) -> Result {
    if mode != Some(ExecutionMode::AllOrNone) {
        return Err(Code::INVALID_FLAGS.because("a transaction must be all-or-none"));
    }
    if request.has(OpKind::COMMIT) && phase != Phase::End {
        return Err(Code::INVALID_FLAGS.because("COMMIT needs EOT or ABT"));
    }
    request.execute(candidate, ExecutionMode::AllOrNone)?;
    store.prepare(candidate)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Id;
    use crate::ce::Failure;
    use crate::fe::fixture::{LFB, REFUSED, State, components, set_number};
    use crate::wire::MessageType;

    #[derive(Default)]
    struct Fe {
        state: State,
        transactions: Transactions<State>,
    }

    impl Fe {
        fn send(&mut self, phase: Phase, select: LfbSelect) -> Code {
            let mut header = Header::new(MessageType::CONFIG, Id(1), Id(2));
            header.phase = Some(phase);
            let message = (&header, vec![select]);
            let now = Instant::now();
            let response = self.transactions.handle_config(
                &mut self.state,
                &components(),
                message,
                false,
                now,
            );
            let failure = Failure::find(&response.unwrap_or_default());
            failure.map_or(Code::SUCCESS, |failure| failure.error.code)
        }

        fn set(&mut self, phase: Phase, number: u32) -> Code {
            self.send(phase, LfbSelect::new(LFB, OpKind::SET, vec![set_number(number)]))
        }

        fn control(&mut self, phase: Phase, kind: OpKind) -> Code {
            self.send(phase, LfbSelect::new(LFB, kind, Vec::new()))
        }
    }

    /// An FE that has committed the number 1, and has not had TRCOMP.
    fn committed() -> Fe {
        let mut fe = Fe::default();
        assert_eq!(fe.set(Phase::Start, 1), Code::SUCCESS);
        assert_eq!(fe.state.number, 0);
        assert_eq!(fe.control(Phase::End, OpKind::COMMIT), Code::SUCCESS);
        assert_eq!(fe.state.number, 1);
        fe
    }

    #[test]
    fn a_refused_message_leaves_a_commit_open_to_rollback() {
        let mut fe = committed();
        assert_eq!(fe.set(Phase::Middle, 2), Code::INVALID_FLAGS);
        assert_eq!(fe.set(Phase::Abort, 2), Code::INVALID_FLAGS);
        assert_eq!(fe.control(Phase::Abort, OpKind::COMMIT), Code::SUCCESS);
        assert_eq!(fe.state.number, 0);
    }

    #[test]
    fn trcomp_makes_a_commit_final() {
        let mut fe = committed();
        fe.control(Phase::End, OpKind::TRCOMP);
        assert_eq!(fe.control(Phase::Abort, OpKind::COMMIT), Code::INVALID_FLAGS);
        assert_eq!(fe.state.number, 1);
    }

    #[test]
    fn a_failed_transaction_repeats_its_error_until_the_next_start() {
        let mut fe = Fe::default();
        assert_eq!(fe.set(Phase::Start, REFUSED), Code::MEMORY_ERROR);
        assert_eq!(fe.set(Phase::Middle, 1), Code::MEMORY_ERROR);
        assert_eq!(fe.control(Phase::End, OpKind::COMMIT), Code::MEMORY_ERROR);
        assert_eq!(fe.set(Phase::Start, 1), Code::SUCCESS);
    }

    #[test]
    fn a_second_start_fails_the_open_transaction() {
        let mut fe = Fe::default();
        fe.set(Phase::Start, 1);
        assert_eq!(fe.set(Phase::Start, 2), Code::BUSY);
        assert_eq!(fe.control(Phase::End, OpKind::COMMIT), Code::BUSY);
        assert_eq!(fe.state.number, 0);
    }
}
