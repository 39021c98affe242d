//! Opens and closes links and changes the master, as `Peers` directs.

use std::io;
use std::time::Instant;

use bytes::Bytes;
use forces_proto::fe::Action;
use forces_tml::Link;

use super::LinkLoop;
use super::dialling::Dialled;
use super::session::Session;
use crate::control::jobs::{Job, SessionId};
use crate::options::CeIndex;

impl LinkLoop {
    /// Does all that `Peers` has asked for. This must follow every `handle_*` call on `Peers`.
    pub(super) fn perform_actions(&mut self) {
        while let Some(action) = self.peers.poll_action() {
            match action {
                Action::Dial(ce) => self.dialling.start(ce, self.options.ces[ce].dialer.clone()),
                Action::Close { ce, last, cause } => self.disconnect(ce, last, cause),
                Action::Orphaned => self.submit(Job::DiscardTransaction),
                Action::Reset => {
                    self.steering.clear();
                    self.submit(Job::Reset);
                }
                Action::Lead { ce, inherits } => self.follow_master(ce, inherits),
                _ => {}
            }
        }
    }

    /// Tells `Peers` how the attempts to connect have ended.
    pub(super) fn handle_dialled(&mut self) {
        let now = Instant::now();
        for Dialled { ce, outcome } in self.dialling.take_finished() {
            match outcome {
                Ok(link) => {
                    self.last_serial += 1;
                    let id = SessionId { ce, serial: self.last_serial };
                    self.sessions[ce] = Some(Session::new(id, link));
                    self.peers.handle_connected(ce, now);
                }
                Err(error) => {
                    self.peers.handle_failure(ce, format!("cannot connect: {error}"), now);
                }
            }
        }
        self.perform_actions();
    }

    pub(super) fn handle_link_failure(&mut self, ce: CeIndex, error: io::Error) {
        let Some(session) = &mut self.sessions[ce] else { return };
        let Some(error) = session.defer_failure(error) else { return };
        self.peers.handle_failure(ce, error.to_string(), Instant::now());
        self.perform_actions();
    }

    /// Ends every association, and gives each Association Teardown a moment to leave.
    pub(super) fn shut_down(&mut self) {
        self.peers.shut_down(Instant::now());
        while let Some(action) = self.peers.poll_action() {
            if let Action::Close { ce, last, .. } = action
                && let Some(link) = self.end_session(ce, last)
            {
                link.close();
            }
        }
    }

    /// Drops the link to a CE, if there is one, and logs the cause unless it is a repeat.
    fn disconnect(&mut self, ce: CeIndex, last_messages: Vec<Bytes>, cause: String) {
        if let Some(mut link) = self.end_session(ce, last_messages) {
            // `Link::close` would make the other CEs wait for this CE to read its last messages.
            let _ = link.flush();
            self.submit(Job::DiscardQuery(ce));
        }

        if self.last_close_causes[ce] != cause {
            let address = &self.options.ces[ce];
            tracing::warn!("CE {} at {}: {cause}; retrying", address.id, address.dialer);
            self.last_close_causes[ce] = cause;
        }
    }

    /// Removes a CE's session, and returns its link with `last_messages` queued.
    fn end_session(&mut self, ce: CeIndex, last_messages: Vec<Bytes>) -> Option<Link> {
        let mut link = self.sessions[ce].take()?.link;
        for frame in last_messages {
            link.send(frame);
        }
        Some(link)
    }

    fn follow_master(&mut self, ce: CeIndex, inherits: bool) {
        let fe = match self.peers.association(ce) {
            Some(association) => association.fe(),
            None => self.options.id,
        };
        self.last_close_causes[ce].clear();
        self.submit(Job::FollowMaster { ce, fe, inherits });
    }
}
