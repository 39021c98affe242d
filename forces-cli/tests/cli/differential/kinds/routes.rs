//! Changes to routes, next-hop objects and policy rules.

use super::Kind;
use super::Way::{Linux, Xdp};
use crate::differential::addresses::*;
use crate::differential::change::Change;
use crate::differential::probe::{BROADCAST_MAC, MULTICAST_MAC, Probe, TOS};
use crate::differential::step::Step;

pub const KINDS: &[Kind] = &[
    Kind::new("Unicast route", Xdp, unicast),
    Kind::new("Metric", Xdp, metric),
    Kind::new("IPv6 preference", Xdp, preference),
    Kind::new("Equal IPv6 routes", Linux, equal_routes),
    Kind::new("IPv6 expiry", Xdp, expiry),
    Kind::new("Preferred source", Xdp, preferred_source),
    Kind::new("Route MTU", Xdp, mtu),
    Kind::new("Multipath route", Xdp, any_multipath),
    Kind::new("Next-hop object", Xdp, object),
    Kind::new("Blackhole", Xdp, blackhole),
    Kind::new("Unreachable, prohibit or throw", Linux, refusal),
    Kind::new("Broadcast, anycast or multicast route", Linux, other_type),
    Kind::new("Local prefix", Linux, local_prefix),
    Kind::new("TOS or source prefix", Linux, conditional),
    Kind::new("Encapsulation", Linux, encapsulation),
    Kind::new("Table `default`", Linux, later_table),
    Kind::new("Policy rule", Linux, policy_rule),
    Kind::new("Rule for a mark", Xdp, mark_rule),
    Kind::new("Multicast", Linux, multicast),
];

fn unicast(change: &mut Change) {
    let (port, device) = (change.port, change.device());
    let path = match change.rng.u8(..6) {
        0 => format!("via inet6 {} dev {device}", Family::Ipv6.address(port, HOST)),
        1 => format!("via inet6 fe80::2 dev {device}"),
        2 => format!("{} onlink", change.path()),
        3 => {
            let entry = format!("{} dev {device}", change.target.address);
            change.ip(format!("neighbour replace {entry} lladdr {}", mac(port, SECONDARY)));
            change.undo_ip(format!("neighbour delete {entry}"));
            change.undo.push(Step::restore(port));
            format!("dev {device}")
        }
        4 if change.family == Family::Ipv4 => format!("{} realm 5", change.path()),
        _ => change.path(),
    };
    change.route(path);
}

fn metric(change: &mut Change) {
    for _ in 0..3 {
        let path = change.path();
        change.route(path);
    }
    // The routes go in another order than they came.
    change.rng.shuffle(&mut change.undo);
    change.steps.extend(change.undo.pop());
}

fn preference(change: &mut Change) {
    change.only(Family::Ipv6);
    for _ in 0..3 {
        let preference = change.pick(["low", "medium", "high"]);
        let protocol = change.pick(["ra", "static"]);
        // A route that expires never becomes a path of another.
        let expiry = change.pick(["", "expires 600"]);
        let path = change.path();
        change.route(format!("{path} pref {preference} proto {protocol} {expiry}"));
    }
}

fn equal_routes(change: &mut Change) {
    change.only(Family::Ipv6);
    for port in PORTS {
        let path = change.path_by(port, HOST);
        change
            .exact_route("append", format!("{} metric 1 {path} expires 600", change.target.prefix));
    }
}

fn expiry(change: &mut Change) {
    change.only(Family::Ipv6);
    let path = change.path();
    change.route(format!("{path} expires 1"));
}

fn preferred_source(change: &mut Change) {
    let source = change.family.address(UNROUTED_SUBNET, SECONDARY);
    change.ip(format!("address add {source} dev lo"));
    let path = change.path();
    change.route(format!("{path} src {source}"));
    let removal = Step::ip(format!("address delete {source} dev lo"));
    if change.rng.bool() {
        change.steps.push(removal.clone());
    }
    change.undo.insert(0, removal);
}

fn mtu(change: &mut Change) {
    // None exceeds a device's MTU, since it is up to a driver what becomes of a longer frame.
    let mtus = change.family.either([0, 1000, 1200], [1000, 1280, 1300]);
    let mtu = change.pick(mtus);
    let lock = change.pick(["", "lock"]);
    let others = change.pick(["", "hoplimit 5 advmss 1000"]);
    let path = change.path();
    change.route(format!("{path} mtu {lock} {mtu} {others}"));
    change.aim(Probe::lengthen);
}

pub fn multipath(change: &mut Change) {
    let mut paths = String::new();
    for _ in 0..change.rng.u8(2..=3) {
        paths += &format!(" nexthop {} weight {}", change.path(), change.rng.u8(1..=3));
    }
    change.route(paths);
}

fn any_multipath(change: &mut Change) {
    if change.family == Family::Ipv6 || change.rng.u8(..4) != 0 {
        return multipath(change);
    }
    let path = change.path();
    change.route(format!("nexthop {path} nexthop dev {}", change.device()));
    change.may_leave_to_linux = true;
}

