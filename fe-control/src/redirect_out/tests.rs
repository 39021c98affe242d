use std::time::Instant;

use fe_abi::tags::{CUSTOMER, SERVICE};
use forces_proto::fe::Association;
use forces_proto::lfb::RedirectClass;
use forces_proto::lfb::metadata::Exception;
use forces_proto::wire::{Message, MessageType, Redirect};

use super::*;
use crate::testing::{CE_IDS, FE_ID};

const DESTINATION: [u8; 6] = [2, 0, 0, 0, 0, 1];
const SOURCE: [u8; 6] = [2, 0, 0, 0, 0, 2];
const ETH_P_IP: u16 = 0x0800;
const PAYLOAD: [u8; 20] = [0x45; 20];

/// An IPv4 frame from port 2 that no rule or route has matched. `tags` has two words for each tag.
fn punted(reason: Reason, tags: &[u16]) -> Punted {
    let mut frame = [DESTINATION, SOURCE].concat();
    for word in tags {
        frame.extend(word.to_be_bytes());
    }
    frame.extend(ETH_P_IP.to_be_bytes());
    let network_offset = frame.len() as u8;
    frame.extend(PAYLOAD);

    let note = Punt {
        reason: reason as u8,
        port: 2,
        class: Class::V4 as u8,
        network_offset,
        queue: RedirectClass::Other as u32,
        logical_port: 7,
        rule: Punt::NONE,
        hop_selector: Punt::NONE,
        ..Punt::default()
    };
    Punted { note, frame: frame.into() }
}

/// A frame that has been routed to `next_hop`, which is the start of the address field.
fn routed(reason: Reason, next_hop: &[u8]) -> Punted {
    let mut address = [0; 16];
    address[..next_hop.len()].copy_from_slice(next_hop);
    let (words, _) = address.as_chunks();

    let mut punted = punted(reason, &[]);
    punted.note.hop_selector = 11;
    punted.note.l3_port = 12;
    punted.note.encap_index = 13;
    punted.note.l2_port = 14;
    punted.note.next_hop = [u64::from_ne_bytes(words[0]), u64::from_ne_bytes(words[1])];
    punted
}

/// What a CE decodes, or `None` if the packet could not be written.
fn at_the_ce(punted: &Punted) -> Option<Redirect> {
    let mut packets = Redirects::default();
    if !write(punted, &mut packets) {
        return None;
    }

    let now = Instant::now();
    let mut association = Association::new(FE_ID, CE_IDS[0], now);
    association.send_packets(&mut packets);
    loop {
        let mut message = Message::decode(&association.poll_transmit(now).unwrap()).unwrap();
        if message.header.kind == MessageType::REDIRECT {
            return Some(message.body.redirects.remove(0));
        }
    }
}

/// The metadata that every untagged, classified frame from [`punted`] starts with.
fn classified() -> Redirect {
    Redirect::new(PAYLOAD.to_vec())
        .with(metadata::PHYPortID, 2)
        .with(metadata::SrcMAC, Mac(SOURCE))
        .with(metadata::DstMAC, Mac(DESTINATION))
        .with(metadata::EtherType, ETH_P_IP)
        .with(metadata::LogicalPortID, 7)
        .with(metadata::RedirectClass, RedirectClass::Other)
}

#[test]
fn a_classified_frames_header_becomes_metadata() {
    let expected = classified().with(metadata::ExceptionID, Exception::LPMLookupFailed);
    assert_eq!(at_the_ce(&punted(Reason::NoRoute, &[])), Some(expected));
}

#[test]
fn an_unclassified_frame_stays_whole() {
    let punted = punted(Reason::ClassifyNoMatching, &[CUSTOMER, 5]);
    let expected = Redirect::new(punted.frame.clone())
        .with(metadata::PHYPortID, 2)
        .with(metadata::RedirectClass, RedirectClass::Other)
        .with(metadata::ExceptionID, Exception::ClassifyNoMatching);
    assert_eq!(at_the_ce(&punted), Some(expected));
}

#[test]
fn a_packet_that_the_next_hop_refuses_has_only_its_hop_selector() {
    let expected = classified()
        .with(metadata::HopSelector, 11)
        .with(metadata::ExceptionID, Exception::FragRequired);
    assert_eq!(at_the_ce(&routed(Reason::FragRequired, &[192, 0, 2, 1])), Some(expected));
}

