//! The MUSTs of docs/conformance.md that no other test shows.

use forces_proto::ce::Input;
use forces_proto::wire::{Data, Message, MessageType, OpKind, Outcome, PathData, Selector};
use forces_proto::{Code, Loss, fe};

use crate::hex;
use crate::toy::{Pairing, bare, full, request};

#[test]
fn reserved_bits_padding_and_unused_flags_are_ignored() {
    let mut pairing = Pairing::new();
    pairing.send(&request(OpKind::SET, vec![full(&[2, 1], "00000001 0002")]));
    let set = "1f 03 0011 40000001 00000002 0000000000000007 e747ffff
        1000 002c 00011170 00000001  0001 0020  0110 001c 7ffc 0003 00000002 00000001 00000002  0112 0006 0009 ffff";
    assert_eq!(
        pairing.deliver(&hex(set))[0][..24],
        hex("10 13 0011 00000002 40000001 0000000000000007 20400000")
    );
    // NoACK, and execution mode 0.
    let get = "10 04 000f 40000001 00000002 0000000000000007 20000000
        1000 0024 00011170 00000001  0007 0018  0110 0014 0000 0003 00000002 00000001 00000002";
    assert!(pairing.deliver(&hex(get))[0].ends_with(&hex("0112 0006 0009 0000")));

    pairing
        .ce
        .handle_frame(&hex("10 0f 0006 00000002 40000001 0000000000000007 c8000000"), pairing.now);
    assert_eq!(pairing.ce.poll_transmit(pairing.now), None);
    let teardown =
        hex("10 02 0008 40000001 00000002 0000000000000007 f8000000  0011 0008 00000000");
    assert!(matches!(
        pairing.fe.handle_frame(&teardown, pairing.now),
        Some(fe::Input::Lost(Loss::TornDown(_)))
    ));
    assert_eq!(pairing.fe.poll_transmit(pairing.now), None);
}

#[test]
fn the_ce_checks_the_ids_of_each_message() {
    let mut pairing = Pairing::new();
    for (ids, accepted) in [
        ("00000002 40000001", true),
        ("00000002 fffffffd", true),
        ("00000003 40000001", false),
        ("00000002 40000002", false),
    ] {
        let input = pairing.ce.handle_frame(
            &hex(&format!("10 0f 0006 {ids} 0000000000000000 08000000")),
            pairing.now,
        );
        assert_eq!(matches!(input, Input::Message(_)), accepted, "{ids}");
    }
}

#[test]
fn each_operation_takes_only_its_own_endings() {
    let endings = ["", "0112 0004", "0113 0004", "0114 0008 00000000"];
    for (message, operation, allowed) in [
        (0x03, 1, [false, true, true, false]),
        (0x03, 2, [false, true, true, false]),
        (0x03, 5, [true, true, true, false]),
        (0x13, 3, [false, false, false, true]),
        (0x13, 6, [false, false, false, true]),
        (0x04, 7, [true, false, false, false]),
        (0x04, 8, [true, false, false, false]),
        (0x14, 9, [false, true, true, true]),
        (0x01, 11, [true, true, true, false]),
        (0x05, 11, [true, true, true, false]),
    ] {
        let decodes = endings.map(|ending| {
            let path = 8 + hex(ending).len();
            let body = format!("1000 {:04x} 00000002 00000001 {operation:04x} {:04x} 0110 {path:04x} 0000 0000 {ending}", path + 16, path + 4);
            Message::decode(&hex(&format!("10 {message:02x} {:04x} 40000001 00000002 0000000000000000 e0400000 {body}", 10 + path / 4))).is_ok()
        });
        assert_eq!(decodes, allowed, "operation {operation}");
    }
}

#[test]
fn a_range_has_the_rfcs_layout_and_constraints() {
    let query = |flags: &str| {
        hex(&format!(
            "10 04 0011 40000001 00000002 0000000000000000 e0400000
             1000 002c 00011170 00000001  0007 0020  0110 001c {flags} 0002 00000001 00000006  0117 000c 0000000b 00000017"
        ))
    };
    let message = Message::decode(&query("0002")).unwrap();
    let ranged = PathData { selector: Some(Box::new(Selector::Range(11, 23))), ..bare(&[1, 6]) };
    assert_eq!(
        (&message.body.selects[0].operations[0].paths[0], message.header.kind),
        (&ranged, MessageType::QUERY)
    );
    assert_eq!(message.encode().unwrap(), query("0002"));
    let error = Message::decode(&query("0003")).unwrap_err();
    assert_eq!((error.code, &*error.cause), (Code::INVALID_TFLAGS, "both a key and a range"));

    let mut pairing = Pairing::new();
    let refused = Data::Result(Outcome { code: Code::INVALID_TFLAGS, cause: None });
    assert_eq!(pairing.get(PathData { ids: [1][..].into(), ..ranged.clone() }).data, refused);
    let set = PathData { selector: ranged.selector, ..full(&[2], "") };
    assert_eq!(pairing.codes(&request(OpKind::SET, vec![set])), [Code::INVALID_TFLAGS]);
}
