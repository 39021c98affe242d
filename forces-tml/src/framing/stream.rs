//! Messages back to back in a byte stream, where only their headers show where they end.

use std::io;

use bytes::Bytes;
use forces_proto::wire::{HEADER_SIZE, Header, MAX_MESSAGE};

use crate::error::{closed, invalid_data};

/// The size that the buffer starts at.
const FIRST_BUFFER: usize = 4096;

/// The receive buffer of a byte stream.
#[derive(Default)]
pub struct Stream {
    /// Doubles whenever a read fills it, until it can hold the largest message.
    buffer: Vec<u8>,
    /// The bytes `start..end` of the buffer have been read and not yet handed on.
    start: usize,
    end: usize,
    /// Whether a header had an impossible length, so that the next message cannot be found.
    out_of_sync: bool,
}

impl Stream {
    /// Whether [`Self::pop`] has a message or an error.
    pub fn is_ready(&self) -> bool {
        self.out_of_sync || self.complete_length().is_some()
    }

    /// Whether the last read filled the buffer.
    pub fn is_full(&self) -> bool {
        self.end == self.buffer.len()
    }

    /// Takes out the next message, if all of it has been read.
    pub fn pop(&mut self) -> io::Result<Option<Bytes>> {
        if self.out_of_sync {
            return Err(invalid_data("a message is shorter than its header"));
        }
        let Some(length) = self.complete_length() else { return Ok(None) };

        let frame = Bytes::copy_from_slice(&self.unread()[..length]);
        self.start += length;
        // A header that claims less than its own size is still handed on, so that the sender can
        // be told. Only the next call fails.
        self.out_of_sync = Header::claimed_length(&frame) != Some(length);
        Ok(Some(frame))
    }

    /// Calls `read` once with the free part of the buffer. Call this only when [`Self::is_ready`]
    /// is false, because otherwise no part may be free.
    pub fn fill(&mut self, read: impl FnOnce(&mut [u8]) -> io::Result<usize>) -> io::Result<()> {
        if self.is_full() {
            let size = (self.buffer.len() * 2).clamp(FIRST_BUFFER, MAX_MESSAGE);
            self.buffer.resize(size, 0);
        }
        self.buffer.copy_within(self.start..self.end, 0);
        self.end -= self.start;
        self.start = 0;

        let count = read(&mut self.buffer[self.end..])?;
        if count == 0 {
            return Err(closed());
        }
        self.end += count;
        Ok(())
    }

    fn unread(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// The length of the first buffered message, if all of it is there. At least [`HEADER_SIZE`].
    fn complete_length(&self) -> Option<usize> {
        let unread = self.unread();
        let length = Header::claimed_length(unread)?.max(HEADER_SIZE);
        (length <= unread.len()).then_some(length)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{ErrorKind, Read};

    use super::*;

    /// `length` bytes that start like a message of `claimed` bytes.
    fn message(claimed: usize, length: usize) -> Vec<u8> {
        let words = u16::try_from(claimed / 4).unwrap();
        let mut bytes: Vec<_> = (0..=u8::MAX).cycle().take(length).collect();
        bytes[2..4].copy_from_slice(&words.to_be_bytes());
        bytes
    }

    /// The messages in `input` when no read exceeds `read_size`, and the error that follows them.
    fn read_all(mut input: &[u8], read_size: u64) -> (Vec<Bytes>, ErrorKind) {
        let mut stream = Stream::default();
        let mut frames = Vec::new();
        loop {
            while !stream.is_ready() {
                if let Err(error) = stream.fill(|buffer| (&mut input).take(read_size).read(buffer))
                {
                    return (frames, error.kind());
                }
            }
            match stream.pop() {
                Ok(frame) => frames.push(frame.unwrap()),
                Err(error) => return (frames, error.kind()),
            }
        }
    }

    #[test]
    fn messages_are_found_however_the_reads_cut_them() {
        let messages = [24, 4096, MAX_MESSAGE, 28, MAX_MESSAGE].map(|size| message(size, size));
        for read_size in [3, 1500, u64::MAX] {
            let (frames, end) = read_all(&messages.concat(), read_size);
            assert!(frames == messages, "with reads of {read_size}");
            assert_eq!(end, ErrorKind::UnexpectedEof);
        }
    }

    #[test]
    fn a_header_with_an_impossible_length_is_handed_on_and_ends_the_stream() {
        let impossible = message(8, HEADER_SIZE);
        let input = [impossible.clone(), message(24, 24)].concat();
        assert_eq!(read_all(&input, u64::MAX), (vec![impossible.into()], ErrorKind::InvalidData));
    }
}