#[test]
fn a_packet_that_fails_at_the_dispatch_has_all_the_metadata() {
    let expected = classified()
        .with(metadata::HopSelector, 11)
        .with(metadata::MediaEncapInfoIndex, 13)
        .with(metadata::L3PortID, 12)
        .with(metadata::NextHopIPv4Addr, Ipv4Addr::new(192, 0, 2, 1))
        .with(metadata::L2PortID, 14)
        .with(metadata::ExceptionID, Exception::MetadataNoMatching);
    assert_eq!(at_the_ce(&routed(Reason::NoDispatch, &[192, 0, 2, 1])), Some(expected));
}

#[test]
fn a_local_packet_has_its_next_hop_and_no_exception() {
    let next_hop: Ipv6Addr = "2001:db8::1:2".parse().unwrap();
    let mut punted = routed(Reason::Local, &next_hop.octets());
    punted.note.class = Class::V6 as u8;

    let expected = classified()
        .with(metadata::HopSelector, 11)
        .with(metadata::MediaEncapInfoIndex, 13)
        .with(metadata::L3PortID, 12)
        .with(metadata::NextHopIPv6Addr, next_hop);
    assert_eq!(at_the_ce(&punted), Some(expected));
}

#[test]
fn a_packet_from_redirect_in_has_no_port_and_no_ethernet_header() {
    let mut punted = punted(Reason::NoEncap, &[]);
    punted.note.port = NO_PORT;
    punted.note.encap_index = 13;

    let expected = Redirect::new(PAYLOAD.to_vec())
        .with(metadata::RedirectClass, RedirectClass::Other)
        .with(metadata::MediaEncapInfoIndex, 13)
        .with(metadata::ExceptionID, Exception::EncapTableLookupFailed);
    assert_eq!(at_the_ce(&punted), Some(expected));
}

#[test]
fn a_sample_has_its_rule_and_the_length_of_the_whole_packet() {
    let mut punted = punted(Reason::Local, &[]);
    punted.note.reason = 0;
    punted.note.rule = 4;
    punted.note.length = 1514;

    let expected = classified().with(metadata::RuleIndex, 4).with(metadata::SampledLength, 1500);
    assert_eq!(at_the_ce(&punted), Some(expected));
}

#[test]
fn tags_become_an_outer_tag_a_vlan_and_a_priority() {
    for (tags, outer, vlan, priority) in [
        (&[CUSTOMER, 0xa064][..], None, Some(100), Some(5)),
        (&[CUSTOMER, 0x6000], None, Some(0), Some(3)),
        (&[SERVICE, 0xa00a], Some(0x88a8_a00a), None, None),
        (&[SERVICE, 0xa00a, CUSTOMER, 0x2064], Some(0x88a8_a00a), Some(100), Some(5)),
    ] {
        let redirect = at_the_ce(&punted(Reason::Classified, tags)).unwrap();
        assert_eq!(redirect.get(metadata::EtherType), Some(ETH_P_IP));
        assert_eq!(redirect.get(metadata::OuterTag), outer);
        assert_eq!(redirect.get(metadata::VlanID).map(|id| id.get()), vlan);
        assert_eq!(redirect.get(metadata::VlanPriority).map(|value| value.get()), priority);
    }
}

#[test]
fn tags_that_the_other_metadata_would_change_are_given_as_they_came() {
    for (tags, wire_tags) in [
        (&[CUSTOMER, 0xa064][..], None),
        (&[SERVICE, 0xa00a], None),
        (&[CUSTOMER, 0xb064], Some(0x8100_b064_0000_0000)),
        (&[SERVICE, 0xa000], Some(0x88a8_a000_0000_0000)),
        (&[SERVICE, 0xa00a, CUSTOMER, 0x2064], Some(0x88a8_a00a_8100_2064)),
    ] {
        let redirect = at_the_ce(&punted(Reason::Classified, tags)).unwrap();
        assert_eq!(redirect.get(metadata::WireTags), wire_tags);
    }
}

#[test]
fn a_note_that_does_not_fit_its_frame_is_not_written() {
    for network_offset in [13, 200] {
        let mut punted = punted(Reason::NoRoute, &[]);
        punted.note.network_offset = network_offset;
        assert_eq!(at_the_ce(&punted), None);
    }

    let mut punted = punted(Reason::NoRoute, &[]);
    punted.note.queue = fe_abi::Queue::COUNT;
    assert_eq!(at_the_ce(&punted), None);
}
