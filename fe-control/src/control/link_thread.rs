//! The thread that owns the links, the associations, heartbeats and packets. It never waits for the
//! control thread, and its longest step is to decode or encode one message.
//!
//! This file is the control thread's handle. `event_loop` waits for work and moves messages, and
//! `associations`, `requests` and `packets` add the other methods of [`LinkLoop`].

mod associations;
mod dialling;
mod event_loop;
mod packets;
mod requests;
mod session;

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Sender, bounded};
use parking_lot::Mutex;

use self::event_loop::LinkLoop;
use super::jobs::{Job, Report};
use super::mailbox::{Inbox, Outbox, mailbox};
use crate::engine::Engine;
use crate::facts::CeList;
use crate::metrics::Metrics;
use crate::options::Options;

/// The control thread's handle on the link thread. Dropping it ends every association.
pub struct LinkThread {
    /// Lets the thread begin, and tells it whether there is a vendor's handler.
    start: Sender<bool>,
    reports: Outbox<Vec<Report>>,
    jobs: Inbox<Job>,
    ce_list: Arc<Mutex<CeList>>,
    /// This field is last, because the thread ends when `start` and `reports` have been dropped.
    _thread: JoinOnDrop,
}

impl LinkThread {
    /// Makes the thread, which does nothing before [`Self::start`].
    pub fn spawn(options: &Options, engine: &Engine, metrics: &Metrics) -> io::Result<Self> {
        let (start, started) = bounded(1);
        let (reports, report_inbox) = mailbox()?;
        let (job_outbox, jobs) = mailbox()?;
        let mut link_loop = LinkLoop::new(options, engine, metrics, job_outbox, report_inbox)?;
        let ce_list = link_loop.ce_list.clone();

        let thread = thread::Builder::new().name("forces-links".into()).spawn(move || {
            fe_host::privileges::shed_all();
            if let Ok(has_vendor_handler) = started.recv() {
                link_loop.has_vendor_handler = has_vendor_handler;
                link_loop.run();
            }
        })?;
        Ok(Self { start, reports, jobs, ce_list, _thread: JoinOnDrop(Some(thread)) })
    }

    /// Has the thread look for a CE.
    pub fn start(&self, has_vendor_handler: bool) {
        // If the thread has ended, `take_jobs` says so.
        let _ = self.start.send(has_vendor_handler);
    }

    /// A descriptor that is readable when [`Self::take_jobs`] has news.
    pub fn jobs_fd(&self) -> BorrowedFd<'_> {
        self.jobs.as_fd()
    }

    pub fn has_jobs(&self) -> bool {
        !self.jobs.is_empty()
    }

    /// The jobs that wait, in order, or `None` if the thread has ended.
    pub fn take_jobs(&self) -> Option<Vec<Job>> {
        self.jobs.take()
    }

    /// Gives the thread reports, to be acted on together.
    pub fn report(&self, reports: Vec<Report>) {
        self.reports.send(reports);
    }

    /// The status of the CEs, which is at least as new as the last job.
    pub fn ce_list(&self) -> CeList {
        self.ce_list.lock().clone()
    }
}

/// Waits for a thread when it is dropped, and passes the thread's panic on.
struct JoinOnDrop(Option<JoinHandle<()>>);

impl Drop for JoinOnDrop {
    fn drop(&mut self) {
        if let Some(handle) = self.0.take()
            && let Err(panic) = handle.join()
            && !thread::panicking()
        {
            std::panic::resume_unwind(panic);
        }
    }
}
