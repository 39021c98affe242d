//! Changes to what the FE cannot follow. Each hook acts only on the probes that [`Change::hooks`] names.

use etherparse::PacketBuilder;

use super::Way::Reported;
use super::{Kind, ROUTE_EXCEPTION};
use crate::differential::addresses::*;
use crate::differential::change::Change;
use crate::differential::probe::{HOOKED_PORT, octets};
use crate::differential::step::{Step, XDP_OBJECT};

pub const KINDS: &[Kind] = &[
    Kind::new("nftables", Reported("netfilter"), nftables),
    Kind::new("Legacy iptables", Reported("netfilter"), iptables),
    Kind::new("tc", Reported("tc"), tc),
    Kind::new("BPF program", Reported("bpf"), bpf),
    Kind::new("IPsec policy", Reported("ipsec"), ipsec),
    Kind::new("Route exception", Reported(ROUTE_EXCEPTION), route_exception),
];

/// Adds a hook, and aims at the packets that arrive on the port or leave by it.
fn hook(change: &mut Change, command: String, undo: String) {
    change.steps.push(Step::Router(command));
    change.undo.push(Step::Router(undo));
    let port = change.port;
    change.aim(move |probe, rng| {
        probe.source_port = HOOKED_PORT;
        if rng.bool() {
            probe.arrive_on(port, rng);
        } else {
            probe.to = probe.family.address(port, HOST);
        }
    });
}

fn nftables(change: &mut Change) {
    let own = change.family.either("ip", "ip6");
    let table = change.pick(["inet", own]);
    let device = change.device();
    let (table, point, action) = match change.rng.u8(..6) {
        0 => ("netdev", format!("ingress device {device}"), "drop".into()),
        1 => ("netdev", format!("egress device {device}"), "drop".into()),
        2 => (table, "postrouting".into(), format!("{own} dscp set 9")),
        3 => {
            change.rule("priority 300 fwmark 4 prohibit");
            (table, "prerouting".into(), "meta mark set 4".into())
        }
        _ => (table, "forward".into(), change.pick(["drop", "reject"]).to_owned()),
    };
    let command = format!(
        "nft add table {table} t ; add chain {table} t c {{ type filter hook {point} priority 0 ; }} ; \
         add rule {table} t c udp sport {HOOKED_PORT} {action}"
    );
    hook(change, command, format!("nft delete table {table} t"));
}

fn iptables(change: &mut Change) {
    let program = change.family.either("iptables-legacy", "ip6tables-legacy");
    let (table, chain) =
        change.pick([("filter", "FORWARD"), ("raw", "PREROUTING"), ("mangle", "POSTROUTING")]);
    let command = |verb| {
        format!("{program} -w -t {table} {verb} {chain} -p udp --sport {HOOKED_PORT} -j DROP")
    };
    hook(change, command("-A"), command("-D"));
}

fn tc(change: &mut Change) {
    let port = change.device();
    let direction = change.pick(["ingress", "egress"]);
    let (protocol, header) = change.family.either(("ip", "ip"), ("ipv6", "ip6"));
    change.steps.push(Step::Router(format!("tc qdisc add dev {port} clsact")));
    let command = format!(
        "tc filter add dev {port} {direction} protocol {protocol} u32 \
         match {header} sport {HOOKED_PORT} 0xffff action mirred egress redirect dev {}",
        device(SIDE_LINK)
    );
    hook(change, command, format!("tc qdisc delete dev {port} clsact"));
}

fn bpf(change: &mut Change) {
    change.only(Family::Ipv4);
    let command = format!("ip link set {} xdpgeneric", change.device());
    hook(change, format!("{command} object {XDP_OBJECT} section xdp"), format!("{command} off"));
}

fn ipsec(change: &mut Change) {
    let any = change.family.targets()[0].prefix;
    let direction = change.pick(["fwd", "out"]);
    let policy = format!("src {any} dst {any} proto udp sport {HOOKED_PORT} dir {direction}");
    let command = format!("ip xfrm policy add {policy} action block");
    hook(change, command, format!("ip xfrm policy delete {policy}"));
}

/// The port's host tells the router of a better gateway, by an ICMP redirect.
fn route_exception(change: &mut Change) {
    change.only(Family::Ipv4);
    let port = change.port;
    // No other change has a route that could replace this one.
    let address = change.family.address(UNROUTED_SUBNET + 1, 1);
    change.target = Target { prefix: address.into(), address };
    change.conf("all", "accept_redirects", 1, 0);
    change.conf(&change.device(), "accept_redirects", 1, 0);
    change.undo_ip("route flush cache");
    change.route(change.path_by(port, HOST));

    let station = |station| octets(Family::Ipv4.address(port, station)).try_into().unwrap();
    // Linux believes an error about an echo reply without looking for a socket.
    let mut quoted = Vec::new();
    PacketBuilder::ipv4(station(ROUTER), octets(address).try_into().unwrap(), 64)
        .icmpv4_echo_reply(1, 1)
        .write(&mut quoted, &[])
        .unwrap();
    let mut frame = Vec::new();
    PacketBuilder::ethernet2(mac(port, HOST).0, mac(port, ROUTER).0)
        .ipv4(station(HOST), station(ROUTER), 64)
        .icmpv4_raw(5, 1, station(*GATEWAYS.end()))
        .write(&mut frame, &quoted)
        .unwrap();
    change.steps.push(Step::Send(port, frame));
}
