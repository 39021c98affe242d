//! One direction of an SCTP association.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;
use forces_proto::wire::Header;

use crate::{Captured, Item, MAX_HELD, Origin};

const COMMON_HEADER: usize = 12;
const DATA: u8 = 0;
const I_DATA: u8 = 64;
const BEGINS: u8 = 2;
const ENDS: u8 = 1;
/// How many of the latest chunks are remembered, to tell a retransmission.
const REMEMBERED: usize = 8192;

#[derive(Default)]
pub struct Flow {
    seen: BTreeSet<u32>,
    order: VecDeque<u32>,
    /// Fragments by TSN, with their flags.
    fragments: BTreeMap<u32, (u8, Vec<u8>)>,
    held: usize,
}

impl Flow {
    pub fn take(&mut self, origin: Origin, packet: &[u8], items: &mut Vec<Item>) {
        let mut chunks = packet.get(COMMON_HEADER..).unwrap_or_default();
        while let [kind, flags, high, low, ..] = *chunks {
            let length = usize::from(u16::from_be_bytes([high, low]));
            let Some(value) = chunks.get(4..length) else {
                return items.push(Item::Gap(origin.number, "an SCTP chunk has a wrong length"));
            };
            match (kind, value.split_first_chunk::<12>()) {
                (DATA, Some((&[a, b, c, d, _, _, _, _, e, f, g, h], data))) => {
                    let ppid = Some(u32::from_be_bytes([e, f, g, h]));
                    let whole =
                        self.fragment(origin, u32::from_be_bytes([a, b, c, d]), flags, data, items);
                    items.extend(
                        whole
                            .into_iter()
                            .flat_map(split)
                            .map(|frame| Item::Message(Captured { origin, ppid, frame })),
                    );
                }
                (I_DATA, _) => {
                    items.push(Item::Gap(origin.number, "SCTP's I-DATA chunks are not read"))
                }
                _ => {}
            }
            chunks = chunks.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
    }

    /// The user message that this chunk completes, if any.
    fn fragment(
        &mut self,
        origin: Origin,
        tsn: u32,
        flags: u8,
        data: &[u8],
        items: &mut Vec<Item>,
    ) -> Option<Bytes> {
        if !self.seen.insert(tsn) {
            return None;
        }
        self.order.push_back(tsn);
        if self.order.len() > REMEMBERED {
            self.seen.remove(&self.order.pop_front()?);
        }
        if self.held > MAX_HELD || self.fragments.len() > REMEMBERED / 4 {
            (self.fragments, self.held) = Default::default();
            items.push(Item::Gap(
                origin.number,
                "too many fragments of its flow wait for missing ones",
            ));
        }
        self.held += data.len();
        self.fragments.insert(tsn, (flags, data.into()));
        let edge = |step: i32, mark: u8| {
            let mut at = tsn;
            while self.fragments.get(&at)?.0 & mark == 0 {
                at = at.wrapping_add_signed(step);
            }
            Some(at)
        };
        let (last, first) = (edge(1, ENDS)?, edge(-1, BEGINS)?);
        let parts = (0..=last.wrapping_sub(first))
            .filter_map(|index| self.fragments.remove(&first.wrapping_add(index)));
        let whole: Vec<u8> = parts.flat_map(|(_, data)| data).collect();
        self.held -= whole.len();
        Some(whole.into())
    }

    pub fn is_unfinished(&self) -> bool {
        !self.fragments.is_empty()
    }
}

/// A user message may hold several ForCES messages.
fn split(mut whole: Bytes) -> impl Iterator<Item = Bytes> {
    std::iter::from_fn(move || Header::split_record(&mut whole))
}
