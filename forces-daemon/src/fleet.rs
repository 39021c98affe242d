//! The operations that involve both the store and the FEs: changes, trials, and taking an FE over.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use forces_ce::{Batch, Fe};
use forces_image::{HostPlan, Image};
use forces_proto::lfb::{ExtElement, FEPO};
use forces_proto::wire::{Data, OpKind, PathData};
use forces_proto::{Id, Lfb};
use parking_lot::Mutex;

use crate::clock::Clock;
use crate::edit::{Path, RecordEdit, check_class};
use crate::handle::FeHandle;
use crate::host::{HostProposal, PlanEdit};
use crate::managed::ManagedFe;
use crate::proposal::{LockedFe, Proposal};
use crate::protocol::{Applied, Plan, Verdict};
use crate::refusal::{Refusal, Result};
use crate::store::{Contents, Store};

/// All FEs of a daemon, and their records.
///
/// Locks are taken in this order: `store`, the store's folder, the mirrors' threads, which a
/// [`HostProposal`] holds, and the FEs' states by ascending ID.
pub struct Fleet<F = Fe> {
    fes: BTreeMap<Id, Arc<ManagedFe<F>>>,
    store: Mutex<Store>,
}

/// How an operator wants a change to be made.
#[derive(Clone, Copy, Default)]
struct ChangeOptions {
    /// Whether only the difference is wanted.
    dry_run: bool,
    /// The length of the change's trial, if it has one.
    confirm_within: Option<Duration>,
}

impl<F: FeHandle> Fleet<F> {
    pub fn new(fes: BTreeMap<Id, Arc<ManagedFe<F>>>, store: Store) -> Self {
        Self { fes, store: Mutex::new(store) }
    }

    /// The FEs, by ascending ID.
    pub fn fes(&self) -> impl Iterator<Item = &Arc<ManagedFe<F>>> {
        self.fes.values()
    }

    /// The FE that a command names.
    pub fn fe(&self, id: Id) -> Result<&Arc<ManagedFe<F>>> {
        self.fes.get(&id).ok_or_else(|| {
            Refusal::other(format!("the CE has no FE {id}; `forces show fes` lists them"))
        })
    }

    /// The ID that an FE gets if it asks to associate as `id`. `None` if it is not admitted.
    pub fn admit(&self, id: Id) -> Option<Id> {
        if id != Id::UNASSIGNED {
            return self.fes.contains_key(&id).then_some(id);
        }
        // An FE without an ID can be given one only where there is no choice.
        if self.fes.len() == 1 { self.fes.keys().next().copied() } else { None }
    }

    /// Carries out a SET, or without `data` a DEL.
    pub fn edit(
        &self,
        fe: Id,
        lfb: Lfb,
        ids: &[u32],
        data: Option<Data>,
        clock: &dyn Clock,
    ) -> Result {
        let managed = self.fe(fe)?;
        let path = Path::new(lfb, ids)?;

        let state = managed.state.lock();
        let mastership = state.mastership().ok_or_else(|| managed.unreachable())?;
        check_class(fe, path.place, &mastership.defaults)?;
        // Resetting a counter or naming a new master is an action, and no part of a configuration.
        if !mastership.defaults.contains(path.place) {
            return send_unrecorded(&*mastership.handle, lfb, ids, data)
                .map_err(|error| Refusal::from_fe(fe, &error));
        }
        // The store must be locked first.
        drop(state);

        let edit = RecordEdit::at_path(path, data)?;
        self.change([(fe, edit)].into(), BTreeMap::new(), ChangeOptions::default(), &|_| {}, clock)
    }

