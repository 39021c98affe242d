//! GenericScheduler (RFC 6956 section 5.5.2): a bounded queue for each class of redirect, from the
//! AF_XDP thread to the link thread. The urgent queues are served in turn, and then the others.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender, bounded};
use fe_abi::Queue;
use forces_proto::lfb::QueueDepth;

use crate::punted::Punted;

/// The most bytes in one queue.
pub const QUEUE_BYTES: u32 = 1 << 20;
/// The most frames in one queue.
const QUEUE_PACKETS: usize = 1024;
const QUEUE_COUNT: usize = Queue::COUNT as usize;

/// The time at which a frame came out of its socket, and the frame.
pub type Timed = (Instant, Punted);

/// The queue of one class of redirect.
struct ClassQueue {
    sender: Sender<Timed>,
    receiver: Receiver<Timed>,
    /// The bytes in the queue. A frame is added here before it enters the channel, and subtracted
    /// after it has left, so the count never falls below zero.
    bytes: AtomicU32,
    /// How many frames have been dropped because the queue was full.
    overflowed: AtomicU64,
}

impl ClassQueue {
    fn new() -> Self {
        let (sender, receiver) = bounded(QUEUE_PACKETS);
        Self { sender, receiver, bytes: AtomicU32::new(0), overflowed: AtomicU64::new(0) }
    }

    fn push(&self, now: Instant, punted: Punted) {
        let length = punted.frame.len() as u32;
        let bytes_before = self.bytes.fetch_add(length, Relaxed);
        let has_room = bytes_before + length <= QUEUE_BYTES;
        if has_room && self.sender.try_send((now, punted)).is_ok() {
            return;
        }

        self.bytes.fetch_sub(length, Relaxed);
        self.overflowed.fetch_add(1, Relaxed);
    }
}

/// The queues of all classes. The AF_XDP thread pushes frames, and the link thread pops them.
pub struct Scheduler {
    /// Indexed by the number of a [`Queue`].
    queues: [ClassQueue; QUEUE_COUNT],
    /// The queue whose turn is next, modulo the number of queues.
    turn: AtomicUsize,
    /// The urgent queue whose turn is next, modulo the number of queues.
    urgent_turn: AtomicUsize,
}

impl Scheduler {
    pub fn new() -> Self {
        Self {
            queues: std::array::from_fn(|_| ClassQueue::new()),
            turn: AtomicUsize::new(0),
            urgent_turn: AtomicUsize::new(0),
        }
    }

    /// Queues a frame in its class. If that queue is full, the frame is dropped and counted.
    pub fn push(&self, now: Instant, punted: Punted) {
        let index = punted.note.queue as usize % QUEUE_COUNT;
        self.queues[index].push(now, punted);
    }

    /// Takes up to `most` frames, first from the urgent queues.
    pub fn pop(&self, most: usize) -> Vec<Timed> {
        let mut frames = Vec::with_capacity(most);
        self.pop_in_turn(true, most, &mut frames);
        self.pop_in_turn(false, most, &mut frames);
        frames
    }

    /// Fills `frames` up to `most` from the urgent queues or from the others, one from each in turn.
    fn pop_in_turn(&self, urgent: bool, most: usize, frames: &mut Vec<Timed>) {
        let turn = if urgent { &self.urgent_turn } else { &self.turn };
        let first = turn.load(Relaxed);
        // The queues that have not been found empty, in the order of their turns.
        let mut turns: VecDeque<usize> =
            (first..first + QUEUE_COUNT).map(|turn| turn % QUEUE_COUNT).collect();
        turns.retain(|index| Queue::URGENT.iter().any(|queue| *queue as usize == *index) == urgent);

        let mut bytes_taken = [0; QUEUE_COUNT];
        while frames.len() < most
            && let Some(index) = turns.pop_front()
        {
            let Ok((time, punted)) = self.queues[index].receiver.try_recv() else { continue };
            bytes_taken[index] += punted.frame.len() as u32;
            frames.push((time, punted));
            turn.store(index + 1, Relaxed);
            turns.push_back(index);
        }

        for (queue, bytes) in self.queues.iter().zip(bytes_taken) {
            queue.bytes.fetch_sub(bytes, Relaxed);
        }
    }

    /// What waits in each queue.
    pub fn depths(&self) -> impl Iterator<Item = QueueDepth> {
        (0..).zip(&self.queues).map(|(number, queue)| QueueDepth {
            queue: number,
            packets: queue.receiver.len() as u32,
            bytes: queue.bytes.load(Relaxed),
        })
    }

    /// How many frames the queue with this number has dropped because it was full.
    pub fn overflowed(&self, queue: u32) -> u64 {
        self.queues.get(queue as usize).map_or(0, |queue| queue.overflowed.load(Relaxed))
    }
}

#[cfg(test)]
mod tests {
    use fe_abi::Punt;

    use super::*;

    fn push(scheduler: &Scheduler, queue: u32, count: usize, length: usize) {
        for _ in 0..count {
            let note = Punt { queue, ..Punt::default() };
            scheduler.push(Instant::now(), Punted { note, frame: vec![0; length].into() });
        }
    }

    /// Pops frames, and returns the queue of each.
    fn pop(scheduler: &Scheduler, most: usize) -> Vec<u32> {
        scheduler.pop(most).iter().map(|(_, punted)| punted.note.queue).collect()
    }

    #[test]
    fn a_full_queue_drops_only_its_own_packets_and_delays_others_by_one() {
        let scheduler = Scheduler::new();
        push(&scheduler, 5, 300, 4096);
        push(&scheduler, 1, 2, 4096);
        assert_eq!(scheduler.overflowed(5), 44);
        assert_eq!(scheduler.overflowed(1), 0);
        assert_eq!(
            scheduler.depths().nth(5),
            Some(QueueDepth { queue: 5, packets: 256, bytes: QUEUE_BYTES })
        );

        assert_eq!(pop(&scheduler, 3), [1, 5, 1]);
        assert_eq!(pop(&scheduler, 1000), [5; 255]);
        assert!(scheduler.depths().all(|depth| depth.bytes == 0));
    }

    #[test]
    fn small_packets_fill_a_queue_by_their_number() {
        let scheduler = Scheduler::new();
        push(&scheduler, 0, QUEUE_PACKETS + 3, 60);
        assert_eq!(scheduler.overflowed(0), 3);
        assert_eq!(scheduler.depths().next().unwrap().bytes, QUEUE_PACKETS as u32 * 60);
    }

    #[test]
    fn the_urgent_queues_go_first_and_take_turns() {
        let scheduler = Scheduler::new();
        for queue in [Queue::Local, Queue::Transit, Queue::Bfd, Queue::LinkRouting] {
            push(&scheduler, queue as u32, 2, 60);
        }
        assert_eq!(pop(&scheduler, 1), [13]);
        assert_eq!(pop(&scheduler, 10), [15, 13, 15, 1, 12, 1, 12]);
    }

    #[test]
    fn the_turn_carries_over_from_one_call_to_the_next() {
        let scheduler = Scheduler::new();
        push(&scheduler, 0, 2, 60);
        push(&scheduler, 11, 2, 60);
        for queue in [0, 11, 0, 11] {
            assert_eq!(pop(&scheduler, 1), [queue]);
        }
    }
}
