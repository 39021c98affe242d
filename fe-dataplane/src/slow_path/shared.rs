//! The queues, counters and signals that the control thread and the AF_XDP thread share.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::ids::PortId;
use crate::punted::Punted;
use crate::scheduler::Scheduler;

/// The state of the slow path that both of its threads use.
pub struct SlowPathState {
    /// Wakes the control thread: the scheduler may have frames.
    pub(super) punts_ready: Signal,
    /// Wakes the AF_XDP thread: it has frames to send or new sockets, or is to stop.
    pub(super) work_ready: Signal,
    pub(super) stop: AtomicBool,
    pub scheduler: Scheduler,
    /// How many frames for the CE were not all there.
    pub truncated: AtomicU64,
    /// Indexed by [`PortId::index`].
    pub sent: Vec<Sent>,
}

/// How many frames user space has sent to one port, or failed to send.
#[derive(Default)]
pub struct Sent {
    pub transmitted: AtomicU64,
    pub dropped: AtomicU64,
}

impl SlowPathState {
    pub(super) fn new(port_count: usize) -> io::Result<Self> {
        Ok(Self {
            punts_ready: Signal::new()?,
            work_ready: Signal::new()?,
            stop: AtomicBool::new(false),
            scheduler: Scheduler::new(),
            truncated: AtomicU64::new(0),
            sent: (0..port_count).map(|_| Sent::default()).collect(),
        })
    }

    /// Queues a frame from the XDP program for the control thread. `bytes` starts with its note.
    pub(super) fn deliver(&self, now: Instant, bytes: &[u8]) {
        if let Some(punted) = Punted::parse(bytes) {
            self.scheduler.push(now, punted);
        } else {
            self.truncated.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub(super) fn count_transmitted(&self, port: PortId) {
        self.sent[port.index()].transmitted.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn count_dropped(&self, port: PortId) {
        self.sent[port.index()].dropped.fetch_add(1, Ordering::Relaxed);
    }
}

/// A descriptor that is readable from when one thread raises it until another clears it.
pub struct Signal(EventFd);

impl Signal {
    fn new() -> io::Result<Self> {
        Ok(Self(EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?))
    }

    pub fn raise(&self) {
        // This fails only if the counter is full, and then the signal is raised already.
        let _ = self.0.write(1);
    }

    pub fn clear(&self) {
        // This fails only if the signal is clear already.
        let _ = self.0.read();
    }
}

impl AsFd for Signal {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
