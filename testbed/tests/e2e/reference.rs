//! The XDP program against a plain model, on seeded random configurations and packets.

mod generate;
mod model;

use std::collections::BTreeSet;

use fe_abi::Reason;
use forces_ce::Batch;
use forces_proto::lfb::*;
use forces_testbed::{Rig, needs_root};

use crate::probe::{Fate, Probe};
use crate::{Rows, drops, open_rig, small};
use model::Model;

/// The rules of each configuration. The last is more than any table must hold.
const RULES: [usize; 12] = [0, 0, 1, 3, 10, 10, 30, 64, 65, 200, 1000, 12_000];

fn install(rig: &Rig, model: &Model) {
    let (batch, tables) = (&mut Batch::new(), &model.tables);
    batch
        .clear(IPv4UcastLPM::IPv4PrefixTable)
        .clear(IPv6UcastLPM::IPv6PrefixTable)
        .clear(IPv4NextHop::IPv4NextHopTable)
        .clear(IPv6NextHop::IPv6NextHopTable)
        .clear(ExtClassifier::RuleTable)
        .set(EtherMACIn::PromiscuousMode, &tables.promiscuous)
        .set(EtherMACOut::MTU, &tables.mtus[0])
        .set(EtherClassifier::VlanInputTable, &tables.vlans)
        .set(EtherClassifier::EtherDispatchTable, &tables.dispatch)
        .set(EtherEncap::EncapTable, &tables.encap)
        .set(ExtEcmp::GroupTable, &tables.groups)
        .set(
            ExtMeter::MeterTable,
            &model.meters.iter().map(|(index, meter)| (*index, meter.row)).collect(),
        );
    for (index, hop) in &tables.hops {
        batch.hop(*index, hop.encap, hop.mtu, hop.output);
    }
    for (index, (prefix, &(selector, ecmp))) in (0..).zip(&tables.routes) {
        if ecmp {
            batch.route_to_group(index, *prefix, selector)
        } else {
            batch.route(index, *prefix, selector)
        };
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
    for &reason in Reason::ALL.iter().filter(|reason| (**reason as u8) < Reason::FIRST_PUNT) {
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
    let dropped = any(Reason::NotLocal) + any(Reason::Runt);
    assert_eq!(
        fe.get(EtherMACIn::MACInStats).unwrap(),
        MacInStats { received: counts.received, dropped }
    );
    assert_eq!([1, 2].map(|port| fe.get(EtherMACOut::MACOutStats.of(port)).unwrap()), counts.out);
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
}

#[test]
fn the_program_agrees_with_the_model_on_verdicts_bytes_and_counters() {
    needs_root!();
    let rig = open_rig(small());
    let probe = Probe::new(&rig.testbed);
    let (mut model, mut now, mut sent, mut hit) = (Model::default(), 1, 0, 0);
    for (seed, rules) in (0..).zip(RULES) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        model = generate::model(rng, seed as u32, rules, model.counts);
        install(&rig, &model);
        for number in 0..5000 {
            if number % 50 == 0 {
                now += rng.u64(..20_000_000);
                probe.set_clock(now);
            }
            let frame = generate::frame(rng);
            let fate = probe.run(&frame);
            assert_eq!(
                fate,
                model.run(&frame, now, &fate),
                "seed {seed}, frame {number}: {frame:02x?}"
            );
            sent += u32::from(matches!(fate, Fate::Sent(_)));
        }
        hit += model.matched.len();
        compare_counters(&rig, &model);
    }
    let met: BTreeSet<_> = model.counts.stopped.iter().map(|stop| stop.1 as u8).collect();
    println!(
        "{} frames, {sent} forwarded, {} reasons, {hit} rules hit",
        model.counts.received,
        met.len()
    );
    assert!(
        sent > 5000 && met.len() >= 28 && hit > 500,
        "the generator has lost its reach: {met:?}"
    );
}
