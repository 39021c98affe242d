//! The thread that moves frames between the AF_XDP sockets and the control thread.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, JoinHandle};

use bytes::Bytes;
use crossbeam_channel::{Receiver, Sender, bounded};
use fe_abi::Punt;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::sys::xsk::Xsk;

/// Frames in each direction's queue. More are dropped and counted.
const QUEUE: usize = 4096;
/// How soon to retry frames that a driver has not taken, in milliseconds.
const RETRY: u8 = 10;

pub type Logger = aya_log::EbpfLogger<&'static dyn log::Log>;

/// A frame for the CE, as it was received.
pub struct Punted {
    /// Its metadata.
    pub note: Punt,
    /// The whole frame.
    pub frame: Bytes,
}

impl Punted {
    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let (note, frame) = bytes.split_at_checked(size_of::<Punt>())?;
        Some(Self {
            note: bytemuck::pod_read_unaligned(note),
            frame: Bytes::copy_from_slice(frame),
        })
    }
}

/// The frames that user space has sent to one port, or failed to.
#[derive(Default)]
pub struct Sent {
    pub transmitted: AtomicU64,
    pub dropped: AtomicU64,
}

pub struct Shared {
    punts_ready: EventFd,
    work_ready: EventFd,
    stop: AtomicBool,
    /// Frames for the CE that found the queue full.
    pub overflowed: AtomicU64,
    /// By port, less one.
    pub sent: Vec<Sent>,
}

pub struct SlowPath {
    pub shared: Arc<Shared>,
    punts: Receiver<Punted>,
    frames: Sender<(usize, Bytes)>,
    thread: Option<JoinHandle<()>>,
}

impl SlowPath {
    /// `sockets` has each port's sockets; the first of each also sends.
    pub fn start(sockets: Vec<Vec<Xsk>>, logger: Logger) -> io::Result<Self> {
        let event = || EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC);
        let shared = Arc::new(Shared {
            punts_ready: event()?,
            work_ready: event()?,
            stop: AtomicBool::new(false),
            overflowed: AtomicU64::new(0),
            sent: sockets.iter().map(|_| Sent::default()).collect(),
        });
        let ((punt, punts), (frames, outgoing)) = (bounded(QUEUE), bounded(QUEUE));
        let mut worker = Worker { shared: shared.clone(), sockets, logger, punt, outgoing };
        let thread =
            thread::Builder::new().name("forces-xsk".into()).spawn(move || worker.run())?;
        Ok(Self { shared, punts, frames, thread: Some(thread) })
    }

    /// Readable when [`Self::receive`] may have frames.
    pub fn ready(&self) -> BorrowedFd<'_> {
        self.shared.punts_ready.as_fd()
    }

    pub fn receive(&self, most: usize) -> Vec<Punted> {
        let _ = self.shared.punts_ready.read();
        let punts = self.punts.try_iter().take(most).collect();
        if !self.punts.is_empty() {
            let _ = self.shared.punts_ready.write(1);
        }
        punts
    }

    /// Queues a frame for a port that exists.
    pub fn send(&self, port: u32, frame: Bytes) {
        if self.frames.try_send((port as usize - 1, frame)).is_err() {
            self.count_drop(port);
        }
        let _ = self.shared.work_ready.write(1);
    }

    pub fn count_drop(&self, port: u32) {
        self.shared.sent[port as usize - 1].dropped.fetch_add(1, Ordering::Relaxed);
    }
}

impl Drop for SlowPath {
    fn drop(&mut self) {
        self.shared.stop.store(true, Ordering::SeqCst);
        let _ = self.shared.work_ready.write(1);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Worker {
    shared: Arc<Shared>,
    sockets: Vec<Vec<Xsk>>,
    logger: Logger,
    punt: Sender<Punted>,
    outgoing: Receiver<(usize, Bytes)>,
}

impl Worker {
    fn run(&mut self) {
        loop {
            let _ = self.shared.work_ready.read();
            if self.shared.stop.load(Ordering::SeqCst) {
                return;
            }
            self.logger.flush();
            self.receive();
            let timeout = if self.send() { RETRY.into() } else { PollTimeout::NONE };
            let fds = self
                .sockets
                .iter()
                .flatten()
                .map(AsFd::as_fd)
                .chain([self.shared.work_ready.as_fd(), self.logger.as_fd()]);
            // An interrupted wait just runs the loop again.
            let _ = poll(
                &mut fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect::<Vec<_>>(),
                timeout,
            );
        }
    }

    fn receive(&mut self) {
        let mut deliver = |bytes: &[u8]| {
            if self.punt.is_full()
                || Punted::parse(bytes).is_none_or(|punted| self.punt.try_send(punted).is_err())
            {
                self.shared.overflowed.fetch_add(1, Ordering::Relaxed);
            }
        };
        if self
            .sockets
            .iter_mut()
            .flatten()
            .map(|socket| socket.receive(&mut deliver))
            .sum::<usize>()
            > 0
        {
            let _ = self.shared.punts_ready.write(1);
        }
    }

    /// Returns whether any frame is still waiting for its driver.
    fn send(&mut self) -> bool {
        for (port, frame) in self.outgoing.try_iter().take(QUEUE) {
            let sent = &self.shared.sent[port];
            let counter = if self.sockets[port][0].send(&frame).is_ok() {
                &sent.transmitted
            } else {
                &sent.dropped
            };
            counter.fetch_add(1, Ordering::Relaxed);
        }
        self.sockets.iter_mut().fold(false, |waiting, sockets| sockets[0].flush() | waiting)
    }
}
