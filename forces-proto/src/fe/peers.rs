//! An FE's associations with all of its CEs, of which at most one is its master (RFC 5810
//! section 8, RFC 7121).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{Association, Input, Settings};
use crate::lfb::{CeRow, CeStatistics, CeStatus};
use crate::wire::{Header, MessageType, TeardownReason};
use crate::{Code, Id};

/// The pause before a CE is tried again doubles from the first of these to the second.
const RETRY: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(2));

/// The parts of FEPO that govern failover.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Availability {
    /// CEFTI, if the FE keeps its state without a master.
    pub patience: Option<Duration>,
    /// Whether it then also stays associated with its backups.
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
        /// Why, for people.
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
        /// Whether it finds the state of an earlier master. If not, enable the defaults.
        inherits: bool,
    },
}

struct Peer {
    row: CeRow,
    association: Option<Association>,
    dialling: bool,
    retry_at: Instant,
    pause: Duration,
}

impl Peer {
    fn is_associated(&self) -> bool {
        self.association.as_ref().is_some_and(Association::is_established)
    }
}

/// The CEs of one FE. After each `handle_*`, drain [`Self::poll_action`].
pub struct Peers {
    fe: Id,
    peers: Vec<Peer>,
    master: Option<usize>,
    last_master: Option<usize>,
    /// Whom to try while there is no master.
    candidate: usize,
    settings: Settings,
    availability: Availability,
    /// When CEFTI runs out.
    expires: Option<Instant>,
    actions: VecDeque<Action>,
}

impl Peers {
    /// An FE that tries `ces` in this order.
    pub fn new(fe: Id, ces: impl IntoIterator<Item = Id>, now: Instant) -> Self {
        let peer = |id: Id| Peer {
            row: CeRow {
                id: id.0,
                statistics: CeStatistics::default(),
                status: CeStatus::Disconnected,
            },
            association: None,
            dialling: false,
            retry_at: now,
            pause: RETRY.0,
        };
        Self {
            fe,
            peers: ces.into_iter().map(peer).collect(),
            master: None,
            last_master: None,
            candidate: 0,
            settings: Settings::default(),
            availability: Availability::default(),
            expires: None,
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

    /// A CE's counters. Those of sending are for the owner of the link to keep.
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
        for association in self.peers.iter_mut().filter_map(|peer| peer.association.as_mut()) {
            association.configure(settings.clone());
        }
        (self.settings, self.availability) = (settings, availability);
        if !self.wants_backups() {
            self.close_backups("hot standby is off", now);
        }
    }

    /// Obeys a SET of CEID. Queue the response first.
    pub fn hand_over(&mut self, to: Id, now: Instant) {
        let heir = self.peers.iter().position(|peer| peer.row.id == to.0);
        let Some((heir, master)) = heir.zip(self.master).filter(|(heir, master)| heir != master)
        else {
            return;
        };
        self.peers[master].row.status = CeStatus::Associated;
        self.orphan(now);
        if self.peers[heir].is_associated() {
            return self.lead(heir);
        }
        self.close_backups("the master has named another", now);
        (self.candidate, self.peers[heir].retry_at) = (heir, now);
    }

    /// A link is up.
    pub fn handle_connected(&mut self, ce: usize, now: Instant) {
        let peer = &mut self.peers[ce];
        let mut association = Association::new(self.fe, Id(peer.row.id), now);
        association.configure(self.settings.clone());
        (peer.association, peer.dialling, peer.row.status) =
            (Some(association), false, CeStatus::Connected);
    }

    /// A link has broken, or could not be opened.
    pub fn handle_failure(&mut self, ce: usize, cause: String, now: Instant) {
        self.peers[ce].dialling = false;
        self.close(ce, cause, now);
        if self.master == Some(ce) {
            self.orphan(now);
            let mut others = (1..self.peers.len()).map(|step| (ce + step) % self.peers.len());
            if let Some(heir) = others.find(|other| self.peers[*other].is_associated()) {
                self.lead(heir);
            }
        }
        if self.master.is_none() && self.candidate == ce {
            self.candidate = (ce + 1) % self.peers.len();
        }
    }

    /// Takes one message. Returns a request, or a refusal. A Config is only ever the master's.
    pub fn handle_frame(&mut self, ce: usize, frame: &Bytes, now: Instant) -> Option<Input> {
        let peer = &mut self.peers[ce];
        let fenced = self.master != Some(ce)
            && Header::peek(frame).is_some_and(|header| header.kind == MessageType::CONFIG);
        let input = match peer.association.as_mut()? {
            _ if fenced => {
                Some(Input::Refused(None, Code::PERM.because("only the master configures")))
            }
            association => association.handle_frame(frame, now),
        };
        let (counts, bytes) = (&mut peer.row.statistics, frame.len() as u64);
        let refused = u64::from(matches!(input, Some(Input::Refused(..))));
        counts.received += 1;
        counts.received_bytes += bytes;
        counts.received_errors += refused;
        counts.received_error_bytes += bytes * refused;
        match input? {
            Input::Established => self.establish(ce, now),
            Input::Lost(loss) => self.handle_failure(ce, loss.to_string(), now),
            other => return Some(other),
        }
        None
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        let associations =
            self.peers.iter().filter_map(|peer| peer.association.as_ref()?.poll_timeout());
        associations
            .chain(self.wanted().map(|ce| self.peers[ce].retry_at))
            .chain(self.expires)
            .min()
    }

    /// Sends heartbeats, gives silent CEs up, and dials those whose pause is over.
    pub fn handle_timeout(&mut self, now: Instant) {
        for ce in 0..self.peers.len() {
            let input = self.peers[ce].association.as_mut().and_then(|one| one.handle_timeout(now));
            if let Some(Input::Lost(loss)) = input {
                self.handle_failure(ce, loss.to_string(), now);
            }
        }
        if self.expires.is_some_and(|at| at <= now) {
            self.reset(now);
        }
        for ce in self.wanted().filter(|ce| self.peers[*ce].retry_at <= now).collect::<Vec<_>>() {
            self.peers[ce].dialling = true;
            self.actions.push_back(Action::Dial(ce));
        }
    }

    /// Ends every association, and leaves the state as it is.
    pub fn shut_down(&mut self, now: Instant) {
        self.master = None;
        self.close_backups("the FE is stopping", now);
    }

    /// The next thing to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    fn wants_backups(&self) -> bool {
        self.availability.hot && self.availability.patience.is_some()
    }

