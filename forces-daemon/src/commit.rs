//! Two-phase commit across FEs. [`Step`] gives the order, and each step is taken on all FEs at once.

#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{io, mem, thread};

use forces_ce::{Changes, Error};
use forces_proto::Id;
use forces_proto::ce::Step;

use crate::handle::FeHandle;
use crate::protocol::Applied;
use crate::refusal::{Refusal, Result};

/// One FE's part in a commit.
pub struct Participant<F> {
    pub id: Id,
    pub handle: Arc<F>,
    pub changes: Changes,
}

/// The store's part in a commit.
pub trait Recorder {
    /// Writes the change to the record.
    fn record(&mut self) -> io::Result<()>;
    /// Writes back what the record had before [`Self::record`].
    fn unrecord(&mut self) -> io::Result<()>;
}

/// How a commit has ended.
pub struct Outcome {
    /// `Ok` if the change is made. No FE is then [`Fate::Unchanged`], and otherwise none is
    /// [`Fate::Changed`].
    pub result: Result,
    /// The fate of each participant, in their order.
    pub fates: Vec<Fate>,
}

/// What a commit has done to one FE.
#[derive(Debug)]
pub enum Fate {
    Changed,
    Unchanged,
    /// The CE cannot tell whether the FE agrees with the record. The FE must be disconnected, and
    /// gets the record when it returns.
    InDoubt(Error),
}

/// Makes a change on every FE and in the record, or nowhere.
pub fn commit<F: FeHandle>(
    participants: &[Participant<F>],
    recorder: &mut impl Recorder,
    report: &(impl Fn(Applied) + Sync),
) -> Outcome {
    let total = participants.iter().map(|one| one.changes.prepare(true).len() as u64).sum();
    let sent = AtomicU64::new(0);
    let progress = || report(Applied::Progress(sent.fetch_add(1, Ordering::Relaxed) + 1, total));

    let mut branches: Vec<_> = participants.iter().map(Branch::new).collect();
    let mut step = Step::Prepare;
    let mut first_refusal = None;
    let mut all_prepared = false;
    loop {
        let result = match step {
            Step::Record => {
                all_prepared = true;
                recorder.record().map_err(Refusal::other)
            }
            Step::Unrecord => recorder.unrecord().map_err(Refusal::other),
            _ => take_everywhere(&mut branches, step, &progress),
        };
        let Some(next) = step.next(result.is_ok()) else { break };
        step = next;
        first_refusal = first_refusal.or(result.err());
    }

    let result = match first_refusal {
        Some(mut refusal) if step == Step::Abort => {
            refusal.message += "; nothing has changed";
            Err(refusal)
        }
        // A record that could not be taken back stands, whatever an FE has said.
        _ => Ok(()),
    };
    let fates = branches.into_iter().map(|branch| branch.fate(all_prepared)).collect();
    Outcome { result, fates }
}

/// Takes a step on every FE, and waits for all of them. Fails if any FE has failed so far.
fn take_everywhere<F: FeHandle>(
    branches: &mut [Branch<'_, F>],
    step: Step,
    progress: &(impl Fn() + Sync),
) -> Result {
    if let [only] = branches {
        only.take(step, progress);
    } else {
        take_in_parallel(branches, step, progress).map_err(Refusal::other)?;
    }

    for branch in branches {
        if let Phase::Failed(error) = &branch.phase {
            return Err(Refusal::from_fe(branch.participant.id, error));
        }
    }
    Ok(())
}

/// Takes a step in one thread for each FE. Fails if a thread cannot be started.
fn take_in_parallel<F: FeHandle>(
    branches: &mut [Branch<'_, F>],
    step: Step,
    progress: &(impl Fn() + Sync),
) -> io::Result<()> {
    thread::scope(|scope| {
        for branch in branches {
            thread::Builder::new().spawn_scoped(scope, move || branch.take(step, progress))?;
        }
        Ok(())
    })
}

/// The transaction on one FE.
struct Branch<'a, F: FeHandle> {
    participant: &'a Participant<F>,
    phase: Phase<'a, F>,
}

/// How far a [`Branch`] has come.
enum Phase<'a, F: FeHandle + 'a> {
    NotStarted,
    Prepared(F::Prepared<'a>),
    Committed(F::Committed<'a>),
    Completed,
    Aborted,
    /// A step has failed, and the FE takes part in no later one.
    Failed(Error),
}

impl<'a, F: FeHandle> Branch<'a, F> {
    fn new(participant: &'a Participant<F>) -> Self {
        Self { participant, phase: Phase::NotStarted }
    }

    fn take(&mut self, step: Step, progress: &dyn Fn()) {
        let phase = mem::replace(&mut self.phase, Phase::Aborted);
        self.phase = self.next_phase(phase, step, progress).unwrap_or_else(Phase::Failed);
    }

    fn next_phase(
        &self,
        phase: Phase<'a, F>,
        step: Step,
        progress: &dyn Fn(),
    ) -> forces_ce::Result<Phase<'a, F>> {
        match (step, phase) {
            (Step::Prepare, Phase::NotStarted) => {
                let Participant { handle, changes, .. } = self.participant;
                Ok(Phase::Prepared(handle.prepare(&[changes], progress)?))
            }
            (Step::Commit, Phase::Prepared(prepared)) => Ok(Phase::Committed(F::commit(prepared)?)),
            (Step::Complete, Phase::Committed(committed)) => {
                F::complete(committed)?;
                Ok(Phase::Completed)
            }
            (Step::Abort, Phase::Prepared(prepared)) => {
                F::abort(prepared)?;
                Ok(Phase::Aborted)
            }
            (Step::Abort, Phase::Committed(committed)) => {
                F::roll_back(committed)?;
                Ok(Phase::Aborted)
            }
            (_, phase) => Ok(phase),
        }
    }

    fn fate(self, all_prepared: bool) -> Fate {
        match self.phase {
            Phase::Completed => Fate::Changed,
            Phase::NotStarted | Phase::Aborted => Fate::Unchanged,
            // The FE has answered, and no FE was told to commit.
            Phase::Failed(Error::Refused(_)) if !all_prepared => Fate::Unchanged,
            Phase::Failed(error) => Fate::InDoubt(error),
            // No thread could be started for the last step.
            Phase::Prepared(_) | Phase::Committed(_) => Fate::InDoubt(Error::Timeout),
        }
    }
}
