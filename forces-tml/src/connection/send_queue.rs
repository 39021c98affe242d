//! The messages that wait for room in a socket.

use std::collections::VecDeque;
use std::io::IoSlice;

use bytes::{Buf, Bytes};

/// Unsent messages, oldest first. The first one may have been sent in part.
#[derive(Default)]
pub struct SendQueue {
    frames: VecDeque<Bytes>,
    /// The sum of the lengths of `frames`.
    bytes: usize,
}

impl SendQueue {
    /// The number of unsent bytes.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    pub fn push(&mut self, frame: Bytes) {
        self.bytes += frame.len();
        self.frames.push_back(frame);
    }

    /// The first `count` messages, for a vectored write.
    pub fn slices(&self, count: usize) -> Vec<IoSlice<'_>> {
        self.frames.iter().take(count).map(|frame| IoSlice::new(frame)).collect()
    }

    /// Removes the bytes that a write of [`Self::slices`] has taken.
    pub fn consume(&mut self, mut written: usize) {
        self.bytes -= written;
        while let Some(frame) = self.frames.pop_front_if(|frame| frame.len() <= written) {
            written -= frame.len();
        }
        if let Some(frame) = self.frames.front_mut() {
            frame.advance(written);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_may_end_inside_a_message() {
        let mut queue = SendQueue::default();
        for frame in ["one", "two", "three"] {
            queue.push(frame.into());
        }

        queue.consume(4);
        assert_eq!(queue.bytes(), 7);
        assert_eq!(queue.frames, ["wo", "three"]);
        assert_eq!(queue.slices(1).len(), 1);

        queue.consume(7);
        assert!(queue.is_empty());
        assert!(queue.frames.is_empty());
    }
}
