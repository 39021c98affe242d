//! RedirectIn: the three places at which a packet from the CE can enter the pipeline.

use bytes::Bytes;
use fe_abi::tags::{CUSTOMER, MAX_TAGS, PRIORITY_SHIFT, TAG_SIZE, Tags, UNTAGGED_HEADER};
use fe_abi::{Class, Punt, Queue, Reason};
use forces_proto::lfb::Encap;

use crate::dataplane::Dataplane;
use crate::family::Family;
use crate::ids::PortId;
use crate::interfaces::InterfaceId;
use crate::punted::Punted;

/// The `reason` in the note of a packet that has passed the pipeline and is ready to be sent.
const READY_TO_SEND: u8 = 0;

impl Dataplane {
    /// Gives an IP packet to the validator of `class`. Returns the packet if it is for the CE
    /// after all.
    pub fn route(&mut self, class: Class, packet: &[u8]) -> Option<Punted> {
        let kernel = self.kernel.as_mut()?;
        let output = kernel.program.inject(&unaddressed_frame(Family::of(class), packet))?;
        let punted = Punted::parse(&output)?;
        if punted.note.reason != READY_TO_SEND {
            return Some(punted);
        }

        let egress = punted.note.port;
        self.transmit(egress.into(), punted.frame);
        None
    }

    /// Gives an IP packet to EtherEncap, with the encapsulation index `index`. Returns the packet
    /// if EtherEncap or BasicMetadataDispatch has no row for it.
    pub fn encapsulate(
        &self,
        class: Class,
        index: u32,
        priority: u8,
        packet: &[u8],
    ) -> Option<Punted> {
        let (encap, interface) = match self.committed().egress(index) {
            Ok(egress) => egress,
            Err(reason) => return Some(self.encap_exception(reason, class, index, packet)),
        };

        let frame = addressed_frame(encap, interface.tags, priority, Family::of(class), packet);
        self.transmit(interface.port.into(), frame.into());
        None
    }

    /// A packet that could not be encapsulated, with a note for its way back to the CE.
    fn encap_exception(&self, reason: Reason, class: Class, index: u32, packet: &[u8]) -> Punted {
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
        Punted { note, frame: unaddressed_frame(Family::of(class), packet).into() }
    }

    /// Gives a whole frame to the EtherMACOut of a port that exists.
    pub fn transmit(&self, port: u32, frame: Bytes) {
        let config = self.committed();
        let port_id = PortId::new(port);
        let length = frame.len();
        let (tags, header_length) = match Tags::of_frame(&frame) {
            Some((tags, header_length)) => (Some(tags), header_length),
            None => (None, UNTAGGED_HEADER),
        };

        let longest = header_length + config.port(port).mtu as usize;
        let fits = (header_length..=longest).contains(&length);
        if !fits || config.closed(port).is_some() {
            self.slow_path.count_drop(port_id);
            return;
        }

        let is_queued = self.slow_path.send(port_id, frame);
        if is_queued
            && let Some(tags) = tags
            && let Some(interface) = self.live.interface(InterfaceId { port: port as u8, tags })
        {
            interface.slot.count_sent(length);
        }
    }
}

/// An IP packet in an Ethernet header whose two addresses are zero.
fn unaddressed_frame(family: Family, packet: &[u8]) -> Vec<u8> {
    addressed_frame(&Encap::default(), Tags::NONE, 0, family, packet)
}

/// An IP packet in an Ethernet header with the addresses of `encap`, and with `priority` in each tag.
fn addressed_frame(
    encap: &Encap,
    tags: Tags,
    priority: u8,
    family: Family,
    packet: &[u8],
) -> Vec<u8> {
    let mut frame = Vec::with_capacity(UNTAGGED_HEADER + MAX_TAGS * TAG_SIZE + packet.len());
    frame.extend(encap.destination.0);
    frame.extend(encap.source.0);

    for (tpid, vlan) in tags.iter() {
        push_tag(&mut frame, tpid, vlan, priority);
    }
    // A priority needs a tag even where the VLAN is 0.
    if tags == Tags::NONE && priority != 0 {
        push_tag(&mut frame, CUSTOMER, 0, priority);
    }

    frame.extend(family.ether_type().to_be_bytes());
    frame.extend(packet);
    frame
}

fn push_tag(frame: &mut Vec<u8>, tpid: u16, vlan: u16, priority: u8) {
    let control = u16::from(priority) << PRIORITY_SHIFT | vlan;
    frame.extend(tpid.to_be_bytes());
    frame.extend(control.to_be_bytes());
}

#[cfg(test)]
mod tests {
    use fe_abi::tags::SERVICE;
    use forces_proto::model::Mac;

    use super::*;

    /// What follows the addresses in the frame of a one-byte IPv4 packet.
    fn after_addresses(tags: Tags, priority: u8) -> Vec<u8> {
        let encap = Encap { destination: Mac([1; 6]), source: Mac([2; 6]), ..Encap::default() };
        let frame = addressed_frame(&encap, tags, priority, Family::V4, &[0x45]);
        assert_eq!(frame[..12], [[1; 6], [2; 6]].concat());
        frame[12..].to_vec()
    }

    #[test]
    fn an_untagged_interface_gets_a_tag_only_for_a_priority() {
        assert_eq!(after_addresses(Tags::NONE, 0), [0x08, 0x00, 0x45]);
        assert_eq!(after_addresses(Tags::NONE, 6), [0x81, 0x00, 0xc0, 0x00, 0x08, 0x00, 0x45]);
    }

    #[test]
    fn both_tags_carry_the_priority() {
        let tags = Tags::NONE.push(SERVICE, 0x123).push(CUSTOMER, 7);
        assert_eq!(
            after_addresses(tags, 1),
            [0x88, 0xa8, 0x21, 0x23, 0x81, 0x00, 0x20, 0x07, 0x08, 0x00, 0x45]
        );
    }

    #[test]
    fn an_unaddressed_frame_has_only_its_ether_type() {
        let expected = [&[0; 12][..], &[0x86, 0xdd, 0x60]].concat();
        assert_eq!(unaddressed_frame(Family::V6, &[0x60]), expected);
    }
}
