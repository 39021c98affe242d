//! The control thread's event loop. This thread owns the state, and executes the CEs' requests.
//!
//! A request may take seconds, so all that cannot wait is on the [`link_thread`]: the links, the
//! associations, heartbeats and packets. The two threads exchange the messages in [`jobs`].
//!
//! The child module `requests` adds the other methods of [`Control`].

mod jobs;
mod link_thread;
mod mailbox;
mod requests;

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use fe_dataplane::{Config, Dataplane, StartError};
use forces_proto::Id;
use forces_proto::fe::{Components, Events, Query, Store, Transactions};
use forces_proto::lfb::FEPO;
use forces_proto::wire::{Body, Message, MessageType};

use self::jobs::{Job, Report};
use self::link_thread::LinkThread;
use crate::engine::Engine;
use crate::facts::Facts;
use crate::lfbs;
use crate::metrics::{Metrics, Monitor};
use crate::options::{CeIndex, Options};
use crate::state::State;
use crate::stop::Stop;

/// How often the targets of registered events are polled, since nothing announces a flood.
const EVENT_POLL_INTERVAL: Duration = Duration::from_millis(200);
/// The pause after waiting has failed, so that a lasting failure does not keep a thread spinning.
const WAIT_RETRY_DELAY: Duration = Duration::from_millis(200);
/// How long after a Config a transaction lasts at least. The link thread reads the next Config only
/// when the last one is done, which may itself have taken all of the transaction's timeout.
const NEXT_CONFIG_GRACE: Duration = Duration::from_secs(1);

/// Gets a message with a vendor's type or TLVs, and may return a type and body to answer with.
pub type VendorHandler = dyn FnMut(&Message) -> Option<(MessageType, Body)>;

/// Everything that the control thread owns.
pub struct Control {
    /// This field is first, so that the associations end before the ports are freed.
    link_thread: LinkThread,
    /// What the link thread is to be told when the present job is done.
    reports: Vec<Report>,
    options: Options,
    engine: Engine,
    components: Components<State>,
    vendor_handler: Option<Box<VendorHandler>>,
    transactions: Transactions<State>,
    last_config_done: Instant,
    /// For each CE, the query whose response has begun. Configs are served between its parts.
    queries: Vec<Option<Query<State>>>,
    metrics: Metrics,
    events: Events,
    /// When the events' targets are next polled.
    next_event_poll: Option<Instant>,
}

/// What has woken the loop, apart from the timers.
struct Ready {
    stop: bool,
    /// The link thread has jobs, or has ended.
    jobs: bool,
    /// The kernel has reported a change to a network interface.
    interface_changed: bool,
    /// A [`Monitor`] waits for the metrics.
    metrics_requested: bool,
}

