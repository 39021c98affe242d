//! Adjacencies, as a packet finds them by its hop selector.

use std::net::Ipv6Addr;

use fe_abi::Version;
use forces_proto::lfb::{Encap, OuterVlan, PortStatus, VlanId};
use forces_proto::model::Mac;

use super::super::testing::{Fixture, NEXT_HOPS};
use super::*;

/// The port number of an outer VLAN. It is beyond that of any real port.
const OUTER_PORT: u32 = 100;

fn hop(encap_index: u32) -> Ipv4Hop {
    let address = [192, 0, 2, 1].into();
    Ipv4Hop { l3_port: 9, mtu: 9000, address, encap_index, output: hop_output::FORWARD }
}

fn encap(l2_port: u32, vlan: u16) -> Encap {
    let vlan = VlanId::new(vlan).unwrap();
    Encap { destination: Mac([0xd; 6]), source: Mac([0x5; 6]), vlan, l2_port, ..Encap::default() }
}

/// A fixture in which next hop 0 leads to `encap`.
fn with_one_hop(encap: Encap) -> Fixture {
    let mut fixture = Fixture::new();
    fixture.config.ipv4_hops.put(0, Some(hop(0))).unwrap();
    fixture.config.encap.put(0, Some(encap)).unwrap();
    fixture
}

fn offset(fixture: &Fixture, version: &Version, selector: u32) -> Option<u32> {
    fixture.heap.inspect(|view| version.families[0].adjacency(view, selector))
}

/// Compiles the fixture, and looks an IPv4 hop selector up.
fn adjacency(fixture: &mut Fixture, selector: u32) -> Adjacency {
    let version = fixture.compile();
    fixture.heap.read(offset(fixture, &version, selector).unwrap())
}

/// Why the XDP program stops a packet of `length` bytes, if it does.
fn stop_reason(adjacency: &Adjacency, length: u32) -> Option<Reason> {
    if length <= adjacency.limit.into() {
        None
    } else if length > adjacency.mtu.into() {
        Some(Reason::FragRequired)
    } else {
        Some(Reason::from_u8(adjacency.stop_reason).unwrap())
    }
}

#[test]
fn a_next_hop_is_joined_with_its_header_interface_and_port() {
    let mut fixture = with_one_hop(encap(2, 100));
    fixture.set_interface(77, 2, 100);
    let adjacency = adjacency(&mut fixture, 0);

    assert_eq!(adjacency.macs, [[0xd; 6], [0x5; 6]].as_flattened());
    assert_eq!(adjacency.tags[0].to_ne_bytes(), [0x81, 0x00, 0, 100]);
    assert_eq!(adjacency.header_length, 18);
    assert_eq!(adjacency.port, 2);
    assert_eq!(adjacency.logical_port, 77);
    assert_eq!(adjacency.reverse_path, ReversePath::BY_INTERFACE);
    assert_eq!(bytemuck::bytes_of(&adjacency.next_hop)[..5], [192, 0, 2, 1, 0]);

    assert_eq!(stop_reason(&adjacency, 1500), None);
    assert_eq!(stop_reason(&adjacency, 1501), Some(Reason::EgressTooLong));
    assert_eq!(stop_reason(&adjacency, 9001), Some(Reason::FragRequired));
}

#[test]
fn an_ipv6_next_hop_is_in_its_own_family() {
    let mut fixture = Fixture::new();
    let address: Ipv6Addr = "2001:db8::1".parse().unwrap();
    let row = Ipv6Hop { l3_port: 0, mtu: 1280, address, encap_index: 0, output: 0 };
    fixture.config.ipv6_hops.put(3, Some(row)).unwrap();
    let version = fixture.compile();

    assert_eq!(offset(&fixture, &version, 3), None);
    let offset = fixture.heap.inspect(|view| version.families[1].adjacency(view, 3));
    let adjacency: Adjacency = fixture.heap.read(offset.unwrap());
    assert_eq!(bytemuck::bytes_of(&adjacency.next_hop), address.octets());
}

