//! The thread that takes Linux's frames to the FE.
//!
//! A TAP device has one queue, and drops any frame that finds it full. So the pump empties that queue
//! faster than it sends. The routing protocols' frames are sent as they are read, and the others wait
//! in a backlog, where only they can be dropped.

use std::collections::{BTreeSet, VecDeque};
use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use forces_image::Link;
use forces_proto::lfb::{RedirectIn, metadata};
use forces_proto::wire::Redirect;
use forces_tml::Waker;
use parking_lot::Mutex;

use super::addresses::OwnAddresses;
use super::control_traffic::{Traffic, classify};
use super::device::Tap;
use super::peers::Peers;
use super::set::TapSet;
use crate::fe::MirroredFe;

/// Frames that are read from one device before the next device gets a turn.
const READ_TURN: usize = 512;
/// Frames of one device's backlog that are sent before the next device gets a turn.
const SEND_TURN: usize = 64;
/// The most bytes in one device's backlog.
const BACKLOG_BYTES: usize = 1 << 20;
/// No TAP device sends a longer frame.
const MAX_FRAME: usize = 1 << 16;
/// The least time between two warnings of dropped frames.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// Keeps frames in their devices while the FE would drop them. It starts closed.
pub struct Gate {
    state: Mutex<GateState>,
    /// Tells the pump of a change.
    waker: Waker,
}

#[derive(Clone, Default, PartialEq)]
struct GateState {
    is_open: bool,
    /// The ports that the FE has disabled.
    closed_ports: BTreeSet<u32>,
}

impl Gate {
    pub fn new() -> io::Result<Self> {
        Ok(Self { state: Mutex::default(), waker: Waker::new()? })
    }

    pub fn set_open(&self, is_open: bool) {
        if std::mem::replace(&mut self.state.lock().is_open, is_open) != is_open {
            self.waker.wake();
        }
    }

    pub fn set_closed_ports(&self, ports: BTreeSet<u32>) {
        let mut state = self.state.lock();
        if state.closed_ports != ports {
            state.closed_ports = ports;
            self.waker.wake();
        }
    }
}

impl GateState {
    fn passes(&self, link: Link) -> bool {
        self.is_open && !self.closed_ports.contains(&link.physical_port())
    }
}

/// What a pump shares with other threads.
#[derive(Clone)]
pub struct PumpContext {
    pub fe: Arc<dyn MirroredFe>,
    pub gate: Arc<Gate>,
    pub peers: Arc<Mutex<Peers>>,
    /// Tells the follower of a new peer.
    pub follower: Waker,
}

/// Dropping it stops the thread.
pub struct Pump {
    stop: Waker,
    thread: Option<JoinHandle<()>>,
}

impl Pump {
    /// Must be called in the devices' namespace.
    pub fn start(taps: TapSet, context: PumpContext) -> io::Result<Self> {
        let stop = Waker::new()?;
        let sources = taps.by_link.into_iter().map(|(link, tap)| Source::new(link, tap)).collect();
        let worker = Worker {
            context,
            addresses: OwnAddresses::open()?,
            buffer: vec![0; MAX_FRAME],
            dropped: 0,
            next_warning: Instant::now(),
        };
        let thread = thread::Builder::new().name("forces-tap".into()).spawn({
            let stop = stop.clone();
            move || worker.run(sources, &stop)
        })?;
        Ok(Self { stop, thread: Some(thread) })
    }
}

