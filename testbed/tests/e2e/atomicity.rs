//! Commits under traffic.
//!
//! Generation `g` points the prefix at next hop `g % 2`, points both next hops at the encapsulation
//! rows of side `g % 2`, and writes `g` into all four of those. The source address of a frame thus
//! tells which prefix row, next hop and encapsulation it met, and any part of a change shows.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::thread;
use std::time::Instant;

use forces_ce::{Batch, Fe};
use forces_proto::lfb::*;
use forces_testbed::{End, Tap, packet};

use crate::{PATIENCE, Rows, open_rig, small};

/// Frames in flight: fewer than any queue holds, so that a loss is the FE's.
const WINDOW: u32 = 64;
const MOST_FRAMES: u32 = 100_000_000;

const DISCARDING_HOP: u32 = 9;

type Part = fn(&mut Batch, u32);

const PARTS: [Part; 3] = [
    |batch, generation| {
        for address in End::host(2).addresses() {
            batch.route(0, address.into(), generation % 2);
        }
    },
    |batch, generation| {
        (0..2)
            .for_each(|hop| _ = batch.hop(hop, generation % 2 * 2 + hop, 1500, hop_output::FORWARD))
    },
    |batch, generation| (0..4).for_each(|row| _ = batch.encap(row, generation * 4 + row)),
];

fn batch(parts: &[Part], generation: u32) -> Batch {
    let mut batch = Batch::new();
    parts.iter().for_each(|part| part(&mut batch, generation));
    batch
}

#[derive(Debug)]
struct Tally {
    sent: u32,
    lost: u32,
    mixed: u32,
}

impl Tally {
    fn is_atomic(&self) -> bool {
        (self.lost, self.mixed) == (0, 0)
    }
}

/// Has `change` bring in each generation, and waits until a frame has shown it.
fn under_traffic(generations: u32, change: impl Fn(&Fe, u32) + Sync) -> Tally {
    let rig = open_rig(small());
    rig.fe.commit(&mut batch(&PARTS, 0)).unwrap();
    let out = Tap::open(&rig.testbed, 1, 0).unwrap();
    let arrivals =
        [0x0800, 0x86dd].map(|ether_type| Tap::open(&rig.testbed, 2, ether_type).unwrap());
    let (done, seen) = (AtomicBool::new(false), AtomicU32::new(0));
    let traffic = || {
        let mut tally = Tally { sent: 0, lost: 0, mixed: 0 };
        while !done.load(SeqCst) && tally.lost == 0 && tally.sent < MOST_FRAMES {
            let numbers = tally.sent..tally.sent + WINDOW;
            for number in numbers.clone() {
                out.send(&packet::udp(
                    1,
                    End::host(2).addresses()[number as usize % 2],
                    &number.to_be_bytes(),
                ))
                .unwrap();
            }
            tally.sent += WINDOW;
            for number in numbers {
                let Some(frame) =
                    arrivals[number as usize % 2].receive(PATIENCE, |_| true).unwrap()
                else {
                    tally.lost += 1;
                    break;
                };
                let mark = u32::from_be_bytes(frame[8..12].try_into().unwrap());
                let (generation, side, hop) = (mark / 4, mark / 2 % 2, mark % 2);
                tally.mixed += u32::from(side != generation % 2 || hop != generation % 2);
                seen.fetch_max(generation, SeqCst);
            }
        }
        done.store(true, SeqCst);
        tally
    };
    thread::scope(|scope| {
        let traffic = scope.spawn(traffic);
        let changes = scope.spawn(|| {
            for generation in 1..=generations {
                change(&rig.fe, generation);
                let deadline = Instant::now() + PATIENCE;
                while seen.load(SeqCst) < generation && !done.load(SeqCst) {
                    assert!(Instant::now() < deadline, "no frame shows generation {generation}");
                    thread::yield_now();
                }
            }
        });
        let changed = changes.join();
        done.store(true, SeqCst);
        changed.unwrap();
        let tally = traffic.join().unwrap();
        println!("{generations} generations: {tally:?}");
        tally
    })
}

