//! What the FE does with each kind of request.

use std::time::Instant;

use forces_proto::Code;
use forces_proto::fe::{Query, Store};
use forces_proto::wire::{Body, Header, LfbSelect, Message, MessageType, Phase, Trace};

use super::Control;
use crate::options::CeIndex;

impl Control {
    /// Handles a request that the CE's association has accepted.
    pub(super) fn handle_request(&mut self, ce: CeIndex, message: Message, now: Instant) {
        if let Some(trace) = Trace::asked_by(&message) {
            self.handle_trace(ce, &message.header, &trace);
            return;
        }

        if message.header.kind.is_vendors() || !message.body.other.is_empty() {
            self.offer_to_vendor_handler(ce, &message);
        }

        let Message { header, body } = message;
        match header.kind {
            MessageType::CONFIG => self.handle_config(ce, &header, body.selects, now),
            MessageType::QUERY => self.handle_query(ce, &header, body.selects),
            // A Packet Redirect, or a vendor's message, which has no packets.
            _ => self.inject_packets(ce, body.redirects),
        }
    }

    fn handle_trace(&mut self, ce: CeIndex, request: &Header, trace: &Trace) {
        let outcome = self.engine.dataplane.trace(trace.port, &trace.frame);
        match Trace::answer(outcome) {
            Ok(body) => self.send_response(ce, request, Trace::KIND, body),
            Err(error) => self.log_dropped(ce, "a response", &error),
        }
    }

    /// Queues a query. It reads a clone of the state, so later commits do not change its answer.
    fn handle_query(&mut self, ce: CeIndex, request: &Header, selects: Vec<LfbSelect>) {
        self.refresh_ce_list();
        let Some(association) = self.peers.association(ce) else { return };
        let Some(session) = &mut self.sessions[ce] else { return };

        let state = self.engine.committed().clone();
        let extended_results = state.protocol.extended_results();
        let query = Query::new(state, association.fe(), (request, selects), extended_results);
        session.queue_query(query);
    }

    fn handle_config(
        &mut self,
        ce: CeIndex,
        request: &Header,
        selects: Vec<LfbSelect>,
        now: Instant,
    ) {
        let commits_before = self.engine.commits();
        let extended_results = self.engine.committed().protocol.extended_results();
        let response = self.transactions.handle_config(
            &mut self.engine,
            &self.components,
            (request, selects),
            extended_results,
            now,
        );
        let published = self.engine.commits() != commits_before;

        if published {
            self.take_over_ports(request);
        }

        if let Some(selects) = response
            && let Some(association) = self.peers.association(ce)
            && let Err(error) = association.respond(request, &selects)
        {
            self.log_dropped(ce, "a response", &error);
        }

        // This follows the response, because a change of master may close this CE's association.
        if published {
            self.metrics.record_commit(now.elapsed());
            self.apply_commit_to_peers(now);
        }
    }

    /// Takes the ports over from an earlier process's pinned program, if `request` has published a
    /// state that is worth forwarding by.
    fn take_over_ports(&mut self, request: &Header) {
        // A CE may change a setting or two by themselves before it restores the tables.
        let ends_transaction = request.phase == Some(Phase::End);
        if !ends_transaction && !self.engine.committed().config.is_open() {
            return;
        }

        if let Err(error) = self.engine.dataplane.take_over() {
            tracing::error!("{error}; the next commit tries again");
        }
    }

    /// Applies the committed FEPO to the associations, and sends the events that the commit raised.
    fn apply_commit_to_peers(&mut self, now: Instant) {
        let protocol = &self.engine.committed().protocol;
        self.peers.configure(protocol.settings(), protocol.availability(), now);
        self.send_events(now);

        if let Some(next_master) = self.engine.take_next_master() {
            self.peers.hand_over(next_master, now);
        }
    }

    /// Without a handler, a message of a vendor's type is refused and a vendor's TLVs are ignored.
    fn offer_to_vendor_handler(&mut self, ce: CeIndex, message: &Message) {
        let request = &message.header;
        if let Some(handler) = &mut self.vendor_handler {
            if let Some((kind, body)) = handler(message) {
                self.send_response(ce, request, kind, body);
            }
        } else if request.kind.is_vendors() {
            self.refuse_unknown_type(ce, request);
        }
    }

    fn refuse_unknown_type(&mut self, ce: CeIndex, request: &Header) {
        let cause = format!("message {} is not known", request.kind);
        let error = Code::INVALID_MESSAGE_TYPE.because(cause);
        if let Some(association) = self.peers.association(ce) {
            association.refuse(request, &error);
        }
        self.log_dropped(ce, "a message", &error);
    }

    /// Answers `request` with a message of any type.
    fn send_response(&mut self, ce: CeIndex, request: &Header, kind: MessageType, body: Body) {
        let Some(association) = self.peers.association(ce) else { return };
        let response = Message { header: request.response(kind, association.fe()), body };
        match response.encode() {
            Ok(frame) => association.send_frame(frame),
            Err(error) => self.log_dropped(ce, "a response", &error),
        }
    }
}
