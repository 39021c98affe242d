//! Classifiers, read as the XDP program reads them, against a linear search of the rules.

use fastrand::Rng;
use fe_abi::classifier::{
    CHUNK, FieldTable, LATER_FRAGMENT, NO_FLAGS, NO_PORT, applicable_index, has_ports,
};
use fe_abi::trie;
use forces_proto::lfb::{Meter, PortRange};
use forces_proto::model::Bounded;

use super::super::testing::Fixture;
use super::*;

const ICMP: u8 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;
const OSPF: u8 = 89;
const SCTP: u8 = 132;

/// What the classifier reads of a packet. An address counts from the top bit down.
#[derive(Clone, Copy, Debug)]
struct Packet {
    family: RuleFamily,
    port: u8,
    kind: Kind,
    addresses: [u128; 2],
    protocol: u8,
    source_port: u32,
    destination_port: u32,
    dscp: u32,
    flags: u32,
}

/// An IPv4 packet from port 1 that has no ports.
const PING: Packet = Packet {
    family: RuleFamily::IPv4,
    port: 1,
    kind: Kind::Ordinary,
    addresses: [0; 2],
    protocol: ICMP,
    source_port: NO_PORT,
    destination_port: NO_PORT,
    dscp: 0,
    flags: NO_FLAGS,
};

fn set_by_value(heap: &Heap, field: FieldTable, value: u32) -> u32 {
    heap.read_element(field.table, value & field.mask)
}

fn set_by_address(heap: &Heap, classifier: &Classifier, packet: &Packet, end: usize) -> u32 {
    let [root, default] = classifier.addresses[end];
    let bytes = packet.addresses[end].to_be_bytes();
    let leaf = heap.inspect(|view| match packet.family {
        RuleFamily::IPv6 => trie::lookup_v6(view, root, &bytemuck::cast(bytes)),
        _ => trie::lookup_v4(view, root, |at| bytes[at]),
    });
    if leaf == trie::NO_ROUTE { default } else { leaf }
}

/// One word of a set. It is 0 if the summary says so, as it is for the program.
fn word_of(heap: &Heap, set: u32, word: u32) -> u64 {
    let chunk = word / CHUNK as u32;
    let summary: u32 = heap.read(set);
    if summary & 1 << chunk == 0 {
        return 0;
    }
    heap.read_element(heap.read_element(set, 1 + chunk), word % CHUNK as u32)
}

/// The record of the first rule that the compiled classifier finds for a packet.
fn classify(heap: &Heap, classifier: &Classifier, packet: &Packet) -> Option<abi::Rule> {
    let index = applicable_index(packet.port, packet.kind as u32);
    let applicable = heap.read_element(classifier.applicable, index);
    if applicable == 0 {
        return None;
    }

    let by_service = heap.read_element(classifier.services, packet.protocol.into());
    let mut sets = vec![
        applicable,
        set_by_address(heap, classifier, packet, 0),
        set_by_address(heap, classifier, packet, 1),
        set_by_value(heap, by_service, packet.destination_port),
    ];
    if classifier.detailed != 0 {
        let [by_port, by_dscp, by_flags] = classifier.details;
        sets.push(set_by_value(heap, by_port, packet.source_port));
        sets.push(set_by_value(heap, by_dscp, packet.dscp));
        sets.push(set_by_value(heap, by_flags, packet.flags));
    }

    for word in 0..classifier.words {
        let bits = sets.iter().fold(u64::MAX, |bits, set| bits & word_of(heap, *set, word));
        if bits != 0 {
            return Some(heap.read_element(classifier.rules, rule_place(word, bits)));
        }
    }
    None
}

/// Compiles the fixture, and reads the classifier of a family.
fn compiled(fixture: &mut Fixture, family: RuleFamily) -> Classifier {
    let [ipv4, ipv6] = fixture.compile().classifiers;
    fixture.heap.read(if family == RuleFamily::IPv6 { ipv6 } else { ipv4 })
}

/// Compiles the fixture, and classifies one packet.
fn first_rule(fixture: &mut Fixture, packet: Packet) -> Option<abi::Rule> {
    let classifier = compiled(fixture, packet.family);
    classify(&fixture.heap, &classifier, &packet)
}

fn with_rules(rules: &[Rule]) -> Fixture {
    let mut fixture = Fixture::new();
    for (index, rule) in (0..).zip(rules) {
        fixture.config.rules.put(index, Some(*rule)).unwrap();
    }
    fixture
}

fn for_protocol(protocol: u8) -> Rule {
    Rule { protocol: Bounded::new(protocol.into()).unwrap(), ..Rule::default() }
}

fn in_prefix(address: u128, (prefix, length): (u128, u8)) -> bool {
    (address ^ prefix).leading_zeros() >= length.into()
}

fn in_range(port: u32, range: PortRange) -> bool {
    range == PortRange::ANY || (range.first.into()..=range.last.into()).contains(&port)
}

