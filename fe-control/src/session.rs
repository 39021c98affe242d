//! The event loop of one association.

use std::ops::ControlFlow::{self, Break, Continue};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use bytes::Bytes;
use fe_dataplane::Punted;
use forces_proto::fe::{Association, Components, Events, Input, Query, Store, Transactions};
use forces_proto::lfb::CeStatus;
use forces_proto::wire::{Body, Message, MessageType, TeardownReason};
use forces_proto::{Code, Error, Id};
use forces_tml::{Channel, Link};

use crate::element::Vendor;
use crate::state::{Engine, State};
use crate::{Stop, redirect_in, redirect_out};

/// Messages, or packets, that are handled before the other gets a turn.
const TURN: usize = 64;
/// How often the targets of registered events are looked at, since nothing announces a flood.
const LOOK_INTERVAL: Duration = Duration::from_millis(200);
/// Refusals in one association that are logged as warnings; the rest are for debugging.
const WARNINGS: u32 = 10;

pub enum End {
    Stopped,
    /// The association never began.
    Failed(String),
    Lost(String),
}

pub struct Session<'a> {
    engine: &'a mut Engine,
    components: &'a Components<State>,
    vendor: Option<&'a mut Vendor>,
    link: Link,
    /// The CE's place in the options.
    ce: usize,
    association: Association,
    transactions: Transactions<State>,
    /// The query whose response has begun. Configs are served between its parts.
    query: Option<Query<State>>,
    /// The query whose response has not. Later requests wait, so that responses begin in order.
    next_query: Option<Query<State>>,
    events: Events,
    /// When the events' targets are next looked at.
    next_look: Option<Instant>,
    refusals: u32,
}

impl<'a> Session<'a> {
    pub fn new(
        engine: &'a mut Engine,
        components: &'a Components<State>,
        vendor: Option<&'a mut Vendor>,
        link: Link,
        fe: Id,
        ce: usize,
    ) -> Self {
        let association = Association::new(fe, Id(engine.facts().ce_id(Some(ce))), Instant::now());
        Self {
            engine,
            components,
            link,
            ce,
            association,
            transactions: Transactions::default(),
            query: None,
            next_query: None,
            vendor,
            events: Events::default(),
            next_look: None,
            refusals: 0,
        }
    }

    pub fn run(mut self, stop: &Stop) -> End {
        let cause = loop {
            match self.turn(stop) {
                Ok(Continue(())) => {}
                Ok(Break(cause)) => break cause,
                Err(error) => break Some(error.to_string()),
            }
        };
        self.engine.reset(false);
        self.association.tear_down(TeardownReason::NORMAL);
        self.transmit(Instant::now());
        self.link.close();
        let facts = self.engine.facts();
        let master = facts.master.take();
        if master.is_some() {
            facts.last_master.set(master);
            facts.update_ce(self.ce, |ce| ce.status = CeStatus::LostConnection);
        }
        cause.map_or(End::Stopped, if master.is_some() { End::Lost } else { End::Failed })
    }

    /// Breaks with the cause if the association is over, and with `None` if the FE is to stop.
    fn turn(&mut self, stop: &Stop) -> std::io::Result<ControlFlow<Option<String>>> {
        for _ in 0..TURN {
            let now = Instant::now();
            self.transmit(now);
            self.link.flush()?;
            let Some(frame) = self.link.receive(self.channels())? else { break };
            let input = self.association.handle_frame(&frame, now);
            self.count_received(frame.len() as u64, matches!(input, Some(Input::Refused(..))));
            if let Some(Break(cause)) = input.map(|input| self.handle(input, now)) {
                return Ok(Break(Some(cause)));
            }
        }
        // Only now, so that a long commit does not make a waiting message look like silence.
        let now = Instant::now();
        self.transactions.handle_timeout(now);
        if self.next_look.is_some_and(|at| at <= now) {
            self.notify(now);
        }
        if let Some(Break(cause)) =
            self.association.handle_timeout(now).map(|input| self.handle(input, now))
        {
            return Ok(Break(Some(cause)));
        }
        self.transmit(now);
        self.link.flush()?;

        let more = (self.query.is_some() || self.next_query.is_some())
            && !self.link.is_congested(Channel::High);
        let deadline = [
            self.association.poll_timeout(),
            self.transactions.poll_timeout(),
            self.next_look,
            more.then_some(now),
        ];
        // While the CE is behind, packets wait in their classes' queues, where none can crowd another out.
        let dataplane = &self.engine.dataplane;
        let punts =
            if self.link.is_idle(Channel::Low) { dataplane.punts_ready() } else { stop.0.as_fd() };
        let others = [stop.0.as_fd(), punts, dataplane.links().as_fd()];
        let [stopped, punts, links] =
            self.link.wait(self.channels(), others, deadline.into_iter().flatten().min())?;
        if links {
            self.engine.dataplane.links().acknowledge();
            self.notify(Instant::now());
        }
        if punts {
            self.engine.dataplane.punts(TURN).into_iter().for_each(|punted| self.redirect(punted));
        }
        Ok(if stopped { Break(None) } else { Continue(()) })
    }

