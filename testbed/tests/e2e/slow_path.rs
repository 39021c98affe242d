//! Packets between the wire and the CE, through AF_XDP.

use std::collections::BTreeSet;
use std::net::UdpSocket;

use forces_ce::Batch;
use forces_proto::lfb::metadata::{self as md, Exception};
use forces_proto::lfb::*;
use forces_proto::wire::Redirect;
use forces_testbed::{End, Rig, Tap, Testbed, packet};

use crate::{PATIENCE, Rows, mark, open_rig, small, unlimited};

fn next(rig: &Rig) -> Redirect {
    rig.fe.receive_packet(PATIENCE).unwrap().expect("a redirect")
}

fn ids(redirect: &Redirect) -> BTreeSet<u32> {
    redirect.metadata().map(|(id, _)| id).collect()
}

#[test]
#[ignore = "needs root"]
fn exceptions_reach_the_ce_with_the_metadata_of_the_lfbs_that_they_passed() {
    let rig = open_rig(small());
    let tap = Tap::open(&rig.testbed, 1, 0).unwrap();
    let unknown_port = Encap { l2_port: 9, ..Encap::default() };
    rig.fe
        .apply(
            Batch::new()
                .hop(5, 6, 1500, 0)
                .hop(7, 8, 1500, 0)
                .set_row(EtherEncap::EncapTable, 8, &unknown_port)
                .hop(9, 0, 100, 0),
        )
        .unwrap();
    for (address, next_hop) in End::host(2).addresses().into_iter().zip([8, 9]) {
        let frame = packet::udp(1, address, &[7; 1400]);
        for (selector, exception, more) in [
            (None, Some(Exception::LPMLookupFailed), &[11][..]),
            (Some(4), Some(Exception::NextHopLookupFailed), &[10, 11]),
            (Some(5000), Some(Exception::HopSelectorInvalid), &[10, 11]),
            (Some(9), Some(Exception::FragRequired), &[10, 11]),
            (Some(0), None, &[next_hop, 10, 13, 15]),
            (Some(5), Some(Exception::EncapTableLookupFailed), &[next_hop, 10, 11, 13, 15]),
            (
                Some(7),
                Some(Exception::MetadataNoMatching),
                &[next_hop, 10, 11, 13, 15, 0x8000_0001],
            ),
        ] {
            selector.inspect(|selector| {
                rig.fe.apply(Batch::new().route(0, address.into(), *selector)).unwrap()
            });
            tap.send(&frame).unwrap();
            let redirect = next(&rig);
            assert_eq!(redirect.packet, frame[14..], "from the network header on, with its TTL");
            assert_eq!(
                ids(&redirect),
                [1, 2, 3, 4, 5, 0x8000_0002].iter().chain(more).copied().collect()
            );
            assert_eq!(
                (redirect.get(md::ExceptionID), redirect.get(md::HopSelector)),
                (exception, selector)
            );
            assert_eq!(
                (redirect.get(md::PHYPortID), redirect.get(md::LogicalPortID)),
                (Some(1), Some(0x1_0001))
            );
            assert_eq!(
                (redirect.get(md::SrcMAC), redirect.get(md::DstMAC)),
                (Some(End::host(1).mac()), Some(End::router(1).mac()))
            );
            assert_eq!(redirect.get(md::EtherType).unwrap().to_be_bytes(), frame[12..14]);
            if selector == Some(7) {
                assert_eq!(
                    [md::L3PortID, md::MediaEncapInfoIndex, md::L2PortID]
                        .map(|id| redirect.get(id)),
                    [77, 8, 9].map(Some)
                );
                let hop = redirect
                    .get(md::NextHopIPv4Addr)
                    .map(Into::into)
                    .or(redirect.get(md::NextHopIPv6Addr).map(Into::into));
                assert_eq!(hop, Some(address));
            }
        }
    }
    assert_eq!(rig.fe.get(RedirectOut::NumPacketsSent).unwrap(), 14);
}

#[test]
#[ignore = "needs root"]
fn an_unclassified_frame_arrives_whole_and_a_tagged_one_with_its_tag_as_metadata() {
    let rig = open_rig(small());
    let tap = Tap::open(&rig.testbed, 1, 0).unwrap();
    let plain = packet::udp(1, End::host(2).v4().into(), b"tagged");
    let frame = [&plain[..12], &[0x81, 0, 0xa0, 42], &plain[12..]].concat();
    tap.send(&frame).unwrap();
    let redirect = next(&rig);
    assert_eq!((&redirect.packet[..], ids(&redirect)), (&frame[..], [1, 11, 0x8000_0002].into()));
    assert_eq!(redirect.get(md::ExceptionID), Some(Exception::ClassifyNoMatching));

    let row =
        VlanInput { port: 1, vlan: VlanId::new(42).unwrap(), reserved: 0, logical_port: 0x1_0001 };
    rig.fe.apply(Batch::new().set_row(EtherClassifier::VlanInputTable, 9, &row)).unwrap();
    tap.send(&frame).unwrap();
    let redirect = next(&rig);
    assert_eq!((&redirect.packet[..], redirect.get(md::EtherType)), (&plain[14..], Some(0x0800)));
    assert_eq!(
        (redirect.get(md::VlanID).unwrap().get(), redirect.get(md::VlanPriority).unwrap().get()),
        (42, 5)
    );
}

