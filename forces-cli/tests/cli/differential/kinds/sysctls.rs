//! Changes to sysctls.

use super::Way::{Linux, Xdp};
use super::{Kind, devices, routes};
use crate::differential::addresses::*;
use crate::differential::change::Change;
use crate::differential::probe::{BROADCAST_MAC, MULTICAST_MAC, Probe, Shape, martian};
use crate::differential::step::Step;

pub const KINDS: &[Kind] = &[
    Kind::new("`forwarding`", Linux, forwarding),
    Kind::new("`disable_ipv6`", Linux, disable_ipv6),
    Kind::new("`rp_filter`", Xdp, rp_filter),
    Kind::new("`accept_local`", Linux, accept_local),
    Kind::new("`route_localnet`", Linux, route_localnet),
    Kind::new("`bc_forwarding`", Linux, bc_forwarding),
    Kind::new("`drop_unicast_in_l2_multicast`", Linux, drop_unicast_in_l2_multicast),
    Kind::new("`accept_source_route`", Linux, accept_source_route),
    Kind::new("`ignore_routes_with_linkdown`", Xdp, ignore_routes_with_linkdown),
    Kind::new("`fib_multipath_use_neigh`", Xdp, fib_multipath_use_neigh),
    Kind::new("`fib_multipath_hash_policy`", Xdp, fib_multipath_hash_policy),
    Kind::new("IPv6 `mtu`", Xdp, ipv6_mtu),
    Kind::new("`proxy_arp`", Linux, proxy_arp),
    Kind::new("`proxy_ndp`", Linux, proxy_ndp),
    Kind::new("`send_redirects`", Xdp, send_redirects),
];

/// Turns on a sysctl of the port and of `all`, since some need both.
fn turn_on(change: &mut Change, key: &str) {
    change.conf("all", key, 1, 0);
    change.conf(&change.device(), key, 1, 0);
}

fn forwarding(change: &mut Change) {
    let device = change.device_or_all();
    change.conf(&device, "forwarding", 0, 1);
    if change.family == Family::Ipv6 && device != "all" {
        change.conf(&device, "force_forwarding", 0, 1);
    }
}

fn disable_ipv6(change: &mut Change) {
    change.only(Family::Ipv6);
    change.conf(&change.device(), "disable_ipv6", 1, 0);
    change.undo.push(Step::restore(change.port));
}

fn rp_filter(change: &mut Change) {
    change.only(Family::Ipv4);
    let device = change.device_or_all();
    let mode = change.rng.u8(1..=2);
    change.conf(&device, "rp_filter", mode, 0);
    let port = change.port;
    change.aim(move |probe, rng| {
        probe.arrive_on(port, rng);
        probe.from = match rng.u8(..4) {
            0 => probe.family.address(REMOTE_SUBNETS + rng.u8(1..=SIDE_LINK), 1),
            1 => probe.family.address(pick(rng, [port, 3, UNROUTED_SUBNET]), rng.u8(HOST..=SILENT)),
            _ => probe.family.target(rng).address,
        };
        if rng.u8(..4) == 0 {
            probe.to = probe.family.address(port, pick(rng, [ROUTER, BROADCAST]));
        }
    });
}

fn accept_local(change: &mut Change) {
    change.only(Family::Ipv4);
    let device = change.device_or_all();
    change.conf(&device, "accept_local", 1, 0);
    change.aim(|probe, rng| {
        probe.from = probe.family.address(rng.u8(1..=SIDE_LINK), pick(rng, [ROUTER, BROADCAST]));
    });
}

fn route_localnet(change: &mut Change) {
    change.only(Family::Ipv4);
    let device = change.device_or_all();
    change.conf(&device, "route_localnet", 1, 0);
    change.aim(|probe, rng| probe.from = martian(probe.family, rng));
}

fn bc_forwarding(change: &mut Change) {
    change.only(Family::Ipv4);
    turn_on(change, "bc_forwarding");
    let port = change.port;
    change.aim(move |probe, rng| {
        probe.arrive_on(port, rng);
        probe.to = probe.family.address(rng.u8(PORTS), BROADCAST);
    });
}

fn drop_unicast_in_l2_multicast(change: &mut Change) {
    turn_on(change, "drop_unicast_in_l2_multicast");
    change.aim(|probe, rng| {
        probe.mac = pick(rng, [BROADCAST_MAC, MULTICAST_MAC]);
        probe.to = pick(rng, [probe.to, probe.family.address(probe.link, ROUTER)]);
    });
}

fn accept_source_route(change: &mut Change) {
    change.only(Family::Ipv4);
    turn_on(change, "accept_source_route");
    change.aim(|probe, _| probe.shape = Shape::SourceRoute);
}

fn ignore_routes_with_linkdown(change: &mut Change) {
    let path = change.path_by(change.port, HOST);
    let other = change.path();
    let paths = change.pick([format!("nexthop {path} nexthop {other}"), path]);
    change.route(paths);
    // Linux looks at the sysctl when the carrier goes, and also for each packet.
    let is_carrier_first = change.rng.bool();
    if is_carrier_first {
        devices::lose_carrier(change);
    }
    change.conf(&change.device(), "ignore_routes_with_linkdown", 0, 1);
    if !is_carrier_first {
        devices::lose_carrier(change);
    }
    // The FE cannot send by that port, and Linux's hash may choose another path.
    change.may_leave_to_linux = true;
}

fn fib_multipath_use_neigh(change: &mut Change) {
    change.only(Family::Ipv4);
    change.sysctl("ipv4/fib_multipath_use_neigh", 1, 0);
    let silent = change.path_by(change.port, SILENT);
    let other = change.path();
    change.route(format!("nexthop {silent} nexthop {other}"));
}

fn fib_multipath_hash_policy(change: &mut Change) {
    let policy = change.rng.u8(1..=2);
    change.sysctl(&format!("{}/fib_multipath_hash_policy", change.family.name()), policy, 0);
    routes::multipath(change);
}

fn ipv6_mtu(change: &mut Change) {
    change.only(Family::Ipv6);
    let mtu = change.pick([1280, 1300]);
    change.conf(&change.device(), "mtu", mtu, 1500);
    let path = change.path_by(change.port, HOST);
    change.route(path);
    change.aim(Probe::lengthen);
}

fn proxy_arp(change: &mut Change) {
    change.only(Family::Ipv4);
    let key = change.pick(["proxy_arp", "proxy_arp_pvlan"]);
    turn_on(change, key);
    change.aim(|probe, _| {
        probe.shape = Shape::Solicitation;
        probe.mac = BROADCAST_MAC;
    });
}

fn proxy_ndp(change: &mut Change) {
    change.only(Family::Ipv6);
    turn_on(change, "proxy_ndp");
    let port = change.port;
    let entry = format!("proxy {} dev {}", change.target.address, change.device());
    change.ip(format!("neighbour add {entry}"));
    change.undo_ip(format!("neighbour delete {entry}"));
    change.aim(move |probe, rng| {
        probe.arrive_on(port, rng);
        probe.shape = Shape::Solicitation;
    });
}

fn send_redirects(change: &mut Change) {
    if change.rng.bool() {
        for device in ["all", &change.device()] {
            change.sysctl(&format!("ipv4/conf/{device}/send_redirects"), 0, 1);
        }
    }
    let port = change.port;
    let path = change.path_by(port, *GATEWAYS.end());
    change.route(path);
    change.aim(move |probe, rng| {
        probe.arrive_on(port, rng);
        probe.from = probe.family.address(port, HOST);
    });
}
