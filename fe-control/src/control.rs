//! The control thread's event loop.

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use fe_dataplane::{Config, Dataplane, StartError};
use forces_proto::Error;
use forces_proto::fe::{Action, Components, Events, Input, Peers, Store, Transactions};
use forces_proto::lfb::FEPO;
use forces_proto::wire::{Body, MessageType};
use forces_tml::{Channel, Link};

use crate::dialling::Dialling;
use crate::element::Vendor;
use crate::metrics::Metrics;
use crate::session::Session;
use crate::state::{Engine, State};
use crate::{Options, Stop};

/// Messages of one CE that are handled before anything else gets a turn.
const TURN: usize = 64;
/// How often the targets of registered events are looked at, since nothing announces a flood.
const LOOK_INTERVAL: Duration = Duration::from_millis(200);

/// A CE is named by its place in the options.
pub struct Control {
    pub options: Options,
    pub engine: Engine,
    pub components: Components<State>,
    pub vendor: Option<Box<Vendor>>,
    pub peers: Peers,
    pub sessions: Vec<Option<Session>>,
    pub transactions: Transactions<State>,
    pub metrics: Metrics,
    dialling: Dialling,
    events: Events,
    /// When the events' targets are next looked at.
    next_look: Option<Instant>,
    /// What was last said of each CE, so that one which stays away is reported once.
    complaints: Vec<String>,
}

impl Control {
    pub fn new(options: Options, dataplane: Dataplane, config: Config) -> Result<Self, StartError> {
        Ok(Self {
            engine: Engine::new(options.id, dataplane, config)?,
            components: crate::lfbs::bind(options.interfaces.len() as u32),
            vendor: None,
            peers: Peers::new(options.id, options.ces.iter().map(|ce| ce.id), Instant::now()),
            sessions: options.ces.iter().map(|_| None).collect(),
            transactions: Transactions::default(),
            metrics: Metrics::new()?,
            dialling: Dialling::new()?,
            events: Events::default(),
            next_look: None,
            complaints: vec![String::new(); options.ces.len()],
            options,
        })
    }

    pub fn run(mut self, stop: &Stop) {
        loop {
            match self.turn(stop) {
                Ok(true) => break,
                Ok(false) => {}
                Err(error) => {
                    tracing::error!("cannot wait for input: {error}");
                    std::thread::sleep(LOOK_INTERVAL);
                }
            }
        }
        self.peers.shut_down(Instant::now());
        while let Some(action) = self.peers.poll_action() {
            if let Action::Close { ce, last, .. } = action {
                self.close(ce, last).into_iter().for_each(Link::close);
            }
        }
    }

    /// Returns whether the FE is to stop.
    fn turn(&mut self, stop: &Stop) -> io::Result<bool> {
        for ce in 0..self.sessions.len() {
            if let Err(error) = self.serve(ce) {
                self.fail(ce, &error);
            }
        }
        // Only now, so that a long commit does not make a waiting message look like silence.
        let now = Instant::now();
        self.transactions.handle_timeout(now);
        if self.next_look.is_some_and(|at| at <= now) {
            self.notify(now);
        }
        self.peers.handle_timeout(now);
        self.act(now);
        for ce in 0..self.sessions.len() {
            if let Err(error) = self.transmit(ce, now) {
                self.fail(ce, &error);
            }
        }
        let [stopped, punts, links, dialled, asked] = self.wait(stop, now)?;
        if links {
            self.engine.dataplane.links().acknowledge();
            self.engine.dataplane.recover_ports();
            self.notify(Instant::now());
        }
        if punts {
            self.redirect_punts();
        }
        if dialled {
            self.take_links();
        }
        if asked {
            self.refresh_facts();
            self.metrics.answer(&self.engine, &self.options.capacity);
        }
        Ok(stopped)
    }

    fn wait(&mut self, stop: &Stop, now: Instant) -> io::Result<[bool; 5]> {
        let more = self.sessions.iter().flatten().any(Session::has_more);
        let deadlines = [
            self.peers.poll_timeout(),
            self.transactions.poll_timeout(),
            self.next_look,
            more.then_some(now),
        ];
        // While the master is behind, packets wait in their classes' queues, where none can crowd another out.
        let master = self.peers.master().and_then(|ce| self.sessions[ce].as_ref());
        let (dataplane, idle) =
            (&self.engine.dataplane, master.is_none_or(|master| master.link.is_idle(Channel::Low)));
        let punts = if idle { dataplane.punts_ready() } else { stop.0.as_fd() };
        let others = [
            stop.0.as_fd(),
            punts,
            dataplane.links().as_fd(),
            self.dialling.ready(),
            self.metrics.asked(),
        ];
        let links = self.sessions.iter_mut().flatten().map(|session| {
            let channels = session.channels();
            (&mut session.link, channels)
        });
        let ready = Link::wait_all(
            &mut links.collect::<Vec<_>>(),
            &others,
            deadlines.into_iter().flatten().min(),
        )?;
        Ok(std::array::from_fn(|index| ready[index]))
    }

