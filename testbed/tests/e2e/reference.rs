//! The XDP program against a plain model, on seeded random configurations and packets.

mod generate;
mod host;
mod model;
mod packet;
mod policy;
mod tables;

use std::collections::BTreeSet;
use std::net::IpAddr;

use fe_abi::Reason;
use fe_abi::counters::Traffic;
use forces_ce::{Batch, Router};
use forces_proto::lfb::*;
use forces_testbed::{End, Rig, Testbed};

use crate::probe::{Fate, Probe};
use crate::{drops, small, unlimited};
use model::Model;
use tables::{Hop, PORTS, Route};

/// The rules of each configuration. The last is more than any table must hold.
const RULES: [usize; 12] = [0, 0, 1, 3, 10, 10, 30, 64, 65, 200, 1000, 12_000];

const FRAMES: usize = 10_000;

fn install(rig: &Rig, model: &Model) {
    let (batch, tables) = (&mut Batch::new(), &model.tables);
    batch
        .clear(IPv4UcastLPM::IPv4PrefixTable)
        .clear(IPv6UcastLPM::IPv6PrefixTable)
        .clear(IPv4NextHop::IPv4NextHopTable)
        .clear(IPv6NextHop::IPv6NextHopTable)
        .clear(ExtClassifier::RuleTable)
        .clear(ExtHost::OwnSourceTable)
        .clear(ExtHost::WatchTable)
        .set(ExtHost::WatchTable, &tables.watched)
        .set(ExtHost::InterfaceTable, &tables.host_interfaces)
        .set(ExtHost::StationTable, &tables.stations)
        .set(ExtHost::PeerTable, &tables.peers)
        .set(ExtInterface::OuterVlanTable, &tables.outer_vlans)
        .set(ExtRpf::CheckTable, &tables.checks)
        .set(EtherClassifier::VlanInputTable, &tables.vlans)
        .set(EtherClassifier::EtherDispatchTable, &tables.dispatch)
        .set(EtherEncap::EncapTable, &tables.encap)
        .set(ExtEcmp::GroupTable, &tables.groups)
        .set(
            ExtMeter::MeterTable,
            &model.meters.iter().map(|(index, meter)| (*index, meter.row)).collect(),
        );
    for (port, (promiscuous, mtu)) in (1..).zip(tables.promiscuous.iter().zip(&tables.mtus)) {
        batch.set(EtherMACIn::PromiscuousMode.of(port), promiscuous);
        batch.set(EtherMACOut::MTU.of(port), mtu);
    }
    for (index, &Hop { encap: encap_index, mtu, output, l3_port }) in &tables.hops {
        let v4 = Ipv4Hop { l3_port, mtu, address: End::host(2).v4(), encap_index, output };
        let v6 = Ipv6Hop { l3_port, mtu, address: End::host(2).v6(), encap_index, output };
        batch.set_row(IPv4NextHop::IPv4NextHopTable, *index, &v4);
        batch.set_row(IPv6NextHop::IPv6NextHopTable, *index, &v6);
    }
    for (index, (prefix, route)) in (0..).zip(&tables.routes) {
        let Route { selector, is_group: ecmp, is_default: default_route } = *route;
        match prefix.addr() {
            IpAddr::V4(address) => {
                let row = Ipv4Prefix::new(address, prefix.prefix_len(), selector).unwrap();
                batch.set_row(
                    IPv4UcastLPM::IPv4PrefixTable,
                    index,
                    &Ipv4Prefix { ecmp, default_route, ..row },
                )
            }
            IpAddr::V6(address) => {
                let row = Ipv6Prefix::new(address, prefix.prefix_len(), selector).unwrap();
                batch.set_row(
                    IPv6UcastLPM::IPv6PrefixTable,
                    index,
                    &Ipv6Prefix { ecmp, default_route, ..row },
                )
            }
        };
    }
    for (index, prefix) in (0..).zip(&tables.own_sources) {
        let row = Ipv4Prefix::new(prefix.addr(), prefix.prefix_len(), 0).unwrap();
        batch.set_row(ExtHost::OwnSourceTable, index, &row);
    }
    for &class in HostClass::ALL {
        batch.set_row(
            ExtHost::LimitTable,
            class as u32,
            &RedirectLimit { rate: u32::MAX, burst: u32::MAX },
        );
    }
    for (index, rule) in &tables.rules {
        batch.set_row(ExtClassifier::RuleTable, *index, rule);
    }
    rig.fe.commit(batch).unwrap();
}

