//! Opens and closes links and changes the master, as `Peers` directs.

use std::io;
use std::time::Instant;

use bytes::Bytes;
use forces_proto::fe::{Action, Events, Transactions};
use forces_proto::lfb::FEPO;
use forces_tml::Link;

use super::Control;
use super::dialling::Dialled;
use super::session::Session;
use crate::options::CeIndex;

impl Control {
    /// Does all that `Peers` has asked for. This must follow every `handle_*` call on `Peers`.
    pub(super) fn perform_actions(&mut self, now: Instant) {
        while let Some(action) = self.peers.poll_action() {
            match action {
                Action::Dial(ce) => self.dialling.start(ce, self.options.ces[ce].dialer.clone()),
                Action::Close { ce, last, cause } => self.disconnect(ce, last, cause),
                Action::Orphaned => self.transactions = Transactions::default(),
                Action::Reset => self.stop_forwarding(),
                Action::Lead { ce, inherits } => self.follow_master(ce, inherits, now),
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
                    self.sessions[ce] = Some(Session::new(link));
                    self.peers.handle_connected(ce, now);
                }
                Err(error) => {
                    self.peers.handle_failure(ce, format!("cannot connect: {error}"), now);
                }
            }
        }
        self.perform_actions(now);
    }

    pub(super) fn handle_link_failure(&mut self, ce: CeIndex, error: &io::Error) {
        let now = Instant::now();
        self.peers.handle_failure(ce, error.to_string(), now);
        self.perform_actions(now);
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

    fn stop_forwarding(&mut self) {
        self.engine.reset_and_disable();
        self.events = Events::default();
        self.next_event_poll = None;
        tracing::warn!("forwarding has stopped: there is no master CE");
    }

    /// Starts to obey a new master. If the master `inherits`, the previous master's state stays.
    fn follow_master(&mut self, ce: CeIndex, inherits: bool, now: Instant) {
        if !inherits {
            self.engine.reset_and_enable();
        }

        let fe_id = match self.peers.association(ce) {
            Some(association) => association.fe(),
            None => self.options.id,
        };
        self.facts().fe_id.set(fe_id);

        self.last_close_causes[ce].clear();
        let address = &self.options.ces[ce];
        tracing::info!(
            inherits,
            "associated as FE {fe_id} with CE {} at {}, the master",
            address.id,
            address.dialer
        );

        // Both events are due even if the CE that was lost is the one that is back.
        self.events.raise(&FEPO::PrimaryCEDown);
        self.events.raise(&FEPO::PrimaryCEChanged);
        self.send_events(now);
    }
}
