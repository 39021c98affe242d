//! The ways in for packets from the CE.

use bytes::Bytes;
use fe_abi::{Class, Punt, Queue};

use crate::{Dataplane, Punted};

const HEADER: usize = 14;
const VLAN: [u8; 2] = [0x81, 0x00];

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
            Ok((encap, port)) => {
                let tag = encap.vlan.get() | u16::from(priority) << 13;
                let tagged = [VLAN, tag.to_be_bytes()];
                let tag = if tag == 0 { &[] } else { tagged.as_flattened() };
                self.transmit(
                    port,
                    [&encap.destination.0[..], &encap.source.0, tag, &ether_type(class), packet]
                        .concat()
                        .into(),
                );
                None
            }
            Err(reason) => {
                let note = Punt {
                    reason: reason as u8,
                    class: class as u8,
                    network_offset: HEADER as u8,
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
        let header = if frame.get(12..HEADER) == Some(&VLAN) { HEADER + 4 } else { HEADER };
        let fits = frame
            .len()
            .checked_sub(header)
            .is_some_and(|payload| payload <= config.port(port).mtu as usize);
        if fits && config.closed(port).is_none() {
            self.slow_path.send(port, frame)
        } else {
            self.slow_path.count_drop(port)
        }
    }
}
