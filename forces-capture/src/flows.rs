//! The flows that are being followed. A flow is one direction of a connection.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use crate::packet::{Packet, Transport};
use crate::{Item, Origin, sctp, tcp};

/// The most flows that are followed at once. Beyond that, the flow that has been idle for longest is
/// finished and forgotten.
const MAX_FLOWS: usize = 256;

/// What the packets of one flow have in common.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum FlowKey {
    Tcp {
        source: SocketAddr,
        destination: SocketAddr,
    },
    /// This key has no addresses, because an association may use several.
    Sctp {
        source_port: u16,
        destination_port: u16,
        verification_tag: u32,
    },
}

impl FlowKey {
    fn of(packet: &Packet<'_>) -> Self {
        let Origin { source, destination, .. } = packet.origin;
        match packet.transport {
            Transport::Tcp => Self::Tcp { source, destination },
            Transport::Sctp { verification_tag } => Self::Sctp {
                source_port: source.port(),
                destination_port: destination.port(),
                verification_tag,
            },
        }
    }
}

struct Flow {
    /// The flow's latest packet. What is found when the flow ends is attributed to this packet.
    latest: Origin,
    reassembler: Reassembler,
}

enum Reassembler {
    Tcp(tcp::StreamReassembler),
    Sctp(sctp::ChunkReassembler),
}

impl Flow {
    fn new(first: &Packet<'_>) -> Self {
        let reassembler = match first.transport {
            Transport::Tcp => Reassembler::Tcp(Default::default()),
            Transport::Sctp { .. } => Reassembler::Sctp(Default::default()),
        };
        Self { latest: first.origin, reassembler }
    }

    fn add(&mut self, packet: &Packet<'_>, items: &mut Vec<Item>) {
        self.latest = packet.origin;
        match &mut self.reassembler {
            Reassembler::Tcp(tcp) => {
                if let Some(segment) = tcp::Segment::parse(packet.bytes) {
                    tcp.add_segment(packet.origin, &segment, items);
                }
            }
            Reassembler::Sctp(sctp) => sctp.add_packet(packet.origin, packet.bytes, items),
        }
    }

    fn finish(self, items: &mut Vec<Item>) {
        let inside_message = match self.reassembler {
            Reassembler::Tcp(mut tcp) => {
                tcp.skip_holes(self.latest, items);
                tcp.is_inside_message()
            }
            Reassembler::Sctp(sctp) => sctp.is_inside_message(),
        };
        if inside_message {
            items.push(Item::Gap(self.latest.number, "its flow ends inside a message"));
        }
    }
}

/// At most [`MAX_FLOWS`] flows.
#[derive(Default)]
pub struct Flows(BTreeMap<FlowKey, Flow>);

impl Flows {
    /// Gives a packet to its flow, and appends what is found to `items`.
    pub fn add(&mut self, packet: &Packet<'_>, items: &mut Vec<Item>) {
        let key = FlowKey::of(packet);
        if self.0.len() >= MAX_FLOWS && !self.0.contains_key(&key) {
            self.evict(items);
        }
        let flow = self.0.entry(key).or_insert_with(|| Flow::new(packet));
        flow.add(packet, items);
    }

    /// Ends all flows, and appends what they still hold to `items`.
    pub fn finish(self, items: &mut Vec<Item>) {
        for flow in self.0.into_values() {
            flow.finish(items);
        }
    }

    /// Ends the flow that has been idle for longest.
    fn evict(&mut self, items: &mut Vec<Item>) {
        let idlest = self.0.iter().min_by_key(|(_, flow)| flow.latest.number);
        let Some((&key, _)) = idlest else { return };
        if let Some(flow) = self.0.remove(&key) {
            flow.finish(items);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flow_that_has_been_idle_for_longest_makes_room() {
        // A common header, and a DATA chunk that begins a message without ending it.
        let bytes = [&[0; 12][..], &[0, 2, 0, 20], &[0; 16]].concat();
        let limit = u32::try_from(MAX_FLOWS).unwrap();
        // Flow 1 has a second packet, so flow 2 is the idlest when one flow too many starts.
        let tags = (1..=limit).chain([1, limit + 1]);

        let mut flows = Flows::default();
        let mut items = Vec::new();
        for (number, verification_tag) in (1..).zip(tags) {
            let origin = Origin::numbered(number);
            let transport = Transport::Sctp { verification_tag };
            flows.add(&Packet { origin, transport, bytes: &bytes }, &mut items);
        }
        assert_eq!(items, [Item::Gap(2, "its flow ends inside a message")]);
    }
}
