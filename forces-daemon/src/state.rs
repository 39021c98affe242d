//! What one FE should have and what it has, and how the two are made to agree.

#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::{Duration, Instant};

use forces_ce::{Batch, Changes, Error, Link, Result};
use forces_image::{HostPlan, Image};
use forces_mirror::{Fit, MirroredTables};
use forces_proto::Code;
use forces_proto::lfb::{EtherMACIn, ExtElement, ExtRpf};

use crate::clock::Clock;
use crate::handle::FeHandle;
use crate::layers::{Layers, has_urpf};
use crate::notes::NoteContext;
use crate::ownership::Ownership;
use crate::store::Record;

/// How long the daemon waits before it offers an FE a configuration that the FE has refused.
const RETRY_DELAY: Duration = Duration::from_secs(5);

/// The configuration of one FE. It outlives the FE's associations.
pub struct FeState<F> {
    ownership: Ownership,
    /// The components that the CE's own file decides.
    ce_settings: Image,
    record: Record,
    /// The mirror's latest tables, once it has given any, but for those that it has been told to shrink.
    mirror_tables: Option<MirroredTables>,
    mastership: Option<Mastership<F>>,
}

/// What the CE knows of an FE while it is the FE's master.
///
/// `actual` is always what the FE has. When that is in doubt, the mastership ends.
pub struct Mastership<F> {
    pub handle: Arc<F>,
    /// What a new FE with the same ports has, with the CE's settings in it. It has no component of a
    /// class that this FE lacks.
    pub defaults: Image,
    pub actual: Image,
    /// Whether the FE is of a release whose exceptions reach the CE without meeting the rules.
    exceptions_skip_rules: bool,
    /// Whether the FE has had a transaction from this CE. A restarted FE waits for one.
    is_restored: bool,
    /// Set while the FE cannot hold the mirror's full tables.
    overflow: Option<Rejection>,
    /// Set while the FE refuses its configuration, with no fallback left to offer.
    rejection: Option<Rejection>,
}

/// An FE's refusal of what it was offered.
struct Rejection {
    at: Instant,
    /// Whether the FE had no room, so that less may fit.
    lacks_room: bool,
    /// The explanation for the operator.
    cause: String,
}

impl Rejection {
    /// Whether it is time for another offer. The mirror searches for what fits by offering less and less.
    fn allows_retry(&self, now: Instant, tables_can_shrink: bool) -> bool {
        now.duration_since(self.at) >= RETRY_DELAY || (self.lacks_room && tables_can_shrink)
    }
}

/// What [`FeState::converge`] has achieved.
#[derive(Debug, PartialEq)]
pub enum Convergence {
    /// Nothing was tried: this CE is not the master, or a retry is not yet due.
    Skipped,
    /// The FE has all that it should have.
    Complete,
    /// The FE has the mirror's fallback in place of the full tables.
    Fallback { cause: String },
    /// The FE has no room for tables that the mirror can shrink, and keeps what it had.
    NoRoom,
    /// The FE has refused, and keeps what it had.
    Refused { cause: String },
    /// What the FE has is in doubt, so the FE has been disconnected.
    Disconnected,
}

impl<F: FeHandle> FeState<F> {
    pub fn new(ownership: Ownership, ce_settings: Image, record: Record) -> Self {
        Self { ownership, ce_settings, record, mirror_tables: None, mastership: None }
    }

    pub fn revision(&self) -> u64 {
        self.record.revision
    }

    pub fn plan(&self) -> &Arc<HostPlan> {
        &self.record.plan
    }

    /// Present while this CE is the master, and knows what the FE has.
    pub fn mastership(&self) -> Option<&Mastership<F>> {
        self.mastership.as_ref()
    }

    /// Starts the mastership of an FE that has `actual`, and that would have `defaults` if it were new.
    pub fn begin_mastership(&mut self, handle: Arc<F>, defaults: Image, actual: Image) {
        // The validators' exceptions began to meet the rules in the release that brought Ext-RPF.
        let exceptions_skip_rules = !actual.contains(ExtRpf::CheckTable.into());
        let defaults = defaults.only(|place| actual.contains(place));
        self.mastership = Some(Mastership {
            handle,
            defaults: defaults.overridden_by(&self.ce_settings),
            actual,
            exceptions_skip_rules,
            is_restored: false,
            overflow: None,
            rejection: None,
        });
    }

    /// Forgets what the FE has, so that it must be read again.
    pub fn end_mastership(&mut self) {
        self.mastership = None;
    }

    /// Disconnects an FE whose configuration is in doubt. The FE associates again, and is then read.
    pub fn disconnect(&mut self, error: &Error) {
        if let Some(mastership) = self.mastership.take() {
            mastership.handle.disconnect(&error.to_string());
        }
    }

    pub fn set_record(&mut self, record: Record) {
        self.record = record;
        // The FE may well take the new record, so there is no reason to wait.
        if let Some(mastership) = &mut self.mastership {
            mastership.rejection = None;
        }
    }

    /// Takes the mirror's tables, and makes the FE agree with them if it can.
    pub fn offer_mirror_tables(
        &mut self,
        tables: MirroredTables,
        clock: &dyn Clock,
    ) -> (Convergence, Fit) {
        let earlier = self.mirror_tables.replace(tables);
        let convergence = self.converge(clock);
        let overflow = self.mastership().and_then(|mastership| mastership.overflow.as_ref());
        let fit = match convergence {
            Convergence::Complete => Fit::Accepted,
            Convergence::NoRoom => Fit::NoRoom,
            Convergence::Fallback { .. } if overflow.is_some_and(|one| one.lacks_room) => {
                Fit::NoRoom
            }
            _ => Fit::Unknown,
        };
        // Until smaller tables come, an operator's change must go with those that the FE has.
        if convergence == Convergence::NoRoom && earlier.is_some() {
            self.mirror_tables = earlier;
        }
        (convergence, fit)
    }

