//! Ports and interfaces, as a frame finds them by its network device and its tags.

use fe_abi::tags::{CUSTOMER, SERVICE};
use fe_abi::{MAX_PORTS, Reason, SourceChecks};
use forces_proto::lfb::{
    EtherDispatch, OuterVlan, PortStatus, ReversePathCheck, ReversePathMode, VlanId,
};

use super::super::testing::Fixture;
use super::*;

/// The port number of an outer VLAN. It is beyond that of any real port.
const OUTER_PORT: u32 = 100;

/// Compiles the fixture, and finds the record of a port by its network device.
fn ingress(fixture: &mut Fixture, ifindex: u32) -> Ingress {
    let version = fixture.compile();
    let ingress: Ingress = fixture.heap.read_element(version.ports, version.port_slot(ifindex));
    assert_eq!(ingress.ifindex, ifindex);
    ingress
}

/// Compiles the fixture, and looks a key up in the exact-match table.
fn find(fixture: &mut Fixture, key: u64) -> Option<u32> {
    let version = fixture.compile();
    fixture.heap.inspect(|view| version.exact.get(view, key))
}

/// The logical port of a frame with one 802.1Q tag.
fn by_vlan(fixture: &mut Fixture, port: u32, vlan: u32) -> Option<u32> {
    let ingress = ingress(fixture, port);
    let index = vlan.wrapping_sub(ingress.first_vlan);
    if index >= ingress.vlan_count {
        return None;
    }
    let interface: Interface = fixture.heap.read(fixture.heap.read_element(ingress.vlans, index));
    assert_eq!(u32::from(interface.port), port);
    (interface.exists != 0).then_some(interface.logical_port)
}

fn set_outer_vlan(fixture: &mut Fixture, port: u32, tpid: u16, vlan: u16) {
    let row = OuterVlan::new(port, tpid, VlanId::new(vlan).unwrap());
    fixture.config.outer_vlans.put(OUTER_PORT, Some(row)).unwrap();
}

#[test]
fn a_port_is_closed_for_the_first_reason_that_a_frame_meets() {
    let mut fixture = Fixture::new();
    assert_eq!(ingress(&mut fixture, 2).closed, 0);
    fixture.config.port_mut(2).mac_status = PortStatus::Down;
    assert_eq!(ingress(&mut fixture, 2).closed, Reason::MacInDown as u8);
    fixture.config.port_mut(2).phy_status = PortStatus::Down;
    assert_eq!(ingress(&mut fixture, 2).closed, Reason::PhyDown as u8);
    assert_eq!(ingress(&mut fixture, 1).closed, 0);
    fixture.config.enabled = false;
    assert_eq!(ingress(&mut fixture, 2).closed, Reason::FeDisabled as u8);
}

#[test]
fn the_record_has_the_first_unicast_address_and_the_table_has_all() {
    let group = [1, 0, 0x5e, 0, 0, 1];
    let unicast = [2, 0, 0, 0, 0, 9];
    let mut fixture = Fixture::new();
    fixture.config.port_mut(1).local_macs.insert(0, Mac(group));
    assert_eq!(ingress(&mut fixture, 1).mac, NO_MAC);

    fixture.config.port_mut(1).local_macs.insert(1, Mac(unicast));
    assert_eq!(ingress(&mut fixture, 1).mac, mac_bits(unicast));
    for mac in [group, unicast] {
        assert!(find(&mut fixture, mac_key(1, mac_bits(mac))).is_some());
        assert!(find(&mut fixture, mac_key(2, mac_bits(mac))).is_none());
    }
}

#[test]
fn a_vlan_leads_to_its_interface_on_its_own_port() {
    let mut fixture = Fixture::new();
    fixture.set_interface(50, 1, 0);
    fixture.set_interface(51, 1, 13);
    fixture.set_interface(52, 1, 10);
    fixture.set_interface(53, 2, 11);

    assert_eq!(ingress(&mut fixture, 1).untagged.logical_port, 50);
    assert_eq!(ingress(&mut fixture, 2).untagged.exists, 0);
    let found = [9, 10, 11, 13, 14].map(|vlan| by_vlan(&mut fixture, 1, vlan));
    assert_eq!(found, [None, Some(52), None, Some(51), None]);
    assert_eq!(by_vlan(&mut fixture, 2, 11), Some(53));
    assert_eq!(by_vlan(&mut fixture, 3, 11), None);
}

#[test]
fn an_interface_with_an_outer_tag_is_in_the_exact_match_table() {
    let mut fixture = Fixture::new();
    set_outer_vlan(&mut fixture, 2, SERVICE, 10);
    fixture.set_interface(60, OUTER_PORT, 7);

    let tags = Tags::NONE.push(SERVICE, 10).push(CUSTOMER, 7);
    let offset = find(&mut fixture, interface_key(2, tags)).unwrap();
    assert_eq!(fixture.heap.read::<Interface>(offset).logical_port, 60);
    assert_eq!(find(&mut fixture, interface_key(1, tags)), None);
    assert_eq!(by_vlan(&mut fixture, 2, 7), None);
}

#[test]
fn two_rows_for_the_same_frames_are_refused() {
    let mut fixture = Fixture::new();
    set_outer_vlan(&mut fixture, 1, CUSTOMER, 10);
    fixture.set_interface(1, 1, 10);
    fixture.set_interface(2, OUTER_PORT, 0);
    assert_eq!(fixture.try_compile().err().unwrap().code, Code::EXISTS);
}

#[test]
fn only_a_family_that_goes_to_its_own_validator_has_the_shortcut() {
    let mut fixture = Fixture::new();
    fixture.set_interface(50, 1, 0);
    assert_eq!(ingress(&mut fixture, 1).untagged.routed, [0, 0]);

    let outputs = [(ETH_P_IP, EtherClassifier::TO_CE), (ETH_P_IPV6, EtherClassifier::TO_IPV6)];
    for (index, (ether_type, output)) in (0..).zip(outputs) {
        let row = EtherDispatch { logical_port: 50, ether_type, output, reserved: 0 };
        fixture.config.ether_dispatch.put(index, Some(row)).unwrap();
    }
    assert_eq!(ingress(&mut fixture, 1).untagged.routed, [0, 1]);
    assert_eq!(find(&mut fixture, dispatch_key(50, ETH_P_IP)), Some(EtherClassifier::TO_CE));
}

#[test]
fn an_interface_has_the_reverse_path_check_of_its_logical_port() {
    let mut fixture = Fixture::new();
    fixture.set_interface(50, 1, 0);
    assert_eq!(ingress(&mut fixture, 1).untagged.source_checks, [SourceChecks::NONE; 2]);

    let mut check = ReversePathCheck::new(ReversePathMode::Strict);
    check.ipv6 = ReversePathMode::Loose;
    fixture.config.reverse_path.put(50, Some(check)).unwrap();
    let interface = ingress(&mut fixture, 1).untagged;
    let loose = SourceChecks::OPERATOR.with(SourceChecks::DEFAULT_ROUTE, true);
    assert_eq!(interface.source_checks, [loose.with(SourceChecks::OPERATOR_STRICT, true), loose]);
}

#[test]
fn the_most_ports_get_a_slot_each_whatever_their_devices() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..20 {
        let devices = [(); MAX_PORTS].map(|()| Device { ifindex: rng.u32(1..), mtu: 1500 });
        let version = perfect_hash(&devices).unwrap();
        let slots = BTreeSet::from(devices.map(|device| version.port_slot(device.ifindex)));
        assert_eq!(slots.len(), MAX_PORTS);
    }
}
