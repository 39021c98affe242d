//! Changes to neighbours, and packets that are Linux's whatever its configuration.

use super::Kind;
use super::Way::{Linux, Xdp};
use crate::differential::addresses::*;
use crate::differential::change::Change;
use crate::differential::probe::{MULTICAST_MAC, Probe, Shape};
use crate::differential::step::Step;

pub const KINDS: &[Kind] = &[
    Kind::new("Resolved neighbour", Xdp, resolved),
    Kind::new("Unresolved neighbour", Linux, unresolved),
    Kind::new("Stale neighbour", Xdp, stale),
    Kind::new("Device without ARP", Linux, no_arp),
    Kind::new("DHCP client", Linux, dhcp),
    Kind::new("Fragmentation", Linux, fragmentation),
    Kind::new("TTL of 1", Linux, expiring),
];

/// Sets a station's entry, and aims at it both as a host and perhaps as a gateway.
fn set_entry(change: &mut Change, station: u8, state: &str) {
    let address = change.family.address(change.port, station);
    let entry = format!("{address} dev {}", change.device());
    if change.rng.bool() {
        let path = change.path_by(change.port, station);
        change.route(path);
    }
    change.ip(format!("neighbour replace {entry} {state}"));
    change.undo_ip(format!("neighbour delete {entry}"));
    change.undo.push(Step::restore(change.port));
    change.aim(move |probe, rng| probe.to = pick(rng, [probe.to, address]));
}

fn resolved(change: &mut Change) {
    // The routers check a dynamic entry at different times, so it must have the address that answers.
    let state = change.pick([
        format!("lladdr {} nud reachable", mac(change.port, HOST)),
        format!("lladdr {} nud permanent", mac(change.port, SECONDARY)),
        format!("lladdr {} nud noarp", mac(change.port, SECONDARY)),
        format!("lladdr {MULTICAST_MAC} nud permanent"),
    ]);
    let station = change.rng.u8(HOST..=DYNAMIC);
    set_entry(change, station, &state);
}

fn unresolved(change: &mut Change) {
    let state = change.pick(["nud failed", "nud incomplete", "nud none"]);
    // An entry that is set to `incomplete` has no timer, so it stays so.
    let station = change.pick([SILENT, SILENT, DYNAMIC, HOST]);
    set_entry(change, station, state);
}

fn stale(change: &mut Change) {
    let state = change.pick(["stale", "stale", "delay", "probe"]);
    let station = change.rng.u8(HOST..=DYNAMIC);
    set_entry(change, station, &format!("lladdr {} nud {state}", mac(change.port, HOST)));
}

fn no_arp(change: &mut Change) {
    let device = change.device();
    let path = change.path_by(change.port, DYNAMIC);
    change.route(path);
    change.ip(format!("link set {device} arp off"));
    change.undo_ip(format!("link set {device} arp on"));
    change.undo.push(Step::restore(change.port));
}

fn dhcp(change: &mut Change) {
    change.only(Family::Ipv4);
    change.aim(|probe, rng| {
        probe.arrive_on(probe.link, rng);
        probe.shape = Shape::Dhcp;
        probe.source_port = 67;
        probe.tags.clear();
    });
}

fn fragmentation(change: &mut Change) {
    let path = change.path();
    change.route(format!("{path} mtu lock {}", change.family.either(1000, 1280)));
    change.aim(|probe, rng| {
        Probe::lengthen(probe, rng);
        probe.shape = pick(rng, [Shape::Udp, Shape::Fragments, Shape::Options]);
    });
}

fn expiring(change: &mut Change) {
    change.aim(|probe, rng| probe.ttl = rng.u8(..=2));
}
