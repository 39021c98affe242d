//! What goes on while the FE's control thread is held up.

use std::net::Ipv4Addr;
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use fe_control::CeAddress;
use forces_ce::{Batch, Fe, Router};
use forces_proto::ce::Request;
use forces_proto::lfb::metadata as md;
use forces_proto::lfb::*;
use forces_proto::wire::{Body, MessageType, Redirect};
use forces_testbed::{CE_ID, End, Rig, RunningFe, Tap, Testbed, eventually, packet};
use forces_tml::Dialer;

use crate::{PATIENCE, Rows, small, unlimited};

/// A vendor's message of this type holds the control thread at the gate that its TLV names.
const HOLD: MessageType = MessageType(0x80);
/// The answer to [`HOLD`].
const RELEASED: MessageType = MessageType(0x81);
/// The gate that gives no answer, for a CE that has gone. The FE would end a link that it cannot write.
const UNANSWERED: u8 = 2;

/// Each test has its own gate, which is shut while the test holds `lock`.
struct Gate {
    lock: Mutex<()>,
    is_reached: Mutex<bool>,
}

static GATES: [Gate; 3] =
    [const { Gate { lock: Mutex::new(()), is_reached: Mutex::new(false) } }; 3];

fn rig_with_gates() -> Rig {
    let testbed = Testbed::silent(&[0, 1]).unwrap();
    let mut ce = Rig::listen(&testbed).unwrap();
    let address = CeAddress { id: CE_ID, dialer: Dialer::tcp(Ipv4Addr::LOCALHOST.into()) };
    let running = RunningFe::start_with(&testbed, small(), address, |fe| {
        fe.on_vendor_message(|message| {
            let (_, number) = &message.body.other[0];
            let gate = &GATES[usize::from(number[0])];
            *gate.is_reached.lock().unwrap() = true;
            drop(gate.lock.lock());
            (number[0] != UNANSWERED).then(|| (RELEASED, Body::default()))
        });
    });
    let running = running.unwrap();
    let fe = ce.accept(Some, PATIENCE).unwrap();
    unlimited(Router::new(2)).program(&fe).unwrap();
    Rig { fe, running, ce, testbed }
}

/// Holds the control thread in a request until the result is dropped.
fn hold(fe: &Fe, number: u8) -> MutexGuard<'static, ()> {
    let gate = &GATES[usize::from(number)];
    let held = gate.lock.lock().unwrap();
    let body = Body { other: vec![(0x8000, vec![number; 4].into())], ..Body::default() };
    fe.notify(Request::new(HOLD, body).unwrap()).unwrap();
    eventually(|| {
        anyhow::ensure!(*gate.is_reached.lock().unwrap());
        Ok(())
    })
    .unwrap();
    held
}

fn send_config(fe: &Fe, batch: &mut Batch) {
    fe.notify(batch.build().unwrap().stand_alone().unwrap()).unwrap();
}

fn await_release(fe: &Fe) {
    assert_eq!(fe.receive_notice(PATIENCE).unwrap().unwrap().header.kind, RELEASED);
}

#[test]
#[ignore = "needs root"]
fn packets_and_heartbeats_pass_a_request_under_the_last_commit() {
    let rig = rig_with_gates();
    let fe = &rig.fe;
    let destination = End::host(2).v4().into();
    fe.apply(Batch::new().path(5).route(0, ipnet::IpNet::from(destination), 5)).unwrap();
    let first_host = Tap::open(&rig.testbed, 1, 0).unwrap();
    let second_host = Tap::open(&rig.testbed, 2, 0x0800).unwrap();
    let send = |output, payload: &[u8]| {
        let frame = packet::udp(1, destination, payload);
        let start = if output == RedirectIn::to_port(2) { 0 } else { 14 };
        let packet = Redirect::new(frame[start..].to_vec()).with(md::RedirectIndex, output);
        fe.send_packet(packet.with(md::MediaEncapInfoIndex, 5)).unwrap();
    };

    let held = hold(fe, 0);
    send_config(fe, Batch::new().set(EtherPHYCop::AdminStatus.of(2), &PortStatus::Down));

    first_host.send(&packet::udp(1, End::router(1).v4().into(), b"for the CE")).unwrap();
    assert!(fe.receive_packet(PATIENCE).unwrap().unwrap().packet.ends_with(b"for the CE"));
    for output in [RedirectIn::to_port(2), RedirectIn::TO_IPV4, RedirectIn::TO_ENCAP] {
        let payload = [output as u8; 32];
        send(output, &payload);
        assert!(second_host.receive(PATIENCE, |_| true).unwrap().unwrap().ends_with(&payload));
    }
    fe.ping().unwrap();
    assert!(fe.receive_notice(Duration::ZERO).unwrap().is_none(), "the request is still held");

    // A packet that follows a later response meets the Config that has waited.
    drop(held);
    await_release(fe);
    assert_eq!(fe.get(EtherMACOut::MACOutStats.of(2)).unwrap().dropped, 0);
    send(RedirectIn::to_port(2), b"too late");
    fe.ping().unwrap();
    assert_eq!(fe.get(EtherMACOut::MACOutStats.of(2)).unwrap().dropped, 1);
}

#[test]
#[ignore = "needs root"]
fn the_fes_own_work_does_not_count_as_silence() {
    let rig = rig_with_gates();
    // The CE's own interval is 5 s, so it sends no heartbeat meanwhile.
    send_config(&rig.fe, Batch::new().set(FEPO::CEHDI, &1000));
    let held = hold(&rig.fe, 1);
    send_config(&rig.fe, Batch::new().set(FEPO::CEHDI, &30_000));
    assert!(rig.fe.receive_notice(Duration::from_millis(1500)).unwrap().is_none());

    drop(held);
    await_release(&rig.fe);
    assert_eq!(rig.fe.get(FEPO::CEHDI).unwrap(), 30_000);
}

#[test]
#[ignore = "needs root"]
fn a_master_that_leaves_during_a_request_has_its_last_config_obeyed_first() {
    let Rig { fe, running: _running, mut ce, testbed: _testbed } = rig_with_gates();
    let held = hold(&fe, UNANSWERED);
    let mut batch = Batch::new();
    batch.set(FEPO::CEFailoverPolicy, &FailoverPolicy::Continue).set(ExtElement::Revision, &7);
    send_config(&fe, &mut batch);
    drop(fe);

    drop(held);
    let fe = ce.accept(Some, PATIENCE).unwrap();
    assert_eq!(fe.get(ExtElement::Revision).unwrap(), 7);
}
