//! Jumbo frames, samples, and frames that a link refuses.

use std::time::Instant;

use forces_ce::Batch;
use forces_proto::lfb::metadata as md;
use forces_proto::lfb::*;
use forces_proto::wire::Redirect;
use forces_testbed::{End, Rig, Tap, Testbed, packet};

use crate::{PATIENCE, drops};

fn routing(testbed: Testbed) -> (Rig, Tap, Tap) {
    let (input, output) = (Tap::open(&testbed, 1, 0).unwrap(), Tap::open(&testbed, 2, 3).unwrap());
    (Rig::routing(testbed).unwrap(), input, output)
}

fn next(tap: &Tap) -> Vec<u8> {
    tap.receive(PATIENCE, |_| true).unwrap().unwrap()
}

#[test]
#[ignore = "needs root, Linux 6.6"]
fn jumbo_frames_pass_both_paths() {
    let testbed = Testbed::silent(&[0, 1]).unwrap();
    for port in testbed.ports() {
        testbed.router.ip(&format!("link set p{port} mtu 9000")).unwrap();
        testbed.host(port).ip(&format!("link set h{port} mtu 9000")).unwrap();
    }
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let version: Vec<u32> = release.split('.').map_while(|part| part.parse().ok()).collect();
    assert!(version >= vec![6, 6], "jumbo frames need Linux 6.6");
    let (rig, input, output) = routing(testbed);
    let mut payload = [0; 9000];
    fastrand::Rng::with_seed(1).fill(&mut payload);
    // Often enough for every buffer to be used again.
    for _ in 0..300 {
        for (family, headers) in [(0, 28), (1, 48)] {
            let frame = packet::udp(1, End::host(2).addresses()[family], &payload[headers..]);
            input.send(&frame).unwrap();
            assert!(next(&output) == packet::forwarded(&frame, 2));
            rig.fe
                .send_packet(
                    Redirect::new(frame[14..].to_vec()).with(md::RedirectIndex, family as u32),
                )
                .unwrap();
            assert!(next(&output) == packet::forwarded(&frame, 2));
            let local = packet::udp(1, End::router(1).addresses()[family], &payload[headers..]);
            input.send(&local).unwrap();
            assert!(rig.fe.receive_packet(PATIENCE).unwrap().unwrap().packet == local[14..]);
        }
    }
}

#[test]
#[ignore = "needs root"]
fn a_sample_reaches_the_ce_and_the_packet_goes_on() {
    let (rig, input, output) = routing(Testbed::silent(&[0, 1]).unwrap());
    rig.fe
        .commit(Batch::new().set_row(
            ExtClassifier::RuleTable,
            7,
            &Rule { sample: 1, ..Rule::default() },
        ))
        .unwrap();
    for size in [1, 214, 1000] {
        let frame = packet::udp(1, End::host(2).v4().into(), &vec![3; size]);
        input.send(&frame).unwrap();
        assert_eq!(next(&output), packet::forwarded(&frame, 2));
        let sample = rig.fe.receive_packet(PATIENCE).unwrap().unwrap();
        assert_eq!(sample.packet, frame[14..frame.len().min(256)]);
        assert_eq!(
            (
                sample.get(md::RedirectClass),
                sample.get(md::RuleIndex),
                sample.get(md::SampledLength)
            ),
            (Some(RedirectClass::Sample), Some(7), Some(size as u32 + 28))
        );
    }
}

#[test]
#[ignore = "needs root"]
fn a_redirect_that_fails_in_the_kernel_is_counted() {
    let (rig, input, _) = routing(Testbed::silent(&[0, 1]).unwrap());
    let frame = packet::udp(1, End::host(2).v4().into(), b"lost");
    let lose_ten = |total| {
        (0..10).for_each(|_| input.send(&frame).unwrap());
        let start = Instant::now();
        while drops(&rig, "TransmitFailed") < total && start.elapsed() < PATIENCE {}
        assert_eq!(
            rig.fe.get(EtherMACOut::MACOutStats.of(2)).unwrap(),
            MacOutStats { transmitted: 0, dropped: total }
        );
    };
    rig.testbed.host(2).run("ethtool", "-K h2 gro off").unwrap();
    lose_ten(10);
    rig.testbed.router.ip("link set p2 down").unwrap();
    lose_ten(20);
}
