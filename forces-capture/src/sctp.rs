//! Joins the DATA chunks of one direction of an SCTP association into messages.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;
use forces_proto::wire::Header;

use crate::{Captured, Item, MAX_HELD, Origin};

const COMMON_HEADER_SIZE: usize = 12;
const CHUNK_HEADER_SIZE: usize = 4;

// Types of chunk.
const DATA: u8 = 0;
const I_DATA: u8 = 64;

/// The B flag of a DATA chunk, which marks the first fragment of a user message.
const BEGINNING: u8 = 2;
/// The E flag of a DATA chunk, which marks the last fragment of a user message.
const ENDING: u8 = 1;

/// How many of the latest chunks are remembered, to tell a retransmission.
const MAX_REMEMBERED: usize = 8192;
/// The most fragments that wait for missing ones.
const MAX_FRAGMENTS: usize = MAX_REMEMBERED / 4;

/// A transmission sequence number. TSNs wrap, so their order serves only to make them keys.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Tsn(u32);

impl Tsn {
    fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }

    fn previous(self) -> Self {
        Self(self.0.wrapping_sub(1))
    }
}

struct DataChunk<'a> {
    flags: u8,
    tsn: Tsn,
    ppid: u32,
    data: &'a [u8],
}

impl<'a> DataChunk<'a> {
    /// Reads the `value` that follows a chunk's header. Returns `None` if the value is too short.
    fn parse(flags: u8, value: &'a [u8]) -> Option<Self> {
        let (tsn, rest) = value.split_first_chunk()?;
        let (_stream_and_sequence, rest) = rest.split_first_chunk::<4>()?;
        let (ppid, data) = rest.split_first_chunk()?;
        let tsn = Tsn(u32::from_be_bytes(*tsn));
        Some(Self { flags, tsn, ppid: u32::from_be_bytes(*ppid), data })
    }
}

/// One direction of an SCTP association.
#[derive(Default)]
pub struct ChunkReassembler {
    recent: RecentTsns,
    fragments: Fragments,
}

impl ChunkReassembler {
    /// Takes a packet in, from its common header on, and appends what is found to `items`.
    pub fn add_packet(&mut self, origin: Origin, packet: &[u8], items: &mut Vec<Item>) {
        let mut chunks = packet.get(COMMON_HEADER_SIZE..).unwrap_or_default();
        while let [chunk_type, flags, length_high, length_low, ..] = *chunks {
            let length = usize::from(u16::from_be_bytes([length_high, length_low]));
            let Some(value) = chunks.get(CHUNK_HEADER_SIZE..length) else {
                items.push(Item::Gap(origin.number, "an SCTP chunk has a wrong length"));
                return;
            };

            match chunk_type {
                DATA => {
                    if let Some(chunk) = DataChunk::parse(flags, value) {
                        self.add_data(origin, &chunk, items);
                    }
                }
                I_DATA => items.push(Item::Gap(origin.number, "SCTP's I-DATA chunks are not read")),
                _ => {}
            }
            // A chunk's length leaves out its padding.
            chunks = chunks.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
    }

    /// Whether a user message has arrived only in part.
    pub fn is_inside_message(&self) -> bool {
        !self.fragments.by_tsn.is_empty()
    }

    fn add_data(&mut self, origin: Origin, chunk: &DataChunk<'_>, items: &mut Vec<Item>) {
        let is_new = self.recent.insert(chunk.tsn);
        if !is_new {
            return;
        }
        if self.fragments.is_over_limit() {
            self.fragments = Fragments::default();
            let reason = "too many fragments of its flow wait for missing ones";
            items.push(Item::Gap(origin.number, reason));
        }

        self.fragments.insert(chunk);
        let Some(mut user_message) = self.fragments.take_message(chunk.tsn) else { return };
        // A user message may hold several ForCES messages.
        while let Some(frame) = Header::split_record(&mut user_message) {
            items.push(Item::Message(Captured { origin, ppid: Some(chunk.ppid), frame }));
        }
    }
}

/// The TSNs of the latest [`MAX_REMEMBERED`] chunks.
#[derive(Default)]
struct RecentTsns {
    members: BTreeSet<Tsn>,
    /// The TSNs in `members`, in their order of arrival.
    arrivals: VecDeque<Tsn>,
}

impl RecentTsns {
    /// Remembers `tsn`, and returns whether it is new.
    fn insert(&mut self, tsn: Tsn) -> bool {
        if !self.members.insert(tsn) {
            return false;
        }
        self.arrivals.push_back(tsn);
        if self.arrivals.len() > MAX_REMEMBERED
            && let Some(oldest) = self.arrivals.pop_front()
        {
            self.members.remove(&oldest);
        }
        true
    }
}

/// A copy of a DATA chunk.
struct Fragment {
    flags: u8,
    data: Vec<u8>,
}

/// The chunks of the user messages that are not complete yet.
#[derive(Default)]
struct Fragments {
    by_tsn: BTreeMap<Tsn, Fragment>,
    /// The bytes of data that have been inserted and not taken out.
    held: usize,
}

impl Fragments {
    fn is_over_limit(&self) -> bool {
        self.held > MAX_HELD || self.by_tsn.len() > MAX_FRAGMENTS
    }

    fn insert(&mut self, chunk: &DataChunk<'_>) {
        self.held += chunk.data.len();
        self.by_tsn.insert(chunk.tsn, Fragment { flags: chunk.flags, data: chunk.data.into() });
    }

    /// Takes out the user message that `tsn` is part of, if all of its fragments are there. The
    /// fragments of a message have consecutive TSNs.
    fn take_message(&mut self, tsn: Tsn) -> Option<Bytes> {
        let mut last = tsn;
        while self.by_tsn.get(&last)?.flags & ENDING == 0 {
            last = last.next();
        }
        let mut first = tsn;
        while self.by_tsn.get(&first)?.flags & BEGINNING == 0 {
            first = first.previous();
        }

        let mut message = Vec::new();
        let mut current = first;
        while current != last.next() {
            message.extend(self.by_tsn.remove(&current)?.data);
            current = current.next();
        }
        self.held -= message.len();
        Some(message.into())
    }
}
