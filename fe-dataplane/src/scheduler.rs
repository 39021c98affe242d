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

    /// Up to `most` frames, one from each queue in turn.
    pub fn pop(&self, most: usize) -> Vec<Timed> {
        let (count, first) = (self.queues.len(), self.turn.load(Relaxed));
        let mut active: Vec<_> = (first..first + count).map(|turn| turn % count).collect();
        let (mut frames, mut bytes) = (Vec::with_capacity(most), [0; Queue::COUNT as usize]);
        while !active.is_empty() {
            active.retain(|&at| {
                let Some(Ok(timed)) =
                    (frames.len() < most).then(|| self.queues[at].ends.1.try_recv())
                else {
                    return false;
                };
                bytes[at] += timed.1.frame.len() as u32;
                self.turn.store(at + 1, Relaxed);
                frames.push(timed);
                true
            });
        }
        self.queues
            .iter()
            .zip(bytes)
            .for_each(|(queue, bytes)| _ = queue.bytes.fetch_sub(bytes, Relaxed));
        frames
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
        let order: Vec<_> = [3, 1000]
            .into_iter()
            .flat_map(|most| scheduler.pop(most))
            .map(|(_, punted)| punted.note.queue)
            .collect();
        assert_eq!((&order[..5], order.len()), (&[1, 5, 1, 5, 5][..], 258));
        assert!(scheduler.depths().all(|depth| depth.bytes == 0));
    }
}