    /// The CEs that should have a link, and have none.
    fn wanted(&self) -> impl Iterator<Item = usize> {
        (0..self.peers.len()).filter(|ce| {
            let peer = &self.peers[*ce];
            let wanted =
                if self.master.is_some() { self.wants_backups() } else { *ce == self.candidate };
            wanted && !peer.dialling && peer.association.is_none()
        })
    }

    fn establish(&mut self, ce: usize, now: Instant) {
        (self.peers[ce].pause, self.peers[ce].row.status) = (RETRY.0, CeStatus::Associated);
        if self.master.is_none() {
            self.lead(ce);
        } else if !self.wants_backups() {
            self.close(ce, "another CE is the master".into(), now);
        }
    }

    fn lead(&mut self, ce: usize) {
        (self.master, self.candidate, self.peers[ce].row.status) =
            (Some(ce), ce, CeStatus::IsMaster);
        self.actions.push_back(Action::Lead { ce, inherits: self.expires.take().is_some() });
    }

    fn orphan(&mut self, now: Instant) {
        self.last_master = self.master.take();
        self.actions.push_back(Action::Orphaned);
        match self.availability.patience {
            Some(patience) => self.expires = Some(now + patience),
            None => self.reset(now),
        }
    }

    fn reset(&mut self, now: Instant) {
        self.expires = None;
        self.actions.push_back(Action::Reset);
        self.configure(Settings::default(), Availability::default(), now);
    }

    fn close_backups(&mut self, cause: &str, now: Instant) {
        for ce in 0..self.peers.len() {
            if self.master != Some(ce) && self.peers[ce].is_associated() {
                self.close(ce, cause.into(), now);
            }
        }
    }

    fn close(&mut self, ce: usize, cause: String, now: Instant) {
        let peer = &mut self.peers[ce];
        let known = matches!(peer.row.status, CeStatus::Associated | CeStatus::IsMaster);
        peer.row.status = if known { CeStatus::LostConnection } else { CeStatus::Unreachable };
        (peer.retry_at, peer.pause) = (now + peer.pause, (peer.pause * 2).min(RETRY.1));
        let mut last = Vec::new();
        if let Some(mut association) = peer.association.take() {
            association.tear_down(TeardownReason::NORMAL);
            last.extend(std::iter::from_fn(|| association.poll_transmit(now)));
        }
        self.actions.push_back(Action::Close { ce, last, cause });
    }
}
