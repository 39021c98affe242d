//! The commands for a running CE, here that of `forces run`.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use forces_testbed::{End, Tap, Testbed, packet};
use serde_json::json;

use crate::lab::{Lab, SMALL, static_router};
use crate::{example, forces};

fn edge() -> (Lab, forces_testbed::Process) {
    let lab = Lab::with(Testbed::silent(&[0, 1]).unwrap());
    let router = lab.router(&(std::fs::read_to_string(example("edge.toml")).unwrap() + SMALL));
    (lab, router)
}

#[test]
#[ignore = "needs root"]
fn get_set_and_del_take_names_and_addresses() {
    let (lab, _router) = edge();
    let row = "IPv4UcastLPM.1/IPv4PrefixTable/77";
    lab.ok(&format!("set {row} IPv4Address=198.19.0.0/16 hopselector=3"));
    lab.ok(&format!("set {row}/HopSelector 0x6"));
    let expected = json!({"IPv4Address": "198.19.0.0", "Prefixlen": 16, "ECMPFlag": false, "DefaultRouteFlag": false, "Reserved": 0, "HopSelector": 6});
    assert_eq!(
        (lab.json(&format!("get {row}")), &lab.json("get IPv4UcastLPM/IPv4PrefixTable")["77"]),
        (expected.clone(), &expected)
    );
    assert!(lab.ok("get IPv4UcastLPM/IPv4PrefixTable").contains("   77  198.19.0.0"));
    lab.shows("show routes 198.19.3.4", "via 198.18.2.2 on p2");
    lab.fails(&format!("set {}8 {expected}", row), 5, "another row has this prefix");
    lab.fails(&format!("set {row} IPv4Address=198.19.0.1/16"), 5, "host bits");
    lab.fails(&format!("set {row} HopSelectr=1"), 1, "did you mean HopSelector?");
    lab.fails(&format!("set {row} Prefixlen=300"), 1, "300 is out of range");
    lab.fails(&format!("set {row} IPv4Address=::1"), 1, "not an IPv4 address");
    assert_eq!(lab.json(&format!("get {row}")), expected);
    lab.ok(&format!("del {row}"));
    lab.fails(&format!("get {row}"), 5, "no such row");
    lab.fails(&format!("del {row}"), 5, "no such row");

    lab.ok(
        "set Ext-Classifier/RuleTable/20 Source=198.19.0.0/16 Action=drop DestinationPorts/Last=80",
    );
    assert_eq!(
        lab.json("show rules")[8]["match"],
        json!({"family": "ipv4", "source": "198.19.0.0/16", "destination_ports": "0-80"})
    );
    lab.ok("set Ext-ECMP/GroupTable/0/Members/1/Weight 9");
    lab.shows("show routes 198.19.0.1", "via 198.18.11.2 on p1.100 weight 9");
    lab.ok("set EtherMACOut.2/AdminStatus down");
    lab.shows("show ports", "disabled");
    lab.ok("del EtherMACIn.1/MACInStats");
    lab.fails("set EtherPHYCop/PHYPortID 3", 5, "cannot be written");
    lab.fails("get IPv4UcastLPM/Routes", 1, "use one of: IPv4PrefixTable");
    lab.fails("show ports --fe 9", 1, "has no FE 9");
    lab.fails("show ports --socket absent", 4, "no CE answers");
    lab.fails("show everything", 2, "possible values");
}

