//! Configurations and frames, drawn from pools that are small enough for them to meet.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fastrand::Rng;
use forces_proto::lfb::*;
use forces_proto::model::{Bounded, Mac};
use forces_testbed::End;
use ipnet::IpNet;

use super::host::IS_IS_GROUPS;
use super::model::{Counts, Model};
use super::packet::{Packet, checksum};
use super::tables::{self, Hop, Route, Tables};
use crate::meters::{self, RfcMeter};
use crate::{ecmp, ip, mark};

const PORTS: [u16; 10] = [0, 22, 67, 68, 80, 443, 520, 1023, 1024, 65535];
const PROTOCOLS: [u8; 12] = [6, 6, 6, 17, 17, 17, 1, 47, 58, 89, 132, 136];
const CUSTOMER: u16 = 0x8100;
const SERVICE: u16 = 0x88a8;
/// The ID of the first outer VLAN's port.
const FIRST_OUTER: u32 = 1000;
const DSCPS: [u8; 6] = [0, 10, 12, 14, 46, 63];
/// The addresses that stations have.
const STATIONS: [[u8; 6]; 2] = [[2; 6], [0, 0, 0x5e, 0, 1, 7]];
/// The first peers of each family, which routing protocols come from more often than not.
const PEERS: [&str; 2] = ["198.18.0.1", "2001:2::1"];
/// The router's address in each family, whatever others it has.
const ROUTER: [&str; 2] = ["198.18.0.2", "2001:2::2"];
/// A hop selector that never has a row.
const MISSING_HOP: u32 = 18;

fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())]
}

fn one_in(rng: &mut Rng, n: u32) -> bool {
    rng.u32(..n) == 0
}

fn address(rng: &mut Rng, v4: bool) -> IpAddr {
    if v4 {
        Ipv4Addr::from_bits(0xc612_0000 | rng.u32(..) & 0x0001_8183).into()
    } else {
        Ipv6Addr::from_bits(0x2001_0002 << 96 | rng.u128(..) & (0x8001_0001 << 64 | 1 << 40 | 7))
            .into()
    }
}

fn prefix(rng: &mut Rng, v4: bool) -> IpNet {
    let length =
        pick(rng, if v4 { &[15, 16, 17, 24, 25, 31, 32] } else { &[32, 33, 48, 64, 88, 126, 128] });
    IpNet::new(address(rng, v4), length).unwrap().trunc()
}

