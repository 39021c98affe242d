//! What each LFB of the XDP program does to a frame.

use std::collections::BTreeMap;

use fe_abi::Reason;
use forces_ce::Batch;
use forces_proto::lfb::*;
use forces_proto::model::{Bounded, Mac};
use forces_testbed::packet::{self, fix_checksum};
use forces_testbed::{End, Rig, Testbed};

use crate::probe::Fate;
use crate::probe::Fate::{Dropped, Punted, Sent};
use crate::probe::Probe;
use crate::{Rows, ip, net, open_rig, small};

fn routing() -> (Rig, Probe) {
    let rig = Rig::new(Testbed::silent(&[0, 1]).unwrap(), small()).unwrap();
    rig.testbed.plan().unwrap().program(&rig.fe).unwrap();
    let probe = Probe::new(&rig.testbed);
    (rig, probe)
}

fn plain() -> [Vec<u8>; 2] {
    End::host(2).addresses().map(|address| packet::udp(1, address, b"payload"))
}

fn patched(frame: &[u8], at: usize, bytes: &[u8]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    frame[at..at + bytes.len()].copy_from_slice(bytes);
    if frame[12] == 0x08 && at != 24 {
        fix_checksum(&mut frame);
    }
    frame
}

fn tagged(frame: &[u8], tag: u16) -> Vec<u8> {
    [&frame[..12], &[0x81, 0], &tag.to_be_bytes(), &frame[12..]].concat()
}

#[test]
#[ignore = "needs root"]
fn every_checksum_and_ttl_is_forwarded_byte_for_byte() {
    let (_rig, probe) = routing();
    let [v4, v6] = plain();
    let every_checksum = (0..=u16::MAX).map(|id| patched(&v4, 18, &id.to_be_bytes()));
    let every_ttl = (2..=255).flat_map(|ttl| [patched(&v4, 22, &[ttl]), patched(&v6, 21, &[ttl])]);
    let others = [
        patched(&v4, 20, &[0x20, 0x10]),
        [&v4[..], &[0; 11]].concat(),
        packet::udp(1, End::host(2).v4().into(), &[7; 1472]),
    ];
    for frame in every_checksum.chain(every_ttl).chain(others) {
        assert_eq!(probe.run(&frame), Sent(packet::forwarded(&frame, 2)));
    }
}

#[test]
#[ignore = "needs root"]
fn ipv4_is_validated_and_counted() {
    let (rig, probe) = routing();
    let [v4, _] = plain();
    let with_option =
        |option: [u8; 4]| patched(&[&v4[..34], &option, &v4[34..]].concat(), 14, &[0x46, 0, 0, 39]);
    for (frame, fate) in [
        (v4[..33].to_vec(), Dropped),
        (patched(&v4, 14, &[0x65]), Dropped),
        (patched(&v4, 14, &[0x44]), Dropped),
        (patched(&v4, 26, &[127, 0, 0, 1]), Dropped),
        (patched(&v4, 26, &[224, 0, 0, 1]), Dropped),
        (patched(&v4, 26, &[0, 0, 0, 1]), Dropped),
        (patched(&v4, 30, &[0, 1, 2, 3]), Dropped),
        (patched(&v4, 30, &[240, 0, 0, 1]), Dropped),
        (patched(&v4, 16, &[0, 19]), Dropped),
        (patched(&v4, 16, &[0, 36]), Dropped),
        (patched(&v4, 24, &[0x12, 0x34]), Dropped),
        (patched(&v4, 22, &[1]), Punted(Reason::Expired)),
        (patched(&v4, 22, &[0]), Punted(Reason::Expired)),
        (with_option([1, 1, 1, 0]), Punted(Reason::Options)),
        (with_option([148, 4, 0, 0]), Punted(Reason::Options)),
        (patched(&patched(&v4, 22, &[1]), 30, &[224, 0, 0, 5]), Punted(Reason::Multicast)),
        (patched(&v4, 26, &[0, 0, 0, 0, 255, 255, 255, 255]), Punted(Reason::DestinationException)),
        (patched(&v4, 30, &[169, 254, 0, 1]), Punted(Reason::DestinationException)),
        (patched(&v4, 26, &[169, 254, 0, 1]), Punted(Reason::SourceException)),
        (patched(&v4, 0, &[0xff; 6]), Punted(Reason::DestinationException)),
        (patched(&v4, 30, &[198, 18, 9, 9]), Punted(Reason::NoRoute)),
        (patched(&v4, 30, &[198, 18, 2, 1]), Punted(Reason::Local)),
        (patched(&v4, 30, &[198, 18, 2, 9]), Punted(Reason::NoEncap)),
        (v4.clone(), Sent(packet::forwarded(&v4, 2))),
    ] {
        assert_eq!(probe.run(&frame), fate, "{frame:02x?}");
    }
    let expected =
        Ipv4ValidatorStats { bad_header: 8, bad_total_length: 2, bad_ttl: 2, bad_checksum: 1 };
    assert_eq!(rig.fe.get(IPv4Validator::IPv4ValidatorStats).unwrap(), expected);
    assert_eq!(
        rig.fe.get(IPv4UcastLPM::IPv4UcastLPMStats).unwrap(),
        Ipv4LpmStats { received: 4, forwarded: 3, no_route: 1 }
    );
    assert_eq!(
        rig.fe.get(EtherMACIn::MACInStats).unwrap(),
        MacInStats { received: 24, dropped: 0 }
    );
    assert_eq!(
        rig.fe.get(EtherMACOut::MACOutStats.of(2)).unwrap(),
        MacOutStats { transmitted: 1, dropped: 0 }
    );

    rig.fe.apply(Batch::new().clear(IPv4UcastLPM::IPv4UcastLPMStats)).unwrap();
    probe.run(&v4);
    assert_eq!(
        rig.fe.get(IPv4UcastLPM::IPv4UcastLPMStats).unwrap(),
        Ipv4LpmStats { received: 1, forwarded: 1, no_route: 0 }
    );
}

