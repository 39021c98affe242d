//! tcpdump reads what our CE and FE really send each other.

use std::process::Command;
use std::time::Duration;

use bytes::Bytes;
use forces_ce::Batch;
use forces_proto::lfb::{EtherEncap, IPv4UcastLPM, RedirectIn, metadata};
use forces_proto::wire::{Message, MessageType, OpKind, Redirect};
use forces_testbed::{End, Rig, Tap, Testbed, packet, pcap};

/// Every message of a session that has all the kinds, as it crossed loopback.
fn session() -> Vec<Bytes> {
    let testbed = Testbed::silent(&[0, 1]).unwrap();
    let loopback = Tap::on(&testbed.router, "lo", 0x0800).unwrap();
    let mut ce = Rig::listen(&testbed).unwrap();
    let _running = forces_testbed::RunningFe::start(&testbed, Default::default()).unwrap();
    let fe = ce.accept(Some, Duration::from_secs(20)).unwrap();
    testbed.plan().unwrap().program(&fe).unwrap();
    fe.get(IPv4UcastLPM::IPv4PrefixTable).unwrap();
    fe.apply(Batch::new().delete_row(EtherEncap::EncapTable, 99)).unwrap_err();
    fe.transaction()
        .prepare(&Batch::new().delete_row(EtherEncap::EncapTable, 5).build().unwrap())
        .unwrap()
        .abort()
        .unwrap();
    fe.ping().unwrap();
    fe.commit(Batch::new().clear(IPv4UcastLPM::IPv4PrefixTable)).unwrap();
    let unroutable = packet::udp(1, End::host(2).v4().into(), b"there and back");
    fe.send_packet(
        Redirect::new(unroutable[14..].to_vec()).with(metadata::RedirectIndex, RedirectIn::TO_IPV4),
    )
    .unwrap();
    fe.receive_packet(Duration::from_secs(20)).unwrap().unwrap();
    Tap::open(&testbed, 1, 0).unwrap().send(&unroutable).unwrap();
    fe.receive_packet(Duration::from_secs(20)).unwrap().unwrap();
    drop(fe);

    let frames =
        std::iter::from_fn(|| loopback.receive(Duration::from_millis(200), |_| true).unwrap());
    pcap::messages(&pcap::file(frames))
        .unwrap()
        .into_iter()
        .map(|captured| captured.frame)
        .collect()
}

fn tcpdump(message: &Bytes) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, pcap::over_sctp(std::slice::from_ref(message)).unwrap()).unwrap();
    let output = Command::new("tcpdump")
        .args(["-n", "-vvv", "-r", "-"])
        .stdin(file.reopen().unwrap())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
#[ignore = "needs root"]
fn tcpdump_reads_our_messages() {
    let (messages, mut all, mut completions) = (session(), String::new(), 0);
    for frame in &messages {
        let (text, Message { header, body }) = (tcpdump(frame), Message::decode(frame).unwrap());
        let operations = || body.selects.iter().flat_map(|select| &select.operations);
        assert!(
            text.contains(&format!("len {}B", frame.len()))
                && text.contains(&format!("Correlator {:#x}", header.correlator)),
            "{text}"
        );
        all += &text;
        if header.kind == MessageType::CONFIG {
            assert!(text.contains("AlwaysACK"), "{text}");
            let control = operations()
                .any(|operation| matches!(operation.kind, OpKind::COMMIT | OpKind::TRCOMP));
            assert!(!control || text.contains("2PCtransaction"), "{text}");
            completions +=
                operations().filter(|operation| operation.kind == OpKind::TRCOMP).count();
        }
        // Version 4.99.3 wrongly complains of an empty COMMIT or TRCOMP, and of a 16th LFBselect.
        if body.selects.len() > 15
            || operations()
                .any(|operation| matches!(operation.kind, OpKind::COMMIT | OpKind::TRCOMP))
        {
            continue;
        }
        let lower = text.to_lowercase();
        for complaint in
            ["illegal", "invalid", "error", "bad ", "missing", "truncated", "unknown", "[|"]
        {
            assert!(!lower.contains(complaint), "{complaint}: {text}");
        }
        assert_eq!(text.matches("LFBselect TLV").count(), body.selects.len(), "{text}");
        assert_eq!(
            text.matches("PATH-DATA TLV").count(),
            operations().map(|operation| operation.paths.len()).sum::<usize>(),
            "{text}"
        );
        if header.kind == MessageType::REDIRECT {
            assert_eq!(
                text.matches("MetaID 0x").count(),
                body.redirects[0].metadata().count(),
                "{text}"
            );
        }
    }
    for expected in [
        "ForCES Association Setup",
        "ForCES Association Response",
        "ForCES Association TearDown",
        "ForCES HeartBeat",
        "ForCES Config Response",
        "ForCES Query Response",
        "ForCES Packet Redirect",
        "Set(0x1)",
        "SetResp(0x3)",
        "Del(0x5)",
        "DelResp(0x6)",
        "Get(0x7)",
        "GetResp(0x9)",
        "RCommit(0xd)",
        "2PCtransaction",
        "StartofTransaction",
        "EndofTransaction",
        "abort",
        "Result: SUCCESS",
        "Result: NOT FOUND",
    ] {
        assert!(all.contains(expected), "{expected} is not in {all}");
    }
    assert_eq!(completions, 2, "one for each commit");
    println!("tcpdump read {} messages", messages.len());
}
