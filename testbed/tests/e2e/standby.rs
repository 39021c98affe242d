//! An FE with several CEs (RFC 7121).

use std::net::Ipv4Addr;
use std::time::Duration;

use fe_control::{CeAddress, Options};
use forces_ce::{Batch, Ce, Error, Fe, Listener};
use forces_proto::Id;
use forces_proto::lfb::metadata as md;
use forces_proto::lfb::*;
use forces_proto::wire::Redirect;
use forces_testbed::{End, FE_ID, RunningFe, Tap, Testbed, packet};
use forces_tml::Dialer;

use crate::probe::Probe;
use crate::{PATIENCE, Rows, net, small};

const IDS: [u32; 3] = [0x4000_0001, 0x4000_0002, 0x4000_0003];

/// The first CE is the master, and has asked for both events.
fn start(mode: HaMode) -> (Testbed, RunningFe, [Ce; 3], Fe) {
    let (testbed, address) =
        (Testbed::silent(&[0, 1]).unwrap(), |id: u32| Ipv4Addr::new(127, 0, 0, id as u8).into());
    let mut ces = IDS.map(|id| {
        Ce::new(Id(id), testbed.router.with(|| Ok(Listener::tcp(address(id))?)).unwrap())
    });
    let addresses = IDS.map(|id| CeAddress { id: Id(id), dialer: Dialer::tcp(address(id)) });
    let mut options = Options::new(FE_ID, vec!["p1".into(), "p2".into()], addresses.into());
    options.capacity = small();
    let running = RunningFe::with_options(&testbed, options, |_| {}).unwrap();
    let master = ces[0].accept(Some, PATIENCE).unwrap();
    testbed.plan().unwrap().program(&master).unwrap();
    let mut batch = Batch::new();
    batch
        .set(FEPO::CEFailoverPolicy, &FailoverPolicy::Continue)
        .set(FEPO::HAMode, &mode)
        .path(50)
        .route(50, net("10.0.0.0/8"), 50);
    master
        .commit(
            batch.subscribe(&FEPO::PrimaryCEDown, true).subscribe(&FEPO::PrimaryCEChanged, true),
        )
        .unwrap();
    (testbed, running, ces, master)
}

/// Whom the next two events call the old master and the new one.
fn news(fe: &Fe) -> (Option<u32>, Option<u32>) {
    let [first, second] = [(); 2].map(|()| fe.receive_notice(PATIENCE).unwrap().unwrap());
    (FEPO::PrimaryCEDown.report(&first), FEPO::PrimaryCEChanged.report(&second))
}

fn statuses(fe: &Fe) -> Vec<CeStatus> {
    fe.get(FEPO::AllCEs).unwrap().values().map(|ce| ce.status).collect()
}

#[test]
#[ignore = "needs root"]
fn hot_backups_query_and_get_events_but_only_the_master_configures() {
    let (testbed, _running, [_first, mut second, third], master) = start(HaMode::HotStandby);
    let (second, third) = (
        second.accept(Some, PATIENCE).unwrap(),
        third.with_timeout(Duration::from_secs(2)).accept(Some, PATIENCE).unwrap(),
    );
    assert_eq!(third.get(FEPO::CEID).unwrap(), IDS[0]);
    assert_eq!(statuses(&second), [CeStatus::IsMaster, CeStatus::Associated, CeStatus::Associated]);
    assert!(matches!(third.apply(Batch::new().encap(50, 9)), Err(Error::Timeout)));
    assert_eq!(master.get_row(FEPO::AllCEs, 2).unwrap().statistics.received_errors, 1);

    std::mem::forget(
        master.transaction().prepare(&Batch::new().encap(50, 8).build().unwrap()).unwrap(),
    );
    drop(master);
    [&second, &third]
        .into_iter()
        .for_each(|backup| assert_eq!(news(backup), (Some(IDS[0]), Some(IDS[1]))));
    assert_eq!(Probe::new(&testbed).mark([10, 0, 0, 1].into()), Some(50));
    assert!(second.get(FEPO::BackupCEs).unwrap().values().eq(&[IDS[2], IDS[0]]));
    second.apply(Batch::new().set(FEPO::CEID, &IDS[2])).expect("the open transaction is gone");
    [&second, &third].into_iter().for_each(|ce| assert_eq!(news(ce), (Some(IDS[1]), Some(IDS[2]))));
    assert_eq!(statuses(&third)[1..], [CeStatus::Associated, CeStatus::IsMaster]);
}

