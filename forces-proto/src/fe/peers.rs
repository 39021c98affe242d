//! An FE's associations with all of its CEs, of which at most one is its master (RFC 5810
//! section 8, RFC 7121).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::association::{Association, Input, Settings};
use crate::lfb::{CeRow, CeStatistics, CeStatus};
use crate::wire::{Header, MessageType, TeardownReason};
use crate::{Code, Id};

/// The pause before a CE is tried again. It doubles with each failure, up to [`MAX_BACKOFF`].
const INITIAL_BACKOFF: Duration = Duration::from_millis(50);
const MAX_BACKOFF: Duration = Duration::from_secs(2);

/// The parts of FEPO that govern failover.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Availability {
    /// CEFTI, the failover timeout: how long the FE keeps its state without a master. With `None`,
    /// the FE resets as soon as it loses its master.
    pub patience: Option<Duration>,
    /// Hot standby: whether the FE stays associated with its backup CEs. Has no effect without a
    /// failover timeout.
    pub hot: bool,
}

/// What the owner of [`Peers`] must do. A CE is named by its place in the list.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Connect, and then call [`Peers::handle_connected`] or [`Peers::handle_failure`].
    Dial(usize),
    /// Send the last messages, and close the link if there is one.
    Close {
        /// The CE.
        ce: usize,
        /// What is left to send.
        last: Vec<Bytes>,
        /// Why the link is closed, for people to read.
        cause: String,
    },
    /// The master has gone: discard its open transaction.
    Orphaned,
    /// Stop forwarding, and discard all that CEs have set.
    Reset,
    /// This CE is now the master.
    Lead {
        /// The CE.
        ce: usize,
        /// Whether the CE finds the state of an earlier master. If not, enable the defaults.
        inherits: bool,
    },
}

/// One CE, as the FE sees it.
struct Peer {
    /// The CE's row in FEPO's AllCEs.
    row: CeRow,
    /// Present while a link is up, even before the CE has accepted the FE.
    association: Option<Association>,
    /// Whether an [`Action::Dial`] is waiting for its outcome.
    dialling: bool,
    /// The earliest time to dial.
    retry_at: Instant,
    /// The pause that will follow the next failure.
    backoff: Duration,
}

impl Peer {
    fn new(id: Id, now: Instant) -> Self {
        let row =
            CeRow { id: id.0, statistics: CeStatistics::default(), status: CeStatus::Disconnected };
        Self { row, association: None, dialling: false, retry_at: now, backoff: INITIAL_BACKOFF }
    }

    fn is_associated(&self) -> bool {
        self.association.as_ref().is_some_and(Association::is_established)
    }

    fn count_received(&mut self, frame: &Bytes, input: Option<&Input>) {
        let statistics = &mut self.row.statistics;
        let bytes = frame.len() as u64;
        statistics.received += 1;
        statistics.received_bytes += bytes;
        if matches!(input, Some(Input::Refused(..))) {
            statistics.received_errors += 1;
            statistics.received_error_bytes += bytes;
        }
    }

    /// Ends the association, if there is one, and sets the time for the next try. Returns the
    /// messages that are left to send.
    fn disconnect(&mut self, now: Instant) -> Vec<Bytes> {
        self.row.status = match self.row.status {
            CeStatus::Associated | CeStatus::IsMaster => CeStatus::LostConnection,
            _ => CeStatus::Unreachable,
        };
        self.retry_at = now + self.backoff;
        self.backoff = (self.backoff * 2).min(MAX_BACKOFF);

        let mut unsent = Vec::new();
        if let Some(mut association) = self.association.take() {
            association.tear_down(TeardownReason::NORMAL);
            while let Some(frame) = association.poll_transmit(now) {
                unsent.push(frame);
            }
        }
        unsent
    }
}

/// The CEs of one FE. After each `handle_*`, drain [`Self::poll_action`].
///
/// Without a master, the FE dials one CE at a time, and the first that accepts the FE becomes the
/// master. With a master, the FE dials the other CEs only in hot standby.
///
/// A CE is named by its place in the list that [`Self::new`] was given.
pub struct Peers {
    fe: Id,
    peers: Vec<Peer>,
    master: Option<usize>,
    last_master: Option<usize>,
    /// The CE to dial while there is no master.
    candidate: usize,
    settings: Settings,
    availability: Availability,
    /// When CEFTI runs out. Set only while the FE keeps the state of a master that has gone.
    failover_deadline: Option<Instant>,
    actions: VecDeque<Action>,
}