#[test]
#[ignore = "needs root"]
fn show_topology_and_top_describe_the_router() {
    let (lab, _router) = edge();
    let tap = Tap::open(&lab.testbed, 2, 0).unwrap();
    let mut frame = packet::udp(2, End::host(1).v4().into(), b"counted");
    (0..5).for_each(|_| tap.send(&frame).unwrap());
    frame[24] ^= 1;
    tap.send(&frame).unwrap();
    lab.shows("show drops", "BadChecksum        1");
    assert_eq!(lab.json("show fes")[0]["state"], "ready");
    assert_eq!(
        lab.json("show ports")[0],
        json!({"port": 1, "interface": "p1", "mac": "02:00:00:00:01:01", "mtu": 1500, "state": "up", "received": 0, "sent": 5, "dropped": 0, "trimmed": 0, "unknown_vlan": 0})
    );
    assert_eq!(
        lab.json("show neighbours")[2],
        json!({"address": "198.18.11.2", "interface": "p1", "vlan": 100, "mac": "02:00:00:00:01:02"})
    );
    assert_eq!(
        (&lab.json("show rules")[5]["packets"], &lab.json("show meters")[0]["green"]),
        (&json!(5), &json!(5))
    );
    lab.shows("show rules", "tcp_flags=syn,!ack");
    lab.shows(
        "topology --dot",
        "\"EtherClassifier.1\" -> \"IPv6Validator.1\" [label=\"ClassifyOut[1]\"]",
    );
    assert_eq!(
        lab.json("topology")[0],
        json!({"from": "EtherPHYCop.1", "output": "EtherPHYOut", "to": "EtherMACIn.1"})
    );
    let top = std::thread::scope(|scope| {
        let reading = scope.spawn(|| lab.json("top --count 1 --interval 300ms"));
        (0..20_000).take_while(|_| !reading.is_finished()).for_each(|_| {
            tap.send(&frame).unwrap();
            std::thread::sleep(std::time::Duration::from_millis(1));
        });
        reading.join().unwrap()
    });
    assert!(
        top[2]["name"] == "p2"
            && top[2]["per_second"].as_u64().unwrap() > 0
            && top[0]["per_second"] == 0,
        "{top}"
    );
}

#[test]
#[ignore = "needs root"]
fn trace_follows_a_packet_and_leaves_no_mark() {
    let (lab, _router) = edge();
    let counters = || {
        [
            "show ports",
            "show rules",
            "show meters",
            "show drops",
            "get EtherClassifier/EtherClassifyStats",
            "get Ext-RedirectControl/ClassStats",
            "get IPv4UcastLPM/IPv4UcastLPMStats",
        ]
        .map(|what| lab.json(what))
    };
    let before = counters();
    for (packet, expected) in [
        (
            "p2 198.18.2.2 198.19.0.1",
            &[
                "matches rule 5",
                "if meter 1 has tokens",
                "matches 0.0.0.0/0",
                "of group 0",
                "addresses it to 02:00:00:00:01:02",
                "EtherMACOut.1",
            ][..],
        ),
        (
            "2 198.18.2.2 198.19.0.1 --destination-port 5060",
            &["NextHop, with DSCP 46", "in VLAN 100"],
        ),
        ("p1 198.18.2.9 198.18.2.2", &["matches rule 0", "drops it: RuleDrop"]),
        (
            "p1 198.19.0.1 198.18.2.2 --protocol tcp --destination-port 22 --vlan 100",
            &["matches rule 2"],
        ),
        (
            "p1 198.19.0.1 198.18.2.2 --protocol tcp --destination-port 22 --tcp-flags ack",
            &["matches no rule", "sends it"],
        ),
        (
            "p1 2001:db8::1 2001:2:0:2::9",
            &["matches 2001:2:0:2::/64", "NoEncap", "class Unresolved"],
        ),
        ("p1 2001:db8::1 2001:2:0:2::2 --ttl 1", &["IPv6Validator.1", "Expired"]),
        ("p1 198.19.0.1 198.18.2.2 --size 9000", &["FragRequired"]),
        ("p1 --hex 020000000099020000000102ffff", &["drops it: NotLocal"]),
    ] {
        let told = lab.ok(&format!("trace {packet}"));
        assert!(expected.iter().all(|part| told.contains(part)), "{packet}\n{told}");
    }
    assert_eq!(counters(), before);
    lab.fails("trace p3 198.18.1.2 198.18.2.2", 1, "use one of: p1, p2");
    lab.fails("trace p1 198.18.1.2 ::1", 1, "different families");
}

