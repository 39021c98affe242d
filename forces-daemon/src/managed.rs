//! One FE that the daemon admits, as the daemon's threads share it.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use forces_ce::{Fe, Heartbeats, Responder};
use forces_image::{DifferenceKind, DifferencePolicy};
use forces_mirror::{Fit, MirroredFe, MirroredTables, Note, Topic};
use forces_proto::Id;
use forces_proto::lfb::ExtHost;
use forces_proto::wire::Redirect;
use parking_lot::{Mutex, RwLock};

use crate::clock::{Clock, SystemClock};
use crate::handle::FeHandle;
use crate::host::Host;
use crate::layers::ce_settings;
use crate::notes::{self, NoteContext};
use crate::options::FeOptions;
use crate::ownership::Ownership;
use crate::protocol::{FeStatus, MirrorDifference, Notice, Role};
use crate::refusal::{Refusal, Result};
use crate::state::{Convergence, FeState};
use crate::store::Record;
use crate::watchers::Watchers;

/// An FE that the daemon admits, whether or not it is associated.
///
/// `state` stays locked while the FE is configured, which may take seconds. No other lock here is held
/// while the FE is asked anything, so packets, notes and `show fes` never wait for a change. A method that
/// takes a `state` wants the locked contents of that field.
pub struct ManagedFe<F = Fe> {
    pub ownership: Ownership,
    /// For how long the FE forwards without a CE.
    pub failover_timeout: Duration,
    pub state: Mutex<FeState<F>>,
    /// Set once the FE's mirror runs, if it has one.
    pub host: OnceLock<Box<dyn Host>>,
    /// What the CE's own file wants done about differences.
    policy: DifferencePolicy,
    association: RwLock<Option<Arc<F>>>,
    responder: RwLock<Responder>,
    status: Mutex<Status>,
    watchers: Arc<Watchers>,
}

/// The parts of an [`FeStatus`] that change.
#[derive(Default)]
struct Status {
    /// Never [`Role::Differs`], which follows from the notes.
    role: Role,
    /// With [`Role::Ready`], why the FE has the mirror's fallback.
    cause: Option<String>,
    peer: Option<String>,
    revision: u64,
    /// The mirror's latest notes, as it gave them.
    mirror_notes: Vec<Note>,
    note_context: NoteContext,
    /// The notes that the operator is shown.
    notes: Vec<Note>,
}

impl<F: FeHandle> ManagedFe<F> {
    pub fn new(
        options: &FeOptions,
        heartbeats: Heartbeats,
        record: Record,
        watchers: Arc<Watchers>,
    ) -> Self {
        let ownership = Ownership { fe: options.id, is_mirrored: options.mirror.is_some() };
        let state = FeState::new(ownership, ce_settings(options, heartbeats), record);
        let policy = options.mirror.as_ref().map(|mirror| mirror.differences.clone());
        Self {
            ownership,
            failover_timeout: options.failover.map_or(Duration::ZERO, |(timeout, _)| timeout),
            host: OnceLock::new(),
            policy: policy.unwrap_or_default(),
            association: RwLock::new(None),
            responder: RwLock::new(state.responder()),
            status: Mutex::new(Status { revision: state.revision(), ..Status::default() }),
            state: Mutex::new(state),
            watchers,
        }
    }

    pub fn id(&self) -> Id {
        self.ownership.fe
    }

    pub fn role(&self) -> Role {
        self.status.lock().role
    }

    /// The revision of the record that the FE was last given.
    pub fn revision(&self) -> u64 {
        self.status.lock().revision
    }

    pub fn status(&self) -> FeStatus {
        self.describe(&self.status.lock())
    }

    fn describe(&self, status: &Status) -> FeStatus {
        let differences: Vec<_> = status.notes.iter().filter_map(MirrorDifference::of).collect();
        let differs = differences.iter().any(|difference| !difference.is_acknowledged);
        let notes =
            status.notes.iter().filter(|note| !matches!(note.topic, Topic::Difference { .. }));
        FeStatus {
            id: self.id().0,
            role: if status.role == Role::Ready && differs { Role::Differs } else { status.role },
            peer: status.peer.clone(),
            mirrored: self.ownership.is_mirrored,
            unused: None,
            revision: status.revision,
            cause: status.cause.clone(),
            notes: notes.map(Note::to_string).collect(),
            differences,
        }
    }

