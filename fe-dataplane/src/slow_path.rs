//! The thread that moves frames between the AF_XDP sockets and the control thread.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, JoinHandle};

use aya::maps::{MapData, RingBuf};
use bytes::Bytes;
use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use fe_abi::classifier::SAMPLE_BYTES;
use fe_abi::{Punt, Queue};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::scheduler::{Scheduler, Timed};
use crate::sys::xsk::Xsk;

/// Frames on their way to the ports. More are dropped and counted.
const QUEUE: usize = 4096;
/// Batches that each socket may deliver before the control thread is woken.
const BATCHES: usize = 8;
/// How soon to retry frames that a driver has not taken, in milliseconds.
const RETRY: u8 = 10;

pub type Logger = aya_log::EbpfLogger<&'static dyn log::Log>;

/// A frame for the CE, as it was received.
pub struct Punted {
    /// Its metadata.
    pub note: Punt,
    /// The whole frame, or the start of a sampled one.
    pub frame: Bytes,
}

impl Punted {
    /// `None` if the frame is not all there, as a jumbo one is not from a kernel before 6.6.
    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let (note, frame) = bytes.split_at_checked(size_of::<Punt>())?;
        let note: Punt = bytemuck::pod_read_unaligned(note);
        let most = if note.queue == Queue::Sample as u32 { SAMPLE_BYTES } else { usize::MAX };
        Some(Self {
            note,
            frame: Bytes::copy_from_slice(frame.get(..most.min(note.length as usize))?),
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
    pub scheduler: Scheduler,
    /// Frames for the CE that were not all there.
    pub truncated: AtomicU64,
    /// By port, less one.
    pub sent: Vec<Sent>,
}

pub struct SlowPath {
    pub shared: Arc<Shared>,

    frames: Sender<(usize, Bytes)>,
    replacements: Sender<(usize, Vec<Xsk>)>,
    thread: Option<JoinHandle<()>>,
}

impl SlowPath {
    /// `sockets` has each port's sockets; the first of each also sends.
    pub fn start(
        sockets: Vec<Vec<Xsk>>,
        samples: RingBuf<MapData>,
        logger: Logger,
    ) -> io::Result<Self> {
        let mut path = Self::idle(sockets.len())?;
        let ((frames, outgoing), (replacements, new_sockets)) = (bounded(QUEUE), unbounded());
        let mut worker =
            Worker { shared: path.shared.clone(), sockets, logger, samples, outgoing, new_sockets };
        (path.frames, path.replacements) = (frames, replacements);
        path.thread =
            Some(thread::Builder::new().name("forces-xsk".into()).spawn(move || worker.run())?);
        Ok(path)
    }

    /// One that receives nothing, and counts what it is to send as dropped.
    pub fn idle(ports: usize) -> io::Result<Self> {
        let event = || EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC);
        let shared = Arc::new(Shared {
            punts_ready: event()?,
            work_ready: event()?,
            stop: AtomicBool::new(false),
            scheduler: Scheduler::new(),
            truncated: AtomicU64::new(0),
            sent: (0..ports).map(|_| Sent::default()).collect(),
        });
        Ok(Self { shared, frames: bounded(0).0, replacements: bounded(0).0, thread: None })
    }

    /// Gives a port the sockets of its new interface.
    pub fn replace(&self, port: u32, sockets: Vec<Xsk>) {
        let _ = self.replacements.send((port as usize - 1, sockets));
        let _ = self.shared.work_ready.write(1);
    }

    /// Readable when [`Self::receive`] may have frames.
    pub fn ready(&self) -> BorrowedFd<'_> {
        self.shared.punts_ready.as_fd()
    }

    pub fn receive(&self, most: usize) -> Vec<Timed> {
        let _ = self.shared.punts_ready.read();
        let punts = self.shared.scheduler.pop(most);
        if punts.len() == most {
            let _ = self.shared.punts_ready.write(1);
        }
        punts
    }

    /// Queues a frame for a port that exists. Returns whether there was room.
    pub fn send(&self, port: u32, frame: Bytes) -> bool {
        let is_queued = self.frames.try_send((port as usize - 1, frame)).is_ok();
        if !is_queued {
            self.count_drop(port);
        }
        let _ = self.shared.work_ready.write(1);
        is_queued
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
    samples: RingBuf<MapData>,
    outgoing: Receiver<(usize, Bytes)>,
    new_sockets: Receiver<(usize, Vec<Xsk>)>,
}

impl Worker {
    fn run(&mut self) {
        crate::privileges::shed_all();
        loop {
            let _ = self.shared.work_ready.read();
            if self.shared.stop.load(Ordering::SeqCst) {
                return;
            }
            self.new_sockets.try_iter().for_each(|(port, sockets)| self.sockets[port] = sockets);
            self.logger.flush();
            self.receive();
            let timeout = if self.send() { RETRY.into() } else { PollTimeout::NONE };
            let fds = self.sockets.iter().flatten().map(AsFd::as_fd).chain([
                self.shared.work_ready.as_fd(),
                self.logger.as_fd(),
                self.samples.as_fd(),
            ]);
            // An interrupted wait just runs the loop again.
            let _ = poll(
                &mut fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect::<Vec<_>>(),
                timeout,
            );
        }
    }

    fn receive(&mut self) {
        let (shared, now) = (&*self.shared, std::time::Instant::now());
        let mut deliver = |bytes: &[u8]| match Punted::parse(bytes) {
            Some(punted) => shared.scheduler.push(now, punted),
            None => _ = shared.truncated.fetch_add(1, Ordering::Relaxed),
        };
        let mut batch = || {
            self.sockets
                .iter_mut()
                .flatten()
                .map(|socket| socket.receive(&mut deliver))
                .sum::<usize>()
        };
        let frames: usize = (0..BATCHES).map(|_| batch()).take_while(|frames| *frames > 0).sum();
        let samples =
            (0..QUEUE).map_while(|_| self.samples.next().map(|sample| deliver(&sample))).count();
        if frames + samples > 0 {
            let _ = shared.punts_ready.write(1);
        }
    }

    /// Returns whether any frame is still waiting for its driver.
    fn send(&mut self) -> bool {
        for (port, frame) in self.outgoing.try_iter().take(QUEUE) {
            let sent = &self.shared.sent[port];
            let counter =
                if self.sockets[port][0].send(&frame) { &sent.transmitted } else { &sent.dropped };
            counter.fetch_add(1, Ordering::Relaxed);
        }
        self.sockets.iter_mut().fold(false, |waiting, sockets| sockets[0].flush() | waiting)
    }
}