#[test]
#[ignore = "needs root"]
fn a_cold_backup_is_dialled_when_it_is_needed_and_told_why() {
    let (testbed, _running, [first, mut second, mut third], master) = start(HaMode::ColdStandby);
    assert_eq!(
        statuses(&master),
        [CeStatus::IsMaster, CeStatus::Disconnected, CeStatus::Disconnected]
    );
    master.apply(Batch::new().set(FEPO::CEID, &IDS[2])).unwrap();
    let heir = third.accept(Some, PATIENCE).unwrap();
    assert_eq!(news(&heir), (Some(IDS[0]), Some(IDS[2])));
    assert!(matches!(master.receive_notice(PATIENCE), Err(Error::Lost(_))));
    drop((first, heir));
    let last = second.accept(Some, PATIENCE).unwrap();
    assert_eq!(news(&last), (Some(IDS[2]), Some(IDS[1])));
    assert_eq!(
        statuses(&last),
        [CeStatus::Unreachable, CeStatus::IsMaster, CeStatus::LostConnection]
    );
    assert_eq!(Probe::new(&testbed).mark([10, 0, 0, 1].into()), Some(50));
}

#[test]
#[ignore = "needs root"]
fn classes_of_redirect_are_steered_and_copied() {
    let (testbed, _running, [_first, mut second, mut third], master) = start(HaMode::HotStandby);
    let [second, third] = [&mut second, &mut third].map(|ce| ce.accept(Some, PATIENCE).unwrap());
    [&second, &third].into_iter().for_each(|backup| _ = backup.ping().unwrap());
    let (table, tap) = (ExtRedirectControl::SteeringTable, Tap::open(&testbed, 1, 0x0800).unwrap());
    let mut batch = Batch::new();
    batch.set_row(table, RedirectClass::Expired as u32, &Steering { ce: IDS[1], copy: false });
    master
        .apply(batch.set_row(table, RedirectClass::Local as u32, &Steering { ce: 0, copy: true }))
        .unwrap();
    let mut expired = packet::udp(1, End::host(2).v4().into(), b"expired");
    expired[22] = 1;
    packet::fix_checksum(&mut expired);
    let next =
        |fe: &Fe| fe.receive_packet(PATIENCE).unwrap().unwrap().get(md::RedirectClass).unwrap();
    tap.send(&expired).unwrap();
    assert_eq!(next(&second), RedirectClass::Expired);
    tap.send(&packet::udp(1, End::router(1).v4().into(), b"local")).unwrap();
    assert_eq!([&master, &second, &third].map(next), [RedirectClass::Local; 3]);

    for (backup, payload) in [(&third, b"unasked"), (&second, b"in turn")] {
        let frame = packet::forwarded(&packet::udp(2, End::host(1).v4().into(), payload), 1);
        backup
            .send_packet(Redirect::new(frame).with(md::RedirectIndex, RedirectIn::to_port(1)))
            .unwrap();
        backup.ping().unwrap();
    }
    assert!(tap.receive(PATIENCE, |_| true).unwrap().unwrap().ends_with(b"in turn"));
    drop(second);
    forces_testbed::eventually(|| {
        anyhow::ensure!(statuses(&master)[1] != CeStatus::Associated);
        Ok(())
    })
    .unwrap();
    tap.send(&expired).unwrap();
    assert_eq!(next(&master), RedirectClass::Expired);
}
