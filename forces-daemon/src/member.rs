//! One FE of the daemon: what it should have, and what it has.

use std::sync::Arc;
use std::time::{Duration, Instant};

use forces_proto::Id;
use forces_proto::lfb::{
    EtherMACIn, ExtClassifier, ExtElement, ExtRpf, FEPO, FailoverPolicy, Owner, ReversePathMode,
};
use forces_proto::wire::Redirect;
use parking_lot::{Mutex, RwLock};

use super::store::Record;
use super::{FeOptions, FeStatus, Image, Notice, Refusal, RefusalKind, Role, Watchers};
use forces_ce::{Error, Fe, Heartbeats, Link, Responder, Result};
use forces_mirror::{ByFamily, MirroredFe, MirroredTables as Reflection, Note, Topic};

/// How long an FE that has refused a configuration is spared it.
const RESPITE: Duration = Duration::from_secs(5);

const OLD_FE: &str = "packets with options or a low TTL reach Linux past the rules, since the FE is of an earlier release";

pub struct Member {
    pub id: Id,
    /// What the CE's own file decides.
    settings: Image,
    pub mirrored: bool,
    /// For how long the FE forwards without a CE.
    pub patience: Duration,
    pub slot: Mutex<Slot>,
    // None of these is held while the FE is asked anything.
    fe: RwLock<Option<Arc<Fe>>>,
    pub responder: RwLock<Option<Responder>>,
    status: Mutex<FeStatus>,
    watchers: Arc<Watchers>,
}

pub struct Slot {
    pub record: Record,
    reflection: Option<Reflection>,
    /// Present while this CE is the master, and knows what the FE has.
    pub control: Option<Control>,
}

pub struct Control {
    pub fe: Arc<Fe>,
    pub defaults: Image,
    pub actual: Image,
    /// Whether the FE is of a release whose exceptions skip the rules.
    skips_rules: bool,
    /// Whether the FE has had a transaction from this CE, for which a restarted one waits.
    restored: bool,
    /// When the FE last refused the mirror's tables, and when it last refused everything.
    crowded: Option<(Instant, String)>,
    refused: Option<Instant>,
}

impl Control {
    /// Takes note of a committed transaction.
    pub fn has(&mut self, image: Image) {
        (self.actual, self.restored, self.refused) = (image, true, None);
    }

    fn make(&mut self, target: Image) -> Result {
        let changes = self.actual.changes(&target).build()?;
        match changes.stand_alone() {
            Ok(_) if self.restored => self.fe.apply_changes(&changes)?,
            _ if self.restored && changes.is_empty() => {}
            _ => {
                let revision = target.get(ExtElement::Revision).unwrap_or(0);
                let last = forces_ce::Batch::new().set(ExtElement::Revision, &revision).build()?;
                self.fe.transaction().prepare(&changes)?.prepare(&last)?.commit()?.complete()?;
            }
        }
        self.has(target);
        Ok(())
    }
}

impl Member {
    pub fn new(
        options: &FeOptions,
        heartbeats: Heartbeats,
        record: Record,
        watchers: Arc<Watchers>,
    ) -> Self {
        let millis = |time: Duration| u32::try_from(time.as_millis()).unwrap_or(u32::MAX);
        let mut settings = Image::default();
        settings.set(FEPO::CEHDI, &millis(heartbeats.dead_interval));
        if let Some((patience, standby)) = options.failover {
            settings.set(FEPO::CEFailoverPolicy, &FailoverPolicy::Continue);
            settings.set(FEPO::CEFTI, &millis(patience));
            settings.set(FEPO::HAMode, &standby);
        }
        let (id, mirrored) = (options.id, options.mirror.is_some());
        let plan = options.mirror.as_ref().and_then(|mirror| mirror.plan.as_ref()?.digest());
        let member = Self {
            id,
            settings,
            mirrored,
            patience: options.failover.map_or(Duration::ZERO, |(patience, _)| patience),
            slot: Slot { record: Record::default(), reflection: None, control: None }.into(),
            fe: None.into(),
            responder: RwLock::default(),
            status: FeStatus { id: id.0, mirrored, plan, ..FeStatus::default() }.into(),
            watchers,
        };
        member.set_record(&mut member.slot.lock(), record);
        member
    }

