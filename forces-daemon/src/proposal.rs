//! An operator's change to some FEs: first worked out, and then committed.

use std::collections::BTreeMap;
use std::time::Duration;
use std::{io, mem};

use forces_image::Image;
use forces_proto::Id;
use parking_lot::MutexGuard;

use crate::clock::Clock;
use crate::commit::{Fate, Participant, Recorder, commit};
use crate::difference::difference;
use crate::edit::RecordEdit;
use crate::handle::FeHandle;
use crate::host::{HostChange, HostProposal};
use crate::managed::ManagedFe;
use crate::protocol::Applied;
use crate::refusal::{Refusal, Result};
use crate::state::FeState;
use crate::store::{Contents, Record, Store, Undo};

/// An FE whose state is locked for a change.
pub struct LockedFe<'a, F> {
    pub managed: &'a ManagedFe<F>,
    pub state: MutexGuard<'a, FeState<F>>,
}

/// A change that has been worked out, but not yet sent. Its FEs must stay locked until it is committed.
pub struct Proposal<F> {
    revision: u64,
    /// The length of the change's trial, if it has one.
    confirm_within: Option<Duration>,
    /// What each FE's record will hold.
    records: BTreeMap<Id, Contents>,
    /// Linux's part, for each FE that has one.
    host_changes: Vec<(Id, Box<dyn HostChange>)>,
    /// Each FE's part, in the order in which the FEs were added.
    participants: Vec<Participant<F>>,
    /// All that each FE will have, in the order of `participants`.
    targets: Vec<Image>,
    has_effect: bool,
}

impl<F: FeHandle> Proposal<F> {
    pub fn new(revision: u64, confirm_within: Option<Duration>) -> Self {
        Self {
            revision,
            confirm_within,
            records: BTreeMap::new(),
            host_changes: Vec::new(),
            participants: Vec::new(),
            targets: Vec::new(),
            has_effect: false,
        }
    }

    /// Whether the change does anything to an FE, to Linux or to a record, or begins a trial.
    pub fn has_effect(&self) -> bool {
        self.has_effect
    }

    /// Works out what an edit does to an FE whose record is `recorded`, and reports the difference.
    pub fn add(
        &mut self,
        fe: &LockedFe<'_, F>,
        edit: RecordEdit<'_>,
        host: HostProposal,
        recorded: &Record,
        report: &impl Fn(Applied),
    ) -> Result {
        let id = fe.managed.id();
        let mastership = fe.state.mastership().ok_or_else(|| fe.managed.unreachable())?;
        let image = edit.apply(fe.managed.ownership, &recorded.image, &mastership.defaults)?;
        let record = Record { revision: self.revision, image, plan: host.plan };
        let target = fe.state.target(&record).ok_or_else(|| fe.managed.unreachable())?;

        let mut difference = difference(id, &mastership.actual, &target);
        let changes_fe = !difference.rows.is_empty();
        let changes_record = record.image != recorded.image || record.plan != recorded.plan;
        let changes_linux = !host.difference.is_empty();
        if changes_fe || changes_record || changes_linux || self.confirm_within.is_some() {
            self.has_effect = true;
        }
        difference.linux = fe.managed.ownership.is_mirrored.then_some(host.difference);
        report(Applied::Difference(difference));

        let changes = mastership.actual.changes(&target).build().map_err(Refusal::other)?;
        self.participants.push(Participant { id, handle: mastership.handle.clone(), changes });
        self.records.insert(id, Contents { image: record.image, plan: record.plan });
        self.host_changes.extend(host.change.map(|change| (id, change)));
        self.targets.push(target);
        Ok(())
    }

    /// Makes the change on `fes`, which are the FEs that were added, in Linux and in the store, or
    /// nowhere. An FE that is left in doubt is disconnected.
    pub fn commit(
        self,
        fes: &mut [LockedFe<'_, F>],
        store: &mut Store,
        report: &(impl Fn(Applied) + Sync),
        clock: &dyn Clock,
    ) -> Result {
        let mut recorder = StoreRecorder {
            store,
            clock,
            revision: self.revision,
            confirm_within: self.confirm_within,
            records: self.records,
            host_changes: &self.host_changes,
            undo: None,
        };
        let outcome = commit(&self.participants, &mut recorder, report);
        if outcome.result.is_ok() {
            for (_, change) in self.host_changes {
                change.keep();
            }
        }

        for ((fe, target), fate) in fes.iter_mut().zip(self.targets).zip(outcome.fates) {
            match fate {
                Fate::Changed => fe.state.set_committed(target),
                Fate::Unchanged => {}
                Fate::InDoubt(error) => fe.state.disconnect(&error),
            }
        }
        outcome.result
    }
}

/// Changes Linux, and then writes a proposal's records to the store, once. By then every FE has agreed.
struct StoreRecorder<'a> {
    store: &'a mut Store,
    clock: &'a dyn Clock,
    revision: u64,
    confirm_within: Option<Duration>,
    records: BTreeMap<Id, Contents>,
    /// Dropping the proposal undoes these.
    host_changes: &'a [(Id, Box<dyn HostChange>)],
    /// Set once the records are written.
    undo: Option<Undo>,
}

impl Recorder for StoreRecorder<'_> {
    fn record(&mut self) -> io::Result<()> {
        for (fe, change) in self.host_changes {
            change.make().map_err(|error| io::Error::other(format!("FE {fe}: {error}")))?;
        }
        let records = mem::take(&mut self.records);
        // A trial starts now, so the time that the FEs took to prepare does not shorten it.
        let now = self.clock.unix_time();
        self.undo = Some(self.store.write(self.revision, records, self.confirm_within, now)?);
        Ok(())
    }

    fn unrecord(&mut self) -> io::Result<()> {
        match self.undo.take() {
            Some(undo) => self.store.undo(undo, self.clock.unix_time()),
            None => Ok(()),
        }
    }
}