/// Few rules are broad, and many are narrow, so that late ones are reached.
fn rule(rng: &mut Rng, count: usize, meters: &[u32]) -> Rule {
    let range = |rng: &mut Rng| {
        let [a, b] = [(); 2].map(|()| pick(rng, &PORTS).saturating_add(rng.u16(..2)));
        if rng.bool() { PortRange::ANY } else { PortRange { first: a.min(b), last: a.max(b) } }
    };
    let actions = [
        RuleAction::Permit,
        RuleAction::Permit,
        RuleAction::Drop,
        RuleAction::NextHop,
        RuleAction::Redirect,
    ];
    let mut rule = Rule {
        priority: rng.u32(..4),
        port: pick(rng, &[0, 0, 1, 2, 3]),
        action: pick(rng, &actions),
        hop_selector: rng.u32(..20),
        meter: if rng.bool() { pick(rng, meters) } else { 0 },
        set_dscp: Bounded::new(pick(rng, &[64, 64, 0, 12, 63])).unwrap(),
        sample: pick(rng, &[0, 0, 50]),
        ..Rule::default()
    };
    if count > 100 || rng.bool() {
        let v4 = rng.bool();
        rule.family = if v4 { RuleFamily::IPv4 } else { RuleFamily::IPv6 };
        let [from, to] = [(); 2].map(|()| {
            if count > 500 {
                [(); 4].map(|()| prefix(rng, v4)).into_iter().max_by_key(IpNet::prefix_len).unwrap()
            } else {
                prefix(rng, v4)
            }
        });
        (rule.source, rule.source_length) = (Rule::address(from.addr()), from.prefix_len());
        if count > 100 || rng.bool() {
            (rule.destination, rule.destination_length) =
                (Rule::address(to.addr()), to.prefix_len());
        }
    }
    if one_in(rng, 12) {
        let group: IpNet = pick(
            rng,
            &["224.0.0.0/4", "224.0.0.0/24", "255.255.255.255/32", "ff00::/8", "ff02::/16"],
        )
        .parse()
        .unwrap();
        rule.family = if group.addr().is_ipv4() { RuleFamily::IPv4 } else { RuleFamily::IPv6 };
        rule.source = Ipv6Addr::UNSPECIFIED;
        rule.source_length = 0;
        rule.destination = Rule::address(group.addr());
        rule.destination_length = group.prefix_len();
    }
    if rng.bool() {
        rule.protocol = Bounded::new(pick(rng, &PROTOCOLS).into()).unwrap();
    }
    if one_in(rng, 4) {
        rule.dscp = Bounded::new(pick(rng, &DSCPS)).unwrap();
    }
    let mut narrower = Rule { later_fragment: one_in(rng, 10), ..rule };
    if !narrower.later_fragment {
        (narrower.source_ports, narrower.destination_ports) = (range(rng), range(rng));
        narrower.tcp_flags_mask = pick(rng, &[0, 0, 0, 0x12, 0x81]);
        narrower.tcp_flags = rng.u8(..) & narrower.tcp_flags_mask;
    }
    if narrower.check().is_ok() { narrower } else { rule }
}

/// Gives each port some interfaces, with no, one or two tags. Their rows differ from round to round.
fn add_interfaces(rng: &mut Rng, tables: &mut Tables) {
    let mut links = Vec::new();
    for port in 1..=u32::from(tables::PORTS) {
        let [service, customer] = [0, 1].map(|which| FIRST_OUTER + port * 2 + which);
        let outer = |tpid| OuterVlan::new(port, tpid, VlanId::new(7).unwrap());
        tables.outer_vlans.insert(service, outer(SERVICE));
        tables.outer_vlans.insert(customer, outer(CUSTOMER));
        links.extend([
            (port, 0),
            (port, 7),
            (port, 4094),
            (service, 0),
            (service, 7),
            (customer, 4094),
        ]);
    }
    rng.shuffle(&mut links);
    for (index, (port, vlan)) in (0..).zip(links).skip(1) {
        let logical_port = 100 + index;
        let vlan = VlanId::new(vlan).unwrap();
        tables.vlans.insert(index, VlanInput { port, vlan, reserved: 0, logical_port });
        let outputs = [(0x0800, 0), (0x86dd, 1), (0x0806, 2), (0x88b5, 0), (0x8864, 2)];
        for (number, (ether_type, output)) in (0..).zip(outputs) {
            let output = if one_in(rng, 25) { EtherClassifier::TO_CE } else { output };
            if !one_in(rng, 15) {
                let row = EtherDispatch { logical_port, ether_type, reserved: 0, output };
                tables.dispatch.insert(index * outputs.len() as u32 + number, row);
            }
        }
        if one_in(rng, 3) {
            let modes = [ReversePathMode::Off, ReversePathMode::Loose, ReversePathMode::Strict];
            let mut check = ReversePathCheck::new(pick(rng, &modes));
            check.ipv6 = pick(rng, &modes);
            check.use_default_route = rng.bool();
            tables.checks.insert(logical_port, check);
        }
    }
}

fn host_settings(rng: &mut Rng) -> HostInterface {
    use ReversePathMode::{Loose, Off, Strict};
    let mut settings = HostInterface::default();
    settings.leave_ipv4 = one_in(rng, 6);
    settings.leave_ipv6 = one_in(rng, 6);
    settings.bridged = one_in(rng, 6);
    settings.source_check = pick(rng, &[Off, Off, Loose, Strict]);
    settings.leave_failures = one_in(rng, 3);
    settings.proxy_nd = rng.bool();
    settings
}

