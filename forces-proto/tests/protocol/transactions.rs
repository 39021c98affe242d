use forces_proto::Code;
use forces_proto::ce::Request;
use forces_proto::fe::TRANSACTION_TIMEOUT;
use forces_proto::wire::{Ack, ExecutionMode, OpKind, Phase};

use crate::toy::{Pairing, full, request};

const OK: Code = Code::SUCCESS;

fn set(number: u32, phase: Option<Phase>) -> Request {
    let mut request = request(OpKind::SET, vec![full(&[1], &format!("{number:08x}"))]);
    request.header.phase = phase;
    request
}

/// Each step is a message, its results, and the number that is in effect after it.
fn play(steps: &[(Request, &[Code], u32)]) -> Pairing {
    let mut pairing = Pairing::new();
    for (index, (request, codes, number)) in steps.iter().enumerate() {
        assert_eq!(
            (&pairing.codes(request)[..], pairing.state.number),
            (*codes, *number),
            "step {index}"
        );
    }
    pairing
}

fn start(number: u32) -> Request {
    set(number, Some(Phase::Start))
}

fn middle(number: u32) -> Request {
    set(number, Some(Phase::Middle))
}

#[test]
fn a_commit_can_be_undone_until_trcomp() {
    play(&[
        (start(1), &[OK], 0),
        (middle(2), &[OK], 0),
        (Request::commit(), &[OK], 2),
        (Request::abort(), &[OK], 0),
        (start(3), &[OK], 0),
        (Request::abort(), &[OK], 0),
        (Request::commit(), &[Code::INVALID_FLAGS], 0),
        (start(4), &[OK], 0),
        (Request::commit(), &[OK], 4),
        (Request::complete(), &[], 4),
        (Request::abort(), &[Code::INVALID_FLAGS], 4),
    ]);
}

#[test]
fn a_failed_transaction_refuses_the_rest_of_itself() {
    let mut wrong_mode = middle(2);
    wrong_mode.header.mode = Some(ExecutionMode::UntilFailure);
    for (fault, code) in [
        (middle(13), Code::MEMORY_ERROR),
        (start(2), Code::BUSY),
        (wrong_mode, Code::INVALID_FLAGS),
    ] {
        play(&[
            (start(1), &[OK], 0),
            (fault, &[code], 0),
            (middle(3), &[code], 0),
            (Request::commit(), &[code], 0),
            (Request::abort(), &[OK], 0),
            (start(4), &[OK], 0),
            (Request::commit(), &[OK], 4),
        ]);
    }
}

#[test]
fn a_stand_alone_config_waits_for_an_open_transaction_and_makes_a_commit_final() {
    play(&[
        (start(1), &[OK], 0),
        (set(2, None), &[Code::BUSY], 0),
        (Request::complete(), &[], 0),
        (Request::commit(), &[OK], 1),
        (Request::commit(), &[Code::INVALID_FLAGS], 1),
        (set(13, None), &[Code::MEMORY_ERROR], 1),
        (Request::abort(), &[OK], 0),
        (start(3), &[OK], 0),
        (Request::commit(), &[OK], 3),
        (set(4, None), &[OK], 4),
        (Request::abort(), &[Code::INVALID_FLAGS], 4),
    ]);
}

#[test]
fn an_abandoned_transaction_times_out() {
    let expire = |mut pairing: Pairing, request| {
        assert_eq!(pairing.transactions.poll_timeout(), Some(pairing.now + TRANSACTION_TIMEOUT));
        pairing.transactions.handle_timeout(pairing.now + TRANSACTION_TIMEOUT);
        assert_eq!(pairing.transactions.poll_timeout(), None);
        (pairing.codes(&request)[0], pairing.state.number)
    };
    assert_eq!(expire(play(&[(start(1), &[OK], 0)]), Request::commit()), (Code::TIMED_OUT, 0));
    assert_eq!(
        expire(play(&[(start(1), &[OK], 0), (Request::commit(), &[OK], 1)]), Request::abort()),
        (Code::INVALID_FLAGS, 1)
    );
}

#[test]
fn execution_modes_and_ack_modes() {
    let (bad, skipped) = (Code::VALUE_OUT_OF_RANGE, Code::UNSPECIFIED_ERROR);
    let rows = |second: &str| {
        request(
            OpKind::SET,
            vec![
                full(&[2, 1], "00000001 0000"),
                full(&[2, 2], second),
                full(&[2, 3], "00000003 0000"),
            ],
        )
    };
    for (mode, codes, kept) in [
        (ExecutionMode::AllOrNone, [skipped, bad, skipped], &[][..]),
        (ExecutionMode::UntilFailure, [OK, bad, skipped], &[1]),
        (ExecutionMode::ContinueOnFailure, [OK, bad, OK], &[1, 3]),
    ] {
        let failures: Vec<_> = codes.into_iter().filter(|code| *code != OK).collect();
        for (ack, on_failure, on_success) in [
            (Ack::Always, &codes[..], 3),
            (Ack::Failure, &failures, 0),
            (Ack::Success, &[], 3),
            (Ack::Never, &[], 0),
        ] {
            let mut pairing = Pairing::new();
            let [failing, succeeding] =
                [rows("0000000d 0000"), rows("00000002 0000")].map(|mut request| {
                    (request.header.mode, request.header.ack) = (Some(mode), ack);
                    request
                });
            assert_eq!(pairing.codes(&failing), on_failure);
            assert!(pairing.state.large.keys().eq(kept));
            assert_eq!(
                (pairing.codes(&succeeding), pairing.state.large.len()),
                (vec![OK; on_success], 3)
            );
        }
    }
}
