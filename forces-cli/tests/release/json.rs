//! The keys of everything that is printed as JSON, with their types.

use forces_testbed::{End, Tap, packet};
use serde_json::Value as Json;

use crate::facts::{Facts, assert_kept};
use crate::{fixture, forces, site};

/// Adds a line for `value` and for everything within it. All rows of a table share their lines.
fn add_keys(path: &str, value: &Json, facts: &mut Facts) {
    let kind = match value {
        Json::Null => "null",
        Json::Bool(_) => "boolean",
        Json::Number(number) if number.is_f64() => "float",
        Json::Number(_) => "integer",
        Json::String(_) => "string",
        Json::Array(items) => {
            for item in items {
                add_keys(&format!("{path}[]"), item, facts);
            }
            "array"
        }
        Json::Object(members) => {
            for (key, member) in members {
                let key = if key.parse::<u32>().is_ok() { "INDEX" } else { key };
                add_keys(&format!("{path}.{key}"), member, facts);
            }
            "object"
        }
    };
    facts.insert(format!("{path} {kind}"));
}

/// Adds the keys of output that has an object on each line.
fn add_lines(command: &str, output: &str, facts: &mut Facts) {
    for line in output.lines().filter(|line| line.starts_with('{')) {
        add_keys(&format!("{command}: $"), &serde_json::from_str(line).unwrap(), facts);
    }
}

#[test]
#[ignore = "needs root"]
fn commands_for_a_ce_keep_their_keys() {
    let lab = site::lab();
    let [_ce, _fe2, fe3] = site::start_network(&lab);
    let mut facts = Facts::new();
    for (command, arguments) in [
        ("apply", "network.toml"),
        ("apply", "trial.toml --fe 3 --dry-run"),
        ("show fes", ""),
        ("show ports", "--fe 2"),
        ("show routes", "--fe 2"),
        ("show neighbours", "--fe 2"),
        ("show rules", "--fe 2"),
        ("show meters", "--fe 2"),
        ("show drops", "--fe 2"),
        ("trace", "p1 198.18.1.2 198.18.2.2 --fe 2"),
        ("topology", "--fe 2"),
        ("top", "--count 1 --interval 10ms --fe 2"),
    ] {
        let output = lab.json(&format!("{command} {arguments}"));
        add_keys(&format!("{command}: $"), &output, &mut facts);
    }

    let watcher = lab.spawn("watch --json");
    watcher.said("watching").unwrap();
    let frame = packet::udp(1, End::router(1).v4().into(), b"hello");
    let tagged = [&frame[..12], &[0x81, 0, 0, 100], &frame[12..]].concat();
    Tap::open(&lab.testbed, 1, 0).unwrap().send(&tagged).unwrap();
    watcher.said("\"frame\"").unwrap();
    lab.testbed.host(2).ip("link set h2 down").unwrap();
    watcher.said("PHYPortStatusChanged").unwrap();
    drop(fe3);
    watcher.said("\"away\"").unwrap();
    // The last line may be half written.
    let log = watcher.log();
    let (whole_lines, _) = log.rsplit_once('\n').unwrap();
    add_lines("watch", whole_lines, &mut facts);
    add_keys("show fes: $", &lab.json("show fes"), &mut facts);

    // Last, since some tables of counters have no row until a packet has come.
    for place in site::places(&lab.json("get FEObject/LFBSelectors --fe 2")) {
        if let Some(value) = site::get(&lab, 2, &place.path) {
            add_keys(&format!("get {}: $", place.path), &value, &mut facts);
        }
    }
    assert_kept("json.txt", &facts);
}

#[test]
#[ignore = "needs root"]
fn log_lines_keep_their_keys() {
    let lab = site::lab();
    let ce = lab.spawn("--log json ce ce.toml");
    ce.said("}\n").unwrap();
    let mut facts = Facts::new();
    add_lines("log", &ce.log(), &mut facts);
    assert_kept("json-log.txt", &facts);
}

#[test]
fn decode_keeps_its_keys() {
    let output =
        forces().args(["decode", "--json"]).arg(fixture("messages.pcap")).output().unwrap();
    // One of the messages is malformed, for the keys that tell of that.
    assert_eq!(output.status.code(), Some(3), "{output:?}");
    let mut facts = Facts::new();
    add_lines("decode", &String::from_utf8(output.stdout).unwrap(), &mut facts);
    assert_kept("json-decode.txt", &facts);
}
