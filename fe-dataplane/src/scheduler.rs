//! GenericScheduler (RFC 6956 section 5.5.2): a bounded queue for each class of redirect, from the
//! AF_XDP thread to the control thread, served in turn.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

use std::time::Instant;

use crossbeam_channel::{Receiver, Sender, bounded};
use fe_abi::Queue;
use forces_proto::lfb::QueueDepth;

use crate::Punted;

/// The most bytes in one queue.
pub const QUEUE_BYTES: u32 = 1 << 20;
const QUEUE_PACKETS: usize = 1024;

/// A frame, and when it came.
pub type Timed = (Instant, Punted);

struct ClassQueue {
    ends: (Sender<Timed>, Receiver<Timed>),
    bytes: AtomicU32,
    overflowed: AtomicU64,
}

pub struct Scheduler {
    queues: [ClassQueue; Queue::COUNT as usize],
    /// The queue whose turn is next.
    turn: AtomicUsize,
}

impl Scheduler {
    pub fn new() -> Self {
        let queue = |_| ClassQueue {
            ends: bounded(QUEUE_PACKETS),
            bytes: AtomicU32::new(0),
            overflowed: AtomicU64::new(0),
        };
        Self { queues: std::array::from_fn(queue), turn: AtomicUsize::new(0) }
    }

    pub fn push(&self, now: Instant, punted: Punted) {
        let (queue, bytes) = (
            &self.queues[punted.note.queue as usize % self.queues.len()],
            punted.frame.len() as u32,
        );
        if queue.bytes.fetch_add(bytes, Relaxed) + bytes > QUEUE_BYTES
            || queue.ends.0.try_send((now, punted)).is_err()
        {
            queue.bytes.fetch_sub(bytes, Relaxed);
            queue.overflowed.fetch_add(1, Relaxed);
        }
    }

    pub fn pop(&self) -> Option<Timed> {
        (0..self.queues.len()).find_map(|_| {
            let queue = &self.queues[self.turn.fetch_add(1, Relaxed) % self.queues.len()];
            queue.ends.1.try_recv().ok().inspect(|(_, punted)| {
                _ = queue.bytes.fetch_sub(punted.frame.len() as u32, Relaxed)
            })
        })
    }

    pub fn depths(&self) -> impl Iterator<Item = QueueDepth> {
        (0..).zip(&self.queues).map(|(queue, one)| QueueDepth {
            queue,
            packets: one.ends.1.len() as u32,
            bytes: one.bytes.load(Relaxed),
        })
    }

    pub fn overflowed(&self, queue: u32) -> u64 {
        self.queues.get(queue as usize).map_or(0, |queue| queue.overflowed.load(Relaxed))
    }
}

#[cfg(test)]
mod tests {
    use fe_abi::Punt;

    use super::*;

    #[test]
    fn a_full_queue_drops_only_its_own_packets_and_delays_others_by_one() {
        let scheduler = Scheduler::new();
        let push = |queue| {
            scheduler.push(
                Instant::now(),
                Punted { note: Punt { queue, ..Punt::default() }, frame: vec![0; 4096].into() },
            )
        };
        (0..300).for_each(|_| push(5));
        (0..2).for_each(|_| push(1));
        assert_eq!((scheduler.overflowed(5), scheduler.overflowed(1)), (44, 0));
        assert_eq!(
            scheduler.depths().nth(5),
            Some(QueueDepth { queue: 5, packets: 256, bytes: QUEUE_BYTES })
        );
        let order: Vec<_> =
            std::iter::from_fn(|| scheduler.pop()).map(|(_, punted)| punted.note.queue).collect();
        assert_eq!((&order[..5], order.len()), (&[1, 5, 1, 5, 5][..], 258));
        assert!(scheduler.depths().all(|depth| depth.bytes == 0));
    }
}