#[test]
#[ignore = "needs root"]
fn ipv6_is_validated_and_counted() {
    let (rig, probe) = routing();
    let [_, v6] = plain();
    let with = |at, address: &str| {
        patched(&v6, at, &address.parse::<std::net::Ipv6Addr>().unwrap().octets())
    };
    for (frame, fate) in [
        (v6[..53].to_vec(), Dropped),
        (patched(&v6, 14, &[0x45]), Dropped),
        (with(22, "ff02::1"), Dropped),
        (with(22, "::1"), Dropped),
        (with(38, "::"), Dropped),
        (with(38, "::1"), Dropped),
        (patched(&v6, 18, &[0, 16]), Dropped),
        (patched(&v6, 21, &[1]), Punted(Reason::Expired)),
        (patched(&v6, 20, &[0]), Punted(Reason::Options)),
        (with(38, "ff02::5"), Punted(Reason::Multicast)),
        (with(38, "fe80::1"), Punted(Reason::DestinationException)),
        (with(22, "fe80::1"), Punted(Reason::SourceException)),
        (with(22, "::"), Punted(Reason::SourceException)),
        (with(38, "64:ff9b::1"), Punted(Reason::NoRoute)),
        (with(22, "64:ff9b::1"), Sent(packet::forwarded(&with(22, "64:ff9b::1"), 2))),
    ] {
        assert_eq!(probe.run(&frame), fate, "{frame:02x?}");
    }
    let expected = Ipv6ValidatorStats { bad_header: 6, bad_total_length: 1, bad_hop_limit: 1 };
    assert_eq!(rig.fe.get(IPv6Validator::IPv6ValidatorStats).unwrap(), expected);
    assert_eq!(
        rig.fe.get(IPv6UcastLPM::IPv6UcastLPMStats).unwrap(),
        Ipv6LpmStats { received: 2, forwarded: 1, no_route: 1 }
    );
}

#[test]
#[ignore = "needs root"]
fn every_status_stops_forwarding_until_it_is_restored() {
    let (rig, probe) = routing();
    let [frame, _] = plain();
    let check = |off: &mut Batch| {
        let committed =
            rig.fe.transaction().prepare(&off.build().unwrap()).unwrap().commit().unwrap();
        assert_eq!(probe.run(&frame), Dropped);
        committed.roll_back().unwrap();
        assert_eq!(probe.run(&frame), Sent(packet::forwarded(&frame, 2)));
    };
    for port in [1, 2] {
        for status in [EtherPHYCop::AdminStatus, EtherMACIn::AdminStatus, EtherMACOut::AdminStatus]
        {
            check(Batch::new().set(status.of(port), &PortStatus::Down));
        }
    }
    check(Batch::new().set(FEObject::FEState, &FeState::AdminDisable));
    assert_eq!(
        rig.fe.get(EtherMACIn::MACInStats).unwrap(),
        MacInStats { received: 12, dropped: 2 }
    );
    assert_eq!(
        rig.fe.get(EtherMACOut::MACOutStats.of(2)).unwrap(),
        MacOutStats { transmitted: 7, dropped: 3 }
    );
}