#[test]
fn a_next_hop_that_cannot_forward_says_why() {
    let mut fixture = Fixture::new();
    fixture.config.encap.put(1, Some(encap(50, 0))).unwrap();
    let local = Ipv4Hop { output: hop_output::LOCAL, mtu: 0, ..hop(0) };
    let discard = Ipv4Hop { output: hop_output::DISCARD, mtu: 0, ..hop(0) };
    let unreachable = Ipv4Hop { l3_port: ExtRpf::UNREACHABLE, ..hop(0) };
    for (row, reason, reverse_path) in [
        (local, Reason::Local, ReversePath::OWN),
        (discard, Reason::Discard, ReversePath::DISCARDED),
        (hop(0), Reason::NoEncap, ReversePath::BY_INTERFACE),
        (unreachable, Reason::NoEncap, ReversePath::DISCARDED),
        (hop(2 * NEXT_HOPS), Reason::EncapIndexInvalid, ReversePath::BY_INTERFACE),
        (hop(1), Reason::NoDispatch, ReversePath::BY_INTERFACE),
    ] {
        fixture.config.ipv4_hops.put(0, Some(row)).unwrap();
        let adjacency = adjacency(&mut fixture, 0);
        assert_eq!(stop_reason(&adjacency, 100), Some(reason));
        assert_eq!(adjacency.reverse_path, reverse_path, "{reason:?}");
    }
}

#[test]
fn a_selector_without_a_row_is_missing_or_beyond_the_capacity() {
    let mut fixture = Fixture::new();
    fixture.config.ipv4_hops.put(NEXT_HOPS - 2, Some(hop(0))).unwrap();

    let missing = adjacency(&mut fixture, NEXT_HOPS - 1);
    assert_eq!(stop_reason(&missing, 100), Some(Reason::NoNextHop));
    let beyond = adjacency(&mut fixture, NEXT_HOPS);
    assert_eq!(stop_reason(&beyond, 100), Some(Reason::HopSelectorInvalid));

    let version = fixture.compile();
    assert_eq!(offset(&fixture, &version, 0), None, "an empty page takes no memory");
}

#[test]
fn an_adjacency_follows_its_port() {
    let mut fixture = with_one_hop(encap(2, 0));
    assert_eq!(adjacency(&mut fixture, 0).limit, 1500);

    fixture.config.port_mut(2).mtu = 1000;
    assert_eq!(adjacency(&mut fixture, 0).limit, 1000);

    fixture.config.port_mut(2).mac_status = PortStatus::Down;
    assert_eq!(stop_reason(&adjacency(&mut fixture, 0), 100), Some(Reason::EgressDown));
}

#[test]
fn an_adjacency_follows_its_interface_and_its_outer_vlan() {
    let mut fixture = with_one_hop(encap(OUTER_PORT, 7));
    assert_eq!(stop_reason(&adjacency(&mut fixture, 0), 100), Some(Reason::NoDispatch));

    let outer = OuterVlan::new(3, OuterVlan::SERVICE, VlanId::new(10).unwrap());
    fixture.config.outer_vlans.put(OUTER_PORT, Some(outer)).unwrap();
    let tagged = adjacency(&mut fixture, 0);
    assert_eq!(bytemuck::bytes_of(&tagged.tags), [0x88, 0xa8, 0, 10, 0x81, 0x00, 0, 7]);
    assert_eq!(tagged.header_length, 22);
    assert_eq!(tagged.port, 3);
    assert_eq!(tagged.reverse_path, ReversePath::ELSEWHERE);

    fixture.set_interface(77, OUTER_PORT, 7);
    assert_eq!(adjacency(&mut fixture, 0).logical_port, 77);
}

#[test]
fn a_changed_encapsulation_rewrites_only_the_pages_that_use_it() {
    let mut fixture = with_one_hop(encap(1, 0));
    fixture.config.ipv4_hops.put(HOPS_PER_PAGE, Some(hop(1))).unwrap();
    let old = fixture.compile();
    let _old_blocks = fixture.config.clone();

    fixture.config.encap.put(1, Some(encap(3, 0))).unwrap();
    let new = fixture.compile();
    assert_eq!(offset(&fixture, &new, 0), offset(&fixture, &old, 0));
    assert_eq!(adjacency(&mut fixture, HOPS_PER_PAGE).port, 3);
}
