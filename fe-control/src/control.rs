//! The control thread's event loop.
//!
//! This file waits for work and moves messages to and from the links. Three child modules add the
//! other methods of [`Control`]: `associations`, `requests` and `packets`.

mod associations;
mod dialling;
mod packets;
mod requests;
mod session;

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use fe_dataplane::{Config, Dataplane, StartError};
use forces_proto::Error;
use forces_proto::fe::{Components, Events, Input, Peers, Store, Transactions};
use forces_proto::wire::{Body, Header, Message, MessageType};
use forces_tml::{Channel, Link};

use self::dialling::Dialling;
use self::session::Session;
use crate::engine::Engine;
use crate::facts::{CeList, Facts};
use crate::lfbs;
use crate::metrics::{Metrics, Monitor};
use crate::options::{CeIndex, Options};
use crate::state::State;
use crate::stop::Stop;

/// Messages of one CE that are handled before anything else gets a turn.
const MESSAGES_PER_TURN: usize = 64;
/// How often the targets of registered events are polled, since nothing announces a flood.
const EVENT_POLL_INTERVAL: Duration = Duration::from_millis(200);
/// The pause after waiting has failed, so that a lasting failure does not keep the thread spinning.
const WAIT_RETRY_DELAY: Duration = Duration::from_millis(200);

/// Gets a message with a vendor's type or TLVs, and may return a type and body to answer with.
pub type VendorHandler = dyn FnMut(&Message) -> Option<(MessageType, Body)>;

/// Everything that the control thread owns.
///
/// `options.ces`, `peers`, `sessions` and `last_close_causes` each have an entry for every CE, at
/// the CE's [`CeIndex`].
pub struct Control {
    options: Options,
    engine: Engine,
    components: Components<State>,
    vendor_handler: Option<Box<VendorHandler>>,
    /// The state machines of the associations and of failover.
    peers: Peers,
    /// `None` while there is no link to the CE.
    sessions: Vec<Option<Session>>,
    transactions: Transactions<State>,
    metrics: Metrics,
    dialling: Dialling,
    events: Events,
    /// When the events' targets are next polled.
    next_event_poll: Option<Instant>,
    /// Why each CE's link was last closed, so that a CE which stays away is reported once.
    last_close_causes: Vec<String>,
}

/// What has woken the loop, apart from the links to the CEs and the timers.
struct Ready {
    stop: bool,
    /// The data plane has packets for a CE.
    punts: bool,
    /// The kernel has reported a change to a network interface.
    interface_changed: bool,
    /// An attempt to connect to a CE has ended.
    dialled: bool,
    /// A [`Monitor`] waits for the metrics.
    metrics_requested: bool,
}

impl Control {
    pub fn new(options: Options, dataplane: Dataplane, config: Config) -> Result<Self, StartError> {
        Ok(Self {
            engine: Engine::new(options.id, dataplane, config)?,
            components: lfbs::bind(options.interfaces.len() as u32),
            vendor_handler: None,
            peers: Peers::new(options.id, options.ces.iter().map(|ce| ce.id), Instant::now()),
            sessions: options.ces.iter().map(|_| None).collect(),
            transactions: Transactions::default(),
            metrics: Metrics::new()?,
            dialling: Dialling::new()?,
            events: Events::default(),
            next_event_poll: None,
            last_close_causes: vec![String::new(); options.ces.len()],
            options,
        })
    }

    pub fn facts(&self) -> &Facts {
        self.engine.facts()
    }

    pub fn monitor(&self) -> Monitor {
        self.metrics.monitor()
    }

    pub fn set_vendor_handler(&mut self, handler: Box<VendorHandler>) {
        self.vendor_handler = Some(handler);
    }

    /// Runs until `stop` is given, and then ends every association.
    pub fn run(mut self, stop: &Stop) {
        loop {
            self.receive_from_all();

            // Timers come after the messages, so that a long commit does not make a waiting
            // message look like silence.
            let now = Instant::now();
            self.handle_timeouts(now);
            self.transmit_to_all(now);

            match self.wait(stop, now) {
                Ok(ready) => {
                    self.handle_ready(&ready);
                    if ready.stop {
                        break;
                    }
                }
                Err(error) => {
                    tracing::error!("cannot wait for input: {error}");
                    std::thread::sleep(WAIT_RETRY_DELAY);
                }
            }
        }
        self.shut_down();
    }

    fn receive_from_all(&mut self) {
        for ce in 0..self.sessions.len() {
            if let Err(error) = self.receive(ce) {
                self.handle_link_failure(ce, &error);
            }
        }
    }

    /// Handles the messages that have come from one CE, up to [`MESSAGES_PER_TURN`].
    fn receive(&mut self, ce: CeIndex) -> io::Result<()> {
        for _ in 0..MESSAGES_PER_TURN {
            let now = Instant::now();
            self.transmit(ce, now)?;

            let Some(session) = &mut self.sessions[ce] else { break };
            let Some(frame) = session.link.receive(session.channels_to_read())? else { break };
            match self.peers.handle_frame(ce, &frame, now) {
                Some(Input::Request(message)) => self.handle_request(ce, message, now),
                Some(Input::Refused(header, error)) => self.handle_refusal(ce, header, &error),
                _ => {}
            }
            self.perform_actions(now);
        }
        Ok(())
    }

