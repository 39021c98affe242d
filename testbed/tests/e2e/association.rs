//! How associations begin and end.

use std::net::TcpStream;
use std::time::Duration;

use forces_ce::{Batch, Error, Heartbeats};
use forces_proto::Id;
use forces_proto::lfb::{EtherPHYCop, FEObject, FEPO, FeState, IPv4UcastLPM, PortStatus};
use forces_testbed::{CE_ID, End, Rig, RunningFe, Testbed};

use crate::probe::{Fate, Probe};
use crate::raw::{HIGH, LOW, RawCe, STAND_ALONE, hex, message};
use crate::{PATIENCE, Rows, net, open_rig, small};

#[test]
#[ignore = "needs root"]
fn losing_the_ce_stops_forwarding_and_the_next_association_starts_afresh() {
    let Rig { fe, running: _running, mut ce, testbed } = open_rig(small());
    let probe = Probe::new(&testbed);
    fe.commit(Batch::new().path(5).route(0, net("0.0.0.0/0"), 5)).unwrap();
    assert_eq!(probe.mark(End::host(2).v4().into()), Some(5));
    std::mem::forget(fe.transaction().prepare(&Batch::new().path(6).build().unwrap()).unwrap());
    drop(fe);

    let fe = ce.accept(Some, PATIENCE).unwrap();
    assert_eq!(probe.to(End::host(2).v4().into()), Fate::Dropped);
    assert_eq!(fe.get(FEObject::FEState).unwrap(), FeState::OperEnable);
    assert_eq!(fe.get(EtherPHYCop::AdminStatus).unwrap(), PortStatus::Down);
    assert_eq!(fe.get(FEPO::LastCEID).unwrap(), CE_ID.0);
    assert!(fe.get(IPv4UcastLPM::IPv4PrefixTable).unwrap().is_empty());
    fe.apply(Batch::new().path(7)).expect("the open transaction is gone");
}

#[test]
#[ignore = "needs root"]
fn a_stopped_fe_tears_down_and_frees_its_ports_for_the_next() {
    let Rig { fe, running, mut ce, testbed } = open_rig(small());
    assert!(
        RunningFe::start(&testbed, small())
            .err()
            .unwrap()
            .to_string()
            .contains("it has an XDP program already")
    );
    fe.ping().unwrap();
    drop(running);
    assert_eq!(
        fe.receive_packet(PATIENCE).unwrap_err().to_string(),
        "the association is lost: the peer ended the association: NORMAL"
    );
    assert_eq!(testbed.router.xdp_program("p1").unwrap(), None);
    let _again = RunningFe::start(&testbed, small()).unwrap();
    ce.accept(Some, PATIENCE).unwrap().ping().unwrap();
}

#[test]
#[ignore = "needs root"]
fn the_fe_sends_heartbeats_when_told_to_and_gives_up_a_silent_ce() {
    let mut ce = RawCe::new();
    // FEHI = 10 ms, FEHBPolicy = 1, CEHDI = 500 ms.
    let set = "1000 004c 00000002 00000001  0001 0040
        0110 0014 0000 0001 00000007  0112 0008 0000000a
        0110 0014 0000 0001 00000006  0112 0005 01000000
        0110 0014 0000 0001 00000005  0112 0008 000001f4";
    assert_eq!(ce.code(&message(3, STAND_ALONE, set)), 0);
    assert_eq!(ce.receive(LOW), hex("10 0f 0006 00000002 40000001 0000000000000000 08400000"));
    assert_eq!(
        ce.receive(HIGH),
        hex("10 02 0008 00000002 40000001 0000000000000000 38400000  0011 0008 00000001")
    );
    ce.associate();
    drop(ce.running.take());
    assert_eq!(ce.testbed.router.xdp_program("p2").unwrap(), None);
}

#[test]
#[ignore = "needs root"]
fn the_ce_admits_only_whom_it_wants_despite_idle_connections() {
    let testbed = Testbed::silent(&[0]).unwrap();
    let mut ce = Rig::listen(&testbed).unwrap().with_heartbeats(Heartbeats {
        interval: Duration::from_millis(10),
        dead_interval: PATIENCE,
    });
    let connect =
        |port| testbed.router.with(|| Ok(TcpStream::connect(("127.0.0.1", port))?)).unwrap();
    let _idle = [6704, 6704, 6705, 6706].map(connect);
    let _running = RunningFe::start(&testbed, small()).unwrap();
    assert!(matches!(ce.accept(|_| None, Duration::from_millis(300)), Err(Error::Timeout)));
    let fe = ce.accept(|id| (id == Id(2)).then_some(id), PATIENCE).unwrap();
    let received = || fe.get(FEPO::AllCEs).unwrap()[&0].statistics.received;
    let heartbeats_flow = (0..100).any(|_| {
        let before = received();
        std::thread::sleep(Duration::from_millis(100));
        received() > before + 2
    });
    assert!(heartbeats_flow);
}

#[test]
#[ignore = "needs root"]
fn one_ce_holds_two_hundred_fes_and_commits_on_all_or_none() {
    let folder = tempfile::tempdir().unwrap();
    let crowd = forces_testbed::crowd::Crowd::start(200, folder.path()).unwrap();
    crowd.apply(crowd.plan(1).unwrap()).unwrap();
    crowd.check(1).unwrap();
    let mut spoilt = crowd.plan(2).unwrap();
    let mut router = forces_ce::Router::new(3);
    router.set_promiscuous(3).unwrap();
    spoilt.images[150].1 = router.image(&[]).to_bytes();
    assert!(
        crowd
            .apply(spoilt)
            .unwrap_err()
            .to_string()
            .starts_with("FE 151: the FE refused EtherMACIn.3")
    );
    crowd.check(1).unwrap();
}
