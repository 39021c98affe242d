//! The queues, counters and signals that the AF_XDP thread shares with the others.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use bytes::Bytes;
use crossbeam_channel::Sender;
use forces_proto::is_network_control;
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::worker::{ORDINARY_FRAMES, Outgoing};
use crate::ids::PortId;
use crate::punted::Punted;
use crate::scheduler::{Scheduler, Timed};

/// The state of the slow path that several threads use.
pub struct SlowPathState {
    /// Wakes the thread that takes frames to the CE: the scheduler may have frames.
    pub(super) punts_ready: Signal,
    /// Wakes the AF_XDP thread: it has frames to send or new sockets, or is to stop.
    pub(super) work_ready: Signal,
    pub(super) stop: AtomicBool,
    outgoing: Sender<Outgoing>,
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
    pub(super) fn new(port_count: usize, outgoing: Sender<Outgoing>) -> io::Result<Self> {
        Ok(Self {
            punts_ready: Signal::new()?,
            work_ready: Signal::new()?,
            stop: AtomicBool::new(false),
            outgoing,
            scheduler: Scheduler::new(),
            truncated: AtomicU64::new(0),
            sent: (0..port_count).map(|_| Sent::default()).collect(),
        })
    }

    /// A descriptor that is readable when [`Self::receive`] may have frames.
    pub fn ready(&self) -> BorrowedFd<'_> {
        self.punts_ready.as_fd()
    }

    /// Takes up to `most` frames for the CE.
    pub fn receive(&self, most: usize) -> Vec<Timed> {
        // Clearing first means that a frame which comes during the call raises the signal again.
        self.punts_ready.clear();
        let punts = self.scheduler.pop(most);
        if punts.len() == most {
            // More frames may be waiting.
            self.punts_ready.raise();
        }
        punts
    }

    /// Queues a frame for a port. Returns whether there was room; if not, the drop is counted.
    pub fn send(&self, port: PortId, frame: Bytes) -> bool {
        let is_admitted = self.outgoing.len() < ORDINARY_FRAMES || is_network_control(&frame);
        let is_queued = is_admitted && self.outgoing.try_send(Outgoing { port, frame }).is_ok();
        if !is_queued {
            self.count_dropped(port);
        }
        self.work_ready.raise();
        is_queued
    }

    /// Queues a frame from the XDP program for the CE. `bytes` starts with its note.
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

    /// Counts a frame that was meant for a port and has not been sent.
    pub fn count_dropped(&self, port: PortId) {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::slow_path::worker::OUTGOING_FRAMES;

    #[test]
    fn a_flood_of_outgoing_frames_leaves_room_for_network_control() {
        let (outgoing, _receiver) = crossbeam_channel::bounded(OUTGOING_FRAMES);
        let state = SlowPathState::new(1, outgoing).unwrap();
        let send = |traffic_class: u8| {
            let frame = [&[2; 12][..], &[0x08, 0x00, 0x45, traffic_class], &[17; 44]].concat();
            state.send(PortId::new(1), frame.into())
        };

        assert_eq!((0..OUTGOING_FRAMES).filter(|_| send(0)).count(), ORDINARY_FRAMES);
        assert!(send(0xc0));
    }
}
