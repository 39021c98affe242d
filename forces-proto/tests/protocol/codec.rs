use bytes::Bytes;
use forces_proto::lfb::{self, Ipv6Prefix, metadata};
use forces_proto::model::{Codec, Value};
use forces_proto::wire::*;
use forces_proto::{Code, Id, Lfb};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::toy::{CE, FE, Named, Pairing, request};
use crate::{hex, seeded};

fn bytes(most: usize) -> impl Strategy<Value = Bytes> {
    // Small values, so that lengths, IDs and flags are often legal.
    vec(prop_oneof![4 => Just(0), 2 => 0..20_u8, 1 => any::<u8>()], 0..most).prop_map(Bytes::from)
}

fn path(leaf: impl Strategy<Value = Data> + 'static) -> impl Strategy<Value = PathData> {
    let key = || (0..3_u32, bytes(6)).prop_map(|(id, value)| Box::new(Selector::Key { id, value }));
    let head =
        move || (vec(0..5_u32, 0..4).prop_map(Ids::from), proptest::option::weighted(0.1, key()));
    let build = |((ids, selector), data)| PathData { ids, selector, data };
    let data = leaf.prop_recursive(3, 12, 3, move |inner| {
        vec((head(), inner).prop_map(build), 1..3).prop_map(Data::Nested)
    });
    (head(), data).prop_map(build)
}

fn content() -> impl Strategy<Value = Data> {
    prop_oneof![3 => bytes(14).prop_map(Data::Full), 1 => bytes(24).prop_map(Data::Sparse)]
}

fn message() -> impl Strategy<Value = Message> {
    let outcome = (0..256_u32, proptest::option::of("[a-zé]{0,9}"))
        .prop_map(|(code, cause)| Data::Result(Outcome { code: Code(code), cause }));
    let selects = |message, kind, paths: BoxedStrategy<PathData>| {
        let select =
            (any::<(u32, u32)>(), vec(paths, 1..3)).prop_map(move |((class, instance), paths)| {
                LfbSelect::new(Lfb { class, instance }, kind, paths)
            });
        vec(select, 1..3).prop_map(move |selects| (message, Body { selects, ..Body::default() }))
    };
    let redirect =
        (vec((any::<u32>(), bytes(9)), 0..3), bytes(70)).prop_map(|(metadata, packet)| {
            metadata
                .iter()
                .fold(Redirect::new(packet), |so_far, (id, value)| so_far.with_bytes(*id, value))
        });
    let body = prop_oneof![
        selects(MessageType::CONFIG, OpKind::SET, path(content()).boxed()),
        selects(MessageType::QUERY, OpKind::GET, path(Just(Data::None)).boxed()),
        selects(MessageType::CONFIG_RESPONSE, OpKind::DEL_RESPONSE, path(outcome).boxed()),
        vec(redirect, 1..3)
            .prop_map(|redirects| (MessageType::REDIRECT, Body { redirects, ..Body::default() })),
        vec((any::<u16>(), bytes(9)), 0..3)
            .prop_map(|other| (MessageType(0x80), Body { other, ..Body::default() })),
    ];
    (body, any::<[u8; 24]>()).prop_map(|((kind, body), header)| Message {
        header: Header { kind, ..Header::peek(&header).unwrap() },
        body,
    })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn messages_survive_encoding(message in message()) {
        prop_assert_eq!(Message::decode(&message.encode().unwrap()).unwrap(), message);
    }

    #[test]
    fn damaged_messages_are_refused_or_survive_encoding(message in message(), damage in vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let mut frame = message.encode().unwrap().to_vec();
        damage.into_iter().for_each(|(at, byte)| *at.get_mut(&mut frame) = byte);
        if let Ok(decoded) = Message::decode(&frame.into()) {
            prop_assert_eq!(Message::decode(&decoded.encode().unwrap()).unwrap(), decoded);
        }
    }

    #[test]
    fn an_all_or_none_message_that_fails_changes_nothing(steps in vec((path(content()), path(Just(Data::None))), 1..12)) {
        let mut pairing = Pairing::new();
        for (set, other) in steps {
            pairing.get(other.clone());
            for request in [request(OpKind::SET, vec![set]), request(OpKind::DEL, vec![other])] {
                let before = pairing.state.clone();
                let codes = pairing.codes(&request);
                prop_assert!(codes.iter().all(|code| *code == Code::SUCCESS) || (pairing.state == before && !codes.contains(&Code::SUCCESS)));
            }
        }
    }

    #[test]
    fn typed_and_untyped_decoding_agree(bytes in bytes(26)) {
        fn agree<T: Codec>(bytes: &Bytes) {
            let data = Data::Full(bytes.clone());
            let untyped = Value::from_data(&T::ty(), &data).and_then(|value| value.to_data(&T::ty()));
            assert_eq!(T::from_bytes(bytes).and_then(|row| row.to_bytes()).map(Data::Full), untyped);
        }
        agree::<Ipv6Prefix>(&bytes);
        agree::<lfb::Encap>(&bytes);
        agree::<lfb::Ipv4Prefix>(&bytes);
        agree::<Named>(&bytes);
    }
}

#[test]
fn a_redirect_has_the_rfcs_layout() {
    let redirect =
        Redirect::new(vec![0xaa; 5]).with(metadata::PHYPortID, 3).with(metadata::EtherType, 0x0800);
    let message = Message {
        header: Header::new(MessageType::REDIRECT, FE, CE),
        body: Body { redirects: vec![redirect], ..Body::default() },
    };
    let expected = "10 06 0011 00000002 40000001 0000000000000000 10400000
        0001 002c  0115 001c 00000001 0000000c 00000003 00000005 0000000a 0800 0000  0116 0009 aaaaaaaaaa 000000";
    assert_eq!(message.encode().unwrap(), hex(expected));
}

#[test]
fn every_form_of_a_key_is_accepted_and_the_rfcs_is_sent() {
    let query = |flags: &str, key: &str| {
        let path = 12 + hex(key).len();
        hex(&format!(
            "10 04 {:04x} 40000001 00000002 0000000000000000 e0400000  1000 {:04x} 00000010 00000001  0007 {:04x}  0110 {path:04x} {flags} 0001 00000002 {key}",
            10 + path / 4,
            path + 16,
            path + 4
        ))
    };
    let (wrapped, unwrapped) =
        ("0111 0010 00000001 0112 0008 00000064", "00000001 0112 0008 00000064");
    for frame in [query("0001", wrapped), query("8000", wrapped), query("0001", unwrapped)] {
        assert_eq!(Message::decode(&frame).unwrap().encode().unwrap(), query("0001", wrapped));
    }
    assert_eq!(Message::decode(&query("0001", wrapped)).unwrap().header.destination, Id(2));
}