    /// Sets the role, and tells the log and the watchers if the role or its cause is new.
    pub fn set_role(&self, role: Role, cause: Option<String>) {
        let mut status = self.status.lock();
        if status.role == role && status.cause == cause {
            return;
        }
        match &cause {
            Some(cause) => tracing::warn!(fe = self.id().0, ?role, "{cause}"),
            None => tracing::info!(fe = self.id().0, ?role, "the FE has a new role"),
        }

        status.role = role;
        status.cause = cause;
        status.peer = match &*self.association.read() {
            Some(handle) if role != Role::Away => Some(handle.peer().to_owned()),
            _ => None,
        };
        self.choose_notes(&mut status);
        self.tell_watchers(&status);
    }

    fn tell_watchers(&self, status: &Status) {
        self.watchers.notify(self.id(), || Some(Notice::Role(self.describe(status))));
    }

    /// The FE's association, or why the FE cannot be reached.
    pub fn association(&self) -> Result<Arc<F>> {
        let handle = self.association.read().clone();
        handle.ok_or_else(|| self.unreachable())
    }

    /// Puts `handle` in the place of the present association, which is torn down with `cause`.
    pub fn replace_association(&self, handle: Option<Arc<F>>, cause: &str) {
        let earlier = std::mem::replace(&mut *self.association.write(), handle);
        if let Some(earlier) = earlier {
            earlier.disconnect(cause);
        }
    }

    /// Lets go of an association that has ended. A newer one may have taken its place already.
    pub fn forget_association(&self, ended: &Arc<F>) {
        self.association.write().take_if(|present| Arc::ptr_eq(present, ended));
        self.state.lock().end_mastership();
    }

    /// The refusal for a command that needs the FE's association, or needs this CE to be its master.
    pub fn unreachable(&self) -> Refusal {
        let status = self.status.lock();
        let reason = match (status.role, &status.cause) {
            (Role::Standby, _) => "has another master; use that CE's socket".into(),
            (Role::Failed, Some(cause)) => format!("has failed: {cause}"),
            (Role::Restoring, _) => "is still being restored".into(),
            _ => "is not associated".into(),
        };
        Refusal::unreachable(format!("FE {} {reason}", self.id()))
    }

    /// The packet to send back, if `packet` asks for one of the addresses in the record.
    pub fn answer(&self, packet: &Redirect) -> Option<Redirect> {
        self.responder.read().answer(packet)
    }

    /// Replaces the record, and all that follows from it but the FE's own configuration.
    pub fn set_record(&self, state: &mut FeState<F>, record: Record) {
        if let Some(host) = self.host.get()
            && record.plan != *state.plan()
        {
            host.set_plan(record.plan.clone());
        }
        state.set_record(record);
        let responder = state.responder();
        *self.responder.write() = responder;

        let policy = self.policy.union(&state.plan().differences);
        let mut status = self.status.lock();
        status.revision = state.revision();
        status.note_context = state.note_context();
        status.note_context.accepts_full_table =
            policy.acknowledged.contains(&DifferenceKind::TableFull);
        if self.choose_notes(&mut status) {
            self.tell_watchers(&status);
        }
    }

    /// Makes the FE agree with the record and the mirror, and gives it the role that results.
    pub fn converge(&self, state: &mut FeState<F>, clock: &dyn Clock) {
        self.set_role_after(state.converge(clock));
    }

    fn set_role_after(&self, convergence: Convergence) {
        match convergence {
            Convergence::Complete => self.set_role(Role::Ready, None),
            Convergence::Fallback { cause } => self.set_role(Role::Ready, Some(cause)),
            Convergence::Refused { cause } => self.set_role(Role::Failed, Some(cause)),
            // The association's thread reports a disconnection, and the mirror what does not fit.
            Convergence::Skipped | Convergence::Disconnected | Convergence::NoRoom => {}
        }
    }

    fn set_mirror_notes(&self, notes: Vec<Note>) {
        let mut status = self.status.lock();
        status.mirror_notes = notes;
        if self.choose_notes(&mut status) {
            self.tell_watchers(&status);
        }
    }

    /// Puts the notes that matter now into the status, and logs what is new. Returns whether the
    /// differences have changed.
    fn choose_notes(&self, status: &mut Status) -> bool {
        let fallback = status.cause.as_deref().filter(|_| status.role == Role::Ready);
        let notes = status.note_context.relevant(&status.mirror_notes, fallback);
        let has_news = notes::log_changes(self.id(), &status.notes, &notes);
        status.notes = notes;
        has_news
    }
}

impl MirroredFe for ManagedFe {
    fn set_tables(&self, tables: MirroredTables) -> Fit {
        let mut state = self.state.lock();
        let (convergence, fit) = state.offer_mirror_tables(tables, &SystemClock);
        self.set_role_after(convergence);
        fit
    }

