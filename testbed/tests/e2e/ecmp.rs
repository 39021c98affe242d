//! Ext-ECMP.

use forces_ce::Batch;
use forces_proto::lfb::{ExtEcmp, Group, Member};
use forces_testbed::{End, Rig, packet};

use crate::probe::Probe;
use crate::{Rows, net, open_rig, small};

/// A group of hop selectors with weights.
pub fn group(members: &[(u32, u32)]) -> Group {
    let members = members.iter().map(|&(hop_selector, weight)| Member { hop_selector, weight });
    Group { members: (0_u32..).zip(members).collect() }
}

fn install(rig: &Rig, members: &[(u32, u32)]) {
    let batch = &mut Batch::new();
    members.iter().for_each(|(hop, _)| _ = batch.path(*hop));
    batch.route_to_group(0, net("0.0.0.0/0"), 3).route_to_group(0, net("::/0"), 3);
    rig.fe.commit(batch.set_row(ExtEcmp::GroupTable, 3, &group(members))).unwrap();
}

#[test]
#[ignore = "needs root"]
fn flows_follow_the_weights_and_only_a_removed_members_flows_move() {
    let rig = open_rig(small());
    let probe = Probe::new(&rig.testbed);
    for (address, port_at) in End::host(2).addresses().into_iter().zip([34, 54]) {
        let mut frame = packet::udp(1, address, b"flow");
        let mut spread = || -> Vec<u32> {
            let member = |port: u16| {
                [frame[port_at], frame[port_at + 1]] = port.to_be_bytes();
                probe.run(&frame).mark().unwrap()
            };
            (0..10_000).map(member).collect()
        };
        install(&rig, &[(11, 1), (12, 2), (13, 3), (14, 4)]);
        let before = spread();
        for weight in 1..=4 {
            let share = before.iter().filter(|hop| **hop as usize == 10 + weight).count();
            assert!(share.abs_diff(weight * 1000) < 250, "weight {weight} got {share} of 10,000");
        }
        install(&rig, &[(14, 4), (11, 1), (13, 3)]);
        let after = spread();
        assert!(before.iter().zip(&after).all(|(old, new)| (old == new) == (*old != 12)));
        rig.fe.commit(Batch::new().set(ExtEcmp::HashSeed, &(port_at as u32))).unwrap();
        assert!(spread().iter().zip(&after).filter(|(a, b)| a != b).count() > 5000);
    }
}

#[test]
#[ignore = "needs root"]
fn a_datagrams_fragments_stay_together() {
    let rig = open_rig(small());
    let probe = Probe::new(&rig.testbed);
    install(&rig, &[(11, 1), (12, 1), (13, 1)]);
    let v4 = |source: u8, (offset, more): (u16, u16)| {
        let mut frame = packet::udp(1, End::host(2).v4().into(), &[0; 8]);
        (frame[29], frame[35]) = (source, offset as u8);
        [frame[20], frame[21]] = (more << 13 | offset).to_be_bytes();
        packet::fix_checksum(&mut frame);
        frame
    };
    let v6 = |source: u8, (offset, more): (u16, u16)| {
        let mut frame = packet::udp(1, End::host(2).v6().into(), &[offset as u8; 8]);
        (frame[20], frame[37], frame[54]) = (44, source, 17);
        [frame[56], frame[57]] = (offset << 3 | more).to_be_bytes();
        frame
    };
    for fragment in [v4, v6] {
        let member = |source| {
            let marks = [(0, 1), (2, 1), (4, 0)]
                .map(|part| probe.run(&fragment(source, part)).mark().unwrap());
            assert_eq!(marks, [marks[0]; 3]);
            marks[0]
        };
        assert_eq!((1..100).map(member).collect::<std::collections::BTreeSet<_>>().len(), 3);
    }
}
