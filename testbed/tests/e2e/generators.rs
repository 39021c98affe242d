//! The generators for users' own links.

use std::time::Duration;

use forces_proto::lfb::{EtherMACOut, Meter, Rule};
use forces_testbed::generator::{Generator, Path, search};
use forces_testbed::{End, Namespace, Rig, Testbed};

use crate::small;

/// One host has both links and the destination, and speaks on neither.
fn path(host: &Namespace) -> Path {
    host.ip(&format!("address add {} dev lo", End::host(2).v4())).unwrap();
    host.enter().unwrap();
    Path {
        send: "h1".into(),
        receive: "h2".into(),
        router: End::router(1).mac(),
        source: End::host(1).v4().into(),
        destination: End::host(2).v4().into(),
    }
}

#[test]
#[ignore = "needs root"]
fn the_search_finds_what_a_meter_lets_through() {
    let rig = Rig::new(Testbed::silent(&[0, 0]).unwrap(), small()).unwrap();
    let mut plan = rig.testbed.plan().unwrap();
    // Room for 600 packets of a 128-byte frame, and one more each second.
    let meter = plan.add_meter(Meter::policer(110, 110 * 600)).unwrap();
    plan.add_rule(Rule { meter, ..Rule::default() }, None).unwrap();
    plan.program(&rig.fe).unwrap();
    let (path, probe, mut clock) =
        (path(rig.testbed.host(1)), || crate::probe::Probe::new(&rig.testbed), 0);
    let trial = |rate| {
        // Each trial finds the bucket full, and its clock stopped.
        clock += 1_000_000_000_000;
        std::thread::scope(|scope| scope.spawn(|| probe().set_clock(clock)).join().unwrap());
        Generator::Socket.trial(&path, 128, rate, Duration::from_millis(500))
    };
    let (best, lost) = search(3200, trial).unwrap();
    let best = best.unwrap();
    assert!(
        lost && (400..=600).contains(&best.sent)
            && best.nanos.len() == best.sent
            && best.nanos.min() > 0,
        "{} sent",
        best.sent
    );
}

#[test]
#[ignore = "needs root, the QEMU guest"]
fn pktgen_crosses_an_fe_on_virtio() {
    // The guest's four cards, joined in pairs by hubs that lead nowhere else.
    assert!(
        std::fs::read_to_string("/proc/cmdline").unwrap().contains("forces.guest"),
        "it needs pktgen and virtio-net"
    );
    let (testbed, here) =
        (Testbed::with_cards(["eth0", "eth1", "eth2", "eth3"]).unwrap(), Duration::from_secs(1));
    let rig = Rig::new(testbed, small()).unwrap();
    rig.testbed.plan().unwrap().program(&rig.fe).unwrap();
    assert!(rig.testbed.router.run("ethtool", "-i p1").unwrap().contains("virtio_net"));
    let path = path(rig.testbed.host(1));
    for (generator, size) in
        [(Generator::Pktgen, 64), (Generator::Pktgen, 1518), (Generator::Socket, 64)]
    {
        let trial = generator.trial(&path, size, 200, here).unwrap();
        assert!(
            trial.sent > 0 && trial.received == trial.sent,
            "{generator:?}: {} of {}",
            trial.received,
            trial.sent
        );
    }
    assert!(rig.fe.get(EtherMACOut::MACOutStats.of(2)).unwrap().transmitted > 400);
}