#[test]
#[ignore = "needs root"]
fn only_local_addresses_are_accepted_unless_promiscuous() {
    let (rig, probe) = routing();
    let [frame, _] = plain();
    let passes = |last: u8| probe.run(&patched(&frame, 0, &[2, 9, 9, 9, 9, last])) != Dropped;
    let promiscuity =
        || rig.testbed.router.ip("-d link show p1").unwrap().contains("promiscuity 1");
    assert!(!passes(1) && !promiscuity());
    let batch = &mut Batch::new();
    (1..=100).for_each(|last| {
        _ = batch.set_row(EtherMACIn::LocalMACAddresses, last.into(), &Mac([2, 9, 9, 9, 9, last]))
    });
    rig.fe.apply(batch).unwrap();
    assert!((1..=100).all(passes) && !passes(101) && promiscuity());
    rig.fe.apply(Batch::new().set(EtherMACIn::PromiscuousMode, &true)).unwrap();
    assert!(passes(101));
}

#[test]
#[ignore = "needs root"]
fn vlan_tags_come_off_and_go_on() {
    let (rig, probe) = routing();
    let batch = &mut Batch::new();
    for vlan in 1..4095_u16 {
        let row = VlanInput {
            port: 1,
            vlan: Bounded::new(vlan).unwrap(),
            reserved: 0,
            logical_port: 0x1_0001,
        };
        batch.set_row(EtherClassifier::VlanInputTable, 100 + u32::from(vlan), &row);
    }
    rig.fe.commit(batch).unwrap();
    for frame in plain() {
        let out = packet::forwarded(&frame, 2);
        (1..4095).for_each(|vlan| assert_eq!(probe.run(&tagged(&frame, vlan)), Sent(out.clone())));
        assert_eq!(
            probe.run(&tagged(&frame, 0xa007)),
            Sent(tagged(&out, 0xa000)),
            "priority is kept"
        );
        assert_eq!(probe.run(&tagged(&frame, 4095)), Punted(Reason::ClassifyNoMatching));
        assert_eq!(
            probe.run(&patched(&frame, 12, &[0x88, 0xcc])),
            Punted(Reason::ClassifyNoMatching)
        );
        assert_eq!(probe.run(&tagged(&frame, 7)[..16]), Dropped);
    }
    for (index, row) in rig.fe.get(EtherEncap::EncapTable).unwrap() {
        batch.set_row(
            EtherEncap::EncapTable,
            index,
            &Encap { vlan: Bounded::new(30).unwrap(), ..row },
        );
    }
    rig.fe.commit(batch).unwrap();
    for frame in plain() {
        let out = packet::forwarded(&frame, 2);
        assert_eq!(probe.run(&frame), Sent(tagged(&out, 30)));
        assert_eq!(probe.run(&tagged(&frame, 0x2007)), Sent(tagged(&out, 0x2000 | 30)));
    }
}

#[test]
#[ignore = "needs root"]
fn the_next_hops_mtu_raises_an_exception_and_the_ports_drops() {
    let rig = open_rig(small());
    let probe = Probe::new(&rig.testbed);
    let batch = &mut Batch::new();
    batch.hop(5, 5, 1000, hop_output::FORWARD).encap(5, 5).route(0, net("0.0.0.0/0"), 5).route(
        0,
        net("::/0"),
        5,
    );
    rig.fe.apply(batch.set(EtherMACOut::MTU.of(2), &900)).unwrap();
    for (address, headers) in End::host(2).addresses().into_iter().zip([28, 48]) {
        let fate = |length: usize| probe.run(&packet::udp(1, address, &vec![0; length - headers]));
        assert_eq!(fate(900).mark(), Some(5));
        assert_eq!(
            [fate(901), fate(1000), fate(1001)],
            [Dropped, Dropped, Punted(Reason::FragRequired)]
        );
    }
    assert_eq!(
        rig.fe.get(EtherMACOut::MACOutStats.of(2)).unwrap(),
        MacOutStats { transmitted: 2, dropped: 4 }
    );
}

