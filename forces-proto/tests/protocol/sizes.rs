//! The edges of a TLV and of a message.

use bytes::Bytes;
use forces_proto::Code;
use forces_proto::ce::{Batch, Request};
use forces_proto::model::{Codec, Table};
use forces_proto::wire::*;

use crate::toy::{CE, FE, LFB, Pair, Pairing, Toy, bare, request};

fn config(sizes: &[usize]) -> Message {
    let select = |size: &usize| {
        LfbSelect::new(
            LFB,
            OpKind::SET,
            vec![PathData::new(&[], Data::Full(Bytes::from(vec![0; *size])))],
        )
    };
    Message {
        header: Header::new(MessageType::CONFIG, CE, FE),
        body: Body { selects: sizes.iter().map(select).collect(), ..Body::default() },
    }
}

#[test]
fn the_largest_tlv_and_message_pass_and_no_larger() {
    // An LFBselect with one path has 28 bytes besides the data.
    let largest = config(&[65_504, 65_504, 65_504, 65_492]);
    let frame = largest.encode().unwrap();
    assert_eq!((frame.len(), Message::decode(&frame).unwrap()), (MAX_MESSAGE, largest));
    for sizes in [&[65_505][..], &[65_504, 65_504, 65_504, 65_493]] {
        assert_eq!(config(sizes).encode().unwrap_err().code, Code::CONTENTS_TOO_LONG);
    }
}

fn loaded(rows: u32) -> Pairing {
    let (mut pairing, mut batch) = (Pairing::new(), Batch::new());
    (0..rows)
        .for_each(|index| _ = batch.set_row(Toy::Large, index, &Pair { a: index + 100, b: 0 }));
    for request in batch.build().unwrap().prepare(true).chain([Request::commit()]) {
        assert!(pairing.codes(&request).iter().all(|code| *code == Code::SUCCESS));
    }
    assert_eq!(pairing.state.large.len(), rows as usize);
    pairing
}

#[test]
fn a_batch_leaves_room_for_each_response() {
    let (mut pairing, mut batch) = (loaded(50_000), Batch::new());
    (0..50_000).for_each(|index| _ = batch.delete_row(Toy::Large, index));
    let changes = batch.build().unwrap();
    assert_eq!(changes.stand_alone().unwrap_err().code, Code::CONTENTS_TOO_LONG);
    assert!(changes.prepare(true).all(|request| pairing.send(&request).len() == 1));
    pairing.send(&Request::commit());
    assert!(pairing.state.large.is_empty());
}

#[test]
fn a_response_that_outgrows_its_request_is_split() {
    let mut pairing = loaded(20_000);
    let select = |first: u32| {
        LfbSelect::new(
            LFB,
            OpKind::DEL,
            vec![PathData::new(
                &[2],
                Data::Nested((first..first + 5000).map(|index| bare(&[index])).collect()),
            )],
        )
    };
    let body = Body { selects: [0, 5000, 10_000, 15_000].map(select).into(), ..Body::default() };
    assert_eq!(
        pairing.codes(&Request::new(MessageType::CONFIG, body).unwrap()),
        [Code::SUCCESS; 20_000]
    );
}

#[test]
fn a_table_of_any_size_is_dumped_in_parts() {
    for (rows, parts) in [(6400, 1), (6401, 1), (100_000, 5)] {
        let mut pairing = loaded(rows);
        let messages = pairing.send(&request(OpKind::GET, vec![bare(&[2])]));
        let phases: Vec<_> = messages.iter().map(|message| message.header.phase).collect();
        let expected =
            [Phase::Start, Phase::Middle, Phase::Middle, Phase::Middle, Phase::End].map(Some);
        assert_eq!(phases, if parts == 1 { &[None][..] } else { &expected });
        let mut bytes = Vec::new();
        for Message { header, body } in messages {
            for path in body.selects.iter().flat_map(|select| &select.operations[0].paths) {
                match (&path.data, header.phase == Some(Phase::End)) {
                    (Data::Full(part), false) => bytes.extend_from_slice(part),
                    (Data::Result(outcome), true) => assert_eq!(outcome.code, Code::SUCCESS),
                    other => panic!("{other:?}"),
                }
            }
        }
        assert_eq!(Table::from_bytes(&bytes).unwrap(), pairing.state.large);
    }
}
