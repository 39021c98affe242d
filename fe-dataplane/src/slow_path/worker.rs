//! The thread that serves the AF_XDP sockets, the ring buffer of samples and the program's log.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use aya::maps::{MapData, RingBuf};
use bytes::Bytes;
use crossbeam_channel::Receiver;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::shared::SlowPathState;
use crate::ids::PortId;
use crate::sys::xsk::Xsk;

/// The most frames that wait to be sent to the ports. More are dropped and counted.
pub const OUTGOING_FRAMES: usize = ORDINARY_FRAMES + 1024;
/// While this many frames wait, only those of network control are added.
pub const ORDINARY_FRAMES: usize = 4096;
/// The most batches that each socket delivers before the link thread is woken.
const BATCHES_PER_TURN: usize = 8;
/// The most samples that are delivered before the link thread is woken.
const SAMPLES_PER_TURN: usize = 4096;
/// How soon to retry frames that a driver has not taken.
const RETRY_MILLISECONDS: u8 = 10;
/// The queue whose socket has frames for sending.
const SENDING_QUEUE: usize = 0;

/// Passes the XDP program's log records to the process's logger.
pub type Logger = aya_log::EbpfLogger<&'static dyn log::Log>;

/// A frame on its way to a port.
pub struct Outgoing {
    pub port: PortId,
    pub frame: Bytes,
}

/// The sockets of a port's new interface.
pub struct NewSockets {
    pub port: PortId,
    pub sockets: Vec<Xsk>,
}

/// What the AF_XDP thread owns.
pub struct Worker {
    pub shared: Arc<SlowPathState>,
    /// Indexed by [`PortId::index`], then by queue. Each port has at least one socket.
    pub sockets: Vec<Vec<Xsk>>,
    pub logger: Logger,
    pub samples: RingBuf<MapData>,
    pub outgoing: Receiver<Outgoing>,
    pub new_sockets: Receiver<NewSockets>,
}

impl Worker {
    /// Serves the sockets until the control thread asks for a stop.
    pub fn run(mut self) {
        fe_host::privileges::shed_all();

        loop {
            // Clearing first means that work which comes during this turn causes another turn.
            self.shared.work_ready.clear();
            if self.shared.stop.load(Ordering::SeqCst) {
                return;
            }

            for NewSockets { port, sockets } in self.new_sockets.try_iter() {
                self.sockets[port.index()] = sockets;
            }
            self.logger.flush();
            self.receive();
            self.send();

            let has_unsent = self.flush();
            let timeout = if has_unsent { RETRY_MILLISECONDS.into() } else { PollTimeout::NONE };
            self.wait(timeout);
        }
    }

    /// Passes frames and samples to the scheduler, and wakes the link thread if there were any.
    fn receive(&mut self) {
        let now = Instant::now();
        let frames = self.receive_frames(now);
        let samples = self.receive_samples(now);
        if frames + samples > 0 {
            self.shared.punts_ready.raise();
        }
    }

    /// Takes a batch from each socket in turn. Returns the number of frames.
    fn receive_frames(&mut self, now: Instant) -> usize {
        let mut total = 0;
        for _ in 0..BATCHES_PER_TURN {
            let mut frames = 0;
            for socket in self.sockets.iter_mut().flatten() {
                frames += socket.receive(|bytes| self.shared.deliver(now, bytes));
            }
            if frames == 0 {
                break;
            }
            total += frames;
        }
        total
    }

    /// Returns the number of samples.
    fn receive_samples(&mut self, now: Instant) -> usize {
        let mut count = 0;
        while count < SAMPLES_PER_TURN
            && let Some(sample) = self.samples.next()
        {
            self.shared.deliver(now, &sample);
            count += 1;
        }
        count
    }

    /// Gives the CE's frames to the sockets.
    fn send(&mut self) {
        for Outgoing { port, frame } in self.outgoing.try_iter().take(OUTGOING_FRAMES) {
            let socket = &mut self.sockets[port.index()][SENDING_QUEUE];
            if socket.send(&frame) {
                self.shared.count_transmitted(port);
            } else {
                self.shared.count_dropped(port);
            }
        }
    }

    /// Has the drivers send what is queued. Returns whether any frame still waits for its driver.
    fn flush(&mut self) -> bool {
        let mut has_unsent = false;
        for sockets in &mut self.sockets {
            if sockets[SENDING_QUEUE].flush() {
                has_unsent = true;
            }
        }
        has_unsent
    }

    /// Sleeps until there is work, or until `timeout` has passed.
    fn wait(&self, timeout: PollTimeout) {
        let sockets = self.sockets.iter().flatten().map(AsFd::as_fd);
        let others = [self.shared.work_ready.as_fd(), self.logger.as_fd(), self.samples.as_fd()];
        let mut fds: Vec<_> =
            sockets.chain(others).map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        // An interrupted wait just runs the loop again.
        let _ = poll(&mut fds, timeout);
    }
}
