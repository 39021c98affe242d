//! Messages in SCTP user messages, which are called records here.

use std::io;

use bytes::Bytes;
use forces_proto::wire::{Header, MAX_MESSAGE};

use super::Received;
use crate::error::{closed, invalid_data};
use crate::sctp::{Piece, RecordId};

/// The largest record that is accepted. A record may hold several ForCES messages.
const MAX_RECORD: usize = 4 * MAX_MESSAGE;

/// The most bytes in one read.
const READ_SIZE: usize = 1 << 16;

/// The receive buffers of an SCTP association.
#[derive(Default)]
pub struct Records {
    /// The space that each read goes into.
    read_buffer: Vec<u8>,
    /// The pieces so far of the record `partial_id`.
    partial: Vec<u8>,
    partial_id: RecordId,
    /// The part of the last complete record that has not been handed on, and that record's PPID.
    complete: Bytes,
    ppid: u32,
}

impl Records {
    /// Whether [`Self::pop`] has a message.
    pub fn is_ready(&self) -> bool {
        !self.complete.is_empty()
    }

    /// Takes the next message out of the last complete record.
    pub fn pop(&mut self) -> Option<Received> {
        let frame = Header::split_record(&mut self.complete)?;
        Some(Received { frame, ppid: Some(self.ppid) })
    }

    /// Calls `read` once for a piece of a record. Call this only when [`Self::is_ready`] is false,
    /// because a new record replaces the last one.
    pub fn fill(&mut self, read: impl FnOnce(&mut [u8]) -> io::Result<Piece>) -> io::Result<()> {
        self.read_buffer.resize(READ_SIZE, 0);
        let piece = read(&mut self.read_buffer)?;
        if piece.length == 0 {
            return Err(closed());
        }

        // Under partial reliability, the sender may have given the last record up half way.
        if piece.record != self.partial_id {
            self.partial.clear();
            self.partial_id = piece.record;
        }
        self.partial.extend_from_slice(&self.read_buffer[..piece.length]);
        if self.partial.len() > MAX_RECORD {
            return Err(invalid_data(format!("an SCTP message exceeds {MAX_RECORD} bytes")));
        }

        if piece.ends_record {
            self.complete = std::mem::take(&mut self.partial).into();
            self.ppid = piece.ppid;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PPID: u32 = 21;

    /// A message that is only a header, filled with `mark`.
    fn message(mark: u8) -> Vec<u8> {
        [&[0x10, 0x0f, 0, 6][..], &[mark; 20]].concat()
    }

    fn received(mark: u8) -> Option<Received> {
        Some(Received { frame: message(mark).into(), ppid: Some(PPID) })
    }

    fn feed(
        records: &mut Records,
        sequence: u16,
        bytes: &[u8],
        ends_record: bool,
    ) -> io::Result<()> {
        records.fill(|buffer| {
            buffer[..bytes.len()].copy_from_slice(bytes);
            let record = RecordId { stream: 0, sequence };
            Ok(Piece { length: bytes.len(), ends_record, record, ppid: PPID })
        })
    }

    #[test]
    fn a_record_may_come_in_pieces_and_hold_several_messages() {
        let record = [message(1), message(2)].concat();
        let mut records = Records::default();

        feed(&mut records, 7, &record[..30], false).unwrap();
        assert!(!records.is_ready());

        feed(&mut records, 7, &record[30..], true).unwrap();
        assert_eq!(records.pop(), received(1));
        assert_eq!(records.pop(), received(2));
        assert_eq!(records.pop(), None);
    }

    #[test]
    fn an_abandoned_record_does_not_spoil_the_next() {
        let mut records = Records::default();
        feed(&mut records, 7, &message(1)[..10], false).unwrap();
        feed(&mut records, 8, &message(2), true).unwrap();
        assert_eq!(records.pop(), received(2));
    }

    #[test]
    fn an_endless_record_is_refused() {
        let piece = vec![0; READ_SIZE];
        let mut records = Records::default();
        for _ in 0..MAX_RECORD / READ_SIZE {
            feed(&mut records, 0, &piece, false).unwrap();
        }
        let error = feed(&mut records, 0, &piece, false).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::InvalidData);
    }
}
