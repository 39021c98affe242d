//! Two-phase commit, from the CE's side (RFC 5810 section 4.3.1.2).

use std::collections::VecDeque;

use forces_proto::ce::{Batch, Changes, Request};

use crate::error::Result;
use crate::fe::Fe;

/// Messages that are sent ahead of their responses.
const WINDOW: usize = 8;

/// A transaction in its prepare phase. Dropping it, as any error does, aborts it.
#[must_use]
pub struct Transaction<'a> {
    fe: &'a Fe,
    /// Whether the FE has had a message of the transaction, and so needs to hear how it ends.
    started: bool,
}

/// A transaction that is in effect and can still be undone. Dropping it completes it.
#[must_use]
pub struct Committed<'a> {
    fe: &'a Fe,
    /// Whether the FE still keeps the earlier state.
    undecided: bool,
}

impl Fe {
    /// Makes any number of changes in one transaction.
    ///
    /// # Errors
    /// If the FE refuses any. Nothing has changed then.
    pub fn commit(&self, batch: &mut Batch) -> Result {
        self.transaction().prepare(&batch.build()?)?.commit()?.complete()
    }

    /// Starts a transaction, to take it step by step. An FE has one at a time.
    pub fn transaction(&self) -> Transaction<'_> {
        Transaction { fe: self, started: false }
    }
}

impl<'a> Transaction<'a> {
    /// Has the FE check more changes and reserve room for them.
    ///
    /// # Errors
    /// The first operation that the FE refuses.
    pub fn prepare(self, changes: &Changes) -> Result<Self> {
        self.prepare_with_progress(changes, || {})
    }

    /// Does what [`Self::prepare`] does, and calls `progress` before each message.
    ///
    /// # Errors
    /// The first operation that the FE refuses.
    pub fn prepare_with_progress(mut self, changes: &Changes, progress: impl Fn()) -> Result<Self> {
        let mut outstanding = VecDeque::new();
        for request in changes.prepare(!self.started) {
            self.started = true;
            progress();
            outstanding.push_back(self.fe.request(request)?);
            if outstanding.len() > WINDOW
                && let Some(oldest) = outstanding.pop_front()
            {
                self.fe.confirm(&oldest)?;
            }
        }
        for responses in &outstanding {
            self.fe.confirm(responses)?;
        }
        Ok(self)
    }

    /// Puts the changes into effect, all at once.
    ///
    /// # Errors
    /// If the FE refuses or does not answer.
    pub fn commit(mut self) -> Result<Committed<'a>> {
        if self.started {
            self.fe.execute(Request::commit())?;
        }
        Ok(Committed { fe: self.fe, undecided: std::mem::take(&mut self.started) })
    }

    /// Discards the changes.
    ///
    /// # Errors
    /// If the FE refuses or does not answer.
    pub fn abort(mut self) -> Result {
        abort(self.fe, &mut self.started)
    }
}

impl Committed<'_> {
    /// Makes the changes final.
    ///
    /// # Errors
    /// If the association is lost.
    pub fn complete(mut self) -> Result {
        self.finish()
    }

    /// Restores, all at once, what was in effect before.
    ///
    /// # Errors
    /// If the FE refuses, as it does once another Config has followed the commit.
    pub fn roll_back(mut self) -> Result {
        abort(self.fe, &mut self.undecided)
    }

    fn finish(&mut self) -> Result {
        if std::mem::take(&mut self.undecided) {
            self.fe.notify(Request::complete())
        } else {
            Ok(())
        }
    }
}

/// Sends ABT if it is `needed`, and clears that so that `drop` does not send another.
fn abort(fe: &Fe, needed: &mut bool) -> Result {
    if std::mem::take(needed) { fe.execute(Request::abort()) } else { Ok(()) }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        if self.started {
            // Later messages queue behind this one, so there is no need to wait. It fails only if
            // the association is lost, which discards the transaction too.
            let _ = self.fe.request(Request::abort());
        }
    }
}

impl Drop for Committed<'_> {
    fn drop(&mut self) {
        let _ = self.finish();
    }
}
