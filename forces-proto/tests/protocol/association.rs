use std::time::{Duration, Instant};

use forces_proto::ce::{self, Heartbeats};
use forces_proto::fe::{self, Input, Settings};
use forces_proto::wire::{Ack, Body, Header, Message, MessageType, SetupResult, TeardownReason};
use forces_proto::{Id, Loss};

use crate::toy::{CE, FE, Pairing};

/// Runs the timers for an hour, or until one side gives up. Returns the seconds and who gave up.
fn idle(pairing: &mut Pairing, to_fe: bool, to_ce: bool) -> (u64, Option<&'static str>) {
    let start = pairing.now;
    while pairing.now < start + Duration::from_secs(3600) {
        let now = pairing
            .ce
            .poll_timeout()
            .min(pairing.fe.poll_timeout().unwrap_or(start + Duration::from_secs(3600)));
        pairing.now = now;
        let lost = match (pairing.fe.handle_timeout(now), pairing.ce.handle_timeout(now)) {
            (Some(Input::Lost(Loss::Silent)), _) => Some("FE"),
            (_, Some(Loss::Silent)) => Some("CE"),
            _ => None,
        };
        if lost.is_some() {
            return ((now - start).as_secs(), lost);
        }
        while let Some(frame) = pairing.ce.poll_transmit(now) {
            to_fe.then(|| pairing.fe.handle_frame(&frame, now));
        }
        while let Some(frame) = pairing.fe.poll_transmit(now) {
            to_ce.then(|| pairing.ce.handle_frame(&frame, now));
        }
    }
    (3600, None)
}

#[test]
fn heartbeats_keep_an_idle_association_and_silence_ends_it() {
    assert_eq!(idle(&mut Pairing::new(), true, true), (3600, None));
    assert_eq!(idle(&mut Pairing::new(), true, false), (30, Some("CE")));
    let mut pairing = Pairing::new();
    pairing.fe.configure(Settings {
        dead_interval: Some(Duration::from_secs(12)),
        ..Settings::default()
    });
    assert_eq!(idle(&mut pairing, false, true), (12, Some("FE")));
    let teardown = pairing.fe.poll_transmit(pairing.now).unwrap();
    let heard = pairing.ce.handle_frame(&teardown, pairing.now);
    assert!(matches!(heard, ce::Input::Lost(Loss::TornDown(TeardownReason::LOSS_OF_HEARTBEATS))));
}

#[test]
fn an_fe_can_send_heartbeats_and_do_without_the_ces() {
    let mut pairing = Pairing::new();
    pairing.fe.configure(Settings {
        dead_interval: None,
        heartbeat_interval: Some(Duration::from_secs(1)),
        ..Settings::default()
    });
    assert_eq!(idle(&mut pairing, false, true), (3600, None));
}

#[test]
fn the_ce_assigns_admits_or_refuses() {
    let setup = |id, ce, admit: fn(Id) -> Option<Id>| {
        let now = Instant::now();
        let mut fe = fe::Association::new(Id(id), ce, now);
        let response = match ce::Association::accept(
            ce,
            &fe.poll_transmit(now).unwrap(),
            admit,
            Heartbeats::default(),
            now,
        ) {
            Ok(mut ce) => ce.poll_transmit(now),
            Err((_, response)) => response,
        };
        match fe.handle_frame(&response.unwrap(), now) {
            Some(Input::Established) => Ok(fe.fe()),
            Some(Input::Lost(Loss::Refused(result))) => Err(result),
            other => panic!("{other:?}"),
        }
    };
    assert_eq!(setup(0, CE, |_| Some(Id(9))), Ok(Id(9)));
    assert_eq!(setup(0, CE, Some), Err(SetupResult::FE_ID_INVALID));
    assert_eq!(setup(0x4000_0002, CE, Some), Err(SetupResult::FE_ID_INVALID));
    assert_eq!(setup(2, CE, |_| None), Err(SetupResult::PERMISSION_DENIED));
}

#[test]
fn an_fe_answers_to_its_id_its_groups_and_broadcasts() {
    let mut pairing = Pairing::new();
    pairing
        .fe
        .configure(Settings { multicast: vec![Id(0xc000_0001), Id(3)], ..Settings::default() });
    for (destination, answered) in [
        (2, true),
        (0xc000_0001, true),
        (0xffff_fffe, true),
        (0xffff_ffff, true),
        (3, false),
        (0xc000_0002, false),
        (0xffff_fffd, false),
    ] {
        let header =
            Header { ack: Ack::Always, ..Header::new(MessageType::HEARTBEAT, CE, Id(destination)) };
        let replies = pairing.deliver(&Message { header, body: Body::default() }.encode().unwrap());
        let sources: Vec<_> =
            replies.iter().map(|reply| Header::peek(reply).unwrap().source).collect();
        assert_eq!(sources, if answered { vec![FE] } else { vec![] }, "{destination:#x}");
    }
}
