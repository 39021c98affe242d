//! Logical interfaces: their tags, their counters and their reverse-path checks.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use forces_testbed::{End, Tap, Testbed, eventually, packet, traffic};
use serde_json::{Value as Json, json};

use crate::frames::{CUSTOMER, Datagram, SERVICE};
use crate::lab::{Lab, SMALL, fe_file, ports, static_router};

const PATIENCE: Duration = Duration::from_secs(20);
const QINQ: [(u16, u16); 2] = [(SERVICE, 10), (CUSTOMER, 100)];
const QINQ_TABLES: &str = "[[vlan]]\ninterface = 'p1'\nid = 10\nprotocol = '802.1ad'\n\
    [[vlan]]\ninterface = 'p1.10'\nid = 100\naddresses = ['198.18.11.1/24']\n";

pub fn interface(lab: &Lab, name: &str) -> Json {
    let all = lab.json("show interfaces");
    all.as_array().unwrap().iter().find(|row| row["interface"] == name).unwrap().clone()
}

pub fn metrics(lab: &Lab) -> String {
    let mut stream = lab.testbed.router.with(|| Ok(TcpStream::connect("127.0.0.1:9670")?)).unwrap();
    stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    let mut page = String::new();
    stream.read_to_string(&mut page).unwrap();
    page
}

/// Asks for 198.18.11.1 under two tags, and returns the length of the answer, which has them too.
fn ask_in_qinq(lab: &Lab) -> usize {
    let host = End::host(1).mac().0;
    let arp = [8, 6, 0, 1, 8, 0, 6, 4, 0, 1];
    let request =
        [&[0xff; 6][..], &host, &arp, &host, &[198, 18, 11, 2], &[0; 6], &[198, 18, 11, 1]]
            .concat();
    let link = Tap::open(&lab.testbed, 1, 3).unwrap();
    link.send(&packet::tagged(&request, QINQ)).unwrap();
    // Linux takes the outer tag off before a packet socket sees the frame.
    let is_reply = |frame: &[u8]| frame[..6] == host && frame[12..18] == [0x81, 0, 0, 100, 8, 6];
    link.receive(PATIENCE, is_reply).unwrap().unwrap().len() + 4
}

#[test]
#[ignore = "needs root"]
fn qinq_is_routed_both_ways_and_each_interface_counts_its_frames_and_bytes() {
    let lab = Lab::with(Testbed::silent(&[0, 1]).unwrap());
    lab.testbed.host(1).ip("address add 198.18.11.2 dev lo").unwrap();
    lab.testbed.host(2).ip("address add 198.18.2.2 dev lo").unwrap();
    let neighbour = "[[neighbour]]\naddress = '198.18.11.2'\nmac = '02:00:00:00:01:02'\n";
    let file = format!("{}{QINQ_TABLES}{neighbour}", static_router(&[1, 2]));
    let _router = lab.router(&format!("{file}{SMALL}"));
    let links = [1, 2].map(|port| Tap::open(&lab.testbed, port, 3).unwrap());
    let next = |port: u8| {
        let is_routers = |frame: &[u8]| frame[6..12] == End::router(port).mac().0;
        links[usize::from(port) - 1].receive(PATIENCE, is_routers).unwrap().unwrap()
    };

    let outward = packet::udp(1, End::host(2).v4().into(), &[0; 100]);
    links[0].send(&packet::tagged(&outward, QINQ)).unwrap();
    assert_eq!(next(2), packet::forwarded(&outward, 2));
    let inward = packet::udp(2, [198, 18, 11, 2].into(), &[0; 200]);
    links[1].send(&inward).unwrap();
    assert_eq!(next(1), packet::tagged(&packet::forwarded(&inward, 1), [QINQ[1]]));
    let answer = ask_in_qinq(&lab);

    // A new interface moves every row, and the counts stay with their tags.
    lab.write("more.toml", &format!("{file}[[vlan]]\ninterface = 'p1'\nid = 5\n"));
    lab.ok("apply more.toml");
    let row = interface(&lab, "p1.10.100");
    assert_eq!(row["tags"], json!(["802.1ad", "802.1q"]));
    let counts = ["received", "received_bytes", "sent", "sent_bytes"].map(|key| row[key].clone());
    assert_eq!(counts, [2, 150 + 50, 2, 250 + answer].map(Json::from));
    assert_eq!(interface(&lab, "p2")["received_bytes"], 242);
    assert_eq!(interface(&lab, "p1.5")["received"], 0);
    let page = metrics(&lab);
    let sample = r#"forces_interface_received_bytes_total{interface="p1.10.100",port="1","#;
    assert!(page.lines().any(|line| line.starts_with(sample) && line.ends_with(" 200")), "{page}");
    lab.shows("show routes 198.18.11.2", "on p1.10.100");
    lab.shows("trace p1.10.100 198.18.11.2 198.18.2.2", "EtherMACOut.2");
    lab.shows("trace p2 198.18.2.2 198.18.11.2", "in VLAN 10.100");
    assert_leaves_room_for_the_second_tag(&lab);
}