#[test]
#[ignore = "needs root"]
fn the_ces_packets_leave_by_every_output_of_redirect_in() {
    let rig = open_rig(small());
    let tap = Tap::open(&rig.testbed, 2, 3).unwrap();
    let send = |index, bytes: &[u8]| {
        rig.fe
            .send_packet(
                Redirect::new(bytes.to_vec())
                    .with(md::RedirectIndex, index)
                    .with(md::MediaEncapInfoIndex, 5),
            )
            .unwrap()
    };
    let expect = |frame: &[u8]| {
        assert_eq!(
            tap.receive(PATIENCE, |_| true).unwrap().unwrap(),
            [&End::host(2).mac().0, &mark(5).0, &frame[12..]].concat()
        )
    };
    let frames = End::host(2).addresses().map(|address| packet::udp(1, address, &[9; 1400]));
    for (index, exception) in [
        (RedirectIn::TO_IPV4, Exception::LPMLookupFailed),
        (RedirectIn::TO_ENCAP, Exception::EncapTableLookupFailed),
    ] {
        send(index, &frames[0][14..]);
        let back = next(&rig);
        assert_eq!(
            (back.get(md::ExceptionID), back.get(md::PHYPortID), &back.packet[..]),
            (Some(exception), None, &frames[0][14..])
        );
    }
    let batch = &mut Batch::new();
    End::host(2).addresses().into_iter().for_each(|address| _ = batch.route(0, address.into(), 5));
    rig.fe.apply(batch.path(5)).unwrap();

    // None of these may leave, or the first frame below would not be the first to arrive.
    rig.fe.send_packet(Redirect::new(frames[0].clone())).unwrap();
    for (index, bytes) in [
        (RedirectIn::to_port(3), &frames[0][..]),
        (u32::MAX, &[]),
        (0, &[]),
        (1, &frames[0][14..]),
        (2, &[0]),
        (4, &[0; 13]),
        (4, &[0; 1515]),
        (0, &[0x45; 60_000]),
    ] {
        send(index, bytes);
    }
    // More than the socket has frames for, so they must be reused.
    for _ in 0..100 {
        for (frame, validator) in frames.iter().zip([RedirectIn::TO_IPV4, RedirectIn::TO_IPV6]) {
            send(validator, &frame[14..]);
            expect(&packet::forwarded(frame, 2));
            send(RedirectIn::TO_ENCAP, &frame[14..]);
            expect(frame);
            send(
                RedirectIn::to_port(2),
                &[&End::host(2).mac().0, &mark(5).0, &frame[12..60]].concat(),
            );
            expect(&frame[..60]);
        }
    }
    assert_eq!(rig.fe.get(RedirectIn::NumPacketsReceived).unwrap(), 611);
    assert_eq!(rig.fe.get(EtherMACOut::MACOutStats.of(2)).unwrap().dropped, 2);
}

#[test]
#[ignore = "needs root"]
fn every_receive_queue_has_a_socket() {
    let testbed = Testbed::with_queues(&[0, 1], 4).unwrap();
    testbed.give_addresses().unwrap();
    testbed.teach_hosts().unwrap();
    let rig = Rig::new(testbed, small()).unwrap();
    unlimited(rig.testbed.plan().unwrap()).program(&rig.fe).unwrap();
    for flow in 0..200_u8 {
        let socket = rig.testbed.host(1).with(|| Ok(UdpSocket::bind("0.0.0.0:0")?)).unwrap();
        socket.set_ttl(1).unwrap();
        socket.send_to(&[flow], (End::host(2).v4(), packet::PORT)).unwrap();
        let expired = std::iter::repeat_with(|| next(&rig))
            .find(|redirect| redirect.get(md::ExceptionID) == Some(Exception::BadTTL));
        assert_eq!(expired.unwrap().packet.last(), Some(&flow));
    }
    let statistics = rig.testbed.router.run("ethtool", "-S p1").unwrap();
    let used = statistics.lines().filter(|line| {
        line.contains("rx_queue") && line.contains("xdp_redirect") && !line.ends_with(" 0")
    });
    assert_eq!(used.count(), 4, "{statistics}");
}

#[test]
#[ignore = "needs root"]
fn a_flood_of_exceptions_leaves_the_association_and_the_slow_path_working() {
    let rig = open_rig(small());
    let tap = Tap::open(&rig.testbed, 1, 0).unwrap();
    let frame = |payload: &[u8]| packet::udp(1, End::host(2).v4().into(), payload);
    let flood = frame(&[0; 1000]);
    (0..100_000).for_each(|_| tap.send(&flood).unwrap());
    assert_eq!(
        rig.fe.get(IPv4UcastLPM::IPv4UcastLPMStats).unwrap().no_route,
        rig.fe.get(EtherMACIn::MACInStats).unwrap().received
    );
    assert!(rig.fe.dropped_packets() > 0, "the CE's queue is bounded too");
    while rig.fe.receive_packet(std::time::Duration::from_millis(500)).unwrap().is_some() {}
    tap.send(&frame(b"after")).unwrap();
    assert!(
        std::iter::repeat_with(|| next(&rig)).any(|redirect| redirect.packet.ends_with(b"after"))
    );
}
