//! What one FE should have and what it has, and how the two are made to agree.

#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::{Duration, Instant};

use forces_ce::{Batch, Changes, Error, Link, Result};
use forces_image::Image;
use forces_mirror::{MirroredTables, Note};
use forces_proto::lfb::{EtherMACIn, ExtElement, ExtRpf};

use crate::clock::Clock;
use crate::handle::FeHandle;
use crate::layers::{Layers, has_urpf};
use crate::notes;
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
    /// The mirror's latest tables, once it has given any.
    mirror_tables: Option<MirroredTables>,
    /// The mirror's latest notes, as it gave them.
    mirror_notes: Vec<Note>,
    mastership: Option<Mastership<F>>,
}

/// What the CE knows of an FE while it is the FE's master.
///
/// `actual` is always what the FE has. When that is in doubt, the mastership ends.
pub struct Mastership<F> {
    pub handle: Arc<F>,
    /// What a new FE with the same ports has, with the CE's settings in it.
    pub defaults: Image,
    pub actual: Image,
    /// Whether the FE is of a release whose exceptions reach the CE without meeting the rules.
    exceptions_skip_rules: bool,
    /// Whether the FE has had a transaction from this CE. A restarted FE waits for one.
    is_restored: bool,
    /// Set while the FE cannot hold the mirror's full tables.
    overflow: Option<Overflow>,
    /// When the FE refused its configuration, with no fallback left to offer.
    refused_at: Option<Instant>,
}

/// An FE's refusal of the mirror's full tables.
struct Overflow {
    refused_at: Instant,
    /// The explanation for the operator.
    cause: String,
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
    /// The FE has refused, and keeps what it had.
    Refused { cause: String },
    /// What the FE has is in doubt, so the FE has been disconnected.
    Disconnected,
}

impl<F: FeHandle> FeState<F> {
    pub fn new(ownership: Ownership, ce_settings: Image, record: Record) -> Self {
        Self {
            ownership,
            ce_settings,
            record,
            mirror_tables: None,
            mirror_notes: Vec::new(),
            mastership: None,
        }
    }

    pub fn revision(&self) -> u64 {
        self.record.revision
    }

    /// Present while this CE is the master, and knows what the FE has.
    pub fn mastership(&self) -> Option<&Mastership<F>> {
        self.mastership.as_ref()
    }

    /// Starts the mastership of an FE that has `actual`, and that would have `defaults` if it were new.
    pub fn begin_mastership(&mut self, handle: Arc<F>, defaults: Image, actual: Image) {
        // The validators' exceptions began to meet the rules in the release that brought Ext-RPF.
        let exceptions_skip_rules = !actual.contains(ExtRpf::CheckTable.into());
        self.mastership = Some(Mastership {
            handle,
            defaults: defaults.overridden_by(&self.ce_settings),
            actual,
            exceptions_skip_rules,
            is_restored: false,
            overflow: None,
            refused_at: None,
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
            mastership.refused_at = None;
        }
    }

    pub fn set_mirror_tables(&mut self, tables: MirroredTables) {
        self.mirror_tables = Some(tables);
    }

    pub fn set_mirror_notes(&mut self, notes: Vec<Note>) {
        self.mirror_notes = notes;
    }

    /// Takes note that the FE has committed a transaction, and now has `image`.
    pub fn set_committed(&mut self, image: Image) {
        if let Some(mastership) = &mut self.mastership {
            mastership.set_committed(image);
        }
    }

    /// The notes that the operator should see now.
    pub fn notes(&self) -> Vec<Note> {
        if !self.ownership.is_mirrored {
            return Vec::new();
        }
        let skips_rules = self.mastership().is_some_and(|master| master.exceptions_skip_rules);
        notes::relevant(&self.mirror_notes, &self.record.image, skips_rules)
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
        let Some(mastership) = &mut self.mastership else { return Convergence::Skipped };
        let now = clock.now();
        if mastership.refused_at.is_some_and(|at| now.duration_since(at) < RETRY_DELAY) {
            return Convergence::Skipped;
        }
        // The full tables may have shrunk since the FE refused them.
        mastership
            .overflow
            .take_if(|overflow| now.duration_since(overflow.refused_at) > RETRY_DELAY);

        self.offer_target(clock)
    }

    /// Sends the FE its target. If a mirrored FE refuses the full tables, it is sent the fallback.
    fn offer_target(&mut self, clock: &dyn Clock) -> Convergence {
        let Some(target) = self.target(&self.record) else { return Convergence::Skipped };
        let Some(mastership) = &mut self.mastership else { return Convergence::Skipped };
        let has_fallback_left = self.ownership.is_mirrored && mastership.overflow.is_none();

        match mastership.change_to(target) {
            Ok(()) => match &mastership.overflow {
                Some(overflow) => Convergence::Fallback { cause: overflow.cause.clone() },
                None => Convergence::Complete,
            },
            Err(error @ Error::Refused(_)) if has_fallback_left => {
                let urpf = if has_urpf(&self.record.image) { ", without uRPF" } else { "" };
                let cause = format!("Linux does all forwarding{urpf}, since {error}");
                mastership.overflow = Some(Overflow { refused_at: clock.now(), cause });
                self.offer_target(clock)
            }
            Err(error @ (Error::Refused(_) | Error::Data(_))) => {
                mastership.overflow = None;
                mastership.refused_at = Some(clock.now());
                Convergence::Refused { cause: error.to_string() }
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
        self.refused_at = None;
    }
}
