//! Puts the Ethernet header back on a redirected packet.

use forces_proto::lfb::{OuterVlan, metadata};
use forces_proto::wire::Redirect;

/// Where the priority is in a tag's control field.
const VLAN_PRIO_SHIFT: u32 = 13;
const VLAN_VID_MASK: u32 = 0xfff;

/// A redirected packet as it came from the wire.
pub fn whole_frame(packet: &Redirect) -> Vec<u8> {
    frame_without_tags(packet, 0)
}

/// A redirected packet as it came from the wire, less this many of its outer tags.
pub fn frame_without_tags(packet: &Redirect, tags: usize) -> Vec<u8> {
    let mut frame = header(packet, tags).unwrap_or_default();
    frame.extend_from_slice(&packet.packet);
    frame
}

/// `None` for a frame that EtherClassifier could not classify, which is whole already.
fn header(packet: &Redirect, skipped_tags: usize) -> Option<Vec<u8>> {
    let mut header = [packet.get(metadata::DstMAC)?.0, packet.get(metadata::SrcMAC)?.0].concat();
    let mut to_skip = skipped_tags;
    for tag in tags(packet).into_iter().flatten() {
        if to_skip == 0 {
            header.extend(tag.to_be_bytes());
        } else if tag & VLAN_VID_MASK != 0 {
            // No device stands for a tag of VLAN 0. Linux strips it on the way to the next.
            to_skip -= 1;
        }
    }
    header.extend(packet.get(metadata::EtherType)?.to_be_bytes());
    Some(header)
}

/// The packet's tags, each with its EtherType, from the outermost.
fn tags(packet: &Redirect) -> [Option<u32>; 2] {
    match packet.get(metadata::WireTags) {
        Some(both) => {
            [(both >> u32::BITS) as u32, both as u32].map(|tag| (tag != 0).then_some(tag))
        }
        None => [packet.get(metadata::OuterTag), inner_tag(packet)],
    }
}

/// The packet's 802.1Q tag, with its EtherType.
fn inner_tag(packet: &Redirect) -> Option<u32> {
    let vlan = u32::from(packet.get(metadata::VlanID)?.get());
    let priority = u32::from(packet.get(metadata::VlanPriority).unwrap_or_default().get());
    Some(u32::from(OuterVlan::CUSTOMER) << 16 | priority << VLAN_PRIO_SHIFT | vlan)
}

#[cfg(test)]
mod tests {
    use forces_proto::model::{Bounded, Mac};

    use super::*;

    #[test]
    fn a_frame_gets_the_tags_that_its_device_does_not_stand_for() {
        let packet = Redirect::new(vec![0x45])
            .with(metadata::DstMAC, Mac([2; 6]))
            .with(metadata::SrcMAC, Mac([4; 6]))
            .with(metadata::OuterTag, 0x88a8_000a)
            .with(metadata::VlanID, Bounded::new(100).unwrap())
            .with(metadata::VlanPriority, Bounded::new(7).unwrap())
            .with(metadata::EtherType, 0x0800);
        let after_addresses = [0x88, 0xa8, 0, 10, 0x81, 0, 0xe0, 100, 8, 0, 0x45];
        for tags in 0..=2 {
            assert_eq!(frame_without_tags(&packet, tags)[12..], after_addresses[4 * tags..]);
        }
    }

    #[test]
    fn unusual_tags_come_back_as_they_were() {
        let packet = Redirect::new(vec![0x45])
            .with(metadata::DstMAC, Mac([2; 6]))
            .with(metadata::SrcMAC, Mac([4; 6]))
            .with(metadata::VlanID, Bounded::new(100).unwrap())
            .with(metadata::WireTags, 0x88a8_a000_8100_1064)
            .with(metadata::EtherType, 0x0800);
        assert_eq!(
            whole_frame(&packet)[12..],
            [0x88, 0xa8, 0xa0, 0, 0x81, 0, 0x10, 100, 8, 0, 0x45]
        );
        assert_eq!(frame_without_tags(&packet, 1)[12..], [8, 0, 0x45]);
    }

    #[test]
    fn an_unclassified_frame_is_whole_already() {
        assert_eq!(whole_frame(&Redirect::new(vec![1, 2, 3])), [1, 2, 3]);
    }
}
