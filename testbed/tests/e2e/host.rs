//! What the reference model cannot show of Ext-Host: commits, limits, the NIC and the CE.

use fe_abi::Reason;
use forces_ce::Batch;
use forces_proto::lfb::metadata as md;
use forces_proto::lfb::*;
use forces_proto::model::Mac;
use forces_testbed::{End, Rig, Tap, packet};

use crate::probe::{Fate, Probe};
use crate::{PATIENCE, Rows, cpus, ip, move_to, net, open_rig, small};

/// The first hop selector that an FE without routes has to spare.
const HOP: u32 = 100;

/// Makes the untagged interface of port 1 the host's.
fn describe_port_1(rig: &Rig, settings: HostInterface) {
    let interfaces = rig.fe.get(EtherClassifier::VlanInputTable).unwrap();
    let interface = interfaces.values().find(|row| row.port == 1).unwrap();
    rig.fe
        .apply(Batch::new().set_row(ExtHost::InterfaceTable, interface.logical_port, &settings))
        .unwrap();
}

fn leaving_ipv4() -> HostInterface {
    let mut settings = HostInterface::default();
    settings.leave_ipv4 = true;
    settings
}

#[test]
#[ignore = "needs root"]
fn a_watched_hop_forwards_and_is_used_from_its_first_packet_until_its_row_is_made_again() {
    let rig = open_rig(small());
    let batch = &mut Batch::new();
    batch.path(HOP).route(1000, net("10.0.0.0/8"), HOP);
    batch.path(HOP + 1).route(1000, net("2001:db8::/32"), HOP + 1);
    batch.set_row(ExtHost::WatchTable, HOP, &true).set_row(ExtHost::WatchTable, HOP + 1, &true);
    rig.fe.apply(batch).unwrap();
    let probe = Probe::new(&rig.testbed);
    let used = || rig.fe.get(ExtHost::UsedHops).unwrap().keys().copied().collect::<Vec<_>>();

    let too_long = packet::udp(1, ip("10.0.0.1"), &[0; 1480]);
    assert_eq!(probe.run(&too_long), Fate::Punted(Reason::FragRequired));
    assert_eq!(used(), [0; 0]);
    assert_eq!(probe.mark(ip("10.0.0.1")), Some(HOP));
    assert_eq!(used(), [HOP]);
    assert_eq!(probe.mark(ip("2001:db8::1")), Some(HOP + 1));

    // Neither a change of the next hop nor a transaction that fails clears a flag.
    rig.fe.apply(Batch::new().encap(HOP, 7)).unwrap();
    let again = &mut Batch::new();
    again.delete_row(ExtHost::WatchTable, HOP).set_row(ExtHost::WatchTable, HOP, &true);
    let failing = &mut Batch::new();
    failing.delete_row(ExtHost::WatchTable, HOP).set_row(ExtHost::WatchTable, HOP, &true);
    rig.fe.commit(failing.set_row(ExtHost::WatchTable, small().next_hops, &true)).unwrap_err();
    assert_eq!(used(), [HOP, HOP + 1]);

    rig.fe.commit(again).unwrap();
    assert_eq!(used(), [HOP + 1]);
    rig.fe.apply(Batch::new().delete_row(ExtHost::WatchTable, HOP + 1)).unwrap();
    assert_eq!(probe.mark(ip("2001:db8::1")), Some(HOP + 1));
    assert_eq!(used(), [0; 0]);
}

#[test]
#[ignore = "needs root"]
fn a_class_of_the_host_has_a_limit_of_its_own() {
    let rig = open_rig(small());
    describe_port_1(&rig, leaving_ipv4());
    let transit = HostClass::Transit as u32;
    rig.fe
        .apply(Batch::new().set_row(
            ExtHost::LimitTable,
            transit,
            &RedirectLimit { rate: 1, burst: 1 },
        ))
        .unwrap();
    let probe = Probe::new(&rig.testbed);
    move_to(cpus()[0]);
    probe.set_clock(1);

    assert_eq!(probe.to(ip("10.0.0.1")), Fate::Punted(Reason::LeftToHost));
    for _ in 0..9 {
        assert_eq!(probe.to(ip("10.0.0.1")), Fate::Dropped);
    }
    assert_eq!(probe.to(ip("240.0.0.1")), Fate::Punted(Reason::ReservedAddress));

    let counts = rig.fe.get_row(ExtHost::ClassStats, transit).unwrap();
    assert_eq!([counts.passed, counts.limited], [1, 9]);
    let other =
        rig.fe.get_row(ExtRedirectControl::ClassStats, RedirectClass::Other as u32).unwrap();
    assert_eq!([other.passed, other.limited], [1, 0]);
}

#[test]
#[ignore = "needs root"]
fn a_stations_frame_passes_the_nic_and_reaches_the_ce_in_a_released_class() {
    let rig = open_rig(small());
    let is_promiscuous = || {
        let link = rig.testbed.router.ip("-d link show p1").unwrap();
        !link.contains("promiscuity 0")
    };
    assert!(!is_promiscuous());
    let mac = Mac([0, 0, 0x5e, 0, 1, 7]);
    let station = Station::new(1, VlanId::new(0).unwrap(), mac, leaving_ipv4());
    rig.fe.apply(Batch::new().set_row(ExtHost::StationTable, 0, &station)).unwrap();
    assert!(is_promiscuous());

    let mut frame = packet::udp(1, End::host(2).v4().into(), b"for Linux");
    frame[..6].copy_from_slice(&mac.0);
    Tap::open(&rig.testbed, 1, 0).unwrap().send(&frame).unwrap();
    let redirect = rig.fe.receive_packet(PATIENCE).unwrap().unwrap();
    assert_eq!(redirect.get(md::DstMAC), Some(mac));
    assert_eq!(redirect.get(md::RedirectClass), Some(RedirectClass::Other));
    assert_eq!(redirect.packet, frame[14..]);

    rig.fe.apply(Batch::new().clear(ExtHost::StationTable)).unwrap();
    assert!(!is_promiscuous());
}
