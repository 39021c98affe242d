//! Changes to devices and their addresses.

use super::Kind;
use super::Way::{Linux, Xdp};
use crate::differential::addresses::*;
use crate::differential::change::Change;
use crate::differential::probe::{LONG_PACKET_PORT, OUTER_VLAN, Probe, VLAN};
use crate::differential::step::{GUEST_NAMESPACE, Step};
use crate::frames::{CUSTOMER, SERVICE};

pub const KINDS: &[Kind] = &[
    Kind::new("Device state", Xdp, state),
    Kind::new("Carrier", Xdp, carrier),
    Kind::new("MAC address", Xdp, mac_address),
    Kind::new("MTU", Xdp, mtu),
    Kind::new("VLAN device", Xdp, vlan),
    Kind::new("Priority tag", Xdp, priority_tag),
    Kind::new("macvlan", Xdp, macvlan),
    Kind::new("macvlan in mode passthru or source", Linux, greedy_macvlan),
    Kind::new("macvlan in another namespace", Linux, foreign_macvlan),
    Kind::new("Bridge, bond or VRF", Linux, master),
    Kind::new("Tunnel or other device", Linux, other_device),
    Kind::new("Address", Xdp, address),
];

/// A control field's priority of 5.
const PRIORITY: u16 = 5 << 13;

/// Aims at the frames for one of the router's further MAC addresses.
fn aim_at_mac(change: &mut Change, station: u8) {
    let port = change.port;
    change.aim(move |probe, rng| {
        probe.arrive_on(port, rng);
        probe.mac = mac(port, station);
    });
}

fn state(change: &mut Change) {
    let device = change.device();
    change.ip(format!("link set {device} down"));
    change.undo_ip(format!("link set {device} up"));
    change.undo.extend([Step::AwaitCarrier(change.port), Step::restore(change.port)]);
}

fn carrier(change: &mut Change) {
    let path = change.path_by(change.port, HOST);
    change.route(path);
    lose_carrier(change);
}

pub fn lose_carrier(change: &mut Change) {
    let port = change.port;
    let set =
        |state| [Step::Host(format!("ip link set h{port} {state}")), Step::AwaitCarrier(port)];
    change.steps.extend(set("down"));
    change.undo.extend(set("up"));
    // The host keeps all its other addresses.
    change.undo.push(Step::Host(format!("ip address replace fe80::2/64 dev h{port}")));
}

fn mac_address(change: &mut Change) {
    let port = change.port;
    // Linux forgets even the permanent neighbours.
    let set = |station| {
        let command = format!("link set {} address {}", device(port), mac(port, station));
        [Step::ip(command), Step::restore(port)]
    };
    change.steps.extend(set(CHANGED_MAC));
    change.undo.extend(set(ROUTER));
    aim_at_mac(change, CHANGED_MAC);
}

fn mtu(change: &mut Change) {
    change.port = change.rng.u8(LONG_PACKET_PORT + 1..=*PORTS.end());
    let device = change.device();
    // The least is too little for IPv6, so the device loses its IPv6 addresses and sysctls.
    let mtu = change.pick([1200, 1300, 1300, 1400]);
    let path = change.path_by(change.port, HOST);
    change.route(path);
    change.ip(format!("link set {device} mtu {mtu}"));
    change.undo_ip(format!("link set {device} mtu 1500"));
    change.undo.push(Step::sysctl(format!("ipv6/conf/{device}/disable_ipv6"), 0));
    change.undo.push(Step::restore(change.port));
    change.aim(Probe::lengthen);
}

fn vlan(change: &mut Change) {
    let port = change.port;
    let tags = change.pick([
        &[(CUSTOMER, VLAN)][..],
        &[(SERVICE, OUTER_VLAN)],
        &[(SERVICE, OUTER_VLAN), (CUSTOMER, VLAN)],
        &[(CUSTOMER, OUTER_VLAN), (CUSTOMER, VLAN)],
    ]);
    let station = change.pick([ROUTER, VLAN_MAC]);
    let mut lower = change.device();
    for (depth, (ether_type, id)) in tags.iter().enumerate() {
        let protocol = if *ether_type == SERVICE { "802.1ad" } else { "802.1Q" };
        let name = format!("vlan{depth}");
        let link = format!("{name} link {lower} address {} mtu 1400 up", mac(port, station));
        change.ip(format!("link add {link} type vlan protocol {protocol} id {id}"));
        lower = name;
    }
    change.route_by_new_device(&lower, VLAN_SUBNETS + port);
    change.undo_ip("link delete vlan0");
    change.aim(move |probe, rng| {
        probe.arrive_on(port, rng);
        probe.mac = mac(port, station);
        probe.tags = tags.into();
        probe.tags[0].1 |= pick(rng, [0, PRIORITY]);
    });
}

fn priority_tag(change: &mut Change) {
    change.aim(|probe, rng| probe.tags = vec![(pick(rng, [CUSTOMER, SERVICE]), PRIORITY)]);
}

fn add_macvlan(change: &mut Change, name: &str, station: u8, rest: &str) {
    let address = mac(change.port, station);
    change.ip(format!("link add {name} link {} address {address} {rest}", change.device()));
}