    pub fn status(&self) -> FeStatus {
        self.status.lock().clone()
    }

    pub fn set_role(&self, role: Role, cause: Option<String>) {
        let mut status = self.status.lock();
        if (status.role, &status.cause) == (role, &cause) {
            return;
        }
        match &cause {
            Some(cause) => tracing::warn!(fe = self.id.0, ?role, "{cause}"),
            None => tracing::info!(fe = self.id.0, ?role, "the FE has a new role"),
        }
        let peer =
            self.fe.read().as_ref().filter(|_| role != Role::Away).map(|fe| fe.peer().to_owned());
        (status.role, status.cause, status.peer) = (role, cause, peer);
        self.watchers.tell(self.id, || Some(Notice::Role(status.clone())));
    }

    /// Ends the association that there is, in favour of `fe`.
    pub fn replace(&self, fe: Option<Arc<Fe>>, cause: &str) {
        let earlier = std::mem::replace(&mut *self.fe.write(), fe);
        earlier.inspect(|earlier| earlier.disconnect(cause));
    }

    /// Lets go of an association that has ended.
    pub fn forget(&self, fe: &Arc<Fe>) {
        self.fe.write().take_if(|present| Arc::ptr_eq(present, fe));
        self.slot.lock().control = None;
    }

    pub fn associated(&self) -> std::result::Result<Arc<Fe>, Refusal> {
        let fe = self.fe.read().clone();
        fe.ok_or_else(|| self.out_of_reach())
    }

    pub fn out_of_reach(&self) -> Refusal {
        let why = match self.status() {
            FeStatus { role: Role::Standby, .. } => {
                "has another master; use that CE's socket".into()
            }
            FeStatus { role: Role::Failed, cause: Some(cause), .. } => {
                format!("has failed: {cause}")
            }
            FeStatus { role: Role::Restoring, .. } => "is still being restored".into(),
            _ => "is not associated".into(),
        };
        Refusal::new(RefusalKind::Unreachable, format!("FE {} {why}", self.id))
    }

    /// Whether an operator may write a component.
    pub fn is_open(&self, place: super::Place) -> bool {
        match place.owner() {
            Some(Owner::Ce) => false,
            Some(Owner::Routing) => !self.mirrored,
            _ => true,
        }
    }

    pub fn take_control(&self, slot: &mut Slot, fe: Arc<Fe>, defaults: Image, actual: Image) {
        let defaults = defaults.overridden_by(&self.settings);
        // The validators' exceptions reached the CE without meeting the rules until Ext-RPF came.
        let skips_rules = !actual.contains(ExtRpf::CheckTable.into());
        slot.control = Some(Control {
            fe,
            defaults,
            actual,
            skips_rules,
            restored: false,
            crowded: None,
            refused: None,
        });
        self.set_record(slot, slot.record.clone());
    }

    pub fn set_record(&self, slot: &mut Slot, record: Record) {
        let image = slot
            .control
            .as_ref()
            .map(|control| control.defaults.clone())
            .unwrap_or_default()
            .overridden_by(&record.image);
        let own = image.rows(ExtElement::OwnAddresses).filter_map(|row| {
            let link = Link { port: row.port, vlan: row.vlan.get() };
            let mac = image.rows(EtherMACIn::LocalMACAddresses.of(link.physical_port())).next()?;
            Some((link, row.address.to_canonical(), mac))
        });
        *self.responder.write() = Some(own.collect());
        self.status.lock().revision = record.revision;
        slot.control.iter_mut().for_each(|control| control.refused = None);
        slot.record = record;
    }

