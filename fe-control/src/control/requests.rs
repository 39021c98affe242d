//! What the FE does with each kind of request.

use std::time::Instant;

use forces_proto::Code;
use forces_proto::fe::{Query, Store};
use forces_proto::wire::{Body, Header, Message, MessageType, Phase, Trace};

use super::Control;
use super::jobs::{Report, Request, SessionId};

impl Control {
    /// Executes a Config, a Query or a vendor's message.
    pub(super) fn handle_request(&mut self, request: Request) {
        let message = &request.message;
        if let Some(trace) = Trace::asked_by(message) {
            self.handle_trace(&request, &trace);
            return;
        }

        if message.header.kind.is_vendors() || !message.body.other.is_empty() {
            self.offer_to_vendor_handler(&request);
        }

        match message.header.kind {
            MessageType::CONFIG => self.handle_config(request),
            MessageType::QUERY => self.handle_query(request),
            _ => {}
        }
    }

    fn handle_trace(&mut self, request: &Request, trace: &Trace) {
        let outcome = self.engine.dataplane.trace(trace.port, &trace.frame);
        match Trace::answer(outcome) {
            Ok(body) => self.send_response(request, Trace::KIND, body),
            Err(error) => {
                self.reports.push(Report::ResponseDropped { session: request.session, error });
            }
        }
    }

    /// Begins a query. It reads a clone of the state, so later commits do not change its answer.
    fn handle_query(&mut self, request: Request) {
        let Request { session, fe, message: Message { header, body }, .. } = request;
        self.refresh_ce_list();

        let state = self.engine.committed().clone();
        let extended_results = state.protocol.extended_results();
        let query = Query::new(state, fe, (&header, body.selects), extended_results);
        self.queries[session.ce] = Some(query);
        self.continue_query(session);
    }

    /// Makes the next message of a query's response.
    pub(super) fn continue_query(&mut self, session: SessionId) {
        let query = &mut self.queries[session.ce];
        let frame = query.as_mut().and_then(|query| query.poll_transmit(&self.components));

        let header = frame.as_ref().and_then(|frame| Header::peek(frame));
        let phase = header.and_then(|header| header.phase);
        let has_more = matches!(phase, Some(Phase::Start | Phase::Middle));
        if !has_more {
            *query = None;
        }
        self.reports.push(Report::ResponsePart { session, frame, has_more });
    }

    fn handle_config(&mut self, request: Request) {
        let Request { session, message: Message { header, body }, received_at, .. } = request;
        let commits_before = self.engine.commits();
        let extended_results = self.engine.committed().protocol.extended_results();
        let response = self.transactions.handle_config(
            &mut self.engine,
            &self.components,
            (&header, body.selects),
            extended_results,
            Instant::now(),
        );
        let published = self.engine.commits() != commits_before;

        if published {
            self.take_over_ports(&header);
        }
        if let Some(selects) = response {
            self.reports.push(Report::ConfigResponse { session, request: header, selects });
        }

        // This follows the response, because a change of master may close this CE's association.
        self.last_config_done = Instant::now();
        if published {
            self.metrics.record_commit(self.last_config_done - received_at);
            self.report_commit();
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

    /// Gives the link thread its part of the committed state, and the events that the commit raised.
    fn report_commit(&mut self) {
        let state = self.engine.committed();
        self.reports.push(Report::Committed {
            settings: state.protocol.settings(),
            availability: state.protocol.availability(),
            steering: state.steering.clone(),
        });
        self.send_events(Instant::now());

        if let Some(next_master) = self.engine.take_next_master() {
            self.reports.push(Report::HandOver(next_master));
        }
    }

    /// Without a handler, a message of a vendor's type is refused and a vendor's TLVs are ignored.
    pub(super) fn offer_to_vendor_handler(&mut self, request: &Request) {
        let header = request.message.header;
        if let Some(handler) = &mut self.vendor_handler {
            if let Some((kind, body)) = handler(&request.message) {
                self.send_response(request, kind, body);
            }
        } else if header.kind.is_vendors() {
            let cause = format!("message {} is not known", header.kind);
            let error = Code::INVALID_MESSAGE_TYPE.because(cause);
            self.reports.push(Report::Refuse { session: request.session, request: header, error });
        }
    }

    /// Answers `request` with a message of any type.
    fn send_response(&mut self, request: &Request, kind: MessageType, body: Body) {
        let session = request.session;
        let response = Message { header: request.message.header.response(kind, request.fe), body };
        self.reports.push(match response.encode() {
            Ok(frame) => Report::Response { session, frame },
            Err(error) => Report::ResponseDropped { session, error },
        });
    }
}