fn object(change: &mut Change) {
    let compatible = change.rng.u8(..=1);
    change.sysctl("ipv4/nexthop_compat_mode", compatible, 1);
    for id in 1..=3 {
        let path = change.path();
        change.ip(format!("nexthop add id {id} {path}"));
    }
    let kind = change.pick(["", "", "type resilient buckets 32"]);
    change.ip(format!("nexthop add id 4 group 1,2/2/3 {kind}"));
    let id = change.pick([1, 4, 4]);
    change.route(format!("nhid {id}"));

    let path = change.path();
    match change.rng.u8(..6) {
        0 => change.ip("nexthop delete id 1"),
        1 => change.ip(format!("nexthop replace id 1 {path}")),
        2 => change.ip(format!("nexthop replace id 4 group 2/3 {kind}")),
        3 => {
            change.ip(format!("nexthop replace id 2 {}", change.path_by(change.port, SILENT)));
            change.may_leave_to_linux = true;
        }
        _ => {}
    }
    // The route goes with its object.
    change.undo.insert(0, Step::ip("nexthop flush"));
}

fn blackhole(change: &mut Change) {
    if change.rng.bool() {
        return change.typed_route("blackhole", "");
    }
    change.ip(format!("{} nexthop add id 9 blackhole", change.family.flag()));
    change.route("nhid 9");
    change.undo_ip("nexthop delete id 9");
}

fn refusal(change: &mut Change) {
    let kind = change.pick(["unreachable", "prohibit", "throw"]);
    let table = change.pick(["main", "main", "main", "local"]);
    change.typed_route(kind, format!("table {table}"));
}

fn other_type(change: &mut Change) {
    let kind = change.pick(["broadcast", "anycast", "multicast"]);
    let table = change.pick(["main", "local"]);
    change.typed_route(kind, format!("dev {} table {table}", change.device()));
}

fn local_prefix(change: &mut Change) {
    match change.rng.u8(..4) {
        0 => change.typed_route("local", "dev lo table main"),
        1 => {
            let path = change.path();
            change.route(format!("{path} table local"));
        }
        _ => change.typed_route("local", "dev lo"),
    }
}

fn conditional(change: &mut Change) {
    let sources = Family::Ipv6.on_subnet(REMOTE_SUBNETS + change.port, 0);
    let condition = change.family.either(format!("tos {TOS:#x}"), format!("from {sources}"));
    let path = change.path();
    change.route(format!("{condition} {path}"));
    change.aim(|probe, _| probe.tos = TOS);
}

fn encapsulation(change: &mut Change) {
    // Unlike the others, this one needs no module.
    let remote = Family::Ipv4.address(change.port, HOST);
    let path = change.path();
    change.route(format!("encap ip id 1 dst {remote} {path}"));
}

fn later_table(change: &mut Change) {
    change.target = change.family.targets()[0];
    // IPv6 has no rule for the table `default`.
    let table = change.pick(["default", "70"]);
    if table != "default" || change.family == Family::Ipv6 {
        change.rule(format!("priority 40000 table {table}"));
    }
    let path = change.path();
    change.route(format!("{path} table {table}"));
}

fn policy_rule(change: &mut Change) {
    let path = change.path();
    change.route(format!("{path} table 71"));
    let selector = change.pick([
        String::new(),
        format!("from {}", change.family.on_subnet(REMOTE_SUBNETS + change.port, 0)),
        format!("to {}", change.target.address),
        format!("iif {}", change.device()),
        format!("iif {}", device(SIDE_LINK)),
        format!("oif {}", change.device()),
        "iif lo".into(),
        "not iif lo".into(),
        "not fwmark 1".into(),
        "fwmark 0/1".into(),
        "uidrange 0-0".into(),
        "ipproto udp sport 1024-30000".into(),
        format!("tos {TOS:#x}"),
    ]);
    let action = change.pick([
        "table 71",
        "table 71",
        "table 71",
        "table 71 suppress_prefixlength 20",
        "blackhole",
        "prohibit",
        "goto 32767",
    ]);
    change.rule(format!("priority 100 {selector} {action}"));
}

fn mark_rule(change: &mut Change) {
    let path = change.path();
    change.route(format!("{path} table 72"));
    change.rule("priority 200 fwmark 2 table 72");
}

/// No host of a trial has joined a group, so only the frames have group addresses.
fn multicast(change: &mut Change) {
    let device = change.device();
    change.ip(format!("link set {device} allmulticast on promisc on"));
    change.undo_ip(format!("link set {device} allmulticast off promisc off"));
    change.aim(|probe, rng| {
        probe.mac = pick(rng, [BROADCAST_MAC, MULTICAST_MAC, mac(probe.link, SILENT)]);
        probe.to = pick(rng, [probe.to, probe.family.address(probe.link, BROADCAST)]);
    });
}
