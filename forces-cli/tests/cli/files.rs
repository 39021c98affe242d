//! Configuration files: good ones however they are saved, and bad ones.

use std::io::Write;
use std::process::Output;

use crate::{complaint, example, forces};

const ROUTER: &str = "[[port]]\ninterface = 'p1'\naddresses = ['198.18.1.1/24']\n[[neighbour]]\naddress = '198.18.1.2'\nmac = '02:00:00:00:01:02'\n";
const LIST: &str = "[[route]]\nfile = 'list'\nvia = '198.18.1.2'\n";

fn check(command: &str, toml: &[u8], list: &[u8]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("x.toml"), toml).unwrap();
    std::fs::write(folder.path().join("list"), list).unwrap();
    forces().args([command, "x.toml", "--check"]).current_dir(&folder).output().unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn files_read_the_same_however_they_are_saved() {
    let savers: [fn(&str) -> Vec<u8>; 10] = [
        |text| [b"# caf\xe9\n", text.as_bytes()].concat(),
        |text| text.replace(' ', "\u{a0}").into(),
        |text| text.into(),
        |text| format!("\u{feff}{text}").into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| gzip(text.as_bytes()),
        |text| text.replace('\n', " \t# note\n\n  ").into(),
    ];
    for save in savers {
        let output = check(
            "run",
            &save(&format!("{ROUTER}{LIST}")),
            &save("198.19.0.0/16\n2001:DB8::/32 DISCARD\n198.19.0.0/16\n"),
        );
        assert_eq!(
            String::from_utf8_lossy(&output.stdout),
            "ok: [\"p1\"] with 4 IPv4 and 1 IPv6 prefixes, and 0 rules\n",
            "{output:?}"
        );
    }
}

#[test]
fn a_mistake_in_a_router_is_placed_and_explained() {
    let route = |rest: &str| format!("{ROUTER}[[route]]\n{rest}");
    let rule = |rest: &str| format!("{ROUTER}[[rule]]\n{rest}");
    for (toml, expected) in [
        (String::new(), "x.toml: there is no port; add a [[port]]"),
        (
            "[[port]]\ninterfce = 'p1'".into(),
            "x.toml:2: unknown field `interfce`, expected one of `interface`, `addresses`",
        ),
        ("[[port]]\ninterface = p1".into(), "x.toml:2: string values must be quoted"),
        (
            "[[port]]\ninterface = \"a\\u001b[2J\"".into(),
            "x.toml:2: \"a\\u{1b}[2J\" is no interface name",
        ),
        (format!("{ROUTER}[[port]]\ninterface = 'p1'"), "x.toml:8: p1 is given for two ports"),
        (
            ROUTER.replace("/24", ""),
            "x.toml:3: \"198.18.1.1\" is not an address with a prefix length",
        ),
        (
            ROUTER.replace(":02'", "'"),
            "x.toml:6: cannot read \"02:00:00:00:01\"; write a MAC address like",
        ),
        (
            ROUTER.replace("1.2'", "9.2'"),
            "x.toml:5: 198.18.9.2 is not in the subnet of exactly one port",
        ),
        (
            route("prefix = '198.19.0.1/16'\ndiscard = true"),
            "x.toml:8: 198.19.0.1/16 has host bits set; did you mean 198.19.0.0/16?",
        ),
        (
            route("prefix = '0.0.0.0/0'\nvia = '198.18.1.3'"),
            "x.toml:8: 198.18.1.3 is not a neighbour",
        ),
        (
            route("prefix = '198.18.1.0/24'\ndiscard = true"),
            "x.toml:8: 198.18.1.0/24 belongs to a port",
        ),
        (route("prefix = '0.0.0.0/0'"), "x.toml:7: the route leads nowhere"),
        (route("file = 'absent'"), "cannot read absent: No such file"),
        (
            format!("{ROUTER}[capacity]\nipv4_prefixes = 2"),
            "x.toml: capacity.ipv4_prefixes is 2, and the router needs 3; raise it",
        ),
        (
            format!("{ROUTER}[capacity]\nmemory_mib = 100"),
            "x.toml: capacity.memory_mib must be a power of two up to 512",
        ),
        (rule("source = '198.18.0.1/16'\naction = 'drop'"), "x.toml:7: a prefix has host bits set"),
        (
            rule("source = '198.18.0.1'\ndestination = '::/0'"),
            "x.toml:7: the rule mixes IPv4 and IPv6",
        ),
        (rule("destination_ports = 22"), "x.toml:7: the rule does nothing"),
        (
            rule("destination_ports = [22, 23]"),
            "x.toml:8: write one string or whole number, not this array",
        ),
        (
            rule("action = 'deny'"),
            "x.toml:8: \"deny\" is unknown; use one of: permit, drop, redirect",
        ),
        (rule("meter = 'gold'"), "x.toml:8: \"gold\" is unknown; none is defined"),
        (
            rule("protocol = 'ICMP'\nsource_ports = 1\naction = 'drop'"),
            "x.toml:7: the protocol has no ports",
        ),
        (
            format!("{ROUTER}[[meter]]\nname = 'a'\nrate = 100\nburst = 1"),
            "x.toml:9: \"100\" is not a rate",
        ),
        (
            format!("{ROUTER}[[meter]]\nname = 'a'\nrate = '1 Mbit/s'\nburst = 0"),
            "x.toml:8: both bursts are zero",
        ),
        (
            format!("{ROUTER}[[group]]\nname = 'a'\nmembers = []"),
            "x.toml:8: a group has from 1 to 64 members",
        ),
        (
            format!("{ROUTER}[[vlan]]\ninterface = 'p1'\nid = 4095"),
            "x.toml:9: a VLAN's ID is from 1 to 4094",
        ),
        (
            format!("{ROUTER}[redirect.ttl]\nrate = 1"),
            "x.toml:7: \"ttl\" is unknown; use one of: neighbour, local",
        ),
        (format!("a = {}", "[".repeat(100_000)), "x.toml:1: "),
    ] {
        let message = complaint(&check("run", toml.as_bytes(), b""));
        assert!(message.starts_with(expected), "{message}");
    }
}

