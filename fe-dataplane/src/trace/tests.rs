use std::net::Ipv4Addr;

use fe_abi::{Class, Punt, Queue, Reason};
use forces_proto::lfb::{Encap, Ipv4Prefix, VlanId};
use forces_proto::model::Mac;

use super::*;
use crate::capacity::Capacity;
use crate::config::Config;
use crate::port::Port;

/// A router that sends 10.1.0.0/20 to ECMP group 3, and encapsulation 5 to VLAN 7 on port 2.
fn router() -> Config {
    let ports = [Port::in_memory("p1", 1), Port::in_memory("p2", 2)];
    let mut config = Config::new(&ports, &Capacity::default());

    let mut prefix = Ipv4Prefix::new(Ipv4Addr::new(10, 1, 0, 0), 20, 3).unwrap();
    prefix.ecmp = true;
    config.ipv4_routes.put(0, Some(prefix)).unwrap();

    let encap = Encap {
        destination: Mac([2, 0, 0, 0, 0, 9]),
        source: Mac([2, 0, 0, 0, 0, 2]),
        vlan: VlanId::new(7).unwrap(),
        l2_port: 2,
        ..Encap::default()
    };
    config.encap.put(5, Some(encap)).unwrap();
    config
}

/// The note on an IPv4 packet that is forwarded.
fn forwarded() -> Punt {
    Punt {
        class: Class::V4 as u8,
        network_offset: 14,
        logical_port: 11,
        rule: Punt::NONE,
        hop_selector: 4,
        encap_index: 5,
        l2_port: 2,
        next_hop: bytemuck::cast([192_u8, 0, 2, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]),
        ..Punt::default()
    }
}

fn stopped(reason: Reason, queue: Queue) -> Punt {
    Punt { reason: reason as u8, queue: queue as u32, ..forwarded() }
}

/// The steps for a frame to 10.1.2.3 that came by port 1 and got this note.
fn explain(note: Punt) -> Vec<String> {
    let mut frame = [0; 34];
    frame[..6].copy_from_slice(&[2, 0, 0, 0, 0, 1]);
    frame[30..].copy_from_slice(&[10, 1, 2, 3]);

    let config = &router();
    let ingress = PortId::new(1);
    let steps = Explanation { config, ingress, has_interface: true, frame: &frame, note }.steps();
    steps.iter().map(|step| format!("{} {}", step.lfb.0, step.action.0)).collect()
}

#[test]
fn a_packet_that_is_left_to_the_host_has_the_hosts_class() {
    assert_eq!(
        explain(stopped(Reason::LeftToHost, Queue::Transit))[4..],
        [
            "Ext-Host.1 takes it off the fast path: LeftToHost",
            "Ext-Classifier.1 matches no rule",
            "Ext-RedirectControl.1 sends it to the CE, within the limit of class Transit",
        ]
    );
}

#[test]
fn a_forwarded_packet_meets_each_configured_lfb() {
    assert_eq!(
        explain(forwarded()),
        [
            "EtherPHYCop.1 receives it",
            "EtherMACIn.1 accepts it for 02:00:00:00:00:01",
            "EtherClassifier.1 gives it logical port 11",
            "IPv4Validator.1 finds it to be valid",
            "Ext-Classifier.1 matches no rule",
            "IPv4UcastLPM.1 matches 10.1.0.0/20",
            "Ext-ECMP.1 picks next hop 4 of group 3",
            "IPv4NextHop.1 ages it, for next hop 4 at 192.0.2.1",
            "EtherEncap.1 addresses it to 02:00:00:00:00:09 from 02:00:00:00:00:02, in VLAN 7",
            "BasicMetadataDispatch.1 sends L2 port 2 to port 2",
            "EtherMACOut.2 sends it",
        ]
    );
}

#[test]
fn a_drop_is_the_last_step() {
    let steps = explain(stopped(Reason::BadChecksum, Queue::Other));
    assert_eq!(steps[3..], ["IPv4Validator.1 drops it: BadChecksum"]);
}

#[test]
fn an_early_exception_meets_the_rules_on_its_way_to_the_ce() {
    assert_eq!(
        explain(stopped(Reason::Expired, Queue::Expired))[3..],
        [
            "IPv4Validator.1 takes it off the fast path: Expired",
            "Ext-Classifier.1 matches no rule",
            "Ext-RedirectControl.1 sends it to the CE, within the limit of class Expired",
        ]
    );
}

#[test]
fn a_frame_that_is_not_ip_goes_straight_to_the_ce() {
    let note = Punt { class: Class::Other as u8, ..stopped(Reason::Classified, Queue::Neighbour) };
    assert_eq!(
        explain(note)[2..],
        [
            "EtherClassifier.1 takes it off the fast path: Classified",
            "Ext-RedirectControl.1 sends it to the CE, within the limit of class Neighbour",
        ]
    );
}
