//! Puts the segments of one direction of a TCP connection in order, and cuts them into messages.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use bytes::BytesMut;
use etherparse::TcpSlice;
use forces_proto::wire::{HEADER_SIZE, Header};

use crate::{Captured, Item, MAX_HELD, Origin};

/// The first byte of every message: version 1, and four reserved bits.
const MESSAGE_START: u8 = 0x10;

/// Added to a flow's first sequence number, so that earlier bytes have positions too.
const POSITION_BIAS: u64 = 1 << 32;

/// The parts of a TCP segment that matter for reassembly.
pub struct Segment<'a> {
    /// The sequence number of the payload's first byte.
    sequence: u32,
    syn: bool,
    payload: &'a [u8],
}

impl<'a> Segment<'a> {
    /// Reads a segment from its TCP header on. Returns `None` if the header is malformed.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let segment = TcpSlice::from_slice(bytes).ok()?;
        let mut sequence = segment.sequence_number();
        // A SYN takes a sequence number of its own, ahead of the payload.
        if segment.syn() {
            sequence = sequence.wrapping_add(1);
        }
        Some(Self { sequence, syn: segment.syn(), payload: segment.payload() })
    }
}

/// One direction of a TCP connection.
///
/// A byte's *position* is its sequence number, extended to 64 bits so that it does not wrap.
#[derive(Default)]
pub struct StreamReassembler {
    /// The sequence number that follows the connection's SYN, if the capture has the SYN.
    initial_sequence: Option<u32>,
    /// The position of the next byte for `stream`. `None` before the first SYN or payload.
    next: Option<u64>,
    /// The bytes before `next` that are not a whole message yet.
    stream: BytesMut,
    /// The payloads that wait for earlier bytes, by position.
    out_of_order: BTreeMap<u64, Vec<u8>>,
    /// The number of bytes in `out_of_order`.
    held: usize,
    /// Whether a gap has been reported since the last message.
    gap_reported: bool,
}

impl StreamReassembler {
    /// Takes a segment in, and appends what is found to `items`.
    pub fn add_segment(&mut self, origin: Origin, segment: &Segment<'_>, items: &mut Vec<Item>) {
        // A retransmitted SYN starts no new connection.
        if segment.syn && self.initial_sequence != Some(segment.sequence) {
            self.start_connection(origin, segment.sequence, items);
        }
        if !segment.syn && segment.payload.is_empty() {
            return;
        }

        let next = *self.next.get_or_insert(POSITION_BIAS + u64::from(segment.sequence));
        self.hold(position_near(next, segment.sequence), segment.payload);
        self.advance(origin, MAX_HELD, items);
    }

    /// Stops waiting for missing segments, and appends the messages behind them to `items`.
    pub fn skip_holes(&mut self, origin: Origin, items: &mut Vec<Item>) {
        self.advance(origin, 0, items);
    }

    /// Whether the bytes that are in order end inside a message.
    pub fn is_inside_message(&self) -> bool {
        !self.stream.is_empty()
    }

    /// Ends any earlier connection between the same ports, and starts afresh.
    fn start_connection(&mut self, origin: Origin, sequence: u32, items: &mut Vec<Item>) {
        self.skip_holes(origin, items);
        if self.is_inside_message() {
            let reason = "its ports' last connection ended inside a message";
            items.push(Item::Gap(origin.number, reason));
        }
        *self = Self { initial_sequence: Some(sequence), ..Self::default() };
    }

    /// Puts a payload into `out_of_order`. Of two payloads at one position, the longer is kept.
    fn hold(&mut self, position: u64, payload: &[u8]) {
        let kept = self.out_of_order.entry(position).or_default();
        if kept.len() < payload.len() {
            self.held += payload.len() - kept.len();
            *kept = payload.into();
        }
    }

    /// Moves payloads to `stream` in order. Skips a hole once more than `max_held` bytes wait.
    fn advance(&mut self, origin: Origin, max_held: usize, items: &mut Vec<Item>) {
        while let Some(next) = self.next
            && let Some(first) = self.out_of_order.first_entry()
        {
            let start = *first.key();
            let follows_hole = start > next;
            if follows_hole && self.held <= max_held {
                break;
            }

            let payload = first.remove();
            self.held -= payload.len();
            if follows_hole {
                self.discard_stream(origin, items);
            }

            // A retransmission may repeat bytes that are in the stream already.
            let repeated = next.saturating_sub(start) as usize;
            self.stream.extend_from_slice(payload.get(repeated..).unwrap_or_default());
            self.next = Some(next.max(start + payload.len() as u64));
            self.take_messages(origin, items);
        }
    }

    /// Moves the whole messages at the front of `stream` to `items`.
    fn take_messages(&mut self, origin: Origin, items: &mut Vec<Item>) {
        while let Some(length) = Header::claimed_length(&self.stream) {
            if self.stream[0] != MESSAGE_START || length < HEADER_SIZE {
                // After a gap, a later segment will start with a message.
                self.discard_stream(origin, items);
                return;
            }
            if length > self.stream.len() {
                return;
            }

            let frame = self.stream.split_to(length).freeze();
            items.push(Item::Message(Captured { origin, ppid: None, frame }));
            self.gap_reported = false;
        }
    }

    /// Drops the bytes in `stream`. A run of unreadable bytes is reported only once.
    fn discard_stream(&mut self, origin: Origin, items: &mut Vec<Item>) {
        self.stream.clear();
        if !self.gap_reported {
            self.gap_reported = true;
            let reason = "its TCP stream has a hole, or bytes that are no message";
            items.push(Item::Gap(origin.number, reason));
        }
    }
}

/// Of the positions that have this sequence number, the one that is nearest to `reference`.
fn position_near(reference: u64, sequence: u32) -> u64 {
    let distance = sequence.wrapping_sub(reference as u32).cast_signed();
    reference.saturating_add_signed(distance.into())
}