#[test]
#[ignore = "needs root"]
fn a_thousand_transactions_lose_no_frame_and_show_no_mix() {
    let tally = under_traffic(1000, |fe, generation| {
        // A message for each table, so that an FE which applied them as they came would be caught.
        let changes = PARTS.map(|part| batch(&[part], generation).build().unwrap());
        let prepared = changes.iter().try_fold(fe.transaction(), forces_ce::Transaction::prepare);
        prepared.unwrap().commit().unwrap().complete().unwrap();
    });
    assert!(tally.is_atomic(), "{tally:?}");
}

#[test]
#[ignore = "needs root"]
fn so_do_rollbacks() {
    let tally = under_traffic(300, |fe, generation| {
        let changes = batch(&PARTS, generation).build().unwrap();
        fe.transaction().prepare(&changes).unwrap().commit().unwrap().roll_back().unwrap();
        fe.commit(&mut batch(&PARTS, generation)).unwrap();
    });
    assert!(tally.is_atomic(), "{tally:?}");
}

#[test]
#[ignore = "needs root"]
fn so_do_all_or_none_messages() {
    let tally =
        under_traffic(1000, |fe, generation| fe.apply(&mut batch(&PARTS, generation)).unwrap());
    assert!(tally.is_atomic(), "{tally:?}");
}

/// Odd generations switch every feature on, and even ones switch them off. Each feature would drop
/// the traffic, or send it elsewhere, if a packet met it with the other generation's tables.
fn switch_features(batch: &mut Batch, generation: u32) {
    let sources = End::host(1).addresses();
    if generation.is_multiple_of(2) {
        batch.clear(ExtRpf::CheckTable).clear(ExtClassifier::RuleTable);
        batch.clear(ExtMeter::MeterTable).clear(ExtEcmp::GroupTable);
        for source in sources {
            batch.route(1, source.into(), DISCARDING_HOP);
        }
        return;
    }
    let logical_port = 0x1_0001;
    batch.set_row(ExtRpf::CheckTable, logical_port, &ReversePathCheck::new(ReversePathMode::Loose));
    batch.set_row(ExtMeter::MeterTable, 1, &Meter::policer(1 << 40, u32::MAX));
    let metered = Rule { port: 1, meter: 1, ..Rule::default() };
    let rest = Rule { action: RuleAction::Drop, ..Rule::default() };
    batch.set_row(ExtClassifier::RuleTable, 0, &metered).set_row(
        ExtClassifier::RuleTable,
        1,
        &rest,
    );
    batch.set_row(ExtEcmp::GroupTable, 0, &crate::ecmp::group(&[(1, 1)]));
    for (source, destination) in sources.into_iter().zip(End::host(2).addresses()) {
        batch.route(1, source.into(), 0).route_to_group(0, destination.into(), 0);
    }
}

#[test]
#[ignore = "needs root"]
fn so_do_transactions_that_switch_features_on_and_off() {
    let tally = under_traffic(500, |fe, generation| {
        let parts = [PARTS[0], switch_features, PARTS[1], PARTS[2]];
        let mut batches = parts.map(|part| batch(&[part], generation));
        batches[0].hop(DISCARDING_HOP, 0, 0, hop_output::DISCARD);
        let changes = batches.map(|mut batch| batch.build().unwrap());
        let prepared = changes.iter().try_fold(fe.transaction(), forces_ce::Transaction::prepare);
        prepared.unwrap().commit().unwrap().complete().unwrap();
    });
    assert!(tally.is_atomic(), "{tally:?}");
}

/// The control: the check above fails when the three tables change one after another.
#[test]
#[ignore = "needs root"]
fn commits_that_are_not_atomic_are_caught() {
    let tally = under_traffic(1000, |fe, generation| {
        PARTS.iter().for_each(|part| fe.commit(&mut batch(&[*part], generation)).unwrap())
    });
    assert!(tally.mixed > 0 && !tally.is_atomic(), "{tally:?}");
}
