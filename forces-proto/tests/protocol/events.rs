//! Properties, and events with their filters (RFC 5812 section 4.8).

use std::time::Duration;

use forces_proto::fe::Events;
use forces_proto::wire::{Data, OpKind, Outcome, PathData};
use forces_proto::{Code, Lfb};

use crate::hex;
use crate::library::{FAN, fan};
use crate::toy::{LFB, Pairing, bare, full};

const HOT: u32 = 1;
const COLD: u32 = 2;
const MOVED: u32 = 3;

fn code(path: PathData) -> Code {
    let Data::Result(Outcome { code, .. }) = path.data else { panic!("{path:?}") };
    code
}

/// The temperatures, 100 ms apart, that are reported. `properties` are the registration, threshold,
/// hysteresis, count and interval.
fn reported(event: u32, properties: [u32; 5], temperatures: &[i16]) -> Vec<i16> {
    let (mut pairing, mut events) = (fan(), Events::default());
    pairing.ask(FAN, OpKind::SET, full(&[1], "0014"));
    for (id, value) in (2..).zip(properties) {
        assert_eq!(
            code(pairing.ask(
                FAN,
                OpKind::SET_PROP,
                full(&[20, event, id], &format!("{value:08x}"))
            )),
            Code::SUCCESS
        );
    }
    assert!(events.poll(&pairing.components, &pairing.state, pairing.now).is_empty());
    let step = |temperature: &i16| {
        pairing.now += Duration::from_millis(100);
        let value = format!("{temperature:04x}");
        assert_eq!(code(pairing.ask(FAN, OpKind::SET, full(&[1], &value))), Code::SUCCESS);
        let report = events.poll(&pairing.components, &pairing.state, pairing.now).pop()?;
        assert_eq!(
            (report.operations[0].kind, &report.operations[0].paths[..]),
            (OpKind::REPORT, &[full(&[20, event], &value)][..])
        );
        Some(*temperature)
    };
    temperatures.iter().filter_map(step).collect()
}

#[test]
fn only_a_registered_event_is_reported() {
    assert_eq!(reported(MOVED, [0; 5], &[21, 22]), []);
    assert_eq!(reported(MOVED, [7, 0, 0, 0, 0], &[20, 21, 21, -3]), [21, -3]);
}

#[test]
fn thresholds_and_hysteresis() {
    assert_eq!(reported(HOT, [1, 50, 0, 0, 0], &[50, 51, 52, 50, 53]), [51, 53]);
    assert_eq!(reported(HOT, [1, 50, 5, 0, 0], &[51, 46, 52, 45, 50, 53]), [51, 53]);
    assert_eq!(reported(COLD, [1, 10, 5, 0, 0], &[10, 9, 14, 8, 15, -7]), [9, -7]);
    assert_eq!(reported(MOVED, [1, 0, 5, 0, 0], &[21, 25, 17, 26, 22, 21]), [21, 26, 21]);
}

#[test]
fn counts_and_intervals() {
    let rising: Vec<_> = (1..=13).collect();
    assert_eq!(reported(MOVED, [1, 0, 0, 1, 0], &rising[..5]), [1, 3, 5]);
    assert_eq!(reported(MOVED, [1, 0, 0, 0, 300], &rising), [1, 5, 9, 13]);
    // Whichever is met first, and each resets the other.
    assert_eq!(reported(MOVED, [1, 0, 0, 5, 5000], &rising), [1, 7, 13]);
    assert_eq!(reported(MOVED, [1, 0, 0, 5, 150], &rising[..6]), [1, 3, 5]);
}

#[test]
fn an_events_properties_are_written_singly_together_or_as_deployed_ces_do() {
    let mut pairing = fan();
    let all = "03 00000001 00000002 00000003 00000004 00000005";
    for (write, expected) in [
        (full(&[20, HOT], "00000001"), "03 00000001 00000000 00000000 00000000 00000000"),
        (full(&[20, HOT], all), all),
        (
            PathData::new(&[20, HOT], Data::Sparse(hex("00000002 0000000c 00000000"))),
            "03 00000000 00000002 00000003 00000004 00000005",
        ),
    ] {
        assert_eq!(code(pairing.ask(FAN, OpKind::SET_PROP, write)), Code::SUCCESS);
        assert_eq!(
            pairing.ask(FAN, OpKind::GET_PROP, bare(&[20, HOT])),
            full(&[20, HOT], expected)
        );
    }
    for (write, expected) in [
        (full(&[20, HOT, 1], "01"), Code::READ_ONLY),
        (full(&[20, HOT, 7], "01"), Code::INVALID_PATH),
        (full(&[20, 9, 2], "00000001"), Code::INVALID_PATH),
        (full(&[1], "01"), Code::READ_ONLY),
    ] {
        assert_eq!(code(pairing.ask(FAN, OpKind::SET_PROP, write)), expected);
    }
}

#[test]
fn components_have_properties_by_their_type() {
    let mut pairing: Pairing = fan();
    for table in [2, 3] {
        pairing.ask(
            LFB,
            OpKind::SET,
            full(
                &[table],
                "00000000 00000001 0001  00000001 00000002 0001  00000009 00000003 0001",
            ),
        );
    }
    pairing.ask(LFB, OpKind::SET, full(&[4, 7], "0112 0006 6869 0000  0112 0004"));
    let cases: [(Lfb, &[u32], &str); 7] = [
        (LFB, &[1], "03"),
        (LFB, &[2], "03 00000003 00000009 00000002"),
        (LFB, &[3], "03 00000003 00000009 00000002"),
        (LFB, &[4, 7, 2], "03 00000000 00000000 00000000"),
        (LFB, &[4, 7, 1], "03 00000002 00000008"),
        (LFB, &[4, 7, 1, 3], "00000008"),
        (FAN, &[3, 1], "02"),
    ];
    for (lfb, ids, expected) in cases {
        assert_eq!(pairing.ask(lfb, OpKind::GET_PROP, bare(ids)), full(ids, expected));
    }
    assert_eq!(
        code(pairing.ask(LFB, OpKind::GET_PROP, bare(&[2, 5]))),
        Code::COMPONENT_DOES_NOT_EXIST
    );
    assert_eq!(code(pairing.ask(FAN, OpKind::GET, bare(&[3]))), Code::PERM);
}
