//! The FE's figures, in Prometheus's text format.
//!
//! Only the control thread can read the state. So a [`Monitor`] sends a request to that thread,
//! which renders the page between two turns of its loop.

mod families;
mod latency;
mod page;
#[cfg(test)]
mod tests;

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use fe_dataplane::Capacity;
use forces_tml::Waker;
use parking_lot::Mutex;

use self::latency::Latency;
use self::page::Page;
use crate::engine::Engine;

/// How long a monitor waits for the control thread.
const REPLY_TIMEOUT: Duration = Duration::from_secs(5);
/// Requests that may wait for the control thread. Further requests fail at once.
const MAX_PENDING_REQUESTS: usize = 16;

/// A request for the page of metrics.
struct PageRequest {
    reply: Sender<String>,
}

/// Reads a running FE's metrics from any thread.
#[derive(Clone)]
pub struct Monitor {
    requests: Sender<PageRequest>,
    waker: Waker,
}

impl Monitor {
    /// The metrics in Prometheus's text format, unless the FE is not running or too busy.
    pub fn metrics(&self) -> Option<String> {
        let (reply, page) = bounded(1);
        self.requests.try_send(PageRequest { reply }).ok()?;
        self.waker.wake();
        page.recv_timeout(REPLY_TIMEOUT).ok()
    }
}

/// The latencies of redirected packets, which the link thread measures.
#[derive(Clone)]
pub struct RedirectLatency(Arc<Mutex<Latency>>);

impl RedirectLatency {
    /// Records the latency of a number of packets, each of which took that long.
    pub fn record(&self, latency: Duration, packets: u32) {
        self.0.lock().record(latency, packets);
    }
}

/// The control thread's end of its monitors, and the latencies that the FE measures.
pub struct Metrics {
    monitor: Monitor,
    requests: Receiver<PageRequest>,
    commits: Latency,
    redirects: RedirectLatency,
}

impl Metrics {
    pub fn new() -> io::Result<Self> {
        let (sender, requests) = bounded(MAX_PENDING_REQUESTS);
        let monitor = Monitor { requests: sender, waker: Waker::new()? };
        let redirects = RedirectLatency(Arc::new(Mutex::new(Latency::new()?)));
        Ok(Self { monitor, requests, commits: Latency::new()?, redirects })
    }

    pub fn monitor(&self) -> Monitor {
        self.monitor.clone()
    }

    pub fn record_commit(&mut self, latency: Duration) {
        self.commits.record(latency, 1);
    }

    pub fn redirect_latency(&self) -> RedirectLatency {
        self.redirects.clone()
    }

    /// A descriptor that is readable when a monitor waits for [`Self::answer_requests`].
    pub fn requests_fd(&self) -> BorrowedFd<'_> {
        self.monitor.waker.as_fd()
    }

    /// Renders one page, and sends it to every monitor that waits.
    pub fn answer_requests(&self, engine: &Engine, capacity: &Capacity) {
        // The reset comes first, so that a request which comes too late wakes the loop again.
        self.monitor.waker.reset();

        let text = self.render(engine, capacity);
        for request in self.requests.try_iter() {
            // Sending fails only if the monitor has given up.
            let _ = request.reply.try_send(text.clone());
        }
    }

    fn render(&self, engine: &Engine, capacity: &Capacity) -> String {
        let mut page = Page::default();

        if let Err(error) = families::add_traffic(&mut page, engine) {
            tracing::warn!("cannot read the counters: {error}");
        }
        families::add_state(&mut page, engine, capacity);

        page.summary(
            "commit_seconds",
            "From a Config's arrival until it is in effect.",
            self.commits.summary(),
        );
        page.summary(
            "redirect_seconds",
            "From a packet's AF_XDP socket to the CE's link.",
            self.redirects.0.lock().summary(),
        );
        page.into_text()
    }
}