    /// Commits a plan on all of its FEs, or on none.
    pub fn apply(
        &self,
        plan: Plan,
        report: &(impl Fn(Applied) + Sync),
        clock: &dyn Clock,
    ) -> Result {
        let mut edits = BTreeMap::new();
        for (fe, bytes) in plan.images {
            let Some(image) = Image::from_bytes(&bytes) else {
                return Err(Refusal::other("the plan cannot be read"));
            };
            edits.insert(Id(fe), RecordEdit::Replace(image));
        }
        let mut plan_edits = BTreeMap::new();
        for part in plan.linux {
            let Some(plan) = HostPlan::from_bytes(&part.plan) else {
                return Err(Refusal::other("the plan cannot be read"));
            };
            let edit = PlanEdit { plan, leaves_linux_alone: part.leaves_linux_alone };
            plan_edits.insert(Id(part.fe), edit);
        }
        let options = ChangeOptions { dry_run: plan.dry_run, confirm_within: plan.confirm_within };

        let mirrored: Vec<_> = plan_edits.keys().copied().collect();
        let result = self.change(edits, plan_edits, options, report, clock);
        if !options.dry_run {
            self.await_mirrors(mirrored);
        }
        result
    }

    /// Waits until Linux has these FEs' plans, and the FEs have what follows from them.
    fn await_mirrors(&self, ids: impl IntoIterator<Item = Id>) {
        for id in ids {
            if let Some(host) = self.fes.get(&id).and_then(|managed| managed.host.get()) {
                host.catch_up();
            }
        }
    }

    fn change(
        &self,
        edits: BTreeMap<Id, RecordEdit<'_>>,
        mut plan_edits: BTreeMap<Id, PlanEdit>,
        options: ChangeOptions,
        report: &(impl Fn(Applied) + Sync),
        clock: &dyn Clock,
    ) -> Result {
        let fes = edits.keys().map(|id| self.fe(*id)).collect::<Result<Vec<_>>>()?;

        let mut store = self.store.lock();
        let _folder_lock = store.lock_folder().map_err(Refusal::other)?;
        if !options.dry_run
            && let Some(time_left) = store.trial_time_left(clock.unix_time())
        {
            return Err(Refusal::other(format!(
                "a change is on trial for {} s more; run `forces confirm` or `forces revert` first",
                time_left.as_secs()
            )));
        }
        let mut hosts = Vec::new();
        for managed in &fes {
            let id = managed.id();
            hosts.push(propose_to_host(managed, plan_edits.remove(&id), store.record(id).plan)?);
        }
        let mut fes: Vec<_> = fes
            .into_iter()
            .map(|managed| LockedFe { managed, state: managed.state.lock() })
            .collect();

        let revision = store.next_revision(clock.unix_time());
        let mut proposal = Proposal::new(revision, options.confirm_within);
        for ((fe, edit), host) in fes.iter().zip(edits.into_values()).zip(hosts) {
            proposal.add(fe, edit, host, &store.record(fe.managed.id()), report)?;
        }
        if options.dry_run || !proposal.has_effect() {
            return Ok(());
        }

        let result = proposal.commit(&mut fes, &mut store, report, clock);
        store.remove_unused_images();
        // A failed change may have left new revisions too.
        for fe in &mut fes {
            fe.managed.set_record(&mut fe.state, store.record(fe.managed.id()));
        }
        result?;
        tracing::info!(revision, fes = fes.len(), "a change is committed");
        Ok(())
    }

    /// Confirms or reverts the change that is on trial.
    ///
    /// The change may have cut an FE off, so reverting it needs no FE's consent. Each FE follows the
    /// record as soon as it can.
    pub fn end_trial(&self, verdict: Verdict, clock: &dyn Clock) -> Result {
        let mut store = self.store.lock();
        let _folder_lock = store.lock_folder().map_err(Refusal::other)?;

        let now = clock.unix_time();
        let is_too_late = verdict == Verdict::Confirm && store.has_expired_trial(now);
        if store.trial_time_left(now).is_none() || is_too_late {
            return Err(Refusal::other("no change is on trial; if one was, it has been reverted"));
        }

        let tried: Vec<_> = self.fes.keys().map(|id| (*id, store.record(*id).plan)).collect();
        store.end_trial(verdict, now).map_err(Refusal::other)?;
        store.remove_unused_images();
        self.distribute_records(&store, clock);
        let reverted = tried.into_iter().filter(|(id, plan)| store.record(*id).plan != *plan);
        self.await_mirrors(reverted.map(|(id, _)| id));
        Ok(())
    }

    /// Reverts a change whose trial is over, and follows what another CE has written to the same folder.
    pub fn poll_store(&self, clock: &dyn Clock) -> io::Result<()> {
        let mut store = self.store.lock();
        let mut result = store.refresh();
        if store.has_expired_trial(clock.unix_time()) {
            result = revert_expired_trial(&mut store, clock);
        }
        self.distribute_records(&store, clock);
        result
    }

