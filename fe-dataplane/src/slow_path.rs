//! The slow path, which carries frames between the ports and the CE.
//!
//! A [`Worker`] on a thread of its own serves the AF_XDP sockets.

mod shared;
mod worker;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};

use aya::maps::{MapData, RingBuf};
use crossbeam_channel::{Sender, bounded, unbounded};

use crate::ids::PortId;
use crate::sys::xsk::Xsk;
pub use shared::SlowPathState;
pub use worker::Logger;
use worker::{NewSockets, OUTGOING_FRAMES, Worker};

/// The control thread's handle on the AF_XDP thread. Dropping it stops that thread.
pub struct SlowPath {
    pub shared: Arc<SlowPathState>,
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
        let (outgoing, outgoing_receiver) = bounded(OUTGOING_FRAMES);
        let shared = Arc::new(SlowPathState::new(sockets.len(), outgoing)?);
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
        Ok(Self { shared, new_sockets, thread: Some(thread) })
    }

    /// A slow path without a thread. It receives nothing, and counts what it is to send as dropped.
    pub fn idle(port_count: usize) -> io::Result<Self> {
        // The channels have no receivers, so nothing can be sent on them.
        let (outgoing, _) = bounded(0);
        let (new_sockets, _) = bounded(0);
        let shared = Arc::new(SlowPathState::new(port_count, outgoing)?);
        Ok(Self { shared, new_sockets, thread: None })
    }

    /// Gives a port the sockets of its new interface.
    pub fn replace_sockets(&self, port: PortId, sockets: Vec<Xsk>) {
        // This fails only if there is no thread to use the sockets.
        let _ = self.new_sockets.send(NewSockets { port, sockets });
        self.shared.work_ready.raise();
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
