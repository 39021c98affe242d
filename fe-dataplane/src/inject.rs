//! The ways in for packets from the CE.

use bytes::Bytes;
use fe_abi::tags::{CUSTOMER, PRIORITY_SHIFT, Tags, UNTAGGED_HEADER};
use fe_abi::{Class, Punt, Queue};

use crate::interfaces::InterfaceId;
use crate::{Dataplane, Punted};

fn ether_type(class: Class) -> [u8; 2] {
    if class == Class::V4 { [0x08, 0x00] } else { [0x86, 0xdd] }
}

fn in_blank_header(class: Class, packet: &[u8]) -> Vec<u8> {
    [&[0; 12][..], &ether_type(class), packet].concat()
}

impl Dataplane {
    /// Gives an IP packet to the validator of `class`. Returns it if it is for the CE after all.
    pub fn route(&mut self, class: Class, packet: &[u8]) -> Option<Punted> {
        let punted =
            Punted::parse(&self.kernel.as_mut()?.program.inject(&in_blank_header(class, packet))?)?;
        if punted.note.reason != 0 {
            return Some(punted);
        }
        self.transmit(punted.note.port.into(), punted.frame);
        None
    }

    /// Gives an IP packet to EtherEncap. Returns it if that or the dispatch has no row for it.
    pub fn encapsulate(
        &self,
        class: Class,
        index: u32,
        priority: u8,
        packet: &[u8],
    ) -> Option<Punted> {
        match self.committed().egress(index) {
            Ok((encap, InterfaceId { port, tags })) => {
                let mut frame = [encap.destination.0, encap.source.0].concat();
                // A priority needs a tag even where the VLAN is 0.
                let bare_priority = (tags == Tags::NONE && priority != 0).then_some((CUSTOMER, 0));
                for (tpid, vlan) in tags.iter().chain(bare_priority) {
                    frame.extend(tpid.to_be_bytes());
                    frame.extend((vlan | u16::from(priority) << PRIORITY_SHIFT).to_be_bytes());
                }
                frame.extend(ether_type(class));
                frame.extend(packet);
                self.transmit(port.into(), frame.into());
                None
            }
            Err(reason) => {
                let note = Punt {
                    reason: reason as u8,
                    class: class as u8,
                    network_offset: UNTAGGED_HEADER as u8,
                    queue: Queue::Other as u32,
                    rule: Punt::NONE,
                    hop_selector: Punt::NONE,
                    encap_index: index,
                    l2_port: self.committed().l2_port(index),
                    ..Punt::default()
                };
                Some(Punted { note, frame: in_blank_header(class, packet).into() })
            }
        }
    }

    /// Gives a whole frame to the EtherMACOut of a port that exists.
    pub fn transmit(&self, port: u32, frame: Bytes) {
        let config = self.committed();
        let parsed = Tags::of_frame(&frame);
        let header = parsed.map_or(UNTAGGED_HEADER, |(_, header)| header);
        let length = frame.len();
        let fits = length
            .checked_sub(header)
            .is_some_and(|payload| payload <= config.port(port).mtu as usize);
        if !fits || config.closed(port).is_some() {
            return self.slow_path.count_drop(port);
        }
        if self.slow_path.send(port, frame)
            && let Some((tags, _)) = parsed
            && let Some(interface) = self.live.interface(InterfaceId { port: port as u8, tags })
        {
            interface.slot.count_sent(length);
        }
    }
}
