//! The control thread's end of the slow path, which carries frames between the ports and the CE.
//!
//! A [`Worker`] on a thread of its own serves the AF_XDP sockets.

mod shared;
mod worker;

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};

use aya::maps::{MapData, RingBuf};
use bytes::Bytes;
use crossbeam_channel::{Sender, bounded, unbounded};

use crate::ids::PortId;
use crate::scheduler::Timed;
use crate::sys::xsk::Xsk;
pub use shared::SlowPathState;
pub use worker::Logger;
use worker::{NewSockets, OUTGOING_FRAMES, Outgoing, Worker};

/// The control thread's handle on the AF_XDP thread. Dropping it stops that thread.
pub struct SlowPath {
    pub shared: Arc<SlowPathState>,
    outgoing: Sender<Outgoing>,
    new_sockets: Sender<NewSockets>,
    /// `None` in a slow path that is [idle](Self::idle).
    thread: Option<JoinHandle<()>>,
}

impl SlowPath {
    /// Starts the AF_XDP thread. `sockets` has the sockets of each port, at least one for each.
    pub fn start(
        sockets: Vec<Vec<Xsk>>,
        samples: RingBuf<MapData>,
        logger: Logger,
    ) -> io::Result<Self> {
        let shared = Arc::new(SlowPathState::new(sockets.len())?);
        let (outgoing, outgoing_receiver) = bounded(OUTGOING_FRAMES);
        let (new_sockets, new_sockets_receiver) = unbounded();

        let worker = Worker {
            shared: shared.clone(),
            sockets,
            logger,
            samples,
            outgoing: outgoing_receiver,
            new_sockets: new_sockets_receiver,
        };
        let thread = thread::Builder::new().name("forces-xsk".into()).spawn(|| worker.run())?;
        Ok(Self { shared, outgoing, new_sockets, thread: Some(thread) })
    }

    /// A slow path without a thread. It receives nothing, and counts what it is to send as dropped.
    pub fn idle(port_count: usize) -> io::Result<Self> {
        let shared = Arc::new(SlowPathState::new(port_count)?);
        // The channels have no receivers, so nothing can be sent on them.
        let (outgoing, _) = bounded(0);
        let (new_sockets, _) = bounded(0);
        Ok(Self { shared, outgoing, new_sockets, thread: None })
    }

    /// Gives a port the sockets of its new interface.
    pub fn replace_sockets(&self, port: PortId, sockets: Vec<Xsk>) {
        // This fails only if there is no thread to use the sockets.
        let _ = self.new_sockets.send(NewSockets { port, sockets });
        self.shared.work_ready.raise();
    }

    /// A descriptor that is readable when [`Self::receive`] may have frames.
    pub fn ready(&self) -> BorrowedFd<'_> {
        self.shared.punts_ready.as_fd()
    }

    /// Takes up to `most` frames for the CE.
    pub fn receive(&self, most: usize) -> Vec<Timed> {
        // Clearing first means that a frame which comes during the call raises the signal again.
        self.shared.punts_ready.clear();
        let punts = self.shared.scheduler.pop(most);
        if punts.len() == most {
            // More frames may be waiting.
            self.shared.punts_ready.raise();
        }
        punts
    }

    /// Queues a frame for a port. Returns whether there was room; if not, the drop is counted.
    pub fn send(&self, port: PortId, frame: Bytes) -> bool {
        let is_queued = self.outgoing.try_send(Outgoing { port, frame }).is_ok();
        if !is_queued {
            self.count_drop(port);
        }
        self.shared.work_ready.raise();
        is_queued
    }

    /// Counts a frame that was meant for a port and has not been sent.
    pub fn count_drop(&self, port: PortId) {
        self.shared.count_dropped(port);
    }
}

impl Drop for SlowPath {
    fn drop(&mut self) {
        self.shared.stop.store(true, Ordering::SeqCst);
        self.shared.work_ready.raise();
        if let Some(thread) = self.thread.take() {
            // A panic of the thread has been reported already.
            let _ = thread.join();
        }
    }
}
