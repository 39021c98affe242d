//! RFC 5811, where the kernel has SCTP. `cargo xtask test` runs these in a guest that does.

use std::net::IpAddr;
use std::process::Command;
use std::time::Duration;

use fe_control::CeAddress;
use forces_ce::{Batch, Ce, Fe, Listener};
use forces_proto::ce::{Failure, Request};
use forces_proto::lfb::*;
use forces_proto::wire::{
    Body, Data, HEADER_SIZE, LfbSelect, MAX_MESSAGE, Message, MessageType, OpKind, PathData,
    Redirect,
};
use forces_testbed::tables::Family;
use forces_testbed::{CE_ID, End, Namespace, RunningFe, Tap, Testbed, packet, pcap};
use forces_tml::Dialer;

use crate::{PATIENCE, Rows, ip, small};

/// An FE, and a CE in another namespace, with the two links c1 and c2 between them.
struct TwoPaths {
    fe: Fe,
    _running: RunningFe,
    /// What crosses the links.
    taps: [Tap; 2],
    control: Namespace,
    testbed: Testbed,
}

impl TwoPaths {
    fn new(address: fn(u8, u8) -> IpAddr) -> Self {
        Self::prepared(address, |_, _| {})
    }

    /// `prepare` gets each end's namespace, with its own addresses and then the other's.
    fn prepared(
        address: fn(u8, u8) -> IpAddr,
        prepare: impl Fn(&Namespace, [[IpAddr; 2]; 2]),
    ) -> Self {
        let (testbed, control) = (Testbed::silent(&[0, 1]).unwrap(), Namespace::new().unwrap());
        for path in [1, 2] {
            testbed
                .router
                .ip(&format!(
                    "link add name c{path} type veth peer name c{path} netns {}",
                    control.path()
                ))
                .unwrap();
            for (namespace, end) in [(&testbed.router, 1), (&control, 2)] {
                let address = address(path, end);
                namespace.sysctl(&format!("ipv6/conf/c{path}/disable_ipv6"), "0").unwrap();
                namespace
                    .ip(&format!(
                        "address add {address}/{} dev c{path}",
                        if address.is_ipv4() { "24" } else { "64 nodad" }
                    ))
                    .unwrap();
                // Without segmentation offload, a capture has the packets that a wire would.
                namespace.run("ethtool", &format!("-K c{path} tx-sctp-segmentation off")).unwrap();
                namespace.ip(&format!("link set c{path} up")).unwrap();
            }
        }
        let [near, far] = [1, 2].map(|end| [1, 2].map(|path| address(path, end)));
        prepare(&testbed.router, [near, far]);
        prepare(&control, [far, near]);
        let taps = ["c1", "c2"].map(|name| Tap::on(&control, name, 3).unwrap());
        let mut ce =
            Ce::new(CE_ID, control.with(|| Ok(Listener::sctp(&far)?.strict(true))).unwrap());
        let dialer = Dialer::sctp(&far, &near).strict(true);
        let running =
            RunningFe::start_with(&testbed, small(), CeAddress { id: CE_ID, dialer }, |_| {})
                .unwrap();
        let fe = ce.accept(Some, PATIENCE).unwrap();
        forces_ce::Router::new(2).program(&fe).unwrap();
        Self { fe, _running: running, taps, control, testbed }
    }

    /// Uses each channel. The two that may give a message up get more than one try.
    fn use_every_channel(&self) {
        let event = EtherPHYCop::PHYPortStatusChanged;
        self.fe.commit(Batch::new().subscribe(&event, true)).unwrap();
        let wait = Duration::from_secs(2);
        let notified =
            [PortStatus::Disabled, PortStatus::Down].iter().cycle().take(10).any(|status| {
                self.fe.commit(Batch::new().set(EtherPHYCop::AdminStatus, status)).unwrap();
                self.fe
                    .receive_notice(wait)
                    .unwrap()
                    .is_some_and(|notice| event.report(&notice).is_some())
            });
        let unroutable = packet::udp(1, End::host(2).v4().into(), b"there and back");
        let returned = (0..10).any(|_| {
            self.fe
                .send_packet(
                    Redirect::new(unroutable[14..].to_vec())
                        .with(metadata::RedirectIndex, RedirectIn::TO_IPV4),
                )
                .unwrap();
            self.fe.receive_packet(wait).unwrap().is_some()
        });
        assert!(notified && returned);
    }