fn macvlan(change: &mut Change) {
    let mode = change.pick(["bridge", "private", "vepa"]);
    add_macvlan(change, "macvlan", MACVLAN_MAC, &format!("type macvlan mode {mode}"));
    change.route_by_new_device("macvlan", MACVLAN_SUBNETS + change.port);
    match change.rng.u8(..6) {
        0 => change.steps.push(Step::sysctl("ipv4/conf/macvlan/forwarding", 0)),
        1 => change.steps.push(Step::sysctl("ipv4/conf/macvlan/rp_filter", 2)),
        2 => change.ip("link set macvlan down"),
        _ => {}
    }
    aim_at_mac(change, MACVLAN_MAC);
}

fn greedy_macvlan(change: &mut Change) {
    let port = change.port;
    let mode = change.pick(["passthru", "source", "source nodst"]);
    add_macvlan(change, "greedy", GREEDY_MACVLAN_MAC, &format!("type macvlan mode {mode}"));
    if mode != "passthru" {
        change.ip(format!("link set greedy type macvlan macaddr add {}", mac(port, HOST)));
    }
    // That device may now take the answers to ARP.
    change.ip(format!("neighbour flush dev {}", change.device()));
    change.route_by_new_device("greedy", MASTER_SUBNETS + port);
    let forwarding = change.rng.u8(..=1);
    change.steps.push(Step::sysctl("ipv4/conf/greedy/forwarding", forwarding));
    change.aim(move |probe, rng| {
        probe.arrive_on(port, rng);
        probe.mac = mac(port, pick(rng, [ROUTER, GREEDY_MACVLAN_MAC, SILENT]));
    });
}

fn foreign_macvlan(change: &mut Change) {
    let port = change.port;
    let mode = change.pick(["bridge", "bridge", "private", "vepa"]);
    let rest = format!("netns {GUEST_NAMESPACE} type macvlan mode {mode}");
    add_macvlan(change, "guest", GUEST_MAC, &rest);
    change.steps.push(Step::Guest("ip link set guest up".into()));
    for family in Family::ALL {
        let address = family.on_subnet(port, GUEST);
        change.steps.push(Step::Guest(format!("ip address add {address} dev guest")));
    }
    change.undo.push(Step::Guest("ip link delete guest".into()));
    change.aim(move |probe, rng| {
        probe.arrive_on(port, rng);
        probe.mac = mac(port, GUEST_MAC);
        if rng.bool() {
            probe.to = probe.family.address(port, GUEST);
        }
    });
}

fn master(change: &mut Change) {
    let port = change.port;
    // If the kernel lacks the other type, the bridge stands in for it.
    let other = change.pick(["bridge", "vrf table 77"]);
    let link = format!("link add master0 address {} type", mac(port, MASTER_MAC));
    change.steps.push(Step::Batch(vec![format!("{link} {other}"), format!("{link} bridge")]));
    let second = change.rng.u8(1..=SIDE_LINK);
    for link in [port, second] {
        change.ip(format!("link set {} master master0", device(link)));
        // The master now takes the answers to ARP, so each entry fails whenever Linux next checks it.
        change.ip(format!("neighbour flush dev {}", device(link)));
    }
    change.route_by_new_device("master0", MASTER_SUBNETS + port);
    // Every host has this address, and either could be the first to answer for it.
    change.ip(format!("neighbour replace fe80::2 lladdr {} dev master0", mac(port, HOST)));
    change.undo.extend([Step::restore(port), Step::restore(second)]);
    change.aim(move |probe, rng| {
        probe.arrive_on(port, rng);
        probe.mac = mac(port, pick(rng, [ROUTER, MASTER_MAC, MASTER_MAC, SILENT]));
    });
}

fn other_device(change: &mut Change) {
    let side = change.path_by(SIDE_LINK, HOST);
    match change.rng.u8(..4) {
        0 => change.route(side),
        1 => {
            let path = change.path();
            change.route(format!("nexthop {side} nexthop {path}"));
        }
        _ => {
            let remote = Family::Ipv4.address(change.port, HOST);
            let link = format!("tunnel address {} mtu 1400", mac(TUNNEL_SUBNETS, ROUTER));
            let udp = "dstport 4789 srcport 4789 4790 noudpcsum";
            change.ip(format!("link add {link} type vxlan id 1 remote {remote} {udp}"));
            change.route_by_new_device("tunnel", TUNNEL_SUBNETS);
        }
    }
}

fn address(change: &mut Change) {
    let (family, port) = (change.family, change.port);
    let device = change.device();
    let secondary = family.address(port, SECONDARY);
    let added = match change.rng.u8(..6) {
        0 => format!("{} dev {device}", family.on_subnet(port, SECONDARY)),
        1 => format!("{} dev lo", change.target.address),
        // The router takes over a neighbour's address.
        2 => format!("{} dev {device} noprefixroute", family.on_subnet(port, *GATEWAYS.end())),
        3 => format!("{secondary} peer {} dev {device}", change.target.address),
        _ => {
            change.ip(format!("address delete {} dev {device}", family.on_subnet(port, ROUTER)));
            change.undo.push(Step::restore(port));
            return;
        }
    };
    change.ip(format!("address add {added}"));
    change.undo_ip(format!("address delete {added}"));
    change.aim(move |probe, rng| match rng.u8(..3) {
        0 => probe.to = secondary,
        1 => probe.from = secondary,
        _ => {}
    });
}