    /// All that the FE should have, if `record` were its record. `None` without control.
    pub fn target(&self, slot: &Slot, record: &Record) -> Option<Image> {
        let control = slot.control.as_ref()?;
        let mut target = control
            .defaults
            .clone()
            .overridden_by(&record.image.clone().only(|place| self.is_open(place)));
        if let Some(reflection) = &slot.reflection {
            target = target.overridden_by(if control.crowded.is_some() {
                &reflection.fallback
            } else {
                &reflection.full
            });
            suspend_urpf(&mut target, reflection.has_other_tables);
        }
        if control.crowded.is_some() {
            // Without the routes, every source would fail.
            target.clear(ExtRpf::CheckTable);
        }
        target.set(ExtElement::Revision, &record.revision);
        Some(target)
    }

    /// Makes the FE agree with the record and the mirror, in one transaction.
    pub fn converge(&self, slot: &mut Slot) {
        let Some(control) = &mut slot.control else { return };
        if control.refused.is_some_and(|at| at.elapsed() < RESPITE) {
            return;
        }
        control.crowded.take_if(|(at, _)| at.elapsed() > RESPITE);
        loop {
            let (Some(target), Some(control)) =
                (self.target(slot, &slot.record), &mut slot.control)
            else {
                return;
            };
            match control.make(target) {
                Ok(()) => {
                    return self.set_role(
                        Role::Ready,
                        control.crowded.as_ref().map(|(_, cause)| cause.clone()),
                    );
                }
                Err(error @ Error::Refused(_)) if self.mirrored && control.crowded.is_none() => {
                    let unchecked =
                        if checks_sources(&slot.record) { ", without uRPF" } else { "" };
                    let cause = format!("Linux does all forwarding{unchecked}, since {error}");
                    control.crowded = Some((Instant::now(), cause));
                }
                Err(error @ (Error::Refused(_) | Error::Data(_))) => {
                    (control.crowded, control.refused) = (None, Some(Instant::now()));
                    return self.set_role(Role::Failed, Some(error.to_string()));
                }
                Err(error) => return slot.give_up(&error),
            }
        }
    }
}

/// Turns uRPF off on every interface, for the families that are marked.
fn suspend_urpf(image: &mut Image, ByFamily { ipv4, ipv6 }: ByFamily<bool>) {
    if !ipv4 && !ipv6 {
        return;
    }
    let checks: Vec<_> = image.indexed_rows(ExtRpf::CheckTable).collect();
    for (index, mut check) in checks {
        if ipv4 {
            check.ipv4 = ReversePathMode::Off;
        }
        if ipv6 {
            check.ipv6 = ReversePathMode::Off;
        }
        image.set_row(ExtRpf::CheckTable, index, &check);
    }
}

fn checks_sources(record: &Record) -> bool {
    record.image.rows(ExtRpf::CheckTable).next().is_some()
}

impl Slot {
    /// What the FE has is no longer known. It associates again, and is then read.
    pub fn give_up(&mut self, error: &Error) {
        self.control.take().inspect(|control| control.fe.disconnect(&error.to_string()));
    }
}

impl MirroredFe for Member {
    fn set_tables(&self, reflection: Reflection) {
        let slot = &mut *self.slot.lock();
        slot.reflection = Some(reflection);
        self.converge(slot);
    }

    fn send_packet(&self, packet: Redirect) {
        let fe = self.fe.read().clone();
        fe.map(|fe| fe.send_packet(packet));
    }

    fn set_notes(&self, mut notes: Vec<Note>) {
        {
            let slot = self.slot.lock();
            if !checks_sources(&slot.record) {
                notes.retain(|note| note.topic != Topic::ReversePath);
            }
            let has_rules = slot.record.image.rows(ExtClassifier::RuleTable).next().is_some();
            if has_rules && slot.control.as_ref().is_some_and(|control| control.skips_rules) {
                notes.push(Note::forwarding(OLD_FE, "upgrade it"));
            }
        }
        let notes: Vec<_> = notes.iter().map(Note::to_string).collect();
        let mut status = self.status.lock();
        // What follows the colon changes with every route.
        let is_new = |note: &&String| {
            status.notes.iter().all(|old| old.split(':').next() != note.split(':').next())
        };
        notes.iter().filter(is_new).for_each(|note| tracing::warn!(fe = self.id.0, "{note}"));
        status.notes = notes;
    }
}