/// Next hops are joined with the later tables at commit time, so a change to any must reach them.
#[test]
#[ignore = "needs root"]
fn joined_tables_follow_random_changes() {
    let rig = open_rig(small());
    let (probe, mut rng) = (Probe::new(&rig.testbed), fastrand::Rng::with_seed(4));
    let address = |selector: u32| ip(&format!("198.19.{}.{}", selector / 256, selector % 256));
    let batch = &mut Batch::new();
    (0..1100).for_each(|selector| _ = batch.route(selector, address(selector).into(), selector));
    rig.fe
        .commit(batch.clear(IPv4NextHop::IPv4NextHopTable).clear(IPv6NextHop::IPv6NextHopTable))
        .unwrap();
    let (mut hops, mut encaps, mut dispatched) = (BTreeMap::new(), BTreeMap::new(), true);
    for _ in 0..60 {
        for _ in 0..1 << rng.u32(..8) {
            let (hop, encap) = (rng.u32(..1000), rng.u32(..300));
            match rng.u8(..5) {
                0 if hops.remove(&hop).is_some() => {
                    batch.delete_row(IPv4NextHop::IPv4NextHopTable, hop)
                }
                1 if encaps.remove(&encap).is_some() => {
                    batch.delete_row(EtherEncap::EncapTable, encap)
                }
                2 => batch.encap(encap, *encaps.entry(encap).insert_entry(rng.u32(..)).get()),
                _ => {
                    let row = if rng.u8(..20) == 0 {
                        (2000, 0)
                    } else {
                        (encap, rng.u32(..9).saturating_sub(6))
                    };
                    hops.insert(hop, row);
                    batch.hop(hop, row.0, 1500, row.1)
                }
            };
        }
        if rng.u8(..8) == 0 {
            dispatched = !dispatched;
            batch.set_row(
                BasicMetadataDispatch::MetadataDispatchTable,
                2,
                &Dispatch { value: if dispatched { 2 } else { 99 }, output: 2 },
            );
        }
        rig.fe.commit(batch).unwrap();
        for selector in 0..1100 {
            let fate = probe.to(address(selector));
            let reason = match hops
                .get(&selector)
                .map(|(encap, output)| (*output, *encap, encaps.get(encap)))
            {
                None if selector >= 1000 => Reason::HopSelectorInvalid,
                None => Reason::NoNextHop,
                Some((hop_output::LOCAL, ..)) => Reason::Local,
                Some((hop_output::DISCARD, ..)) => Reason::Discard,
                Some((_, 2000, _)) => Reason::EncapIndexInvalid,
                Some((_, _, None)) => Reason::NoEncap,
                Some(_) if !dispatched => Reason::NoDispatch,
                Some((_, _, number)) => {
                    assert_eq!(fate.mark().as_ref(), number);
                    continue;
                }
            };
            assert_eq!(
                fate,
                if reason == Reason::Discard { Dropped } else { Punted(reason) },
                "selector {selector}"
            );
        }
    }
}

#[test]
#[ignore = "needs root"]
fn damaged_frames_are_all_accounted_for() {
    let (rig, probe) = routing();
    let (frames, mut rng) = (plain(), fastrand::Rng::with_seed(5));
    let mut sent = 0;
    for _ in 0..20_000 {
        let mut frame = frames[rng.usize(..2)].clone();
        for _ in 0..rng.u8(..3) {
            let at = rng.usize(..frame.len());
            frame[at] = rng.u8(..);
        }
        frame.truncate(rng.usize(14..200));
        sent += u64::from(matches!(probe.run(&frame), Sent(_)));
    }
    assert!(sent > 1000);
    assert_eq!(rig.fe.get(EtherMACIn::MACInStats).unwrap().received, 20_000);
    assert_eq!(
        [1, 2]
            .map(|port| rig.fe.get(EtherMACOut::MACOutStats.of(port)).unwrap().transmitted)
            .iter()
            .sum::<u64>(),
        sent
    );
}

#[test]
#[ignore = "needs root"]
fn a_frame_from_a_device_that_is_no_port_is_dropped_and_counted() {
    let rig = open_rig(small());
    let mut probe = Probe::new(&rig.testbed);
    rig.testbed.router.ip("link add stranger up type veth peer name other").unwrap();
    rig.testbed.router.ip("link set other up").unwrap();
    probe.attach_to("stranger");
    let stranger = rig.testbed.router.ifindex("stranger").unwrap();
    let outcome = probe.run_on_device(stranger, &packet::udp(1, End::host(2).v4().into(), b"lost"));
    assert_eq!(outcome.fate, Fate::Dropped);
    assert_eq!(crate::drops(&rig, "UnknownPort"), 1);
}

#[test]
#[ignore = "needs root"]
fn bytes_beyond_the_packet_are_cut_off_in_later_buffers_too() {
    let rig = open_rig(small());
    let probe = Probe::new(&rig.testbed);
    rig.fe.commit(Batch::new().path(5).route(0, crate::net("0.0.0.0/0"), 5)).unwrap();
    let mut frame = packet::udp(1, End::host(2).v4().into(), &[0; 1000]);
    let length = frame.len();
    frame.resize(9000, 0xee);
    assert!(matches!(probe.run(&frame), Fate::Sent(sent) if sent.len() == length));
    let counts = rig.fe.get_row(forces_proto::lfb::ExtInterface::InterfaceStats, 1).unwrap();
    assert_eq!((counts.port, counts.in_bytes), (1, 9000));
}
