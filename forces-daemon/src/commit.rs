//! Two-phase commit across FEs: each [`Step`], carried out on all of them at once.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use forces_proto::Id;
use forces_proto::ce::Step;

use super::member::Slot;
use super::store::Store;
use super::{Applied, Image, Refusal};
use forces_ce::{Changes, Committed, Error, Fe, Result, Transaction};

/// One FE's part in a change.
pub struct Part<'a> {
    pub slot: &'a mut Slot,
    pub fe: Arc<Fe>,
    /// What is recorded, and all that the FE is to have.
    pub record: Image,
    pub target: Image,
    pub changes: Changes,
}

enum Stage<'a> {
    New(&'a Fe, &'a Changes),
    Prepared(Transaction<'a>),
    Committed(Committed<'a>),
    Completed,
    Aborted,
    Failed(Error),
}

impl Stage<'_> {
    fn take(self, step: Step, progress: &impl Fn()) -> Result<Self> {
        Ok(match (step, self) {
            (Step::Prepare, Self::New(fe, changes)) => {
                Self::Prepared(fe.transaction().prepare_with_progress(changes, progress)?)
            }
            (Step::Commit, Self::Prepared(transaction)) => Self::Committed(transaction.commit()?),
            (Step::Complete, Self::Committed(committed)) => {
                committed.complete().map(|()| Self::Completed)?
            }
            (Step::Abort, Self::Prepared(transaction)) => {
                transaction.abort().map(|()| Self::Aborted)?
            }
            (Step::Abort, Self::Committed(committed)) => {
                committed.roll_back().map(|()| Self::Aborted)?
            }
            (_, stage) => stage,
        })
    }
}

fn take_everywhere(
    stages: &mut [(Id, Stage<'_>)],
    step: Step,
    progress: &(impl Fn() + Sync),
) -> std::result::Result<(), Refusal> {
    let take = |stage: &mut Stage<'_>| {
        *stage = std::mem::replace(stage, Stage::Aborted)
            .take(step, progress)
            .unwrap_or_else(Stage::Failed)
    };
    let started = match stages {
        [(_, only)] => {
            take(only);
            Ok(())
        }
        _ => std::thread::scope(|scope| {
            stages.iter_mut().try_for_each(|(_, stage)| {
                std::thread::Builder::new().spawn_scoped(scope, || take(stage)).map(drop)
            })
        }),
    };
    let failure = stages.iter().find_map(|(fe, stage)| {
        if let Stage::Failed(error) = stage { Some(Refusal::by(*fe, error)) } else { None }
    });
    started.map_err(Refusal::other).and(failure.map_or(Ok(()), Err))
}

/// Makes the change on every FE and in the record, or nowhere. An FE whose state is left in doubt is
/// let go, and gets what the record has when it is back.
pub fn commit(
    store: &mut Store,
    parts: &mut [Part<'_>],
    (revision, trial): (u64, Option<Duration>),
    news: &(impl Fn(Applied) + Sync),
) -> std::result::Result<(), Refusal> {
    let (done, total) =
        (AtomicU64::new(0), parts.iter().map(|part| part.changes.prepare(true).len() as u64).sum());
    let progress = || news(Applied::Progress(done.fetch_add(1, Ordering::Relaxed) + 1, total));
    let work: Vec<_> = parts.iter().map(|part| (part.fe.clone(), part.changes.clone())).collect();
    let mut stages: Vec<_> =
        work.iter().map(|(fe, changes)| (fe.id(), Stage::New(fe, changes))).collect();
    let (mut step, mut undo, mut refusal, mut recorded) = (Step::Prepare, None, None, false);
    loop {
        let outcome = match step {
            Step::Record => {
                let images: BTreeMap<_, _> =
                    parts.iter().map(|part| (part.fe.id(), part.record.clone())).collect();
                recorded = true;
                store
                    .write_as(revision, images, trial)
                    .map(|written| undo = Some(written))
                    .map_err(Refusal::other)
            }
            Step::Unrecord => {
                undo.take().map_or(Ok(()), |undo| store.undo(undo)).map_err(Refusal::other)
            }
            _ => take_everywhere(&mut stages, step, &progress),
        };
        let Some(next) = step.next(outcome.is_ok()) else { break };
        (step, refusal) = (next, refusal.or(outcome.err()));
    }
    for (part, (_, stage)) in parts.iter_mut().zip(stages) {
        match stage {
            Stage::Completed => {
                part.slot.control.iter_mut().for_each(|control| control.has(part.target.clone()))
            }
            Stage::Aborted | Stage::New(..) => {}
            Stage::Failed(Error::Refused(_)) if !recorded => {}
            Stage::Failed(error) => part.slot.give_up(&error),
            _ => part.slot.give_up(&Error::Timeout),
        }
    }
    match refusal {
        Some(refusal) if step == Step::Abort => {
            Err(Refusal { message: refusal.message + "; nothing has changed", ..refusal })
        }
        _ => Ok(()),
    }
}