fn assert_leaves_room_for_the_second_tag(lab: &Lab) {
    lab.shows("trace p2 198.18.2.2 198.18.11.2 --size 1496", "in VLAN 10.100");
    lab.shows("trace p2 198.18.2.2 198.18.11.2 --size 1497", "FragRequired");
}

#[test]
#[ignore = "needs root"]
fn a_files_qinq_interface_has_a_tap_device_and_its_neighbours_are_routed_in_xdp() {
    let lab = Lab::new(&[0, 1]);
    lab.testbed.host(1).ip("address add 198.18.11.2 dev lo").unwrap();
    let _router = lab.router(&format!("{}{QINQ_TABLES}{SMALL}", ports(&[1, 2])));
    ask_in_qinq(&lab);
    assert!(
        lab.testbed.router.ip("neighbour show dev fe1p1.10.100").unwrap().contains("198.18.11.2")
    );
    assert_leaves_room_for_the_second_tag(&lab);
}

#[test]
#[ignore = "needs root, 802.1Q"]
fn linuxs_stacked_vlan_devices_are_routed_in_xdp() {
    let lab = Lab::new(&[0, 1]);
    let host = lab.testbed.host(1);
    host.ip("link add link h1 name probe type vlan id 9").expect("this kernel has no 802.1Q");
    let _both = lab.mirrored(&fe_file(2, &[1, 2], &[1]));
    for (outer, protocol) in [(10, "802.1ad"), (11, "802.1q")] {
        for (namespace, device, station) in [(&lab.testbed.router, "fe2p1", 1), (host, "h1", 2)] {
            for command in [
                format!(
                    "link add link {device} name o{outer} up type vlan proto {protocol} id {outer}"
                ),
                format!("link add link o{outer} name i{outer} up type vlan id 100"),
                format!("address add 198.18.{outer}.{station}/24 dev i{outer}"),
            ] {
                namespace.ip(&command).unwrap();
            }
        }
        host.run("ethtool", "-K h1 tx-vlan-stag-hw-insert off").unwrap();
        let address = [198, 18, outer, 2].into();
        eventually(|| traffic::ping(lab.testbed.host(2), address)).unwrap();
        lab.shows(&format!("trace p2 198.18.2.2 {address}"), &format!("in VLAN {outer}.100"));
        assert!(interface(&lab, &format!("p1.{outer}.100"))["received"].as_u64() > Some(0));
    }
}

/// What the reverse-path check on a port makes of each source: `None`, or the reason for a drop.
#[track_caller]
fn assert_verdicts(lab: &Lab, port: &str, cases: &[(&str, Option<&str>)]) {
    for (source, reason) in cases {
        let destination = if source.contains(':') { "2001:2:0:3::2" } else { "198.18.3.2" };
        let verdict =
            reason.map_or("passes its source".into(), |reason| format!("drops it: {reason}"));
        lab.shows(&format!("trace {port} {source} {destination}"), &verdict);
    }
}

