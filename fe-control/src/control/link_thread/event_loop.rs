//! The link thread's event loop, which waits for work and moves messages to and from the links.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Instant;

use fe_dataplane::PacketPath;
use forces_proto::Error;
use forces_proto::fe::{Input, Peers};
use forces_proto::lfb::Steering;
use forces_proto::model::Table;
use forces_tml::{Channel, Link};
use parking_lot::Mutex;

use super::dialling::Dialling;
use super::session::Session;
use crate::control::WAIT_RETRY_DELAY;
use crate::control::jobs::{Job, Report};
use crate::control::mailbox::{Inbox, Outbox};
use crate::engine::Engine;
use crate::facts::{CeList, RedirectCounters};
use crate::metrics::{Metrics, RedirectLatency};
use crate::options::{CeIndex, Options};

/// Messages of one CE that are handled before anything else gets a turn.
const MESSAGES_PER_TURN: usize = 64;

/// Everything that the link thread owns.
///
/// `options.ces`, `peers`, `sessions` and `last_close_causes` each have an entry for every CE, at
/// the CE's [`CeIndex`].
pub struct LinkLoop {
    pub options: Options,
    /// The state machines of the associations and of failover.
    pub peers: Peers,
    /// `None` while there is no link to the CE.
    pub sessions: Vec<Option<Session>>,
    /// The serial number of the latest session.
    pub last_serial: u64,
    pub dialling: Dialling,
    /// Why each CE's link was last closed, so that a CE which stays away is reported once.
    pub last_close_causes: Vec<String>,

    jobs: Outbox<Job>,
    reports: Inbox<Vec<Report>>,
    /// The control thread's view of `peers`.
    pub ce_list: Arc<Mutex<CeList>>,
    pub has_vendor_handler: bool,
    /// The bytes of the Packet Redirects that wait for the vendor's handler.
    pub offered_bytes: usize,

    pub packet_path: PacketPath,
    /// The committed SteeringTable.
    pub steering: Table<Steering>,
    pub redirects: Arc<RedirectCounters>,
    pub redirect_latency: RedirectLatency,
}

/// What has woken the loop, apart from the links to the CEs and the timers.
struct Ready {
    /// The control thread has reports, or has ended.
    reports: bool,
    /// An attempt to connect to a CE has ended.
    dialled: bool,
    /// The data plane has packets for a CE.
    punts: bool,
}

impl LinkLoop {
    pub fn new(
        options: &Options,
        engine: &Engine,
        metrics: &Metrics,
        jobs: Outbox<Job>,
        reports: Inbox<Vec<Report>>,
    ) -> io::Result<Self> {
        let link_loop = Self {
            options: options.clone(),
            peers: Peers::new(options.id, options.ces.iter().map(|ce| ce.id), Instant::now()),
            sessions: options.ces.iter().map(|_| None).collect(),
            last_serial: 0,
            dialling: Dialling::new()?,
            last_close_causes: vec![String::new(); options.ces.len()],
            jobs,
            reports,
            ce_list: Arc::default(),
            has_vendor_handler: false,
            offered_bytes: 0,
            packet_path: engine.dataplane.packet_path().clone(),
            steering: Table::new(),
            redirects: engine.facts().redirects.clone(),
            redirect_latency: metrics.redirect_latency(),
        };
        link_loop.publish_ce_list();
        Ok(link_loop)
    }

    /// Runs until the control thread drops its handle, and then ends every association.
    pub fn run(mut self) {
        loop {
            self.receive_from_all();

            // Timers come after the messages, so that a waiting message does not look like silence.
            let now = Instant::now();
            self.handle_timeouts(now);
            self.transmit_to_all(now);
            self.publish_ce_list();

            let ready = match self.wait() {
                Ok(ready) => ready,
                Err(error) => {
                    tracing::error!("cannot wait for input: {error}");
                    std::thread::sleep(WAIT_RETRY_DELAY);
                    continue;
                }
            };
            if ready.reports {
                let Some(reports) = self.reports.take() else { break };
                for report in reports.into_iter().flatten() {
                    self.handle_report(report, Instant::now());
                }
            }
            if ready.punts {
                self.redirect_punts();
            }
            if ready.dialled {
                self.handle_dialled();
            }
        }
        self.shut_down();
    }