impl Control {
    pub fn new(options: Options, dataplane: Dataplane, config: Config) -> Result<Self, StartError> {
        let engine = Engine::new(options.id, dataplane, config)?;
        let metrics = Metrics::new()?;
        Ok(Self {
            link_thread: LinkThread::spawn(&options, &engine, &metrics)?,
            reports: Vec::new(),
            engine,
            components: lfbs::bind(options.interfaces.len() as u32),
            vendor_handler: None,
            transactions: Transactions::default(),
            last_config_done: Instant::now(),
            queries: options.ces.iter().map(|_| None).collect(),
            metrics,
            events: Events::default(),
            next_event_poll: None,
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
        self.link_thread.start(self.vendor_handler.is_some());
        loop {
            let ready = match self.wait(stop) {
                Ok(ready) => ready,
                Err(error) => {
                    tracing::error!("cannot wait for input: {error}");
                    std::thread::sleep(WAIT_RETRY_DELAY);
                    continue;
                }
            };

            // A request must find the ports as they are.
            if ready.interface_changed {
                self.engine.dataplane.links().acknowledge();
                self.engine.dataplane.recover_ports();
                self.send_events(Instant::now());
            }
            if ready.jobs {
                // The link thread ends by itself only if it panics.
                let Some(jobs) = self.link_thread.take_jobs() else { break };
                for job in jobs {
                    self.handle_job(job);
                    self.send_reports();
                }
            }
            if ready.metrics_requested {
                self.refresh_ce_list();
                self.metrics.answer_requests(&self.engine, &self.options.capacity);
            }

            self.handle_timeouts(Instant::now());
            self.send_reports();
            if ready.stop {
                break;
            }
        }
    }

    /// Sleeps until a descriptor is ready, or a timer is due.
    fn wait(&self, stop: &Stop) -> io::Result<Ready> {
        let deadline = [self.transaction_deadline(), self.next_event_poll].into_iter().flatten();
        let descriptors = [
            stop.fd(),
            self.link_thread.jobs_fd(),
            self.engine.dataplane.links().as_fd(),
            self.metrics.requests_fd(),
        ];

        // The result is in the order of `descriptors`.
        let readable = forces_tml::wait(&descriptors, deadline.min())?;
        Ok(Ready {
            stop: readable[0],
            jobs: readable[1],
            interface_changed: readable[2],
            metrics_requested: readable[3],
        })
    }

    fn transaction_deadline(&self) -> Option<Instant> {
        let deadline = self.transactions.poll_timeout()?;
        Some(deadline.max(self.last_config_done + NEXT_CONFIG_GRACE))
    }

    fn handle_timeouts(&mut self, now: Instant) {
        // A Config may have come while this thread served another CE.
        if self.transaction_deadline().is_some_and(|at| at <= now) && !self.link_thread.has_jobs() {
            self.transactions.handle_timeout(now);
        }
        if self.next_event_poll.is_some_and(|at| at <= now) {
            self.send_events(now);
        }
    }

    fn handle_job(&mut self, job: Job) {
        match job {
            Job::Execute(request) => {
                let session = request.session;
                self.handle_request(request);
                self.reports.push(Report::Done(session));
            }
            Job::FailTransaction { session, error } => {
                self.transactions.fail(&error);
                self.reports.push(Report::Done(session));
            }
            Job::ContinueQuery(session) => self.continue_query(session),
            Job::DiscardQuery(ce) => self.queries[ce] = None,
            Job::Offer { request, bytes } => {
                self.offer_to_vendor_handler(&request);
                self.reports.push(Report::Offered { bytes });
            }
            Job::DiscardTransaction => self.transactions = Transactions::default(),
            Job::Reset => self.stop_forwarding(),
            Job::FollowMaster { ce, fe, inherits } => self.follow_master(ce, fe, inherits),
        }
    }

    fn send_reports(&mut self) {
        if !self.reports.is_empty() {
            self.link_thread.report(std::mem::take(&mut self.reports));
        }
    }

    fn stop_forwarding(&mut self) {
        self.engine.reset_and_disable();
        self.events = Events::default();
        self.next_event_poll = None;
        tracing::warn!("forwarding has stopped: there is no master CE");
    }

    /// Starts to obey a new master. If the master `inherits`, the previous master's state stays.
    fn follow_master(&mut self, ce: CeIndex, fe: Id, inherits: bool) {
        if !inherits {
            self.engine.reset_and_enable();
        }
        self.facts().fe_id.set(fe);

        let address = &self.options.ces[ce];
        tracing::info!(
            inherits,
            "associated as FE {fe} with CE {} at {}, the master",
            address.id,
            address.dialer
        );

        // Both events are due even if the CE that was lost is the one that is back.
        self.events.raise(&FEPO::PrimaryCEDown);
        self.events.raise(&FEPO::PrimaryCEChanged);
        self.send_events(Instant::now());
    }

    /// Sends the events that are due to every CE. Without a master, they wait for the next master.
    fn send_events(&mut self, now: Instant) {
        self.next_event_poll = None;
        self.refresh_ce_list();
        if self.facts().ces.borrow().master.is_none() {
            return;
        }

        for event in self.events.poll(&self.components, self.engine.committed(), now) {
            self.reports.push(Report::Event(event));
        }
        if self.events.is_watching() {
            self.next_event_poll = Some(now + EVENT_POLL_INTERVAL);
        }
    }

    /// Copies the CEs' status to where components and metrics read it.
    fn refresh_ce_list(&self) {
        self.facts().ces.replace(self.link_thread.ce_list());
    }
}