    fn take_links(&mut self) {
        let now = Instant::now();
        for (ce, outcome) in self.dialling.finished() {
            match outcome {
                Ok(link) => {
                    self.sessions[ce] = Some(Session::new(link));
                    self.peers.handle_connected(ce, now);
                }
                Err(error) => {
                    self.peers.handle_failure(ce, format!("cannot connect: {error}"), now)
                }
            }
        }
        self.act(now);
    }

    fn serve(&mut self, ce: usize) -> io::Result<()> {
        for _ in 0..TURN {
            let now = Instant::now();
            self.transmit(ce, now)?;
            let Some(session) = &mut self.sessions[ce] else { break };
            let Some(frame) = session.link.receive(session.channels())? else { break };
            match self.peers.handle_frame(ce, &frame, now) {
                Some(Input::Request(message)) => self.request(ce, message, now),
                Some(Input::Refused(header, error)) => {
                    if header.is_some_and(|header| {
                        header.kind == MessageType::CONFIG && header.phase.is_some()
                    }) {
                        self.transactions.fail(&error);
                    }
                    self.complain(ce, "a message", &error);
                }
                _ => {}
            }
            self.act(now);
        }
        Ok(())
    }

    fn fail(&mut self, ce: usize, error: &io::Error) {
        let now = Instant::now();
        self.peers.handle_failure(ce, error.to_string(), now);
        self.act(now);
    }

    fn act(&mut self, now: Instant) {
        while let Some(action) = self.peers.poll_action() {
            match action {
                Action::Dial(ce) => self.dialling.start(ce, self.options.ces[ce].dialer.clone()),
                Action::Close { ce, last, cause } => {
                    // The other CEs must not wait for this one to read its last words.
                    self.close(ce, last).map(|mut link| link.flush());
                    if self.complaints[ce] != cause {
                        let address = &self.options.ces[ce];
                        tracing::warn!(
                            "CE {} at {}: {cause}; retrying",
                            address.id,
                            address.dialer
                        );
                        self.complaints[ce] = cause;
                    }
                }
                Action::Orphaned => self.transactions = Transactions::default(),
                Action::Reset => {
                    self.engine.reset(false);
                    (self.events, self.next_look) = (Events::default(), None);
                    tracing::warn!("forwarding has stopped: there is no master CE");
                }
                Action::Lead { ce, inherits } => self.lead(ce, inherits, now),
                _ => {}
            }
        }
    }

    fn lead(&mut self, ce: usize, inherits: bool, now: Instant) {
        if !inherits {
            self.engine.reset(true);
        }
        let fe = self.peers.association(ce).map_or(self.options.id, |association| association.fe());
        self.engine.facts().fe.set(fe);
        self.complaints[ce].clear();
        let address = &self.options.ces[ce];
        tracing::info!(
            inherits,
            "associated as FE {fe} with CE {} at {}, the master",
            address.id,
            address.dialer
        );
        // Both are due even if the CE that was lost is the one that is back.
        self.events.raise(&FEPO::PrimaryCEDown);
        self.events.raise(&FEPO::PrimaryCEChanged);
        self.notify(now);
    }

    fn close(&mut self, ce: usize, last: Vec<bytes::Bytes>) -> Option<Link> {
        let mut link = self.sessions[ce].take()?.link;
        last.into_iter().for_each(|frame| _ = link.send(frame));
        Some(link)
    }

    /// Lets components see how things stand with the CEs.
    pub fn refresh_facts(&self) {
        let facts = self.engine.facts();
        facts.ces.replace(self.peers.rows().collect());
        facts.master.set(self.peers.master());
        facts.last_master.set(self.peers.last_master());
    }

    /// Sends the events that are due to every CE. Without a master they wait for the next.
    pub fn notify(&mut self, now: Instant) {
        self.next_look = None;
        if self.peers.master().is_none() {
            return;
        }
        self.refresh_facts();
        for select in self.events.poll(&self.components, self.engine.committed(), now) {
            for ce in 0..self.sessions.len() {
                let body = Body { selects: vec![select.clone()], ..Body::default() };
                if let Some(Err(error)) =
                    self.peers.association(ce).map(|to| to.send(MessageType::EVENT, body))
                {
                    self.complain(ce, "an event", &error);
                }
            }
        }
        self.next_look = self.events.is_watching().then(|| now + LOOK_INTERVAL);
    }

    fn transmit(&mut self, ce: usize, now: Instant) -> io::Result<()> {
        let Some(session) = &mut self.sessions[ce] else { return Ok(()) };
        if let Some((frame, association)) =
            session.next_part(&self.components).zip(self.peers.association(ce))
        {
            association.send_frame(frame);
        }
        self.peers
            .association(ce)
            .into_iter()
            .for_each(|association| association.send_packets(&mut session.packets));
        while let Some(frame) = self.peers.poll_transmit(ce, now) {
            let (bytes, counts) = (frame.len() as u64, self.peers.statistics(ce));
            let (messages, total) = match session.link.send(frame) {
                true => (&mut counts.sent, &mut counts.sent_bytes),
                false => (&mut counts.send_errors, &mut counts.send_error_bytes),
            };
            *messages += 1;
            *total += bytes;
        }
        session.link.flush()
    }

    pub fn complain(&mut self, ce: usize, what: &str, error: &Error) {
        self.sessions[ce].iter_mut().for_each(|session| session.complain(what, error));
    }
}