    fn receive_from_all(&mut self) {
        for ce in 0..self.sessions.len() {
            if let Err(error) = self.receive(ce) {
                self.handle_link_failure(ce, error);
            }
        }
    }

    /// Handles the messages that have come from one CE, up to [`MESSAGES_PER_TURN`].
    fn receive(&mut self, ce: CeIndex) -> io::Result<()> {
        for _ in 0..MESSAGES_PER_TURN {
            let now = Instant::now();
            self.transmit(ce, now)?;

            let Some(session) = &mut self.sessions[ce] else { break };
            let Some(frame) = session.receive()? else { break };
            match self.peers.handle_frame(ce, &frame, now) {
                Some(Input::Request(message)) => self.handle_request(ce, message, frame.len(), now),
                Some(Input::Refused(header, error)) => self.handle_refusal(ce, header, error),
                _ => {}
            }
            self.perform_actions();
        }
        Ok(())
    }

    fn handle_timeouts(&mut self, now: Instant) {
        for ce in 0..self.sessions.len() {
            if self.sessions[ce].as_ref().is_some_and(Session::awaits_control_thread) {
                self.excuse_silence(ce, now);
            }
        }
        self.peers.handle_timeout(now);
        self.perform_actions();
    }

    fn transmit_to_all(&mut self, now: Instant) {
        for ce in 0..self.sessions.len() {
            if let Err(error) = self.transmit(ce, now) {
                self.handle_link_failure(ce, error);
            }
        }
    }

    /// Sends one CE its packets and all else that is queued, and asks for more if there is room.
    fn transmit(&mut self, ce: CeIndex, now: Instant) -> io::Result<()> {
        let Some(session) = &mut self.sessions[ce] else { return Ok(()) };
        if let Some(association) = self.peers.association(ce) {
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
        if session.is_suspended() {
            return Ok(());
        }
        session.link.flush()?;

        if let Some(job) = session.next_query_job() {
            self.submit(job);
        }
        Ok(())
    }

    /// Sleeps until a link or another descriptor is ready, or a timer is due.
    fn wait(&mut self) -> io::Result<Ready> {
        let mut descriptors = vec![self.reports.as_fd(), self.dialling.finished_fd()];
        // While the master is behind, packets wait in their classes' queues, where no class can
        // displace another.
        if !self.is_master_behind() {
            descriptors.push(self.packet_path.punts_ready());
        }

        let mut links = Vec::new();
        for session in self.sessions.iter_mut().flatten() {
            if !session.is_suspended() {
                let channels = session.channels_to_read();
                links.push((&mut session.link, channels));
            }
        }

        // The result is in the order of `descriptors`.
        let readable = Link::wait_all(&mut links, &descriptors, self.peers.poll_timeout())?;
        Ok(Ready {
            reports: readable[0],
            dialled: readable[1],
            punts: readable.get(2) == Some(&true),
        })
    }

    /// Whether the master's socket has yet to take packets that were queued for it.
    fn is_master_behind(&self) -> bool {
        let Some(master) = self.peers.master() else { return false };
        let Some(session) = &self.sessions[master] else { return false };
        !session.is_suspended() && !session.link.is_idle(Channel::Low)
    }

    /// Gives the control thread a job.
    pub(super) fn submit(&self, job: Job) {
        self.publish_ce_list();
        self.jobs.send(job);
    }

    fn publish_ce_list(&self) {
        let mut list = self.ce_list.lock();
        list.rows.clear();
        list.rows.extend(self.peers.rows());
        list.master = self.peers.master();
        list.last_master = self.peers.last_master();
    }

    /// Logs that something from or for a CE was dropped. `what` is like "a message".
    pub(super) fn log_dropped(&mut self, ce: CeIndex, what: &str, error: &Error) {
        if let Some(session) = &mut self.sessions[ce] {
            session.log_dropped(what, error);
        }
    }
}