const FAILED: Option<&str> = Some("ReversePathFailed");
const DISCARDED: Option<&str> = Some("SourceDiscarded");
const ROUTES: &str = "[[group]]\nname = 'both'\nmembers = [{ via = '198.18.1.2' }, { via = '198.18.3.2' }]\n\
    [[route]]\nprefix = '198.19.1.0/24'\ngroup = 'both'\n\
    [[route]]\nprefix = '198.19.2.0/24'\ndiscard = true\n\
    [[route]]\nprefix = '2001:db8::/32'\ndiscard = true\n";

fn with_urpf(file: &str) -> String {
    file.replace("interface = 'p1'\n", "interface = 'p1'\nurpf = 'strict'\n")
        .replace("interface = 'p2'\n", "interface = 'p2'\nurpf = 'loose'\n")
}

#[test]
#[ignore = "needs root"]
fn urpf_is_the_same_in_a_static_router_and_in_one_that_follows_linux() {
    for file in [static_router(&[1, 2, 3]), ports(&[1, 2, 3])] {
        let lab = Lab::new(&[0, 1, 2]);
        let _router = lab.router(&format!("{}{ROUTES}{SMALL}", with_urpf(&file)));
        let both = [
            ("198.18.1.2", None),
            ("198.18.1.77", None),
            ("2001:2:0:1::77", None),
            ("198.19.1.1", None),
            ("198.19.2.1", DISCARDED),
            ("2001:db8::1", DISCARDED),
            ("198.18.1.1", FAILED),
            ("198.19.9.9", FAILED),
            ("169.254.1.1", FAILED),
        ];
        let elsewhere = ["198.18.3.2", "198.18.3.77", "2001:2:0:3::77"];
        assert_verdicts(&lab, "p1", &both);
        assert_verdicts(&lab, "p2", &both);
        assert_verdicts(&lab, "p1", &elsewhere.map(|source| (source, FAILED)));
        assert_verdicts(&lab, "p2", &elsewhere.map(|source| (source, None)));
        assert_eq!(interface(&lab, "p1")["urpf"], "strict");
        for address in End::host(3).addresses() {
            eventually(|| traffic::ping(lab.testbed.host(1), address)).unwrap();
        }
    }
}

#[test]
#[ignore = "needs root"]
fn urpf_follows_linuxs_routes_and_lets_dhcp_through() {
    let lab = Lab::new(&[0, 1, 2]);
    let file =
        with_urpf(&ports(&[1, 2, 3])).replace("'loose'\n", "'loose'\nurpf_default_route = false\n");
    let _router = lab.router(&format!("{file}{SMALL}"));
    let wire = Tap::open(&lab.testbed, 1, 0).unwrap();
    let linux = Tap::on(&lab.testbed.router, "fe1p1", 0x0800).unwrap();
    // The address that a server offers to the router is one that the host holds.
    lab.testbed.host(1).ip("address add 198.18.77.1 dev lo").unwrap();
    for (from, to, ports) in [
        ("0.0.0.0", "255.255.255.255", [68, 67]),
        ("198.18.77.254", "255.255.255.255", [67, 68]),
        ("198.18.77.254", "198.18.77.1", [67, 68]),
        ("169.254.1.1", "198.18.1.1", [9, 9]),
    ] {
        let datagram = Datagram::new(to.parse().unwrap(), 0, b"lease");
        let frame = Datagram { from: from.parse().unwrap(), ports, ..datagram }.frame();
        wire.send(&frame).unwrap();
        assert!(linux.receive(PATIENCE, |got| got == frame).unwrap().is_some(), "{from} to {to}");
    }

    lab.ip("route add default via 198.18.1.2");
    lab.ip("route add blackhole 198.19.1.0/24");
    lab.ip("route add unreachable 198.19.2.0/24");
    lab.ip("route add 198.19.3.0/24 dev lo");
    let blackholed = [("198.19.1.1", DISCARDED), ("198.19.2.1", DISCARDED)];
    assert_verdicts(&lab, "p1", &blackholed);
    assert_verdicts(&lab, "p2", &blackholed);
    assert_verdicts(&lab, "p1", &[("198.19.3.1", FAILED), ("198.19.9.9", None)]);
    assert_verdicts(&lab, "p2", &[("198.19.3.1", None), ("198.19.9.9", FAILED)]);
    assert!(!lab.ok("show fes").contains("uRPF"));
    lab.ip("route add 198.19.4.0/24 nexthop dev fe1p1 nexthop dev fe1p3");
    lab.shows("show fes", "uRPF passes any source whose route is left to Linux");

    // Linux knows ways back that the FE does not.
    for (add, delete) in [
        ("route add default via 198.18.2.2 table default", "route delete default table default"),
        ("rule add from 198.18.1.0/24 table 7 priority 9", "rule delete priority 9"),
    ] {
        lab.ip(add);
        lab.shows("show fes", "uRPF is off for all of IPv4");
        lab.shows("trace p2 198.19.9.9 198.18.3.2", "sends it to the CE");
        assert_verdicts(&lab, "p2", &[("2001:db8::1", FAILED)]);
        lab.ip(delete);
        assert_verdicts(&lab, "p2", &[("198.19.9.9", FAILED)]);
    }
}