impl Peers {
    /// An FE that tries `ces` in this order.
    pub fn new(fe: Id, ces: impl IntoIterator<Item = Id>, now: Instant) -> Self {
        Self {
            fe,
            peers: ces.into_iter().map(|id| Peer::new(id, now)).collect(),
            master: None,
            last_master: None,
            candidate: 0,
            settings: Settings::default(),
            availability: Availability::default(),
            failover_deadline: None,
            actions: VecDeque::new(),
        }
    }

    /// The master.
    pub fn master(&self) -> Option<usize> {
        self.master
    }

    /// The last master that was lost or replaced.
    pub fn last_master(&self) -> Option<usize> {
        self.last_master
    }

    /// The rows of AllCEs.
    pub fn rows(&self) -> impl Iterator<Item = CeRow> {
        self.peers.iter().map(|peer| peer.row)
    }

    /// A CE's counters. The owner of the link must keep the counters of sent messages.
    pub fn statistics(&mut self, ce: usize) -> &mut CeStatistics {
        &mut self.peers[ce].row.statistics
    }

    /// The association with a CE, if it is established.
    pub fn association(&mut self, ce: usize) -> Option<&mut Association> {
        self.peers[ce].association.as_mut().filter(|association| association.is_established())
    }

    /// The next message for a CE.
    pub fn poll_transmit(&mut self, ce: usize, now: Instant) -> Option<Bytes> {
        self.peers[ce].association.as_mut()?.poll_transmit(now)
    }

    /// Applies a committed FEPO, which holds for all CEs.
    pub fn configure(&mut self, settings: Settings, availability: Availability, now: Instant) {
        for peer in &mut self.peers {
            if let Some(association) = &mut peer.association {
                association.configure(settings.clone());
            }
        }
        self.settings = settings;
        self.availability = availability;

        if !self.is_hot_standby() {
            self.close_backups("hot standby is off", now);
        }
    }

    /// Obeys a SET of CEID, by which the master names the next master. Queue the response first.
    pub fn hand_over(&mut self, to: Id, now: Instant) {
        let Some(master) = self.master else { return };
        let Some(next_master) = self.peers.iter().position(|peer| peer.row.id == to.0) else {
            return;
        };
        if next_master == master {
            return;
        }

        self.peers[master].row.status = CeStatus::Associated;
        self.lose_master(now);

        if self.peers[next_master].is_associated() {
            self.promote(next_master);
        } else {
            // The old master now counts as a backup, so its link is closed too.
            self.close_backups("the master has named another", now);
            self.candidate = next_master;
            self.peers[next_master].retry_at = now;
        }
    }

    /// Starts an association on a link that has come up.
    pub fn handle_connected(&mut self, ce: usize, now: Instant) {
        let peer = &mut self.peers[ce];
        let mut association = Association::new(self.fe, Id(peer.row.id), now);
        association.configure(self.settings.clone());

        peer.association = Some(association);
        peer.dialling = false;
        peer.row.status = CeStatus::Connected;
    }

    /// Gives up a link that has broken, or could not be opened. Fails over if it was the master's.
    pub fn handle_failure(&mut self, ce: usize, cause: String, now: Instant) {
        self.peers[ce].dialling = false;
        self.close(ce, cause, now);

        if self.master == Some(ce) {
            self.lose_master(now);
            if let Some(backup) = self.next_associated(ce) {
                self.promote(backup);
            }
        }
        if self.master.is_none() && self.candidate == ce {
            self.candidate = (ce + 1) % self.peers.len();
        }
    }

    /// Takes one message. Returns a request, or a refusal. A Config is only ever the master's.
    pub fn handle_frame(&mut self, ce: usize, frame: &Bytes, now: Instant) -> Option<Input> {
        let peer = &mut self.peers[ce];
        let association = peer.association.as_mut()?;
        let input = if self.master != Some(ce) && is_config(frame) {
            Some(Input::Refused(None, Code::PERM.because("only the master configures")))
        } else {
            association.handle_frame(frame, now)
        };
        peer.count_received(frame, input.as_ref());

        match input? {
            Input::Established => self.handle_established(ce, now),
            Input::Lost(loss) => self.handle_failure(ce, loss.to_string(), now),
            input @ (Input::Request(_) | Input::Refused(..)) => return Some(input),
        }
        None
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        let earliest = (0..self.peers.len()).filter_map(|ce| self.timeout_of(ce)).min();
        match (earliest, self.failover_deadline) {
            (Some(earliest), Some(deadline)) => Some(earliest.min(deadline)),
            (earliest, deadline) => earliest.or(deadline),
        }
    }