fn compare_counters(rig: &Rig, model: &Model) {
    let (fe, counts) = (&rig.fe, &model.counts);
    let stopped = |version, reasons: &[Reason]| -> u64 {
        counts.stopped.iter().filter(|stop| stop.0 == version && reasons.contains(&stop.1)).count()
            as u64
    };
    let any = |reason| [0, 4, 6].map(|version| stopped(version, &[reason])).iter().sum::<u64>();
    for &reason in Reason::ALL.iter().filter(|reason| reason.is_drop()) {
        assert_eq!(drops(rig, &format!("{reason:?}")), any(reason), "{reason:?}");
    }
    let header = [
        Reason::ShortHeader,
        Reason::WrongVersion,
        Reason::BadHeaderLength,
        Reason::MartianSource,
        Reason::MartianDestination,
    ];
    let expected = |version| {
        [&header[..], &[Reason::BadTotalLength], &[Reason::Expired]]
            .map(|reasons| stopped(version, reasons))
    };
    let (v4, v6) = (
        fe.get(IPv4Validator::IPv4ValidatorStats).unwrap(),
        fe.get(IPv6Validator::IPv6ValidatorStats).unwrap(),
    );
    assert_eq!(
        ([v4.bad_header, v4.bad_total_length, v4.bad_ttl], v4.bad_checksum),
        (expected(4), any(Reason::BadChecksum))
    );
    assert_eq!([v6.bad_header, v6.bad_total_length, v6.bad_hop_limit], expected(6));
    let (v4, v6) = (
        fe.get(IPv4UcastLPM::IPv4UcastLPMStats).unwrap(),
        fe.get(IPv6UcastLPM::IPv6UcastLPMStats).unwrap(),
    );
    assert_eq!([v4.received, v6.received], counts.lookups);
    assert_eq!(
        [v4.no_route, v6.no_route],
        [4, 6].map(|version| stopped(version, &[Reason::NoRoute]))
    );
    for (port, expected) in (1..).zip(&counts.ports) {
        assert_eq!(fe.get(EtherMACIn::MACInStats.of(port)).unwrap(), expected.input);
        assert_eq!(fe.get(EtherMACOut::MACOutStats.of(port)).unwrap(), expected.output);
        assert_eq!(fe.get_row(ExtInterface::PortStats, port).unwrap(), expected.unusual);
    }
    let interfaces = fe.get(ExtInterface::InterfaceStats).unwrap();
    assert!(interfaces.keys().eq(model.tables.vlans.keys()));
    for (got, row) in interfaces.values().zip(model.tables.vlans.values()) {
        let (port, tags) = model.tables.resolve(row.port, row.vlan);
        let InterfaceCounts { in_packets, in_bytes, out_packets, out_bytes, .. } = *got;
        let expected = counts.interfaces.get(&(port as u8, tags)).copied().unwrap_or_default();
        assert_eq!(Traffic { in_packets, in_bytes, out_packets, out_bytes }, expected, "{got:?}");
    }
    let ether_types = fe.get(EtherClassifier::EtherClassifyStats).unwrap();
    let seen =
        ether_types.values().filter(|row| row.packets > 0).map(|row| (row.ether_type, row.packets));
    assert_eq!(counts.ether_types, seen.collect());
    let rules = fe.get(ExtClassifier::RuleStats).unwrap();
    assert_eq!(rules.len(), model.tables.rules.len());
    for (index, counted) in &rules {
        assert_eq!(*counted, model.matched.get(index).copied().unwrap_or_default(), "rule {index}");
    }
    let coloured = model.meters.iter().map(|(index, meter)| (*index, meter.counts)).collect();
    assert_eq!(fe.get(ExtMeter::MeterStats).unwrap(), coloured);
    assert!(fe.get(ExtHost::UsedHops).unwrap().keys().eq(&model.used_hops));
}

/// The reasons that depend on the state of a port or a driver, which the generator does not vary.
const BEYOND_THE_GENERATOR: &[Reason] = &[
    Reason::FeDisabled,
    Reason::PhyDown,
    Reason::MacInDown,
    Reason::EgressDown,
    Reason::NoHeadroom,
    Reason::EgressGone,
    Reason::UnknownPort,
];

#[test]
#[ignore = "needs root"]
fn the_program_agrees_with_the_model_on_verdicts_bytes_and_counters() {
    let rig = Rig::new(Testbed::silent(&[0; PORTS as usize]).unwrap(), small()).unwrap();
    unlimited(Router::new(PORTS.into())).program(&rig.fe).unwrap();
    let probe = Probe::new(&rig.testbed);
    // Another CPU's loan would shift a meter's burst.
    crate::move_to(crate::cpus()[0]);
    let mut model = Model::default();
    let mut now = 1;
    let mut sent = 0;
    let mut hit = 0;
    for (seed, rules) in (0..).zip(RULES) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        model = generate::model(rng, seed as u32, rules, model.counts);
        install(&rig, &model);
        let mut frames = generate::Frames::default();
        for number in 0..FRAMES {
            if number % 50 == 0 {
                now += rng.u64(..20_000_000);
                probe.set_clock(now);
            }
            let (port, frame) = frames.next(rng);
            let outcome = probe.run_on(port, &frame);
            assert_eq!(
                outcome,
                model.run(port, &frame, now, &outcome.fate),
                "seed {seed}, frame {number}, port {port}: {frame:02x?}"
            );
            sent += u32::from(matches!(outcome.fate, Fate::Sent(_)));
        }
        hit += model.matched.len();
        compare_counters(&rig, &model);
    }
    let counts = &model.counts;
    let met: BTreeSet<_> = counts.stopped.iter().map(|stop| stop.1 as u8).collect();
    let followed = counts.errors_followed;
    println!(
        "{} frames, {sent} forwarded, {} reasons, {hit} rules hit, {followed} ICMP errors followed",
        RULES.len() * FRAMES,
        met.len()
    );
    assert!(sent > 5000 && hit > 500 && followed > 20, "the generator has lost its reach");
    // So a new reason fails here until the program, the model and the generator all have it.
    let unmet: Vec<_> =
        Reason::ALL.iter().filter(|reason| !met.contains(&(**reason as u8))).collect();
    assert_eq!(unmet, BEYOND_THE_GENERATOR.iter().collect::<Vec<_>>());
    assert_eq!(counts.link_traffic.len(), 3);
    // Samples take another way.
    assert_eq!(counts.classes.len() as u32, fe_abi::Queue::COUNT - 1);
    assert!(counts.for_stations > 500);
    assert!(counts.interfaces.values().filter(|traffic| traffic.out_packets > 0).count() >= 12);
}
