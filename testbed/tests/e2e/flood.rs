//! The slow path under a flood, with the default limits.

use std::sync::atomic::{AtomicBool, Ordering};

use forces_ce::Batch;
use forces_proto::lfb::metadata as md;
use forces_proto::lfb::*;
use forces_testbed::{End, Rig, Tap, Testbed, packet};

use crate::probe::Probe;
use crate::{PATIENCE, ip};

/// The flood ends here even if the test does not end it.
const MOST_FRAMES: usize = 30_000_000;
const ALONE: &str = "FORCES_TEST_ALONE";

fn with_ttl_1(to: End, payload: &[u8]) -> [Vec<u8>; 2] {
    let [mut v4, mut v6] = to.addresses().map(|address| packet::udp(1, address, payload));
    (v4[22], v6[21]) = (1, 1);
    packet::fix_checksum(&mut v4);
    [v4, v6]
}

fn resident_kib() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status.split_once("VmRSS:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
#[ignore = "needs root"]
fn the_routers_own_packets_arrive_through_a_flood_and_memory_stays_flat() {
    // Other tests in this process would blur its memory.
    if std::env::var_os(ALONE).is_none() {
        let mut alone = std::process::Command::new(std::env::current_exe().unwrap());
        alone.args(["--ignored", "--exact", "--nocapture", std::thread::current().name().unwrap()]);
        let output = alone.env(ALONE, "1").output().unwrap();
        let text = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() && text.contains("1 passed"), "{output:?}");
        return print!("{text}");
    }
    let testbed = Testbed::silent(&[0, 1]).unwrap();
    // The host holds the flood's addresses, and the router has no route to them.
    testbed.host(2).ip("address add 198.18.200.1 dev lo").unwrap();
    testbed.host(2).ip("address add 2001:2:0:200::1 dev lo").unwrap();
    let rig = Rig::routing(testbed).unwrap();
    rig.fe.apply(Batch::new().subscribe(&ExtRedirectControl::FloodChanged, true)).unwrap();
    let tap = Tap::open(&rig.testbed, 1, 0).unwrap();
    let unroutable =
        ["198.18.200.1", "2001:2:0:200::1"].map(|to| packet::udp(1, ip(to), &[0; 1000]));
    let flood = [with_ttl_1(End::host(2), &[0; 1000]), unroutable].concat();
    let received = || rig.fe.get(EtherMACIn::MACInStats).unwrap().received;
    let changes = || {
        std::iter::from_fn(|| {
            ExtRedirectControl::FloodChanged.report(&rig.fe.receive_notice(PATIENCE).unwrap()?)
        })
    };

    let (done, mut own) = (AtomicBool::new(false), 0_u32);
    let mut converse_until = |frames| {
        while received() < frames {
            // Well within the limit of the router's own packets.
            std::thread::sleep(std::time::Duration::from_millis(1));
            for frame in with_ttl_1(End::router(1), &own.to_be_bytes()) {
                tap.send(&frame).unwrap();
                let mut packets =
                    std::iter::from_fn(|| rig.fe.receive_packet(PATIENCE).unwrap()).take(20_000);
                let local = packets
                    .find(|packet| packet.get(md::RedirectClass) == Some(RedirectClass::Local));
                assert_eq!(local.expect("the router's packet").packet, frame[14..]);
                own += 1;
            }
        }
        resident_kib()
    };
    let (before, after) = std::thread::scope(|scope| {
        scope.spawn(|| {
            let frames = flood
                .iter()
                .cycle()
                .take(MOST_FRAMES)
                .take_while(|_| !done.load(Ordering::Relaxed));
            frames.for_each(|frame| tap.send(frame).unwrap());
        });
        let memory = (converse_until(500_000), converse_until(2_500_000));
        let both = 1 << RedirectClass::Expired as u32 | 1 << RedirectClass::NoRoute as u32;
        assert!(changes().any(|classes| classes == both));
        done.store(true, Ordering::Relaxed);
        memory
    });
    assert!(changes().any(|classes| classes == 0));
    let class = |class: RedirectClass| {
        rig.fe.get_row(ExtRedirectControl::ClassStats, class as u32).unwrap()
    };
    assert_eq!(
        class(RedirectClass::Local),
        RedirectCounts { passed: own.into(), limited: 0, overflowed: 0 }
    );
    let [expired, no_route] = [RedirectClass::Expired, RedirectClass::NoRoute].map(class);
    assert_eq!(
        expired.passed + expired.limited + no_route.passed + no_route.limited + u64::from(own),
        received()
    );
    println!(
        "{} frames; all {own} for the router arrived; resident {before} KiB, then {after} KiB",
        received()
    );
    assert!(after < before + 4096);
}

#[test]
#[ignore = "needs root"]
fn a_flood_on_one_port_leaves_room_for_anothers_redirects_within_the_same_limit() {
    let rig = Rig::routing(Testbed::silent(&[0, 1]).unwrap()).unwrap();
    let probe = Probe::new(&rig.testbed);
    let RedirectLimit { rate, burst } = RedirectClass::NoRoute.default_limit();
    let is_admitted = |port| {
        probe.run_on(port, &packet::udp(port, ip("192.0.2.1"), b"no route")).for_ce.is_some()
    };
    // For two seconds the flood comes first in each millisecond, and would take every token.
    let mut admitted = 0;
    for millisecond in 1..=2000 {
        probe.set_clock(millisecond * 1_000_000);
        admitted +=
            (0..if millisecond == 1 { 1000 } else { 10 }).filter(|_| is_admitted(1)).count();
        if millisecond % 10 == 1 {
            assert!(is_admitted(2), "at {millisecond} ms");
            admitted += 1;
        }
    }
    let least = 2 * rate as usize;
    assert!((least..=least + burst as usize).contains(&admitted), "{admitted}");
}