    /// Sends heartbeats, gives silent CEs up, and dials those whose pause is over.
    pub fn handle_timeout(&mut self, now: Instant) {
        for ce in 0..self.peers.len() {
            if let Some(association) = &mut self.peers[ce].association
                && let Some(Input::Lost(loss)) = association.handle_timeout(now)
            {
                self.handle_failure(ce, loss.to_string(), now);
            }
        }

        if self.failover_deadline.is_some_and(|deadline| deadline <= now) {
            self.reset(now);
        }

        for ce in 0..self.peers.len() {
            if self.needs_dialling(ce) && self.peers[ce].retry_at <= now {
                self.peers[ce].dialling = true;
                self.actions.push_back(Action::Dial(ce));
            }
        }
    }

    /// Ends every association, and leaves the state as it is.
    pub fn shut_down(&mut self, now: Instant) {
        // With no master, every CE counts as a backup.
        self.master = None;
        self.close_backups("the FE is stopping", now);
    }

    /// The next thing to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    fn is_hot_standby(&self) -> bool {
        self.availability.hot && self.availability.patience.is_some()
    }

    /// Whether a CE should have a link, has none, and is not being dialled.
    fn needs_dialling(&self, ce: usize) -> bool {
        let peer = &self.peers[ce];
        if peer.dialling || peer.association.is_some() {
            return false;
        }
        match self.master {
            Some(_) => self.is_hot_standby(),
            None => ce == self.candidate,
        }
    }

    /// When a CE must be dialled, or its association next has something to do.
    fn timeout_of(&self, ce: usize) -> Option<Instant> {
        let peer = &self.peers[ce];
        if self.needs_dialling(ce) {
            return Some(peer.retry_at);
        }
        peer.association.as_ref()?.poll_timeout()
    }

    /// The first CE after `ce`, going round the list, that has an established association.
    fn next_associated(&self, ce: usize) -> Option<usize> {
        let after = ce + 1..self.peers.len();
        let before = 0..ce;
        after.chain(before).find(|&other| self.peers[other].is_associated())
    }

    fn handle_established(&mut self, ce: usize, now: Instant) {
        let peer = &mut self.peers[ce];
        peer.backoff = INITIAL_BACKOFF;
        peer.row.status = CeStatus::Associated;

        if self.master.is_none() {
            self.promote(ce);
        } else if !self.is_hot_standby() {
            self.close(ce, "another CE is the master".into(), now);
        }
    }

    /// Makes an associated CE the master.
    fn promote(&mut self, ce: usize) {
        self.master = Some(ce);
        self.candidate = ce;
        self.peers[ce].row.status = CeStatus::IsMaster;

        let inherits = self.failover_deadline.take().is_some();
        self.actions.push_back(Action::Lead { ce, inherits });
    }

    /// Leaves the FE without a master, and starts CEFTI. An FE with no CEFTI resets at once.
    fn lose_master(&mut self, now: Instant) {
        self.last_master = self.master.take();
        self.actions.push_back(Action::Orphaned);
        match self.availability.patience {
            Some(failover_timeout) => self.failover_deadline = Some(now + failover_timeout),
            None => self.reset(now),
        }
    }

    /// Discards all that CEs have set, which includes FEPO's settings.
    fn reset(&mut self, now: Instant) {
        self.failover_deadline = None;
        self.actions.push_back(Action::Reset);
        self.configure(Settings::default(), Availability::default(), now);
    }

    /// Ends every established association but the master's.
    fn close_backups(&mut self, cause: &str, now: Instant) {
        for ce in 0..self.peers.len() {
            if self.master != Some(ce) && self.peers[ce].is_associated() {
                self.close(ce, cause.into(), now);
            }
        }
    }

    fn close(&mut self, ce: usize, cause: String, now: Instant) {
        let last = self.peers[ce].disconnect(now);
        self.actions.push_back(Action::Close { ce, last, cause });
    }
}

fn is_config(frame: &Bytes) -> bool {
    Header::peek(frame).is_some_and(|header| header.kind == MessageType::CONFIG)
}

#[cfg(test)]
mod tests;
