//! `forces decode` and `forces model`.

use std::process::Output;

use etherparse::PacketBuilder;
use forces_proto::lfb::{Ipv4Prefix, metadata};
use forces_proto::model::{Codec, Library};
use forces_proto::wire::{
    Body, Data, Header, LfbSelect, Message, MessageType, OpKind, PathData, Redirect,
};
use forces_proto::{Id, Lfb};
use forces_testbed::{pcap, reference};
use forces_tml::Channel;
use serde_json::{Value as Json, json};

use crate::{complaint, example, forces};

fn decode(capture: &[u8], options: &[&str]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("x"), capture).unwrap();
    forces().args(["decode", "x"]).args(options).current_dir(&folder).output().unwrap()
}

fn objects(output: &Output) -> Vec<Json> {
    String::from_utf8_lossy(&output.stdout)
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn encode(kind: MessageType, body: Body) -> Vec<u8> {
    Message { header: Header::new(kind, Id(0x4000_0001), Id(2)), body }.encode().unwrap().into()
}

fn set(class: u32, ids: &[u32], data: &[u8]) -> Vec<u8> {
    let select = LfbSelect::new(
        Lfb { class, instance: 1 },
        OpKind::SET,
        vec![PathData::new(ids, Data::Full(data.to_vec().into()))],
    );
    encode(MessageType::CONFIG, Body { selects: vec![select], ..Body::default() })
}

fn route() -> Vec<u8> {
    set(10, &[1, 7], &Ipv4Prefix::new([198, 18, 2, 0].into(), 24, 5).unwrap().to_bytes().unwrap())
}

fn segment(sequence: u32, bytes: &[u8]) -> Vec<u8> {
    let (mut frame, builder) = (
        Vec::new(),
        PacketBuilder::ethernet2([2; 6], [4; 6])
            .ipv6([0; 16], [0; 16], 64)
            .tcp(6704, 40_000, sequence, 1),
    );
    if bytes.is_empty() { builder.syn() } else { builder }.write(&mut frame, bytes).unwrap();
    frame
}

fn pcapng(frames: &[Vec<u8>]) -> Vec<u8> {
    let block = |kind: u32, words: &[u32], bytes: &[u8]| {
        let padded = [bytes, &[0; 3][..bytes.len().next_multiple_of(4) - bytes.len()]].concat();
        let length = (12 + words.len() * 4 + padded.len()) as u32;
        let head: Vec<u8> =
            [kind, length].iter().chain(words).flat_map(|word| word.to_le_bytes()).collect();
        [&head[..], &padded, &length.to_le_bytes()].concat()
    };
    let packets = frames.iter().flat_map(|frame| {
        block(6, &[0, 0, 1_500_000, frame.len() as u32, frame.len() as u32], frame)
    });
    [
        block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[]),
        block(1, &[1, 0], &[]),
        packets.collect(),
    ]
    .concat()
}

#[test]
fn messages_are_printed_with_names() {
    let redirect =
        Redirect::new(vec![0xab]).with(metadata::ExceptionID, metadata::Exception::BadTTL);
    let messages = [
        route(),
        set(70001, &[1], &[0xff, 0xd8]),
        set(1, &[3], b"\x1b[2J"),
        encode(MessageType::REDIRECT, Body { redirects: vec![redirect], ..Body::default() }),
    ];
    let capture = pcap::over_sctp(&messages.map(Into::into)).unwrap();
    let text = String::from_utf8(decode(&capture, &[]).stdout).unwrap();
    for expected in [
        "#1 0.000000 127.0.0.1:40000 > 127.0.0.1:6704 sctp\n  CONFIG: from 0x40000001, to 2, correlator 0x0, priority 4, ack Always, mode AllOrNone, ppid 21\n",
        "    SET IPv4UcastLPM.1/IPv4PrefixTable/7 = {IPv4Address: 198.18.2.0, Prefixlen: 24, ECMPFlag: false, DefaultRouteFlag: false, Reserved: 0, HopSelector: 5}\n",
        "    SET 70001.1/1 data ffd8\n",
        "    SET FEObject.1/FEName = \u{fffd}[2J\n",
        "    {metadata: {ExceptionID: BadTTL}, data: ab}\n",
    ] {
        assert!(text.contains(expected), "{text}");
    }
    let named = objects(&decode(
        &capture,
        &["--json", "--library", example("library.xml").to_str().unwrap()],
    ));
    assert_eq!(
        named[1]["operations"],
        json!([{ "operation": "SET", "path": "Ext-Fan.1/Celsius", "value": "Unknown" }])
    );
}