    /// Takes note that the FE has committed a transaction, and now has `image`.
    pub fn set_committed(&mut self, image: Image) {
        if let Some(mastership) = &mut self.mastership {
            mastership.set_committed(image);
        }
    }

    /// What the record and the FE mean for the operator's notes.
    pub fn note_context(&self) -> NoteContext {
        if !self.ownership.is_mirrored {
            return NoteContext::default();
        }
        let skips_rules = self.mastership().is_some_and(|master| master.exceptions_skip_rules);
        NoteContext::new(&self.record.image, skips_rules)
    }

    /// What answers ARP and ND for the addresses in the record.
    pub fn responder(&self) -> forces_ce::Responder {
        // A port's MAC address is among the defaults unless the record has another.
        let defaults = self.mastership().map(|master| master.defaults.clone()).unwrap_or_default();
        let image = defaults.overridden_by(&self.record.image);

        let mut addresses = Vec::new();
        for row in image.rows(ExtElement::OwnAddresses) {
            let link = Link { port: row.port, vlan: row.vlan.get() };
            let macs = EtherMACIn::LocalMACAddresses.of(link.physical_port());
            if let Some(mac) = image.rows(macs).next() {
                addresses.push((link, row.address.to_canonical(), mac));
            }
        }
        addresses.into_iter().collect()
    }

    /// All that the FE should have, if `record` were its record. `None` without a mastership.
    pub fn target(&self, record: &Record) -> Option<Image> {
        let mastership = self.mastership()?;
        let layers = Layers {
            ownership: self.ownership,
            defaults: &mastership.defaults,
            record,
            mirror: self.mirror_tables.as_ref(),
            has_overflow: mastership.overflow.is_some(),
        };
        Some(layers.target())
    }

    /// Makes the FE agree with the record and the mirror, all at once.
    pub fn converge(&mut self, clock: &dyn Clock) -> Convergence {
        let can_shrink = self.tables_can_shrink();
        let Some(mastership) = &mut self.mastership else { return Convergence::Skipped };
        let now = clock.now();
        if mastership.rejection.as_ref().is_some_and(|one| !one.allows_retry(now, can_shrink)) {
            return Convergence::Skipped;
        }
        // The full tables may have shrunk since the FE refused them.
        let overflow = mastership.overflow.take_if(|one| one.allows_retry(now, can_shrink));

        let convergence = self.offer_target(clock);
        if convergence == Convergence::NoRoom
            && let Some(mastership) = &mut self.mastership
        {
            mastership.overflow = overflow;
        }
        convergence
    }

    fn tables_can_shrink(&self) -> bool {
        self.mirror_tables.as_ref().is_some_and(|tables| tables.can_shrink)
    }

    /// Sends the FE its target. If a mirrored FE refuses the full tables, and less of them would not
    /// help, it is sent the fallback.
    fn offer_target(&mut self, clock: &dyn Clock) -> Convergence {
        let can_shrink = self.tables_can_shrink();
        let Some(target) = self.target(&self.record) else { return Convergence::Skipped };
        let Some(mastership) = &mut self.mastership else { return Convergence::Skipped };
        let has_fallback_left = self.ownership.is_mirrored && mastership.overflow.is_none();

        let result = mastership.change_to(target);
        let lacks_room = matches!(&result, Err(error) if error.code() == Some(Code::MEMORY_ERROR));
        match result {
            Ok(()) => match &mastership.overflow {
                Some(overflow) => Convergence::Fallback { cause: overflow.cause.clone() },
                None => Convergence::Complete,
            },
            Err(_) if has_fallback_left && lacks_room && can_shrink => Convergence::NoRoom,
            Err(error @ Error::Refused(_)) if has_fallback_left => {
                let urpf = if has_urpf(&self.record.image) { ", without uRPF" } else { "" };
                let cause = format!("Linux does all forwarding{urpf}, since {error}");
                mastership.overflow = Some(Rejection { at: clock.now(), lacks_room, cause });
                self.offer_target(clock)
            }
            Err(error @ (Error::Refused(_) | Error::Data(_))) => {
                mastership.overflow = None;
                let cause = error.to_string();
                mastership.rejection =
                    Some(Rejection { at: clock.now(), lacks_room, cause: cause.clone() });
                Convergence::Refused { cause }
            }
            Err(error) => {
                self.disconnect(&error);
                Convergence::Disconnected
            }
        }
    }
}

impl<F: FeHandle> Mastership<F> {
    /// Gives the FE all of `target`, or none of it.
    fn change_to(&mut self, target: Image) -> Result {
        let changes = self.actual.changes(&target).build()?;
        if !self.is_restored {
            self.transact(&changes, &target)?;
        } else if changes.stand_alone().is_ok() {
            self.handle.apply_changes(&changes)?;
        } else if !changes.is_empty() {
            self.transact(&changes, &target)?;
        }
        self.set_committed(target);
        Ok(())
    }

    fn transact(&self, changes: &Changes, target: &Image) -> Result {
        // A transaction without an operation is not sent, so the revision is always written.
        let revision = target.get(ExtElement::Revision).unwrap_or(0);
        let set_revision = Batch::new().set(ExtElement::Revision, &revision).build()?;

        let prepared = self.handle.prepare(&[changes, &set_revision], &|| {})?;
        let committed = F::commit(prepared)?;
        F::complete(committed)
    }

    fn set_committed(&mut self, image: Image) {
        self.actual = image;
        self.is_restored = true;
        self.rejection = None;
    }
}