/// Gives the host some interfaces, and some links a station, with or without an interface.
fn add_host(rng: &mut Rng, tables: &mut Tables) {
    for row in tables.vlans.values() {
        if !one_in(rng, 3) {
            tables.host_interfaces.insert(row.logical_port, host_settings(rng));
        }
    }
    // The last port has no station, and VLAN 8 has no interface.
    let links = tables.vlans.values().map(|row| (row.port, row.vlan));
    for (port, vlan) in links.chain([(1, VlanId::new(8).unwrap())]).collect::<Vec<_>>() {
        for mac in [Mac(STATIONS[0]), Mac(STATIONS[1]), Station::ANY] {
            if one_in(rng, 3) && tables.resolve(port, vlan).0 != u32::from(tables::PORTS) {
                let station = Station::new(port, vlan, mac, host_settings(rng));
                tables.stations.insert(tables.stations.len() as u32, station);
            }
        }
    }

    for _ in 0..4 {
        let length = if one_in(rng, 40) { 0 } else { pick(rng, &[24, 31, 32, 32]) };
        if let IpNet::V4(prefix) = IpNet::new(address(rng, true), length).unwrap() {
            tables.own_sources.insert(prefix.trunc());
        }
    }
    let others = [true, true, false, false].map(|v4| address(rng, v4));
    let peers: BTreeSet<_> = PEERS.map(ip).into_iter().chain(others).collect();
    tables.peers = (0_u32..).zip(peers.into_iter().map(Peer::from)).collect();
    tables.watched = (0..=MISSING_HOP).filter(|_| rng.bool()).map(|hop| (hop, true)).collect();
}

pub fn model(rng: &mut Rng, round: u32, rules: usize, counts: Counts) -> Model {
    let promiscuous = std::array::from_fn(|_| one_in(rng, 3));
    let mut tables = Tables { promiscuous, mtus: [100, 1500, 1500], ..Tables::default() };
    add_interfaces(rng, &mut tables);
    if round % 4 != 0 {
        add_host(rng, &mut tables);
    }
    // The first four, which are the group's members, always forward.
    for index in 0..18 {
        let l3_port = if one_in(rng, 4) { ExtRpf::UNREACHABLE } else { rng.u32(100..118) };
        let usual_port =
            pick(rng, &[2, 2, 3, 3, FIRST_OUTER + 4, FIRST_OUTER + 5, FIRST_OUTER + 6]);
        let mut odd = |usual, others: &[u32]| {
            if index >= 4 && one_in(rng, 4) { pick(rng, others) } else { usual }
        };
        let hop = Hop {
            encap: odd(index, &[99, 5000]),
            mtu: odd(1500, &[90]),
            output: odd(0, &[1, 2]),
            l3_port,
        };
        let l2_port = odd(usual_port, &[1, 1, 9]);
        let vlan = VlanId::new(pick(rng, &[0, 0, 7, 4094])).unwrap();
        tables.hops.insert(index, hop);
        tables.encap.insert(
            index,
            Encap {
                destination: End::host(2).mac(),
                source: mark(index),
                vlan,
                reserved: 0,
                l2_port,
            },
        );
    }
    tables.groups.insert(
        0,
        ecmp::group(&(0..rng.u32(1..5)).map(|hop| (hop, rng.u32(1..9))).collect::<Vec<_>>()),
    );
    tables.groups.insert(2, ecmp::group(&[(0, 1), (MISSING_HOP, 1), (1, 1)]));
    for _ in 0..60 {
        let (v4, hop) = (rng.bool(), (rng.u32(..19), false));
        let target = if one_in(rng, 4) {
            pick(rng, &[(0, true), (0, true), (1, true), (2, true), (2000, false)])
        } else {
            hop
        };
        let (selector, is_group) = target;
        let everything = IpNet::new(address(rng, v4), 0).unwrap().trunc();
        let prefix = if one_in(rng, 50) { everything } else { prefix(rng, v4) };
        let is_default = prefix == everything || one_in(rng, 20);
        tables.routes.insert(prefix, Route { selector, is_group, is_default });
    }
    tables.hops.insert(17, Hop { encap: 0, mtu: 0, output: hop_output::LOCAL, l3_port: 0 });
    for address in ROUTER {
        tables
            .routes
            .insert(ip(address).into(), Route { selector: 17, is_group: false, is_default: false });
    }
    // A meter's tokens outlive its row, so each round has its own.
    let indices = [1, 2, 3].map(|index| round * 3 + index);
    tables.rules = (0..rules as u32).map(|index| (index, rule(rng, rules, &indices))).collect();
    let meters =
        indices.into_iter().map(|index| (index, RfcMeter::new(meters::random(rng)))).collect();
    Model { tables, meters, counts, ..Model::default() }
}