    /// Gives each FE its record if that is new, in parallel so that no FE waits for a slow one.
    fn distribute_records(&self, store: &Store, clock: &dyn Clock) {
        thread::scope(|scope| {
            for managed in self.fes() {
                let record = store.record(managed.id());
                if managed.revision() == record.revision {
                    continue;
                }
                // If the thread cannot be started, the next poll tries again.
                let _ = thread::Builder::new().spawn_scoped(scope, move || {
                    let mut state = managed.state.lock();
                    managed.set_record(&mut state, record);
                    managed.converge(&mut state, clock);
                });
            }
        });
    }

    /// Begins the mastership of an FE that has `actual`, and that would have `defaults` if it were new.
    ///
    /// An FE may have a newer revision than its record, from a CE that shares no folder with this one.
    /// What the FE has then becomes the record.
    pub fn begin_mastership(
        &self,
        managed: &ManagedFe<F>,
        handle: Arc<F>,
        defaults: Image,
        actual: Image,
        clock: &dyn Clock,
    ) -> io::Result<()> {
        let id = managed.id();
        let revision = actual.get(ExtElement::Revision).unwrap_or(0);

        let mut store = self.store.lock();
        store.refresh()?;
        if revision > store.record(id).revision {
            let _folder_lock = store.lock_folder()?;
            // Another CE may have written the record while this one waited for the lock.
            if revision > store.record(id).revision {
                let image = managed.ownership.operator_part(&actual);
                // FEPO is left out, so that failover stays as this CE's own file has it.
                let image = image.only(|place| place.class != FEPO::ID).differing_from(&defaults);
                // An FE knows nothing of what Linux is given.
                let contents = Contents { image, plan: store.record(id).plan };
                store.write(revision, [(id, contents)].into(), None, clock.unix_time())?;
                tracing::info!(
                    fe = id.0,
                    revision,
                    "the FE's configuration is newer than the record, and is kept"
                );
            }
        }

        let mut state = managed.state.lock();
        state.begin_mastership(handle, defaults, actual);
        managed.set_record(&mut state, store.record(id));
        Ok(())
    }
}

/// Works out what a change does to the plan of an FE, whose state must not be locked.
fn propose_to_host<F: FeHandle>(
    managed: &ManagedFe<F>,
    edit: Option<PlanEdit>,
    recorded: Arc<HostPlan>,
) -> Result<HostProposal> {
    let id = managed.id();
    match (managed.host.get(), edit) {
        (Some(host), Some(edit)) => {
            // The mirror has no devices before the FE has come.
            if managed.state.lock().mastership().is_none() {
                return Err(managed.unreachable());
            }
            HostProposal::new(&**host, edit, &recorded)
                .map_err(|error| Refusal::other(format!("FE {id}: {error}; nothing has changed")))
        }
        (Some(_), None) => Ok(HostProposal::keeping(recorded)),
        (None, Some(_)) => Err(Refusal::other(format!("FE {id} has no mirror"))),
        (None, None) => Ok(HostProposal::default()),
    }
}

/// Sends an FE a SET, or without `data` a DEL, that the record knows nothing of.
fn send_unrecorded(
    handle: &impl FeHandle,
    lfb: Lfb,
    ids: &[u32],
    data: Option<Data>,
) -> forces_ce::Result {
    let kind = if data.is_some() { OpKind::SET } else { OpKind::DEL };
    let path = PathData::new(ids, data.unwrap_or(Data::None));
    let changes = Batch::new().push(lfb, kind, &path).build()?;
    handle.apply_changes(&changes)
}

fn revert_expired_trial(store: &mut Store, clock: &dyn Clock) -> io::Result<()> {
    let _folder_lock = store.lock_folder()?;
    // Another CE may have ended the trial while this one waited for the lock.
    let now = clock.unix_time();
    if store.has_expired_trial(now) {
        store.end_trial(Verdict::Revert, now)?;
        store.remove_unused_images();
        tracing::warn!("a change was not confirmed in time, and is reverted");
    }
    Ok(())
}