/// Whether a rule matches an ordinary packet, by the definition of RuleTable.
fn is_match(rule: &Rule, packet: &Packet) -> bool {
    let [source, destination] = rule.prefixes();
    let has_flags =
        u8::try_from(packet.flags).is_ok_and(|flags| flags & rule.tcp_flags_mask == rule.tcp_flags);
    (rule.family == RuleFamily::Any || rule.family == packet.family)
        && (rule.port == ANY_PORT || rule.port == u32::from(packet.port))
        && in_prefix(packet.addresses[0], source)
        && in_prefix(packet.addresses[1], destination)
        && (rule.protocol == Rule::ANY_PROTOCOL || rule.protocol.get() == packet.protocol.into())
        && in_range(packet.source_port, rule.source_ports)
        && in_range(packet.destination_port, rule.destination_ports)
        && (rule.dscp == Rule::NO_DSCP || u32::from(rule.dscp.get()) == packet.dscp)
        && (rule.tcp_flags_mask == 0 || has_flags)
        && (!rule.later_fragment || packet.flags == LATER_FRAGMENT)
}

/// One of 16 addresses, which differ in one bit of each of their first four bytes.
fn random_address(rng: &mut Rng) -> u128 {
    u128::from(rng.u32(..) & 0x0101_0101) << 96
}

/// A prefix, as a rule holds it.
fn random_prefix(rng: &mut Rng, family: RuleFamily) -> (std::net::Ipv6Addr, u8) {
    let length = rng.u8(12..=32);
    let address = random_address(rng) & !(u128::MAX >> length);
    match family {
        RuleFamily::IPv4 => {
            (std::net::Ipv4Addr::from((address >> 96) as u32).to_ipv6_mapped(), length)
        }
        _ => (address.into(), length),
    }
}

/// A rule that may be impossible.
fn random_rule(rng: &mut Rng, family: RuleFamily) -> Rule {
    let mut rule = Rule { family, priority: rng.u32(..20), port: rng.u32(..3), ..Rule::default() };
    (rule.source, rule.source_length) = random_prefix(rng, family);
    (rule.destination, rule.destination_length) = random_prefix(rng, family);
    for _ in 0..rng.u8(1..4) {
        let first = rng.u16(..8);
        let ports = PortRange { first, last: first + rng.u16(..3) };
        match rng.u8(..6) {
            0 => rule.protocol = for_protocol(rng.choice([ICMP, TCP, UDP]).unwrap()).protocol,
            1 => rule.source_ports = ports,
            2 => rule.destination_ports = ports,
            3 => rule.dscp = Bounded::new(rng.u8(60..64)).unwrap(),
            4 => rule.later_fragment = true,
            _ => {
                rule.tcp_flags_mask = rng.u8(..);
                rule.tcp_flags = rng.u8(..) & rule.tcp_flags_mask;
            }
        }
    }
    rule
}

fn random_packet(rng: &mut Rng, family: RuleFamily) -> Packet {
    let mut packet = Packet {
        family,
        port: rng.u8(..=3),
        addresses: [random_address(rng), random_address(rng)],
        protocol: rng.choice([ICMP, TCP, UDP, OSPF, SCTP]).unwrap(),
        dscp: rng.u32(58..64),
        ..PING
    };
    if rng.u8(..8) == 0 {
        packet.flags = LATER_FRAGMENT;
    } else if has_ports(packet.protocol) {
        packet.source_port = rng.u32(..12);
        packet.destination_port = rng.u32(..12);
        if packet.protocol == TCP {
            packet.flags = rng.u8(..).into();
        }
    }
    packet
}

#[test]
fn the_classifier_agrees_with_a_linear_search() {
    // The sets have one word, several words, and several chunks.
    for count in [40, 200, 700] {
        for family in [RuleFamily::IPv4, RuleFamily::IPv6] {
            let mut rng = Rng::with_seed(count as u64);
            let candidates = std::iter::repeat_with(|| random_rule(&mut rng, family));
            let rules: Vec<_> =
                candidates.filter(|rule| rule.check().is_ok()).take(count).collect();
            let mut fixture = with_rules(&rules);
            let classifier = compiled(&mut fixture, family);

            let mut matched = 0;
            for _ in 0..2000 {
                let packet = random_packet(&mut rng, family);
                let matching = (0..).zip(&rules).filter(|(_, rule)| is_match(rule, &packet));
                let expected = matching.min_by_key(|(index, rule)| (rule.priority, *index));
                let found = classify(&fixture.heap, &classifier, &packet);
                assert_eq!(found.map(|rule| rule.index), expected.map(|(index, _)| index));
                if found.is_some() {
                    matched += 1;
                }
            }
            assert!((20..1980).contains(&matched), "{matched} packets matched {count} rules");
        }
    }
}

