//! What the FE does with each kind of request.

use std::time::Instant;

use forces_proto::fe::{Query, Store};
use forces_proto::wire::{Body, Header, LfbSelect, Message, MessageType, Phase, Trace};
use forces_proto::{Code, Result};

use crate::control::Control;

impl Control {
    pub fn request(&mut self, ce: usize, message: Message, now: Instant) {
        if let Some(Trace { port, frame }) = Trace::asked_by(&message) {
            let answer = Trace::answer(self.engine.dataplane.trace(port, &frame));
            return self.answer(ce, &message.header, answer.map(|body| (Trace::KIND, body)));
        }
        if message.header.kind.is_vendors() || !message.body.other.is_empty() {
            self.offer_to_vendor(ce, &message);
        }
        let Message { header, body } = message;
        match header.kind {
            MessageType::CONFIG => self.configure(ce, &header, body.selects, now),
            MessageType::QUERY => {
                self.refresh_facts();
                let state = self.engine.committed().clone();
                let (fe, extended) = (
                    self.peers.association(ce).map(|to| to.fe()),
                    state.protocol.extended_results(),
                );
                if let Some((session, fe)) = self.sessions[ce].as_mut().zip(fe) {
                    session.next_query =
                        Some(Query::new(state, fe, (&header, body.selects), extended));
                }
            }
            _ => self.inject(ce, body.redirects),
        }
    }

    fn configure(&mut self, ce: usize, header: &Header, selects: Vec<LfbSelect>, now: Instant) {
        let (before, extended) =
            (self.engine.commits, self.engine.committed().protocol.extended_results());
        let response = self.transactions.handle_config(
            &mut self.engine,
            &self.components,
            (header, selects),
            extended,
            now,
        );
        let published = self.engine.commits != before;
        // A CE may change a setting or two by themselves before it restores the tables.
        if published
            && (header.phase == Some(Phase::End) || self.engine.committed().config.is_open())
            && let Err(error) = self.engine.dataplane.take_over()
        {
            tracing::error!("{error}; the next commit tries again");
        }
        let responded = response
            .zip(self.peers.association(ce))
            .map(|(selects, to)| to.respond(header, &selects));
        if let Some(Err(error)) = responded {
            self.complain(ce, "a response", &error);
        }
        if published {
            self.metrics.commit(now.elapsed());
            let protocol = &self.engine.committed().protocol;
            self.peers.configure(protocol.settings(), protocol.availability(), now);
            self.notify(now);
            self.engine.take_heir().into_iter().for_each(|heir| self.peers.hand_over(heir, now));
        }
    }

    fn offer_to_vendor(&mut self, ce: usize, message: &Message) {
        let request = &message.header;
        match self.vendor.as_mut().map(|vendor| vendor(message)) {
            Some(Some(answer)) => self.answer(ce, request, Ok(answer)),
            None if request.kind.is_vendors() => {
                let error = Code::INVALID_MESSAGE_TYPE
                    .because(format!("message {} is not known", request.kind));
                self.peers.association(ce).into_iter().for_each(|to| to.refuse(request, &error));
                self.complain(ce, "a message", &error);
            }
            _ => {}
        }
    }

    fn answer(&mut self, ce: usize, request: &Header, answer: Result<(MessageType, Body)>) {
        let Some(to) = self.peers.association(ce) else { return };
        match answer.and_then(|(kind, body)| {
            Message { header: request.response(kind, to.fe()), body }.encode()
        }) {
            Ok(frame) => to.send_frame(frame),
            Err(error) => self.complain(ce, "a response", &error),
        }
    }
}