    fn used_hops(&self) -> Vec<u32> {
        let used = self.association().ok().and_then(|fe| fe.get(ExtHost::UsedHops).ok());
        used.unwrap_or_default().keys().copied().collect()
    }

    fn send_packet(&self, packet: Redirect) {
        let handle = self.association.read().clone();
        if let Some(handle) = handle {
            // A packet that cannot be sent is lost, as on any link.
            let _ = handle.send_packet(packet);
        }
    }

    fn set_notes(&self, notes: Vec<Note>) {
        self.set_mirror_notes(notes);
    }
}

#[cfg(test)]
mod tests {
    use forces_mirror::MirrorOptions;

    use super::*;
    use crate::testing::{FakeClock, FakeFe, strict_urpf, urpf_note};

    fn mirrored_fe(watchers: Arc<Watchers>) -> ManagedFe<FakeFe> {
        let mirror = Some(MirrorOptions::default());
        let options = FeOptions { id: Id(2), mirror, ..FeOptions::default() };
        ManagedFe::new(&options, Heartbeats::default(), Record::default(), watchers)
    }

    #[test]
    fn the_notes_follow_the_record_without_a_word_from_the_mirror() {
        let fe = mirrored_fe(Arc::default());
        fe.set_mirror_notes(vec![urpf_note()]);
        assert!(fe.status().notes.is_empty());

        fe.set_record(
            &mut fe.state.lock(),
            Record { revision: 1, image: strict_urpf(), ..Record::default() },
        );
        assert_eq!(fe.status().notes, ["uRPF checks nothing: br0"]);

        fe.set_record(&mut fe.state.lock(), Record::default());
        assert!(fe.status().notes.is_empty());
    }

    #[test]
    fn an_open_difference_makes_a_ready_fe_differ_although_its_state_is_locked() {
        let watchers = Arc::<Watchers>::default();
        let fe = mirrored_fe(watchers.clone());
        fe.set_role(Role::Ready, None);
        let watcher = watchers.add(None);
        let _state = fe.state.lock();

        let open = Note::difference(DifferenceKind::Tc, "a filter", "1");
        let topic = Topic::Difference { kind: DifferenceKind::Tc, is_acknowledged: true };
        fe.set_mirror_notes(vec![open.clone()]);
        fe.set_mirror_notes(vec![Note { detail: "2".into(), ..open.clone() }]);
        fe.set_mirror_notes(vec![Note { topic, ..open }]);
        fe.set_mirror_notes(Vec::new());
        for expected in [(Role::Differs, 1), (Role::Ready, 1), (Role::Ready, 0)] {
            let Notice::Role(status) = watcher.next() else { panic!("no notice") };
            assert_eq!((status.role, status.differences.len()), expected);
            assert!(status.notes.is_empty());
        }
    }

    #[test]
    fn the_fallback_is_a_difference_that_the_record_can_acknowledge() {
        let fe = mirrored_fe(Arc::default());
        fe.set_role_after(Convergence::Fallback { cause: "no room".into() });
        assert_eq!(fe.status().role, Role::Differs);
        assert_eq!(fe.status().differences[0].kind, DifferenceKind::TableFull);

        let mut record = Record::default();
        Arc::make_mut(&mut record.plan).differences.acknowledged.insert(DifferenceKind::TableFull);
        fe.set_record(&mut fe.state.lock(), record);
        assert_eq!(fe.status().role, Role::Ready);
        fe.set_role_after(Convergence::Complete);
        assert_eq!(fe.status().differences, []);
    }

    #[test]
    fn watchers_hear_of_each_role_once() {
        let watchers = Arc::<Watchers>::default();
        let watcher = watchers.add(None);
        let fe = mirrored_fe(watchers);
        for role in [Role::Standby, Role::Standby, Role::Restoring] {
            fe.set_role(role, None);
        }

        for role in [Role::Standby, Role::Restoring] {
            assert!(matches!(watcher.next(), Notice::Role(status) if status.role == role));
        }
        assert_eq!(fe.unreachable().message, "FE 2 is still being restored");
    }

    #[test]
    fn the_end_of_an_old_association_spares_the_new_one() {
        let fe = mirrored_fe(Arc::default());
        let clock = FakeClock::new();
        let old = FakeFe::new(&clock);
        let new = FakeFe::new(&clock);
        fe.replace_association(Some(old.clone()), "");
        fe.replace_association(Some(new.clone()), "");
        assert!(old.is_disconnected());

        fe.forget_association(&old);
        assert!(Arc::ptr_eq(&fe.association().unwrap(), &new));
        fe.forget_association(&new);
        assert_eq!(fe.association().err().unwrap().message, "FE 2 is not associated");
    }
}
