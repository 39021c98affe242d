//! The ordinary packets that wait for the link. Packets of network control pass them.

use std::collections::VecDeque;

use bytes::Bytes;

/// Beyond this many bytes, further messages are dropped.
const MAX_BYTES: usize = 4 << 20;

/// Encoded messages, oldest first.
#[derive(Default)]
pub struct Backlog {
    frames: VecDeque<Bytes>,
    /// The sum of the lengths of `frames`.
    bytes: usize,
}

impl Backlog {
    /// Returns false if the message was dropped.
    pub fn push(&mut self, frame: Bytes) -> bool {
        if self.bytes > MAX_BYTES {
            return false;
        }
        self.bytes += frame.len();
        self.frames.push_back(frame);
        true
    }

    pub fn pop(&mut self) -> Option<Bytes> {
        let frame = self.frames.pop_front()?;
        self.bytes -= frame.len();
        Some(frame)
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }
}
