//! One direction of a TCP connection.

use std::collections::BTreeMap;

use bytes::BytesMut;
use etherparse::TcpSlice;
use forces_proto::wire::{HEADER_SIZE, Header};

use crate::{Captured, Item, MAX_HELD, Origin};

#[derive(Default)]
pub struct Flow {
    /// The sequence number of the next byte, extended to 64 bits.
    next: Option<u64>,
    first: Option<u32>,
    stream: BytesMut,
    /// Segments that are ahead of `next`.
    early: BTreeMap<u64, Vec<u8>>,
    held: usize,
    /// Whether the present run of unreadable bytes has been reported.
    lost: bool,
}

impl Flow {
    pub fn take(&mut self, origin: Origin, segment: &TcpSlice<'_>, items: &mut Vec<Item>) {
        let number = segment.sequence_number().wrapping_add(segment.syn().into());
        if segment.syn() && self.first != Some(number) {
            let unfinished = std::mem::take(self).finish(origin, items);
            items.extend(unfinished.then_some(Item::Gap(
                origin.number,
                "its ports' last connection ended inside a message",
            )));
            self.first = Some(number);
        }
        if !segment.syn() && segment.payload().is_empty() {
            return;
        }
        let next = *self.next.get_or_insert((1 << 32) + u64::from(number));
        let start = next.saturating_add_signed((number.wrapping_sub(next as u32) as i32).into());
        let kept = self.early.entry(start).or_default();
        if kept.len() < segment.payload().len() {
            self.held += segment.payload().len() - kept.len();
            *kept = segment.payload().into();
        }
        self.advance(origin, MAX_HELD, items);
    }

    /// Takes segments in order, and gives a missing one up once more than `patience` bytes wait.
    fn advance(&mut self, origin: Origin, patience: usize, items: &mut Vec<Item>) {
        while let (Some(entry), Some(next)) = (self.early.first_entry(), self.next) {
            let start = *entry.key();
            if start > next && self.held <= patience {
                break;
            }
            let bytes = entry.remove();
            self.held -= bytes.len();
            if start > next {
                self.lose(origin, items);
            }
            self.stream.extend_from_slice(
                bytes.get(next.saturating_sub(start) as usize..).unwrap_or_default(),
            );
            self.next = Some(next.max(start + bytes.len() as u64));
            self.split(origin, items);
        }
    }

    fn split(&mut self, origin: Origin, items: &mut Vec<Item>) {
        while let Some(length) = Header::claimed_length(&self.stream) {
            // After a gap, a later segment will start with a message.
            if self.stream[0] != 0x10 || length < HEADER_SIZE {
                return self.lose(origin, items);
            }
            if length > self.stream.len() {
                return;
            }
            self.lost = false;
            items.push(Item::Message(Captured {
                origin,
                ppid: None,
                frame: self.stream.split_to(length).freeze(),
            }));
        }
    }

    fn lose(&mut self, origin: Origin, items: &mut Vec<Item>) {
        self.stream.clear();
        if !std::mem::replace(&mut self.lost, true) {
            items.push(Item::Gap(
                origin.number,
                "its TCP stream has a hole, or bytes that are no message",
            ));
        }
    }

    /// Returns whether the flow ends inside a message.
    pub fn finish(mut self, origin: Origin, items: &mut Vec<Item>) -> bool {
        self.advance(origin, 0, items);
        !self.stream.is_empty()
    }
}
