//! Ext-Meter on a clock that the test sets.

use fastrand::Rng;
use forces_ce::Batch;
use forces_proto::lfb::*;
use forces_proto::model::Bounded;
use forces_testbed::{End, packet};

use crate::probe::{Fate, Probe};
use crate::{Rows, net, open_rig, small};

/// Section 3 of RFC 2697 and of RFC 2698, one token at a time.
pub struct RfcMeter {
    pub row: Meter,
    pub counts: MeterCounts,
    start: Option<u64>,
    /// How many tokens each rate has brought so far.
    arrived: [u64; 2],
    tc: u64,
    /// Te or Tp.
    other: u64,
}

impl RfcMeter {
    pub fn new(row: Meter) -> Self {
        let (tc, other) = (row.committed_burst.into(), row.other_burst.into());
        Self { row, counts: MeterCounts::default(), start: None, arrived: [0; 2], tc, other }
    }

    pub fn mark(&mut self, now: u64, size: u64, dscp: u8) -> ColourAction {
        let (row, elapsed) = (self.row, now - *self.start.get_or_insert(now));
        let two_rate = row.peak_rate != 0;
        let due = [row.committed_rate, row.peak_rate]
            .map(|rate| (u128::from(elapsed) * u128::from(rate) / 1_000_000_000) as u64);
        for _ in self.arrived[0]..due[0] {
            if self.tc < row.committed_burst.into() {
                self.tc += 1;
            } else if !two_rate && self.other < row.other_burst.into() {
                self.other += 1;
            }
        }
        for _ in self.arrived[1]..due[1] {
            self.other += u64::from(self.other < row.other_burst.into());
        }
        self.arrived = due;

        let came = |dscps: [u8; 4]| row.colour_aware && dscps.contains(&dscp);
        let (yellow, red) = (came([12, 20, 28, 36]), came([14, 22, 30, 38]));
        let (action, count) = if two_rate {
            if red || self.other < size {
                (row.red, &mut self.counts.red)
            } else if yellow || self.tc < size {
                self.other -= size;
                (row.yellow, &mut self.counts.yellow)
            } else {
                (self.tc, self.other) = (self.tc - size, self.other - size);
                (row.green, &mut self.counts.green)
            }
        } else if !yellow && !red && self.tc >= size {
            self.tc -= size;
            (row.green, &mut self.counts.green)
        } else if !red && self.other >= size {
            self.other -= size;
            (row.yellow, &mut self.counts.yellow)
        } else {
            (row.red, &mut self.counts.red)
        };
        *count += 1;
        action
    }
}

pub fn remark(dscp: u8) -> ColourAction {
    ColourAction { action: MeterAction::Remark, dscp: Bounded::new(dscp).unwrap() }
}

pub fn random(rng: &mut Rng) -> Meter {
    let committed_rate = rng.u64(1000..60_000);
    let [green, yellow, red] = [(); 3].map(|()| {
        rng.choice([MeterAction::Pass.into(), MeterAction::Drop.into(), remark(1), remark(62)])
            .unwrap()
    });
    Meter {
        colour_aware: rng.bool(),
        peak_rate: if rng.bool() { committed_rate + rng.u64(..40_000) } else { 0 },
        other_burst: rng.u32(1..3000),
        green,
        yellow,
        red,
        ..Meter::policer(committed_rate, rng.u32(1..3000))
    }
}

pub fn meter_everything(batch: &mut Batch, index: u32, meter: Meter) -> &mut Batch {
    batch
        .set_row(ExtMeter::MeterTable, index, &meter)
        .set_row(ExtClassifier::RuleTable, 0, &Rule { meter: index, ..Rule::default() })
        .path(5)
        .route(0, net("0.0.0.0/0"), 5)
}

/// The DSCP with which a packet of `size` bytes leaves.
pub fn offer(probe: &Probe, size: u64, dscp: u8) -> Option<u8> {
    let mut frame = packet::udp(1, End::host(2).v4().into(), &vec![0; size as usize - 28]);
    frame[15] = dscp << 2;
    packet::fix_checksum(&mut frame);
    if let Fate::Sent(frame) = probe.run(&frame) { Some(frame[15] >> 2) } else { None }
}

#[test]
#[ignore = "needs root"]
fn meters_colour_every_packet_as_the_rfcs_do() {
    let rig = open_rig(small());
    crate::move_to(crate::cpus()[0]);
    let (probe, mut now, mut totals) = (Probe::new(&rig.testbed), 1, [[0; 3]; 4]);
    for index in 1..=24 {
        let rng = &mut Rng::with_seed(index.into());
        let mode = index as usize % 4;
        let mut row = Meter { green: remark(0), yellow: remark(1), red: remark(2), ..random(rng) };
        (row.colour_aware, row.peak_rate) =
            (mode % 2 == 1, (row.committed_rate * 2 + 1) * (mode as u64 / 2));
        rig.fe.commit(meter_everything(&mut Batch::new(), index, row)).unwrap();
        let mut model = RfcMeter::new(row);
        for number in 0..1000 {
            now +=
                if number % 300 == 299 { rng.u64(..3_000_000_000) } else { rng.u64(..12_000_000) };
            probe.set_clock(now);
            let (size, dscp) = (rng.u64(28..600), rng.choice([0, 10, 46, 12, 36, 22]).unwrap());
            let colour = model.mark(now, size, dscp).dscp.get();
            assert_eq!(offer(&probe, size, dscp), Some(colour), "{row:?}, packet {number}");
            totals[mode][usize::from(colour)] += 1;
        }
        assert_eq!(rig.fe.get_row(ExtMeter::MeterStats, index).unwrap(), model.counts);
    }
    assert!(totals.as_flattened().iter().all(|count| *count > 100), "{totals:?}");
}

#[test]
#[ignore = "needs root"]
fn a_commit_adds_no_tokens_and_the_largest_values_do_not_overflow() {
    let rig = open_rig(small());
    let probe = Probe::new(&rig.testbed);
    crate::move_to(crate::cpus()[0]);
    let commit = |rate, burst| {
        rig.fe.commit(meter_everything(&mut Batch::new(), 1, Meter::policer(rate, burst))).unwrap()
    };
    let passing = || (0..50).filter_map(|_| offer(&probe, 100, 0)).count();
    probe.set_clock(1);
    commit(1000, 1000);
    assert_eq!(passing(), 10);
    commit(1000, 2000);
    assert_eq!(passing(), 0);
    probe.set_clock(500_000_001);
    assert_eq!(passing(), 5);
    commit(1 << 40, 2000);
    probe.set_clock(1 << 62);
    assert_eq!(passing(), 20);
}