#[test]
fn a_family_without_rules_has_no_classifier() {
    let mut fixture = with_rules(&[Rule { family: RuleFamily::IPv6, ..Rule::default() }]);
    let [ipv4, ipv6] = fixture.compile().classifiers;
    assert_eq!(ipv4, 0);
    assert_ne!(ipv6, 0);
}

#[test]
fn a_new_action_changes_the_record_and_keeps_the_search() {
    let mut fixture = with_rules(&[Rule::default()]);
    let services = compiled(&mut fixture, RuleFamily::IPv4).services;
    for (action, stop, selector, diverts) in [
        (RuleAction::Drop, Reason::RuleDrop as u8, Punt::NONE, 0),
        (RuleAction::Redirect, Reason::RuleRedirect as u8, Punt::NONE, 1),
        (RuleAction::NextHop, 0, 7, 1),
        (RuleAction::Permit, 0, Punt::NONE, 0),
    ] {
        let rule = Rule { action, hop_selector: 7, ..Rule::default() };
        fixture.config.rules.put(0, Some(rule)).unwrap();
        let record = first_rule(&mut fixture, PING).unwrap();
        assert_eq!((record.stop, record.selector, record.diverts), (stop, selector, diverts));
        assert_eq!(compiled(&mut fixture, RuleFamily::IPv4).services, services);
    }
}

#[test]
fn a_rule_that_drops_everything_spares_the_links_protocols_and_guards_its_port() {
    let mut fixture = with_rules(&[Rule { action: RuleAction::Drop, port: 3, ..Rule::default() }]);
    let ospf = Packet { port: 3, protocol: OSPF, ..PING };
    assert!(first_rule(&mut fixture, ospf).is_some());
    assert!(first_rule(&mut fixture, Packet { kind: Kind::LinkProtocol, ..ospf }).is_none());
    assert_eq!(compiled(&mut fixture, RuleFamily::IPv4).guarded_ports, [0b100, 0]);
}

#[test]
fn a_rule_leads_to_its_meter_which_must_exist() {
    let ospf = Rule { meter: 2, ..for_protocol(OSPF) };
    let mut fixture = with_rules(&[ospf, Rule { meter: 5, ..Rule::default() }]);
    fixture.config.meters.put(2, Some(Meter::policer(2000, 100))).unwrap();
    assert_eq!(fixture.try_compile().err().unwrap().code, Code::INVALID_PARAMETERS);

    for rate in [5000, 6000] {
        fixture.config.meters.put(5, Some(Meter::policer(rate, 100))).unwrap();
        let record = first_rule(&mut fixture, PING).unwrap();
        let meter: fe_abi::meter::Meter = fixture.heap.read(record.meter);
        assert_eq!(meter.bucket, 5);
        assert_eq!(meter.committed_rate, rate);
        assert!(record.meters(Kind::Ordinary as u8));
        assert!(!record.meters(Kind::LinkProtocol as u8));
    }
}

#[test]
fn a_rule_is_deleted_without_room_for_a_second_search() {
    let mut fixture = with_rules(&[for_protocol(UDP), for_protocol(ICMP), Rule::default()]);
    let services = compiled(&mut fixture, RuleFamily::IPv4).services;
    let free = fixture.heap.size() - fixture.heap.used();
    let _filler = fixture.heap.store(&vec![0_u8; free as usize - 8192]).unwrap();

    fixture.config.rules.put(1, None).unwrap();
    assert_eq!(first_rule(&mut fixture, PING).unwrap().index, 2);
    assert_eq!(compiled(&mut fixture, RuleFamily::IPv4).services, services);

    fixture.config.rules.put(1, Some(for_protocol(TCP))).unwrap();
    assert_eq!(fixture.try_compile().err().unwrap().code, Code::MEMORY_ERROR);
}

/// The bits of rules for the `wanted` protocols, in a search for the `existing` ones.
fn bits_within(existing: &[u8], wanted: &[u8]) -> Option<Vec<usize>> {
    let existing: Vec<_> = existing.iter().copied().map(for_protocol).collect();
    let wanted: Vec<_> = wanted.iter().copied().map(for_protocol).collect();
    let wanted: Vec<_> = wanted.iter().map(|rule| PlacedRule { bit: 0, index: 0, rule }).collect();
    Some(place_within(&existing, &wanted)?.iter().map(|placed| placed.bit).collect())
}

#[test]
fn a_search_is_reused_only_for_rules_that_it_has_in_that_order() {
    assert_eq!(bits_within(&[1, 2, 3, 2], &[1, 3, 2]), Some(vec![0, 2, 3]));
    assert_eq!(bits_within(&[1, 2, 3, 4], &[2, 3, 3, 4]), Some(vec![1, 2, 3]));
    assert_eq!(bits_within(&[1, 2, 3], &[3, 1]), None);
    assert_eq!(bits_within(&[1, 2, 3], &[1, 4]), None);
}