#[test]
fn pieces_are_reassembled_whatever_their_order() {
    let stream = [route(), route(), route()].concat();
    for seed in 0..10 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (size, start) = (rng.usize(1..100), u32::MAX - rng.u32(..20));
        let pieces = stream.chunks(size).enumerate();
        let tcp = pieces
            .clone()
            .map(|(index, piece)| segment(start.wrapping_add(1 + (index * size) as u32), piece));
        let flags = |index: usize| {
            u32::from(index == 0) * 2 + u32::from((index + 1) * size >= stream.len())
        };
        let sctp = pieces.map(|(index, piece)| {
            pcap::sctp_frame(Channel::High, start.wrapping_add(index as u32), flags(index), piece)
                .unwrap()
        });
        let mut frames: Vec<_> = tcp.chain(sctp).flat_map(|frame| [frame.clone(), frame]).collect();
        rng.shuffle(&mut frames);
        frames.insert(0, segment(start, &[]));
        for capture in [pcapng(&frames), pcap::file(frames)] {
            let output = decode(&capture, &["--json"]);
            assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
            let hops: Vec<_> = objects(&output)
                .iter()
                .map(|message| message["operations"][0]["value"]["HopSelector"].as_u64())
                .collect();
            assert_eq!(hops, [Some(5); 6]);
        }
    }
    assert_eq!(
        objects(&decode(&pcapng(&[segment(1, &route())]), &["--json"]))[0]["time"],
        "1.500000"
    );
}

#[test]
fn what_cannot_be_read_is_reported_and_the_rest_is_printed() {
    let mut malformed = route();
    malformed[27] = 0xff;
    let frames = [
        segment(0, &route()[40..]),
        segment(32, &malformed),
        segment(1000, &route()),
        segment(1072, &route()[..30]),
    ];
    let output = decode(&pcap::file(frames.clone()), &["--json"]);
    let errors: Vec<_> =
        objects(&output).iter().map(|message| message.get("error").is_some()).collect();
    assert_eq!((output.status.code(), errors), (Some(3), vec![true, false]));
    assert_eq!(String::from_utf8_lossy(&output.stderr).lines().count(), 3, "{output:?}");

    let whole = pcap::file([segment(0, &route()), segment(72, &route())]);
    let cut = decode(&whole[..whole.len() - 5], &["--json"]);
    assert_eq!(
        (objects(&cut).len(), &*complaint(&cut)),
        (1, "cannot read x: it is cut short after packet 1")
    );
    for bytes in [&b""[..], b"hello, this is no capture at all"] {
        assert_eq!(
            complaint(&decode(bytes, &[])),
            "cannot read x: it is not a pcap or pcapng file"
        );
    }
}

/// Found by fuzzing: a block too short for its own fields.
#[test]
fn a_block_of_any_length_is_survived() {
    for (kind, length) in [0x0a0d_0d0a, 1, 3, 4, 5, 6, 10, 0xbad]
        .into_iter()
        .flat_map(|kind| (0..36).map(move |length| (kind, length)))
    {
        // With 0xff, every length inside the block is too great.
        for fill in [0, 0xff] {
            let block = [
                &[kind, length].map(u32::to_le_bytes).concat()[..],
                &vec![fill; length.saturating_sub(12) as usize],
                &length.to_le_bytes(),
            ]
            .concat();
            let result = pcap::messages(&[pcapng(&[]), block].concat());
            assert!(
                result.is_err() || (length >= 12 && (kind != 6 || length >= 32)),
                "{kind} {length}"
            );
        }
    }
}

#[test]
#[ignore = "needs reference captures"]
fn a_real_capture_is_decoded() {
    let path = reference("captures/forces3.pcap").expect("the reference captures are absent");
    let messages = objects(&decode(&std::fs::read(path).unwrap(), &["--json"]));
    let answer = messages.iter().find(|message| message["type"] == "QUERY_RESPONSE").unwrap();
    assert_eq!(
        (messages.len(), &answer["operations"][0]),
        (
            31,
            &json!({ "operation": "GET-RESPONSE", "path": "FEPO.1/MulticastFEIDs/2", "value": 2 })
        )
    );
}

#[test]
fn model_prints_our_classes() {
    let mut library = Library::default();
    library
        .load(&[(
            "model",
            &String::from_utf8(forces().arg("model").output().unwrap().stdout).unwrap(),
        )])
        .unwrap();
    assert_eq!(library.classes(), Library::builtin().classes());
}
