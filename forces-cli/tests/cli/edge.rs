//! examples/edge.toml, with traffic.

use std::time::Duration;

use etherparse::PacketBuilder;
use forces_testbed::{End, Tap, Testbed, packet, traffic};

use crate::running::{Running, await_line};
use crate::{example, forces};

const TAG: [u8; 4] = [0x81, 0, 0, 100];

/// A UDP datagram or a TCP SYN, on `port`'s link, for the host on the other.
fn frame(port: u8, source: End, tcp: bool, (from, to): (u16, u16)) -> Vec<u8> {
    let ip = PacketBuilder::ethernet2(End::host(port).mac().0, End::router(port).mac().0).ipv4(
        source.v4().octets(),
        End::host(3 - port).v4().octets(),
        64,
    );
    let mut frame = Vec::new();
    if tcp {
        ip.tcp(from, to, 1, 1).syn().write(&mut frame, &[])
    } else {
        ip.udp(from, to).write(&mut frame, &[0; 972])
    }
    .unwrap();
    frame
}

#[test]
#[ignore = "needs root"]
fn the_edge_router_filters_polices_and_marks() {
    let testbed = Testbed::silent(&[0, 1]).unwrap();
    let mut router = Running::start(&testbed.router, forces().arg("run").arg(example("edge.toml")));
    await_line(router.0.stderr.as_mut().unwrap(), "and 8 rules");
    let taps = [1, 2].map(|port| Tap::open(&testbed, port, 3).unwrap());
    let next = |port: u8| {
        taps[usize::from(port) - 1]
            .receive(Duration::from_secs(20), |frame| frame[6..12] == End::router(port).mac().0)
            .unwrap()
            .unwrap()
    };
    // What comes out, ahead of a last frame that is sure to.
    let through = |port: u8, frames: &[Vec<u8>]| -> Vec<Vec<u8>> {
        let mut last = frame(port, End::host(port), false, (9, 9));
        *last.last_chunk_mut().unwrap() = *b"last";
        frames
            .iter()
            .chain([&last])
            .for_each(|frame| taps[usize::from(port) - 1].send(frame).unwrap());
        std::iter::repeat_with(|| next(3 - port))
            .take_while(|frame| !frame.ends_with(b"last"))
            .collect()
    };
    let (outside, customer) = (End::host(1), End::host(2));
    let web = frame(1, outside, true, (999, 80));
    let tagged = [&web[..12], &TAG, &web[12..]].concat();
    let (ssh, spoofed) = (frame(1, outside, true, (999, 22)), frame(1, customer, true, (999, 80)));
    assert_eq!(
        through(1, &[ssh, spoofed, web.clone(), tagged]),
        vec![packet::forwarded(&web, 2); 2]
    );
    let ntp = through(1, &vec![frame(1, outside, false, (123, 9)); 100]).len();
    assert!((3..50).contains(&ntp), "{ntp} of 100 passed");

    let sent = [
        frame(2, outside, false, (9, 9)),
        frame(2, customer, false, (9, 5060)),
        frame(2, customer, false, (9, 9)),
    ];
    assert!(through(2, &sent).iter().map(|frame| frame[15] >> 2).eq([46, 10]));

    testbed.host(1).ip("address add 198.18.100.2 dev lo").unwrap();
    let upstream = |flow| {
        let mut frame = frame(2, customer, false, (flow, 9));
        frame[32] = 100;
        packet::fix_checksum(&mut frame);
        frame
    };
    assert_eq!(through(2, &(0..20).map(upstream).collect::<Vec<_>>()).len(), 20);

    let arp = [
        &[0xff; 6][..],
        &outside.mac().0,
        &TAG,
        &[8, 6, 0, 1, 8, 0, 6, 4, 0, 1],
        &outside.mac().0,
        &[198, 18, 11, 2],
        &[0; 6],
        &[198, 18, 11, 1],
    ]
    .concat();
    taps[0].send(&arp).unwrap();
    assert_eq!(next(1)[21..32], [&[2][..], &End::router(1).mac().0, &[198, 18, 11, 1]].concat());

    testbed.give_addresses().unwrap();
    outside
        .addresses()
        .into_iter()
        .for_each(|address| _ = traffic::ping(testbed.host(2), address).unwrap());
}
