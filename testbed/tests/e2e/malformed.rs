//! Messages written byte by byte: good ones, and bad ones that must change nothing.

use crate::raw::{EOT, HIGH, LOW, MOT, RawCe, SOT, STAND_ALONE, hex, message};

/// SET IPv4PrefixTable row 7 to 198.18.2.0/24, selector 5.
const SET_ROW: &str = "1000 0030 0000000a 00000001  0001 0024  0110 0020 0000 0002 00000001 00000007  0112 0010 c6120200 18 00 00 00 00000005";
const GET_TABLE: &str = "1000 001c 0000000a 00000001  0007 0010  0110 000c 0000 0001 00000001";
const EMPTY_TABLE: &str =
    "1000 0020 0000000a 00000001  0009 0014  0110 0010 0000 0001 00000001  0112 0004";
const COMMIT: &str = "1000 0010 00000002 00000001  000c 0004";

fn assert_unchanged(ce: &mut RawCe) {
    assert_eq!(ce.ask(&message(4, STAND_ALONE, GET_TABLE))[24..], hex(EMPTY_TABLE));
}

#[test]
#[ignore = "needs root"]
fn a_transaction_in_the_rfcs_bytes() {
    let mut ce = RawCe::new();
    let request = message(3, SOT, SET_ROW);
    request[..request.len() - 1].iter().for_each(|byte| ce.send(HIGH, &[*byte]));
    assert_eq!(
        ce.ask(&request[request.len() - 1..]),
        hex("10 13 0010 00000002 40000001 0000000000000007 20600000
             1000 0028 0000000a 00000001  0003 001c  0110 0018 0000 0002 00000001 00000007  0114 0008 00000000")
    );
    assert_unchanged(&mut ce);
    assert_eq!(
        ce.ask(&message(3, EOT, COMMIT))[24..],
        hex("1000 0018 00000002 00000001  000d 000c  0114 0008 00000000")
    );
    ce.send(HIGH, &message(3, EOT, "1000 0010 00000002 00000001  000e 0004"));
    assert_eq!(
        ce.ask(&message(4, STAND_ALONE, GET_TABLE)),
        hex("10 14 0012 00000002 40000001 0000000000000007 20400000
             1000 0030 0000000a 00000001  0009 0024  0110 0020 0000 0001 00000001
             0112 0014 00000007 c6120200 18 00 00 00 00000005")
    );
    ce.send(LOW, &message(0x0f, 0xc000_0000, ""));
    assert_eq!(ce.receive(LOW), hex("10 0f 0006 00000002 40000001 0000000000000007 08000000"));
}

#[test]
#[ignore = "needs root"]
fn each_fault_gets_its_code_and_changes_nothing() {
    let mut ce = RawCe::new();
    let good = message(3, STAND_ALONE, SET_ROW);
    let with = |at: usize, bytes: &str| {
        let mut frame = good.clone();
        frame.splice(at..at + hex(bytes).len(), hex(bytes));
        frame
    };
    let then = |more: &str| message(3, STAND_ALONE, &format!("{SET_ROW} {more}"));
    let deep = (0..40).fold("0112 0004".to_owned(), |inner, _| {
        format!("0110 {:04x} 0000 0000 {inner}", 8 + hex(&inner).len())
    });
    for (request, code) in [
        (with(0, "20"), 0x03),
        (with(8, "00000009"), 0x04),
        (with(1, "42"), 0x11),
        (with(20, "e0000000"), 0x12),
        (with(20, "e0680000"), 0x12),
        (with(28, "00000063"), 0x05),
        (with(32, "00000002"), 0x07),
        (with(48, "00000009"), 0x08),
        (with(48, "00000002"), 0x08),
        (with(64, "21"), 0x0e),
        (with(65, "02"), 0x0e),
        (with(63, "01"), 0x10),
        (with(58, "000f"), 0x10),
        (with(26, "0034"), 0x13),
        (with(26, "0002"), 0x13),
        (with(36, "0007"), 0x13),
        (with(46, "0030"), 0x13),
        (with(56, "0114"), 0x13),
        (with(44, "0002"), 0x19),
        (message(3, STAND_ALONE, ""), 0x13),
        (then("0112 0004"), 0x13),
        (then(COMMIT), 0x12),
        (
            then("1000 0020 0000000a 00000001  0005 0014  0110 0010 0000 0002 00000001 00000008"),
            0x0b,
        ),
        (
            then(
                "1000 0024 00000003 00000001  0001 0018  0110 0014 0000 0001 00000001  0112 0008 00000009",
            ),
            0x0c,
        ),
        (then(&format!("1000 0154 0000000a 00000001  0001 0148 {deep}")), 0x08),
    ] {
        assert_eq!(ce.code(&request), code, "{request:02x?}");
        assert_unchanged(&mut ce);
    }
    assert_eq!(ce.code(&good), 0);
}

#[test]
#[ignore = "needs root"]
fn a_malformed_message_fails_its_transaction() {
    let mut ce = RawCe::new();
    assert_eq!(ce.code(&message(3, SOT, SET_ROW)), 0);
    assert_eq!(ce.code(&message(3, MOT, "1000 0008 0000000a")), 0x13);
    assert_eq!(ce.code(&message(3, EOT, COMMIT)), 0x13);
    assert_unchanged(&mut ce);
}

#[test]
#[ignore = "needs root"]
fn a_length_below_the_headers_is_answered_and_ends_the_association() {
    let mut ce = RawCe::new();
    assert_eq!(ce.code(&hex("10 03 0002 40000001 00000002 0000000000000007 e0400000")), 0x02);
    assert_eq!(ce.receive(HIGH)[1], 0x02, "Association Teardown");
    ce.associate();
    assert_unchanged(&mut ce);
}

#[test]
#[ignore = "needs root"]
fn messages_from_another_source_or_on_the_wrong_channel_are_dropped() {
    let mut ce = RawCe::new();
    let mut foreign = message(3, STAND_ALONE, SET_ROW);
    foreign[7] = 9;
    ce.send(HIGH, &foreign);
    ce.send(HIGH, &message(3, 0xc840_0000, SET_ROW));
    ce.send(LOW, &message(3, STAND_ALONE, SET_ROW));
    ce.send(LOW, &message(0x0f, 0xc800_0000, ""));
    ce.receive(LOW);
    assert_unchanged(&mut ce);
}

#[test]
#[ignore = "needs root"]
fn the_fe_survives_random_damage() {
    let (mut ce, mut rng) = (RawCe::new(), fastrand::Rng::with_seed(6));
    let seeds = [
        message(3, STAND_ALONE, SET_ROW),
        message(3, SOT, SET_ROW),
        message(3, EOT, COMMIT),
        message(4, STAND_ALONE, GET_TABLE),
    ];
    for _ in 0..30_000 {
        let mut frame = seeds[rng.usize(..seeds.len())].clone();
        for _ in 0..rng.u8(1..4) {
            let at = rng.usize(24..frame.len());
            frame[at] = if rng.bool() { rng.u8(..17) } else { rng.u8(..) };
        }
        // TRCOMP gets no response.
        if frame[37] != 0x0e {
            assert_eq!(ce.ask(&frame)[1], frame[1] | 0x10, "{frame:02x?}");
        }
    }
}