fn octets(rng: &mut Rng, v4: bool) -> Vec<u8> {
    let special: &[_] = match v4 {
        true => &[
            "0.0.0.0",
            "0.1.2.3",
            "127.0.0.1",
            "169.254.1.1",
            "224.0.0.5",
            "239.1.1.1",
            "169.1.1.1",
            "240.0.0.1",
            "255.255.255.255",
            "192.0.2.1",
        ],
        false => &[
            "::",
            "::1",
            "::2",
            "fe80::1",
            "febf::1",
            "fec0::1",
            "ff02::1",
            "ff05::2",
            "2001:db8::1",
        ],
    };
    octets_of(if one_in(rng, 10) { ip(pick(rng, special)) } else { address(rng, v4) })
}

fn octets_of(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// What the host's classes of redirect look for: a protocol, and the start of its header.
const ROUTING_PROTOCOLS: [(u8, [u16; 2]); 12] = [
    (17, [49152, 3784]),
    (17, [49152, 3785]),
    (17, [49152, 4784]),
    (17, [49152, 6784]),
    (17, [67, 68]),
    (6, [179, 1024]),
    (6, [1024, 179]),
    (89, [0, 0]),
    (112, [0, 0]),
    (58, [133 << 8, 0]),
    (58, [135 << 8, 0]),
    (58, [136 << 8, 0]),
];

/// A source and a destination, mostly those of a routing protocol.
fn routing_addresses(rng: &mut Rng, v4: bool) -> Vec<u8> {
    let family = usize::from(!v4);
    let [peer, router, link] =
        [PEERS, ROUTER, ["224.0.0.18", "ff02::5"]].map(|pair| ip(pair[family]));
    let other = address(rng, v4);
    let from = pick(rng, &[peer, peer, router, other]);
    let to = pick(rng, &[router, router, link, other]);
    [octets_of(from), octets_of(to)].concat()
}

/// ARP, LACP or IS-IS, or nearly one of them.
fn link_frame(rng: &mut Rng, port: u8) -> Vec<u8> {
    let to =
        if rng.bool() { pick(rng, &IS_IS_GROUPS) } else { pick(rng, &[[0xff; 6], STATIONS[0]]) };
    let ether_type: u16 = pick(rng, &[0x0806, 0x0806, 0x8809, 0x8870, 46, 1500, 1501]);
    let mut payload = vec![0xfe, 0xfe, pick(rng, &[3, 3, 4])];
    payload.resize(14, 0);
    payload.extend(routing_addresses(rng, true));
    payload.truncate(pick(rng, &[3, 17, 22, 22, 22]));
    [&to[..], &End::host(port).mac().0, &tags(rng), &ether_type.to_be_bytes(), &payload].concat()
}

fn packet(rng: &mut Rng, v4: bool) -> Vec<u8> {
    let mut body = vec![0; if one_in(rng, 20) { rng.usize(..16) } else { rng.usize(20..100) }];
    rng.fill(&mut body);
    let ports = [pick(rng, &PORTS), pick(rng, &PORTS)].map(u16::to_be_bytes).concat();
    body.iter_mut().zip(ports).for_each(|(byte, port)| *byte = port);
    let (mut protocol, class) = (pick(rng, &PROTOCOLS), pick(rng, &DSCPS) << 2 | rng.u8(..4));
    let mut ttl = if one_in(rng, 8) { pick(rng, &[0, 1, 2, 255, 255]) } else { rng.u8(2..) };
    // Listener and neighbour discovery, and messages that are no errors.
    if let Some(icmp_type) = body.first_mut().filter(|_| protocol == 1 || protocol == 58) {
        *icmp_type = pick(rng, &[8, 128, 131, 135, 135, 143]);
    }
    let (offset, more) =
        if one_in(rng, 6) { (pick(rng, &[0_u16, 1, 185]), rng.u16(..2)) } else { (0, 0) };
    let mut addresses = [octets(rng, v4), octets(rng, v4)].concat();
    if one_in(rng, 8) {
        let start;
        (protocol, start) = pick(rng, &ROUTING_PROTOCOLS);
        body.iter_mut()
            .zip(start.map(u16::to_be_bytes).concat())
            .for_each(|(byte, new)| *byte = new);
        ttl = pick(rng, &[1, 254, 255, 255]);
        addresses = routing_addresses(rng, v4);
    }
    if v4 {
        let options = if one_in(rng, 30) { rng.usize(1..11) } else { 0 };
        let fields = [
            (20 + options * 4 + body.len()) as u16,
            rng.u16(..),
            rng.u16(..2) << 14 | more << 13 | offset,
        ];
        let fields = fields.map(u16::to_be_bytes).concat();
        return [
            &[0x45 + options as u8, class][..],
            &fields,
            &[ttl, protocol, 0, 0],
            &addresses,
            &vec![1; options * 4],
            &body,
        ]
        .concat();
    }
    for _ in 0..if one_in(rng, 4) { rng.u8(1..9) } else { 0 } {
        let (kind, size) =
            pick(rng, &[(0, 8), (43, 16), (43, 8), (44, 8), (44, 8), (51, 12), (60, 16), (60, 8)]);
        let mut header = vec![0; size];
        (header[0], header[1], protocol) = (protocol, u8::from(size > 8), kind);
        [header[2], header[3]] = (offset << 3 | more).to_be_bytes();
        body = [header, body].concat();
    }
    let first = 6 << 28 | u32::from(class) << 20 | rng.u32(..1 << 20);
    [
        &first.to_be_bytes()[..],
        &(body.len() as u16).to_be_bytes(),
        &[protocol, ttl],
        &addresses,
        &body,
    ]
    .concat()
}

/// An ICMP error to the destination of `earlier`, which quotes the start of a reply to it.
fn error_about(rng: &mut Rng, earlier: &[u8]) -> Vec<u8> {
    let v4 = Packet(earlier).is_v4();
    let (size, addresses) = if v4 { (20, 12..20) } else { (40, 8..40) };
    let mut quote = earlier.to_vec();
    quote[addresses.clone()].rotate_left(addresses.len() / 2);
    let upper = earlier.len() - Packet(earlier).upper().map_or(0, |upper| upper.bytes.len());
    if let Some(ports) = quote.get_mut(upper..upper + 4) {
        ports.rotate_left(2);
    }
    quote.truncate(upper + pick(rng, &[2, 8, 8, 64]));

    let icmp_type = pick(rng, if v4 { &[3, 5, 11, 12] } else { &[1, 2, 3, 4] });
    let mut error = [&earlier[..size], &[icmp_type, 0, 0, 0, 0, 0, 0, 0], &quote].concat();
    error[addresses.start..][..addresses.len() / 2].copy_from_slice(&octets(rng, v4));
    let length = error.len() as u16;
    if v4 {
        error[0] = 0x45;
        error[2..4].copy_from_slice(&length.to_be_bytes());
        error[6..12].copy_from_slice(&[0, 0, 64, 1, 0, 0]);
    } else {
        error[4..6].copy_from_slice(&(length - 40).to_be_bytes());
        error[6..8].copy_from_slice(&[58, 64]);
    }
    error
}

#[derive(Default)]
pub struct Frames {
    last_packet: Option<Vec<u8>>,
}

impl Frames {
    /// A frame, and the port that it arrives on.
    pub fn next(&mut self, rng: &mut Rng) -> (u8, Vec<u8>) {
        let port = rng.u8(1..=tables::PORTS);
        if one_in(rng, 30) {
            return (port, link_frame(rng, port));
        }
        let packet = match self.last_packet.take().filter(|_| one_in(rng, 6)) {
            Some(earlier) => error_about(rng, &earlier),
            None => {
                let v4 = rng.bool();
                self.last_packet.insert(packet(rng, v4)).clone()
            }
        };
        (port, frame(rng, port, packet))
    }
}

fn tags(rng: &mut Rng) -> Vec<u8> {
    let known: [&[_]; 5] = [
        &[(CUSTOMER, 7)],
        &[(CUSTOMER, 4094)],
        &[(SERVICE, 7)],
        &[(SERVICE, 7), (CUSTOMER, 7)],
        &[(CUSTOMER, 7), (CUSTOMER, 4094)],
    ];
    let tags = match rng.u8(..8) {
        0..=2 => Vec::new(),
        3..=6 => pick(rng, &known).to_vec(),
        _ => (0..rng.u8(1..4))
            .map(|_| (pick(rng, &[CUSTOMER, SERVICE]), pick(rng, &[0, 0, 7, 8, 4094, 4095])))
            .collect(),
    };
    let words = tags.into_iter().flat_map(|(tpid, vlan)| [tpid, rng.u16(..16) << 12 | vlan]);
    words.flat_map(u16::to_be_bytes).collect()
}

fn frame(rng: &mut Rng, port: u8, mut packet: Vec<u8>) -> Vec<u8> {
    let v4 = Packet(&packet).is_v4();
    let damage = |rng: &mut Rng, packet: &mut [u8]| {
        if one_in(rng, 20) {
            packet[rng.usize(..12)] ^= 1 << rng.u8(..8);
        }
    };
    damage(rng, &mut packet);
    packet[10..12].iter_mut().filter(|_| v4).for_each(|byte| *byte = 0);
    if let Some(header) = packet.get(..usize::from(packet[0] & 15) * 4).filter(|_| v4) {
        [packet[10], packet[11]] = checksum(header).to_be_bytes();
    }
    damage(rng, &mut packet);
    packet.extend(std::iter::repeat_n(0xee, pick(rng, &[0, 0, 0, 0, 1, 9, 26, 1400])));
    let to = if one_in(rng, 8) {
        pick(rng, &[[0xff; 6], [1, 0, 0x5e, 0, 0, 1], STATIONS[0], STATIONS[1], [6; 6]])
    } else {
        End::router(port).mac().0
    };
    let tags = tags(rng);
    let ether_type: u16 = if one_in(rng, 20) {
        pick(rng, &[0x0806, 0x88b5, 0x88cc, 0x8100, 0x8847, 0x8864])
    } else {
        [0x86dd, 0x0800][usize::from(v4)]
    };
    let mut frame =
        [&to[..], &End::host(port).mac().0, &tags, &ether_type.to_be_bytes(), &packet].concat();
    if one_in(rng, 25) {
        frame.truncate(rng.usize(14..frame.len()));
    }
    frame
}
