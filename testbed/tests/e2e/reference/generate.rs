//! Configurations and frames, drawn from pools that are small enough for them to meet.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fastrand::Rng;
use forces_proto::lfb::*;
use forces_proto::model::Bounded;
use forces_testbed::End;
use ipnet::IpNet;

use super::model::{Counts, Hop, Model, Tables, checksum};
use crate::meters::{self, RfcMeter};
use crate::{ecmp, ip, mark};

const PORTS: [u16; 8] = [0, 22, 53, 80, 443, 1023, 1024, 65535];
const PROTOCOLS: [u8; 9] = [6, 6, 6, 17, 17, 1, 47, 132, 136];
const DSCPS: [u8; 6] = [0, 10, 12, 14, 46, 63];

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
        port: pick(rng, &[0, 0, 1, 2]),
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

pub fn model(rng: &mut Rng, round: u32, rules: usize, counts: Counts) -> Model {
    let mut tables = Tables { promiscuous: one_in(rng, 3), mtus: [100, 1500], ..Tables::default() };
    for (index, vlan) in (0..).zip([0, 7, 4094]) {
        let logical_port = 100 + index;
        tables.vlans.insert(
            index,
            VlanInput { port: 1, vlan: VlanId::new(vlan).unwrap(), reserved: 0, logical_port },
        );
        for (number, (ether_type, output)) in
            (0..).zip([(0x0800, 0), (0x86dd, 1), (0x0806, 2), (0x88b5, 0)])
        {
            if !one_in(rng, 15) {
                tables.dispatch.insert(
                    index * 4 + number,
                    EtherDispatch { logical_port, ether_type, reserved: 0, output },
                );
            }
        }
    }
    // The first four, which are the group's members, always forward.
    for index in 0..18 {
        let mut odd = |usual, others: &[u32]| {
            if index >= 4 && one_in(rng, 4) { pick(rng, others) } else { usual }
        };
        let hop =
            Hop { encap: odd(index, &[99, 5000]), mtu: odd(1500, &[90]), output: odd(0, &[1, 2]) };
        let l2_port = odd(2, &[1, 1, 9]);
        let vlan = VlanId::new(pick(rng, &[0, 0, 0, 4094])).unwrap();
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
    for _ in 0..60 {
        let (v4, hop) = (rng.bool(), (rng.u32(..19), false));
        let target = if one_in(rng, 4) {
            pick(rng, &[(0, true), (0, true), (1, true), (2000, false)])
        } else {
            hop
        };
        tables.routes.insert(prefix(rng, v4), target);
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
            "240.0.0.1",
            "255.255.255.255",
            "192.0.2.1",
        ],
        false => &["::", "::1", "::2", "fe80::1", "febf::1", "fec0::1", "ff02::1", "2001:db8::1"],
    };
    match if one_in(rng, 20) { ip(pick(rng, special)) } else { address(rng, v4) } {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

fn packet(rng: &mut Rng, v4: bool) -> Vec<u8> {
    let mut body = vec![0; if one_in(rng, 20) { rng.usize(..16) } else { rng.usize(20..100) }];
    rng.fill(&mut body);
    let ports = [pick(rng, &PORTS), pick(rng, &PORTS)].map(u16::to_be_bytes).concat();
    body.iter_mut().zip(ports).for_each(|(byte, port)| *byte = port);
    let (mut protocol, class) = (pick(rng, &PROTOCOLS), pick(rng, &DSCPS) << 2 | rng.u8(..4));
    let ttl = if one_in(rng, 20) { rng.u8(..3) } else { rng.u8(2..) };
    let (offset, more) =
        if one_in(rng, 6) { (pick(rng, &[0_u16, 1, 185]), rng.u16(..2)) } else { (0, 0) };
    let addresses = [octets(rng, v4), octets(rng, v4)].concat();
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

pub fn frame(rng: &mut Rng) -> Vec<u8> {
    let v4 = rng.bool();
    let mut packet = packet(rng, v4);
    let damage = |rng: &mut Rng, packet: &mut [u8]| {
        if one_in(rng, 20) {
            packet[rng.usize(..12)] ^= 1 << rng.u8(..8);
        }
    };
    damage(rng, &mut packet);
    if let Some(header) = packet.get(..usize::from(packet[0] & 15) * 4).filter(|_| v4) {
        [packet[10], packet[11]] = checksum(header).to_be_bytes();
    }
    damage(rng, &mut packet);
    packet.extend(std::iter::repeat_n(0xee, pick(rng, &[0, 0, 0, 9])));
    let to = if one_in(rng, 15) {
        pick(rng, &[[0xff; 6], [1, 0, 0x5e, 0, 0, 1], [2; 6]])
    } else {
        End::router(1).mac().0
    };
    let tag = [0x8100, rng.u16(..16) << 12 | pick(rng, &[0, 7, 7, 8, 4094])]
        .map(u16::to_be_bytes)
        .concat();
    let tag = if one_in(rng, 4) { &tag[..] } else { &[] };
    let ether_type: u16 = if one_in(rng, 20) {
        pick(rng, &[0x0806, 0x88b5, 0x88cc, 0x8100])
    } else {
        [0x86dd, 0x0800][usize::from(v4)]
    };
    let mut frame =
        [&to[..], &End::host(1).mac().0, tag, &ether_type.to_be_bytes(), &packet].concat();
    if one_in(rng, 25) {
        frame.truncate(rng.usize(14..frame.len()));
    }
    frame
}