    /// Requests wait in the socket while their responses could only pile up.
    fn channels(&self) -> &'static [Channel] {
        let busy = self.next_query.is_some() || self.link.is_congested(Channel::High);
        &Channel::ALL[usize::from(busy)..]
    }

    fn handle(&mut self, input: Input, now: Instant) -> ControlFlow<String> {
        match input {
            Input::Established => {
                self.engine.reset(true);
                let facts = self.engine.facts();
                facts.fe.set(self.association.fe());
                facts.master.set(Some(self.ce));
                facts.update_ce(self.ce, |ce| ce.status = CeStatus::IsMaster);
                let ce = Id(facts.ce_id(Some(self.ce)));
                tracing::info!(
                    "associated as FE {} with CE {ce} at {}",
                    self.association.fe(),
                    self.link.peer()
                );
            }
            Input::Request(message) => self.request(message, now),
            Input::Refused(header, error) => {
                if header.is_some_and(|header| {
                    header.kind == MessageType::CONFIG && header.phase.is_some()
                }) {
                    self.transactions.fail(&error);
                }
                self.complain("a message", &error);
            }
            Input::Lost(loss) => return Break(loss.to_string()),
        }
        Continue(())
    }

    fn request(&mut self, message: Message, now: Instant) {
        if message.header.kind.is_vendors() || !message.body.other.is_empty() {
            self.offer_to_vendor(&message);
        }
        let Message { header, body } = message;
        let extended = |engine: &Engine| engine.committed().protocol.extended_results();
        match header.kind {
            MessageType::CONFIG => {
                let extended = extended(self.engine);
                let response = self.transactions.handle_config(
                    self.engine,
                    self.components,
                    (&header, body.selects),
                    extended,
                    now,
                );
                self.association.configure(self.engine.committed().protocol.settings());
                if let Some(Err(error)) =
                    response.map(|selects| self.association.respond(&header, &selects))
                {
                    self.complain("a response", &error);
                }
                self.notify(now);
            }
            MessageType::QUERY => {
                let state = self.engine.committed().clone();
                self.next_query = Some(Query::new(
                    state,
                    self.association.fe(),
                    (&header, body.selects),
                    extended(self.engine),
                ));
            }
            _ => {
                for redirect in body.redirects {
                    self.engine.facts().redirects_in.update(|count| count + 1);
                    match redirect_in::inject(&mut self.engine.dataplane, redirect) {
                        Ok(returned) => {
                            returned.into_iter().for_each(|punted| self.redirect(punted))
                        }
                        Err(error) => {
                            self.engine.facts().injections_refused.update(|count| count + 1);
                            self.complain("a packet", &error);
                        }
                    }
                }
            }
        }
    }

    fn offer_to_vendor(&mut self, message: &Message) {
        let request = &message.header;
        let answer = match &mut self.vendor {
            Some(vendor) => vendor(message),
            None if request.kind.is_vendors() => {
                let error = Code::INVALID_MESSAGE_TYPE
                    .because(format!("message {} is not known", request.kind));
                self.association.refuse(request, &error);
                return self.complain("a message", &error);
            }
            None => None,
        };
        match answer.map(|(kind, body)| {
            Message { header: request.response(kind, self.association.fe()), body }.encode()
        }) {
            Some(Ok(frame)) => self.association.send_frame(frame),
            Some(Err(error)) => self.complain("a response", &error),
            None => {}
        }
    }

    fn notify(&mut self, now: Instant) {
        for select in self.events.poll(self.components, self.engine.committed(), now) {
            if let Err(error) = self
                .association
                .send(MessageType::EVENT, Body { selects: vec![select], ..Body::default() })
            {
                self.complain("an event", &error);
            }
        }
        self.next_look = self.events.is_watching().then(|| now + LOOK_INTERVAL);
    }

    fn redirect(&mut self, punted: Punted) {
        let redirect = redirect_out::describe(punted).filter(|_| self.association.is_established());
        let body = redirect.map(|redirect| Body { redirects: vec![redirect], ..Body::default() });
        if body.is_none_or(|body| self.association.send(MessageType::REDIRECT, body).is_err()) {
            self.engine.facts().redirects_unsent.update(|count| count + 1);
        }
    }

    fn next_part(&mut self) -> Option<Bytes> {
        self.query.as_mut().and_then(|query| query.poll_transmit(self.components)).or_else(|| {
            self.query = self.next_query.take();
            self.query.as_mut()?.poll_transmit(self.components)
        })
    }

    fn transmit(&mut self, now: Instant) {
        if !self.link.is_congested(Channel::High)
            && let Some(frame) = self.next_part()
        {
            self.association.send_frame(frame);
        }
        let facts = self.engine.facts();
        while let Some(frame) = self.association.poll_transmit(now) {
            let (bytes, is_packet) =
                (frame.len() as u64, frame.get(1) == Some(&MessageType::REDIRECT.0));
            let sent = self.link.send(frame);
            if sent { &facts.redirects_out } else { &facts.redirects_unsent }
                .update(|count| count + u64::from(is_packet));
            facts.update_ce(self.ce, |ce| {
                let counts = &mut ce.statistics;
                let (messages, total) = if sent {
                    (&mut counts.sent, &mut counts.sent_bytes)
                } else {
                    (&mut counts.send_errors, &mut counts.send_error_bytes)
                };
                *messages += 1;
                *total += bytes;
            });
        }
    }

    fn count_received(&self, bytes: u64, refused: bool) {
        self.engine.facts().update_ce(self.ce, |ce| {
            ce.statistics.received += 1;
            ce.statistics.received_bytes += bytes;
            ce.statistics.received_errors += u64::from(refused);
            ce.statistics.received_error_bytes += bytes * u64::from(refused);
        });
    }

    fn complain(&mut self, what: &str, error: &Error) {
        self.refusals = self.refusals.saturating_add(1);
        if self.refusals <= WARNINGS {
            tracing::warn!("dropped {what}: {error}")
        } else {
            tracing::debug!("dropped {what}: {error}")
        }
    }
}