#[test]
#[ignore = "needs root"]
fn a_rule_cannot_steer_what_urpf_has_passed_as_dhcp() {
    let lab = Lab::new(&[0, 1]);
    let rule = "[[rule]]\nprotocol = 'udp'\nfamily = 'ipv4'\nvia = '198.18.2.2'\n";
    let _router = lab.router(&format!("{}{rule}{SMALL}", with_urpf(&static_router(&[1, 2]))));
    let reply = "198.19.9.9 --source-port 67 --destination-port 68";
    lab.shows(&format!("trace p1 198.18.1.2 {reply}"), "EtherMACOut.2");
    lab.shows(&format!("trace p1 198.18.77.254 {reply}"), "NoRoute");
}

#[test]
fn mistakes_in_interfaces_name_their_line() {
    let lab_folder = tempfile::tempdir().unwrap();
    let port = "[[port]]\ninterface = 'p1'\n";
    let vlan =
        |parent: &str, rest: &str| format!("[[vlan]]\ninterface = '{parent}'\nid = 10\n{rest}\n");
    let service = "protocol = '802.1ad'";
    for (text, expected) in [
        ("urpf = 'tight'".into(), ":3: \"tight\" is unknown; use one of: strict, loose, off"),
        ("urpf_default_route = false".into(), ":3: urpf_default_route has no effect without urpf"),
        (vlan("p1", "").replace("10", "70000"), ":5: a VLAN's ID is from 1 to 4094"),
        (
            vlan("p1", "") + "[[rule]]\ninterface = 'p1.10'\naction = 'drop'",
            ":8: a rule names a port, and applies to all of its VLANs",
        ),
        (vlan("p1.10", ""), ":4: \"p1.10\" is unknown"),
        (vlan("p1", "protocol = 'qinq'"), ":6: \"qinq\" is unknown; use one of: 802.1q, 802.1ad"),
        (vlan("p1", "") + &vlan("p1.10", service), ":8: 802.1ad is an outer tag; name a port"),
        (vlan("p1", service) + &vlan("p1.10", service), ":8: 802.1ad is an outer tag; name a port"),
        (vlan("p1", "") + &vlan("p1", service), ":9: p1.10 is both an 802.1Q and an 802.1ad VLAN"),
        (
            vlan("p1", "") + &vlan("p1.10", "") + &vlan("p1.10.10", ""),
            ":12: a frame has two tags at most",
        ),
    ] {
        let path = lab_folder.path().join("router.toml");
        std::fs::write(&path, format!("{port}{text}\n")).unwrap();
        let complaint =
            crate::complaint(&crate::forces().args(["run", "--check"]).arg(path).output().unwrap());
        assert!(complaint.contains(expected), "{complaint}");
    }
}