    /// Handles a message that the association has refused.
    fn handle_refusal(&mut self, ce: CeIndex, header: Option<Header>, error: &Error) {
        // A transaction that has lost one of its messages must not commit.
        if let Some(header) = header
            && header.kind == MessageType::CONFIG
            && header.phase.is_some()
        {
            self.transactions.fail(error);
        }
        self.log_dropped(ce, "a message", error);
    }

    fn handle_timeouts(&mut self, now: Instant) {
        self.transactions.handle_timeout(now);
        if self.next_event_poll.is_some_and(|at| at <= now) {
            self.send_events(now);
        }
        self.peers.handle_timeout(now);
        self.perform_actions(now);
    }

    fn transmit_to_all(&mut self, now: Instant) {
        for ce in 0..self.sessions.len() {
            if let Err(error) = self.transmit(ce, now) {
                self.handle_link_failure(ce, &error);
            }
        }
    }

    /// Sends one CE the next part of a query's response, its packets, and all else that is queued.
    fn transmit(&mut self, ce: CeIndex, now: Instant) -> io::Result<()> {
        let Some(session) = &mut self.sessions[ce] else { return Ok(()) };

        let response_part = session.next_response_part(&self.components);
        if let Some(association) = self.peers.association(ce) {
            if let Some(frame) = response_part {
                association.send_frame(frame);
            }
            association.send_packets(&mut session.packets);
        }

        while let Some(frame) = self.peers.poll_transmit(ce, now) {
            let bytes = frame.len() as u64;
            let statistics = self.peers.statistics(ce);
            if session.link.send(frame) {
                statistics.sent += 1;
                statistics.sent_bytes += bytes;
            } else {
                statistics.send_errors += 1;
                statistics.send_error_bytes += bytes;
            }
        }
        session.link.flush()
    }

    /// Sleeps until a link or another descriptor is ready, or a timer is due.
    fn wait(&mut self, stop: &Stop, now: Instant) -> io::Result<Ready> {
        let deadline = self.next_deadline(now);

        // While the master is behind, packets wait in their classes' queues, where no class can
        // displace another. The stop signal then stands in for the packets' descriptor, because it
        // is not readable until the loop ends.
        let dataplane = &self.engine.dataplane;
        let punts = if self.is_master_behind() { stop.fd() } else { dataplane.punts_ready() };
        let descriptors = [
            stop.fd(),
            punts,
            dataplane.links().as_fd(),
            self.dialling.finished_fd(),
            self.metrics.requests_fd(),
        ];

        let mut links = Vec::new();
        for session in self.sessions.iter_mut().flatten() {
            let channels = session.channels_to_read();
            links.push((&mut session.link, channels));
        }

        // The result is in the order of `descriptors`.
        let readable = Link::wait_all(&mut links, &descriptors, deadline)?;
        Ok(Ready {
            stop: readable[0],
            punts: readable[1],
            interface_changed: readable[2],
            dialled: readable[3],
            metrics_requested: readable[4],
        })
    }

    /// When the loop has work even if no descriptor becomes ready.
    fn next_deadline(&self, now: Instant) -> Option<Instant> {
        if self.sessions.iter().flatten().any(Session::can_send_response_part) {
            return Some(now);
        }
        let timers =
            [self.peers.poll_timeout(), self.transactions.poll_timeout(), self.next_event_poll];
        timers.into_iter().flatten().min()
    }

    /// Whether the master's socket has yet to take packets that were queued for it.
    fn is_master_behind(&self) -> bool {
        let Some(master) = self.peers.master() else { return false };
        let Some(session) = &self.sessions[master] else { return false };
        !session.link.is_idle(Channel::Low)
    }

    fn handle_ready(&mut self, ready: &Ready) {
        if ready.interface_changed {
            self.engine.dataplane.links().acknowledge();
            self.engine.dataplane.recover_ports();
            self.send_events(Instant::now());
        }
        if ready.punts {
            self.redirect_punts();
        }
        if ready.dialled {
            self.handle_dialled();
        }
        if ready.metrics_requested {
            self.refresh_ce_list();
            self.metrics.answer_requests(&self.engine, &self.options.capacity);
        }
    }

    /// Sends the events that are due to every CE. Without a master, they wait for the next master.
    fn send_events(&mut self, now: Instant) {
        self.next_event_poll = None;
        if self.peers.master().is_none() {
            return;
        }

        self.refresh_ce_list();
        for report in self.events.poll(&self.components, self.engine.committed(), now) {
            for ce in 0..self.sessions.len() {
                let Some(association) = self.peers.association(ce) else { continue };
                let body = Body { selects: vec![report.clone()], ..Body::default() };
                if let Err(error) = association.send(MessageType::EVENT, body) {
                    self.log_dropped(ce, "an event", &error);
                }
            }
        }

        if self.events.is_watching() {
            self.next_event_poll = Some(now + EVENT_POLL_INTERVAL);
        }
    }

    /// Copies the CEs' status to where components and metrics read it.
    fn refresh_ce_list(&self) {
        self.facts().ces.replace(CeList {
            rows: self.peers.rows().collect(),
            master: self.peers.master(),
            last_master: self.peers.last_master(),
        });
    }

    /// Logs that something from or for a CE was dropped. `what` is like "a message".
    fn log_dropped(&mut self, ce: CeIndex, what: &str, error: &Error) {
        if let Some(session) = &mut self.sessions[ce] {
            session.log_dropped(what, error);
        }
    }
}