    fn capture(&self) -> Vec<u8> {
        pcap::file(self.taps.iter().flat_map(|tap| {
            std::iter::from_fn(|| tap.receive(Duration::from_millis(300), |_| true).unwrap())
        }))
    }
}

fn v4(path: u8, end: u8) -> IpAddr {
    [198, 18, 200 + path, end].into()
}

fn v6(path: u8, end: u8) -> IpAddr {
    ip(&format!("2001:2:0:20{path}::{end}"))
}

#[test]
#[ignore = "needs root, SCTP"]
fn tcpdump_shows_each_channel_on_its_port_with_its_ppid() {
    let rig = TwoPaths::new(v4);
    rig.use_every_channel();
    rig.fe.ping().unwrap();
    let (capture, file) = (rig.capture(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, &capture).unwrap();
    let output = Command::new("tcpdump")
        .args(["-n", "-v", "-r", "-", "sctp"])
        .stdin(file.reopen().unwrap())
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    for (port, name) in [(6704, "HP"), (6705, "MP"), (6706, "LP")] {
        let packets: Vec<_> = text
            .split(" IP (")
            .filter(|packet| {
                packet.contains(&format!(".{port}"))
                    && packet.contains("[DATA]")
                    && packet.contains(&format!("sctp[ForCES {name}]"))
            })
            .collect();
        println!("port {port}: {} packets with PPID ForCES {name}", packets.len());
        assert!(!packets.is_empty(), "{text}");
        assert!(
            packets.iter().all(|packet| packet.matches("[DATA]").count()
                == packet.matches(&format!("[PPID ForCES {name}]")).count()),
            "{text}"
        );
    }
    let ppids: std::collections::BTreeSet<_> = pcap::messages(&capture)
        .unwrap()
        .iter()
        .map(|captured| (captured.frame[1], captured.ppid.unwrap()))
        .collect();
    assert_eq!(
        ppids,
        [
            (1, 21),
            (0x11, 21),
            (3, 21),
            (0x13, 21),
            (4, 21),
            (0x14, 21),
            (5, 22),
            (6, 23),
            (0x0f, 23)
        ]
        .into()
    );
}

#[test]
#[ignore = "needs root, SCTP"]
fn a_message_of_the_largest_size_passes() {
    let rig = TwoPaths::new(v6);
    // 8,187 rows of 32 bytes, in four LFBselects, and a vendor's TLV to make up the size.
    let prefixes = Family::V4.generate(8187, 1);
    let row = |index: usize| {
        let IpAddr::V4(address) = prefixes[index].addr() else { panic!() };
        let row = forces_proto::model::Codec::to_bytes(
            &Ipv4Prefix::new(address, prefixes[index].prefix_len(), 1).unwrap(),
        );
        PathData::new(&[1, index as u32], Data::Full(row.unwrap()))
    };
    let select = |first: usize| {
        LfbSelect::new(
            IPv4UcastLPM::IPv4PrefixTable.lfb,
            OpKind::SET,
            (first..(first + 2047).min(8187)).map(row).collect(),
        )
    };
    let filler = MAX_MESSAGE - HEADER_SIZE - 4 * 16 - 8187 * 32 - 4;
    let body = Body {
        selects: [0, 2047, 4094, 6141].map(select).into(),
        other: vec![(0x8000, vec![0; filler].into())],
        ..Body::default()
    };
    let response =
        rig.fe.exchange(Request::new(MessageType::CONFIG, body.clone()).unwrap()).unwrap();
    assert_eq!(Failure::find(&response[0].body.selects), None);
    assert_eq!(rig.fe.get(IPv4UcastLPM::IPv4PrefixTable).unwrap().len(), 8187);
    let largest = pcap::messages(&rig.capture())
        .unwrap()
        .into_iter()
        .map(|captured| captured.frame)
        .max_by_key(bytes::Bytes::len)
        .unwrap();
    assert_eq!((largest.len(), Message::decode(&largest).unwrap().body), (262_140, body));
}

#[test]
#[ignore = "needs root, SCTP"]
fn the_association_survives_the_loss_of_either_path() {
    for path in [1, 2] {
        let rig = TwoPaths::new(v4);
        rig.fe.commit(Batch::new().path(5)).unwrap();
        // Each of the CE's sockets uses the FE's second address only once a heartbeat has confirmed it.
        let confirmations = |tap: &Tap| {
            std::iter::from_fn(|| {
                tap.receive(PATIENCE, |frame| frame.get(23) == Some(&132) && frame[46] == 5)
                    .unwrap()
            })
            .take(3)
            .count()
        };
        assert_eq!(confirmations(&rig.taps[1]), 3);
        rig.control.ip(&format!("link set c{path} down")).unwrap();
        rig.use_every_channel();
        assert!(
            rig.fe.get(EtherEncap::EncapTable).unwrap().contains_key(&5),
            "it is the same association"
        );
        assert!(rig.testbed.router.xdp_program("p1").unwrap().is_some());
    }
}

#[test]
#[ignore = "needs root, SCTP"]
fn only_the_lower_channels_give_messages_up() {
    let rig = TwoPaths::new(v4);
    let links = |state| {
        [1, 2].map(|path| {
            rig.testbed.router.ip(&format!("route {state} blackhole {}", v4(path, 2))).unwrap()
        })
    };
    links("add");
    let frame = packet::udp(1, End::host(2).v4().into(), b"stale");
    Tap::open(&rig.testbed, 1, 0).unwrap().send(&frame).unwrap();
    let prepared = std::thread::scope(|scope| {
        let prepared = scope.spawn(|| rig.fe.commit(Batch::new().path(5)));
        std::thread::sleep(Duration::from_secs(3));
        links("delete");
        prepared.join().unwrap()
    });
    prepared.expect("the response waited out the outage");
    assert_eq!(rig.fe.get(RedirectOut::NumPacketsSent).unwrap(), 1);
    let fresh = (0..10).find_map(|_| {
        Tap::open(&rig.testbed, 1, 0)
            .unwrap()
            .send(&packet::udp(1, End::host(2).v4().into(), b"fresh"))
            .unwrap();
        rig.fe.receive_packet(Duration::from_secs(2)).unwrap()
    });
    assert!(fresh.unwrap().packet.ends_with(b"fresh"), "the older redirect outlived its second");
}

/// The commands are those of docs/security.md, for every pair of addresses.
#[test]
#[ignore = "needs root, SCTP"]
fn esp_protects_every_channel() {
    let rig = TwoPaths::prepared(v4, |namespace, [own, other]| {
        for (here, there) in own.into_iter().flat_map(|here| other.map(|there| (here, there))) {
            for (from, to, direction) in [(here, there, "out"), (there, here, "in")] {
                let spi: u32 =
                    from.to_string().split('.').skip(2).collect::<String>().parse().unwrap();
                let key = format!("0x{spi:08x}{}", "ab".repeat(16));
                namespace.ip(&format!("xfrm state add src {from} dst {to} proto esp spi {spi} mode transport aead rfc4106(gcm(aes)) {key} 128")).unwrap();
                namespace.ip(&format!("xfrm policy add src {from} dst {to} proto sctp dir {direction} tmpl proto esp mode transport")).unwrap();
            }
        }
    });
    rig.use_every_channel();
    rig.fe.commit(Batch::new().set(FEObject::FEName, &"a secret".into())).unwrap();
    let frames: Vec<_> = rig
        .taps
        .iter()
        .flat_map(|tap| {
            std::iter::from_fn(|| {
                tap.receive(Duration::from_millis(300), |frame| frame[12..14] == [8, 0]).unwrap()
            })
        })
        .collect();
    assert!(frames.len() > 20 && frames.iter().all(|frame| frame[23] == 50 && !frame.windows(8).any(|bytes| bytes == b"a secret")));

    // An end that stops protecting its packets is no longer obeyed.
    rig.control.ip("xfrm policy flush").unwrap();
    let request = Batch::new()
        .set(FEObject::FEName, &"intruder".into())
        .build()
        .unwrap()
        .stand_alone()
        .unwrap();
    rig.fe.notify(request).unwrap();
    forces_testbed::eventually(|| {
        let counters = rig
            .testbed
            .router
            .with(|| Ok(std::fs::read_to_string("/proc/thread-self/net/xfrm_stat")?))?;
        anyhow::ensure!(
            !counters.split_once("XfrmInTmplMismatch").unwrap().1.trim_start().starts_with('0')
        );
        Ok(())
    })
    .unwrap();
}