#[test]
fn a_mistake_in_a_prefix_list_is_placed_and_explained() {
    for (list, expected) in [
        (
            &b"\n198.19.0.0/33"[..],
            "list:2: \"198.19.0.0/33\" is not an address with a prefix length",
        ),
        (b"198.019.0.0/16", "list:1: \"198.019.0.0/16\" is not"),
        (b"198.19.0.0/16 198.20.0.0/16", "list:1: cannot read"),
        (b"198.19.0.0/16; 198.20.0.0/16", "list:1: \"198.19.0.0/16;\" is not"),
        (b"198.19.0.0/16\n198.19.0.0/16 discard", "list:2: 198.19.0.0/16 already leads elsewhere"),
        (b"# caf\xe9\n\xff", "list:2: \"\u{fffd}\" is not"),
        (b"", "list is empty"),
        (&gzip(b"198.19.0.0/16\n")[..20], "cannot read list: it is gzipped"),
    ] {
        let message = complaint(&check("run", format!("{ROUTER}{LIST}").as_bytes(), list));
        assert!(message.starts_with(expected), "{message}");
    }
    let endless = forces().args(["run", "/dev/zero"]).output().unwrap();
    assert_eq!(complaint(&endless), "cannot read /dev/zero: it is over the limit of 64 MiB");
}

#[test]
fn a_mistake_in_an_fe_is_placed_and_explained() {
    let good = std::fs::read_to_string(example("fe.toml")).unwrap();
    let remote = good.replace("127.0.0.1", "198.18.0.1");
    assert!(check("fe", good.as_bytes(), b"").status.success());
    assert!(check("fe", format!("{remote}security = 'none'").as_bytes(), b"").status.success());
    for (toml, expected) in [
        (good.replace("id = 2", ""), "missing field `id`"),
        (good.replace("id = 2", "id = 0x40000002"), "x.toml:2: 0x40000002 is not an FE ID"),
        (good.replace("0x40000001", "1"), "x.toml:11: 1 is not a CE ID"),
        (good.replace("127.0.0.1", "localhost"), "x.toml:12: \"localhost\" is not an IP address"),
        (good.replace("tcp", "udp"), "x.toml:13: this version has no transport \"udp\""),
        (remote, "x.toml:12: whoever can answer at this address controls the FE; add security"),
    ] {
        let message = complaint(&check("fe", toml.as_bytes(), b""));
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_mistake_in_a_ce_is_placed_and_explained() {
    let good = std::fs::read_to_string(example("ce.toml")).unwrap();
    let saved: Vec<_> = format!("\u{feff}{}", good.replace('\n', " \r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_eq!(
        check("ce", &gzip(&saved), b"").stdout,
        b"ok: CE 0x40000001 at 127.0.0.1, for 1 FEs\n"
    );
    assert!(check("run", &std::fs::read(example("linux.toml")).unwrap(), b"").status.success());
    for (toml, expected) in [
        (good.replace("mirror", "miror"), "did you mean mirror?"),
        (
            good.replace("127.0.0.1", "0.0.0.0"),
            "x.toml:3: whoever can reach this address can pose as an FE; add security",
        ),
        (good.replace("\"tcp", "\"tls"), "x.toml:4: add a [tls] table"),
        (good.replace("id = 2", "id = 0"), "x.toml:7: 0 is not an FE ID"),
        (format!("{good}[[fe]]\nid = 2"), "x.toml:11: FE 2 is given twice"),
        (format!("{good}failover_timeout = 60"), "x.toml:10: \"60\" is not a time"),
        (format!("{good}namespace = 'absent'"), "x.toml:10: there is no namespace \"absent\""),
        (
            good.replace("failover = \"continue", "standby = \"hot"),
            "x.toml:9: this has no effect without failover",
        ),
        (good.split("[[fe]]").next().unwrap().into(), "add an [[fe]] table"),
    ] {
        let message = complaint(&check("ce", toml.as_bytes(), b""));
        assert!(message.contains(expected), "{message}");
    }
}
