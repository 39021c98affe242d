//! Hands the CEs' requests to the control thread, and acts on that thread's reports.

use std::time::Instant;

use forces_proto::fe::Association;
use forces_proto::wire::{Body, Header, LfbSelect, Message, MessageType};
use forces_proto::{Code, Error};

use super::LinkLoop;
use super::session::Session;
use crate::control::jobs::{Job, Report, Request, SessionId};
use crate::options::CeIndex;

/// The most bytes of Packet Redirects that wait for the vendor's handler.
const MAX_OFFERED_BYTES: usize = 4 << 20;

impl LinkLoop {
    /// Handles a message of so many bytes that the CE's association has accepted.
    pub(super) fn handle_request(
        &mut self,
        ce: CeIndex,
        message: Message,
        bytes: usize,
        now: Instant,
    ) {
        let Some(association) = self.peers.association(ce) else { return };
        let Some(session) = &mut self.sessions[ce] else { return };
        let request =
            Request { session: session.id, fe: association.fe(), message, received_at: now };

        if request.message.header.kind != MessageType::REDIRECT {
            if let Some(job) = session.begin_request(request) {
                self.submit(job);
            }
        } else if self.has_vendor_handler && !request.message.body.other.is_empty() {
            self.inject_packets(ce, request.message.body.redirects.clone());
            self.offer(request, bytes);
        } else {
            self.inject_packets(ce, request.message.body.redirects);
        }
    }

    /// Queues a Packet Redirect for the vendor's handler. Packets do not wait for room there.
    fn offer(&mut self, request: Request, bytes: usize) {
        if self.offered_bytes + bytes > MAX_OFFERED_BYTES {
            let error = Code::BUSY.because("the vendor's handler is behind");
            self.log_dropped(request.session.ce, "a vendor's TLVs in a Packet Redirect", &error);
            return;
        }
        self.offered_bytes += bytes;
        self.submit(Job::Offer { request, bytes });
    }

    /// Handles a message that the association has refused.
    pub(super) fn handle_refusal(&mut self, ce: CeIndex, header: Option<Header>, error: Error) {
        self.log_dropped(ce, "a message", &error);

        // A transaction that has lost one of its messages must not commit.
        if let Some(header) = header
            && header.kind == MessageType::CONFIG
            && header.phase.is_some()
            && let Some(session) = &mut self.sessions[ce]
        {
            let job = session.fail_transaction(error);
            self.submit(job);
        }
    }

    pub(super) fn handle_report(&mut self, report: Report, now: Instant) {
        match report {
            Report::ConfigResponse { session, request, selects } => {
                if let Some(association) = self.association_of(session)
                    && let Err(error) = association.respond(&request, &selects)
                {
                    self.log_dropped(session.ce, "a response", &error);
                }
            }
            Report::Response { session, frame } => {
                if let Some(association) = self.association_of(session) {
                    association.send_frame(frame);
                }
            }
            Report::ResponsePart { session: id, frame, has_more } => {
                let Some(session) = self.session(id) else { return };
                session.handle_response_part(has_more);
                if let Some(frame) = frame
                    && let Some(association) = self.peers.association(id.ce)
                {
                    association.send_frame(frame);
                }
            }
            Report::Refuse { session, request, error } => {
                if let Some(association) = self.association_of(session) {
                    association.refuse(&request, &error);
                    self.log_dropped(session.ce, "a message", &error);
                }
            }
            Report::ResponseDropped { session, error } => {
                self.log_dropped(session.ce, "a response", &error);
            }
            Report::Committed { settings, availability, steering } => {
                self.steering = steering;
                self.peers.configure(settings, availability, now);
            }
            Report::Event(event) => self.send_event(&event),
            Report::HandOver(next_master) => self.peers.hand_over(next_master, now),
            Report::Done(id) => {
                let Some(session) = self.session(id) else { return };
                session.end_request();
                self.excuse_silence(id.ce, now);
            }
            Report::Offered { bytes } => self.offered_bytes -= bytes,
        }
        self.perform_actions();
    }

    /// Starts a CE's dead interval again. A CE is not silent while the FE is not listening to it.
    pub(super) fn excuse_silence(&mut self, ce: CeIndex, now: Instant) {
        if let Some(association) = self.peers.association(ce) {
            association.restart_dead_interval(now);
        }
    }

    fn send_event(&mut self, event: &LfbSelect) {
        for ce in 0..self.sessions.len() {
            let Some(association) = self.peers.association(ce) else { continue };
            let body = Body { selects: vec![event.clone()], ..Body::default() };
            if let Err(error) = association.send(MessageType::EVENT, body) {
                self.log_dropped(ce, "an event", &error);
            }
        }
    }

    /// A session, unless it has ended.
    fn session(&mut self, id: SessionId) -> Option<&mut Session> {
        self.sessions[id.ce].as_mut().filter(|session| session.id == id)
    }

    /// The association of a session, unless that has ended.
    fn association_of(&mut self, id: SessionId) -> Option<&mut Association> {
        self.session(id)?;
        self.peers.association(id.ce)
    }
}
