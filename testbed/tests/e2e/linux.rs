//! The same frames through the FE and through Linux.

use etherparse::{IpHeaders, IpNumber, Ipv4Header, Ipv6Header, PacketBuilder};
use fastrand::Rng;
use forces_testbed::{End, Rig, Tap, Testbed};

use crate::PATIENCE;

/// TCP, UDP and other protocols of every size, class and TTL, some of them IPv4 fragments.
fn frame(rng: &mut Rng) -> Vec<u8> {
    let (from, to, ttl) = (End::host(1), End::host(2), rng.u8(2..));
    let header = if rng.bool() {
        let mut header =
            Ipv4Header::new(0, ttl, IpNumber::UDP, from.v4().octets(), to.v4().octets()).unwrap();
        (header.dscp, header.ecn) =
            (rng.u8(..64).try_into().unwrap(), rng.u8(..4).try_into().unwrap());
        (header.identification, header.dont_fragment) = (rng.u16(..), rng.bool());
        if !header.dont_fragment && rng.bool() {
            (header.more_fragments, header.fragment_offset) =
                (rng.bool(), rng.u16(..100).try_into().unwrap());
        }
        IpHeaders::Ipv4(header, Default::default())
    } else {
        let header = Ipv6Header {
            traffic_class: rng.u8(..),
            flow_label: rng.u32(..1 << 20).try_into().unwrap(),
            hop_limit: ttl,
            source: from.v6().octets(),
            destination: to.v6().octets(),
            ..Ipv6Header::default()
        };
        IpHeaders::Ipv6(header, Default::default())
    };
    let (mut payload, mut frame) = (vec![0; rng.usize(..=1440)], Vec::new());
    rng.fill(&mut payload);
    let ip = PacketBuilder::ethernet2(from.mac().0, End::router(1).mac().0).ip(header);
    match rng.u8(..3) {
        0 => ip.udp(rng.u16(..), rng.u16(..)).write(&mut frame, &payload),
        1 => ip.tcp(rng.u16(..), rng.u16(..), rng.u32(..), 1000).syn().write(&mut frame, &payload),
        _ => ip.write(&mut frame, IpNumber(253), &payload),
    }
    .unwrap();
    frame
}

fn output(testbed: &Testbed) -> Vec<Vec<u8>> {
    let rng = &mut Rng::with_seed(1);
    let (input, output) = (Tap::open(testbed, 1, 0).unwrap(), Tap::open(testbed, 2, 3).unwrap());
    let forward = |_| {
        input.send(&frame(rng)).unwrap();
        output.receive(PATIENCE, |frame| frame[..6] == End::host(2).mac().0).unwrap().unwrap()
    };
    (0..5000).map(forward).collect()
}

#[test]
#[ignore = "needs root"]
fn transit_traffic_leaves_exactly_as_linux_sends_it() {
    let linux = Testbed::silent(&[0, 1]).unwrap();
    linux.route_in_linux().unwrap();
    let rig = Rig::routing(Testbed::silent(&[0, 1]).unwrap()).unwrap();
    for (ours, theirs) in output(&rig.testbed).into_iter().zip(output(&linux)) {
        assert_eq!(ours, theirs);
    }
}