impl Drop for Pump {
    fn drop(&mut self) {
        self.stop.wake();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// A device that the pump reads.
struct Source {
    link: Link,
    tap: Arc<Tap>,
    backlog: Backlog,
    is_deleted: bool,
}

impl Source {
    fn new(link: Link, tap: Arc<Tap>) -> Self {
        Self { link, tap, backlog: Backlog::default(), is_deleted: false }
    }
}

/// Frames that wait to be sent.
#[derive(Default)]
struct Backlog {
    frames: VecDeque<Vec<u8>>,
    bytes: usize,
}

impl Backlog {
    /// Returns whether there was room.
    fn push(&mut self, frame: &[u8]) -> bool {
        let has_room = self.bytes + frame.len() <= BACKLOG_BYTES;
        if has_room {
            self.bytes += frame.len();
            self.frames.push_back(frame.to_vec());
        }
        has_room
    }

    fn pop(&mut self) -> Option<Vec<u8>> {
        let frame = self.frames.pop_front()?;
        self.bytes -= frame.len();
        Some(frame)
    }
}

struct Worker {
    context: PumpContext,
    addresses: OwnAddresses,
    buffer: Vec<u8>,
    /// Frames that have found their backlog full since the last warning.
    dropped: u64,
    next_warning: Instant,
}

impl Worker {
    fn run(mut self, mut sources: Vec<Source>, stop: &Waker) {
        let gate = self.context.gate.clone();
        loop {
            let state = gate.state.lock().clone();
            // A device that has been deleted would be ready for ever.
            sources.retain(|source| !source.is_deleted);
            let open: Vec<_> =
                sources.iter_mut().filter(|source| state.passes(source.link)).collect();

            let mut fds = vec![stop.as_fd(), gate.waker.as_fd(), self.addresses.as_fd()];
            fds.extend(open.iter().map(|source| source.tap.as_fd()));
            let has_backlog = open.iter().any(|source| !source.backlog.frames.is_empty());
            let Ok(ready) = forces_tml::wait(&fds, has_backlog.then(Instant::now)) else { return };
            let [false, has_gate_changed, have_addresses_changed, ready @ ..] = &ready[..] else {
                return;
            };
            if *has_gate_changed {
                gate.waker.reset();
                continue;
            }
            if *have_addresses_changed {
                self.addresses.listen();
            }

            let now = Instant::now();
            self.addresses.refresh(now);
            for (source, is_ready) in open.into_iter().zip(ready) {
                if *is_ready {
                    self.read_frames(source, now);
                }
                for frame in std::iter::from_fn(|| source.backlog.pop()).take(SEND_TURN) {
                    self.send(source.link, frame);
                }
            }
            self.warn_of_drops(now);
        }
    }

    /// Reads one turn of a device's frames.
    fn read_frames(&mut self, source: &mut Source, now: Instant) {
        for _ in 0..READ_TURN {
            let frame = match source.tap.receive(&mut self.buffer) {
                Ok(length) => &self.buffer[..length],
                Err(error) => {
                    source.is_deleted =
                        !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted);
                    return;
                }
            };
            match classify(frame, self.addresses.all()) {
                Traffic::Session(peer) => {
                    if self.context.peers.lock().note(peer, now) {
                        self.context.follower.wake();
                    }
                    self.send(source.link, frame.to_vec());
                }
                Traffic::Control => self.send(source.link, frame.to_vec()),
                Traffic::Other => {
                    if !source.backlog.push(frame) {
                        self.dropped += 1;
                    }
                }
            }
        }
    }

    fn send(&self, link: Link, mut frame: Vec<u8>) {
        link.insert_tags(&mut frame);
        let output = RedirectIn::to_port(link.physical_port());
        self.context.fe.send_packet(Redirect::new(frame).with(metadata::RedirectIndex, output));
    }

    fn warn_of_drops(&mut self, now: Instant) {
        if self.dropped > 0 && self.next_warning <= now {
            let frames = std::mem::take(&mut self.dropped);
            tracing::warn!(frames, "Linux sends faster than the FE takes, so frames are dropped");
            self.next_warning = now + WARNING_INTERVAL;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_backlog_takes_frames_again_once_it_has_sent_some() {
        let mut backlog = Backlog::default();
        assert!(backlog.push(&vec![1; BACKLOG_BYTES - 60]));
        assert!(backlog.push(&[2; 60]));
        assert!(!backlog.push(&[3; 60]));
        assert_eq!(backlog.pop().unwrap()[0], 1);
        assert!(backlog.push(&[4; 60]));
    }

    #[test]
    fn a_closed_port_holds_its_vlans_back_too() {
        let mut gate = GateState { is_open: false, closed_ports: [2].into() };
        assert!(!gate.passes(1.into()));
        gate.is_open = true;
        assert!(gate.passes(1.into()));
        assert!(!gate.passes(Link::service(2, 10).unwrap()));
    }
}