#[test]
#[ignore = "needs root"]
fn watch_prints_events_and_writes_packets_that_tcpdump_reads() {
    let (lab, _router) = edge();
    let mut watchers = [
        "watch --pcap out.pcap --count 1",
        "watch packets --json --count 1",
        "watch events --count 1",
    ]
    .map(|command| lab.spawn(command));
    watchers.iter().for_each(|watcher| watcher.said("watching").unwrap());
    let frame = packet::udp(1, End::router(1).v4().into(), b"hello");
    let tagged = [&frame[..12], &[0x81, 0, 0, 100], &frame[12..]].concat();
    Tap::open(&lab.testbed, 1, 0).unwrap().send(&tagged).unwrap();
    watchers[1].said(r#""packet":"198.18.1.2 > 198.18.1.1 UDP""#).unwrap();
    lab.testbed.host(2).ip("link set h2 down").unwrap();
    watchers[2].said("event=EtherPHYCop.2/PHYPortStatusChanged value=Down").unwrap();
    watchers.iter_mut().for_each(|watcher| assert!(watcher.wait().unwrap().success()));
    let capture = std::fs::read(lab.path("out.pcap")).unwrap();
    assert!(capture.ends_with(&tagged));
    let output = std::process::Command::new("tcpdump")
        .args(["-ner", "-"])
        .stdin(std::fs::File::open(lab.path("out.pcap")).unwrap())
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("vlan 100"), "{output:?}");
}

#[test]
#[ignore = "needs root"]
fn the_socket_is_closed_to_others_and_survives_nonsense() {
    let (lab, _router) = edge();
    assert_eq!(std::fs::metadata(lab.path("ce1")).unwrap().permissions().mode() & 0o777, 0o660);
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let body: Vec<u8> = (0..rng.usize(..24)).map(|_| rng.u8(..) >> rng.u8(..8)).collect();
        let mut stream = UnixStream::connect(lab.path("ce1")).unwrap();
        stream
            .write_all(&[&b"forces/1"[..], &(body.len() as u32).to_be_bytes(), &body].concat())
            .unwrap();
        stream.read_exact(&mut [0; 12]).unwrap();
    }
    lab.shows("show fes", "ready");
}

#[test]
#[ignore = "needs root"]
fn the_fe_serves_metrics_logs_json_and_keeps_few_privileges() {
    let lab = Lab::new(&[0, 1]);
    let mut router = lab.start("--log json run", &(static_router(&[1, 2]) + SMALL));
    router.said("forwarding: committed").unwrap();
    forces_testbed::traffic::ping(lab.testbed.host(1), End::host(2).v4().into()).unwrap();
    let connect = || lab.testbed.router.with(|| Ok(TcpStream::connect("127.0.0.1:9670")?)).unwrap();
    let (_idle, mut scraper, mut page) = (connect(), connect(), String::new());
    scraper.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    scraper.read_to_string(&mut page).unwrap();
    let value = |name: &str| {
        page.lines()
            .find_map(|line| line.strip_prefix(name)?.trim().parse::<f64>().ok())
            .unwrap_or_else(|| panic!("{name}\n{page}"))
    };
    assert!(value(r#"forces_port_transmitted_total{port="2",interface="p2"}"#) >= 3.0);
    assert_eq!(value(r#"forces_table_rows{table="ipv4_prefixes"}"#), 6.0);
    assert_eq!(
        (
            value(r#"forces_ce_master{ce="0x40000001"}"#),
            value(r#"forces_drops_total{reason="RuleDrop"}"#)
        ),
        (1.0, 0.0)
    );
    assert!(
        value(r#"forces_commit_seconds{quantile="0.99"}"#) > 0.0
            && value("forces_redirect_seconds_count") > 0.0
    );
    for thread in std::fs::read_dir(format!("/proc/{}/task", router.id())).unwrap() {
        let status = std::fs::read_to_string(thread.unwrap().path().join("status")).unwrap();
        let permitted =
            u64::from_str_radix(&status.split_once("CapPrm:\t").unwrap().1[..16], 16).unwrap();
        // CAP_NET_ADMIN, CAP_NET_RAW and CAP_IPC_LOCK.
        assert!(permitted & !(7 << 12) == 0 && status.contains("NoNewPrivs:\t1"), "{status}");
    }
    router.signal(nix::sys::signal::Signal::SIGTERM).unwrap();
    assert!(router.wait().unwrap().success() && !lab.path("ce1").exists());
    assert!(
        router
            .log()
            .lines()
            .all(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()["level"]
                .is_string())
    );
}

#[test]
fn completions_name_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        let script =
            String::from_utf8(forces().args(["completions", shell]).output().unwrap().stdout)
                .unwrap();
        assert!(script.contains("confirm-within") && script.contains("doctor"), "{shell}");
    }
}
