//! Compares contenders by their rates in the ring.

use std::time::Duration;

use anyhow::Result;
use forces_testbed::End;

use crate::contender::Contender;
use crate::family::{self, Family};
use crate::report::Report;
use crate::ring::{FRAME_SIZE, Flows, Ring, Sample};
use crate::statistics::{confidence, median, spread};

/// How many pairs of FEs are made for each repeat, so that they lie at other addresses in memory.
const PAIRS_PER_REPEAT: u32 = 4;
/// How often two FEs take turns before both are made anew.
const TURNS_PER_PAIR: u32 = 10;
/// The bytes of a link's time that the preamble and the gap take for each frame.
pub const FRAME_OVERHEAD: u16 = 20;

/// What a comparison measures, and for how long.
pub struct Comparison<'a> {
    pub title: &'a str,
    pub families: &'a [Family],
    pub repeats: u32,
    /// How long each contender is measured in one repeat, for each family.
    pub time: Duration,
}

/// The rates of two FEs in consecutive turns, in Mpps.
struct Turn {
    base: f64,
    other: f64,
}

impl Comparison<'_> {
    /// Splits each repeat into short turns, for contenders that differ by less than a shared machine
    /// drifts.
    pub fn in_short_turns(self) -> Self {
        Self { repeats: self.repeats * 20, time: self.time / 10, ..self }
    }

    /// Compares contenders with the first of them. Returns the first's CPU time for a packet of the
    /// first family, in nanoseconds.
    ///
    /// Only one exists at a time: an FE's tracepoints would tax every other XDP program's redirects.
    pub fn one_at_a_time(
        &self,
        contenders: &[Contender],
        flows: Flows,
        report: &mut Report,
    ) -> Result<f64> {
        // By family, then by contender, then by repeat.
        let mut samples = vec![vec![Vec::new(); contenders.len()]; self.families.len()];
        for _ in 0..self.repeats {
            for (index, contender) in contenders.iter().enumerate() {
                let mut ring = Ring::new(*contender, flows)?;
                for (family, by_contender) in self.families.iter().zip(&mut samples) {
                    let destination = family::address(*family, End::host(2));
                    by_contender[index].push(ring.measure(destination, self.time)?);
                }
            }
        }

        for (family, by_contender) in self.families.iter().zip(&samples) {
            let family = family::name(*family);
            report.table(
                format!("{}: {family}, {FRAME_SIZE}-byte frames, one core", self.title),
                "Mpps,least,most,CPU ns/packet,first / this,95% from,95% to",
            );
            for (contender, these) in contenders.iter().zip(by_contender) {
                report_contender(*contender, these, &by_contender[0], report);
            }
        }
        Ok(median(samples[0][0].iter().map(|sample| sample.nanos)))
    }

    /// Compares FEs with `base`. They differ by less than a shared machine drifts, so two exist at once
    /// and take many short turns. Each pays for the tracepoints of both.
    pub fn in_pairs(
        &self,
        base: Contender,
        others: &[Contender],
        report: &mut Report,
    ) -> Result<()> {
        report.table(
            format!(
                "{}: beside \"{}\", {FRAME_SIZE}-byte frames, one core",
                self.title,
                base.name()
            ),
            "Mpps,that one's,this / that,95% from,95% to",
        );
        for other in others {
            let by_family = self.take_turns(base, *other)?;
            for (family, turns) in self.families.iter().zip(by_family) {
                let this = median(turns.iter().map(|turn| turn.other));
                let that = median(turns.iter().map(|turn| turn.base));
                let ratio = confidence(turns.iter().map(|turn| turn.other / turn.base));
                let name = format!("{}, {}", other.name(), family::name(*family));
                report.row(name, &[this, that, ratio.median, ratio.low, ratio.high]);
            }
        }
        Ok(())
    }

    /// The turns of two FEs, for each family.
    fn take_turns(&self, base: Contender, other: Contender) -> Result<Vec<Vec<Turn>>> {
        let time = self.time / (PAIRS_PER_REPEAT * TURNS_PER_PAIR);
        let mut by_family: Vec<_> = self.families.iter().map(|_| Vec::new()).collect();
        for _ in 0..self.repeats * PAIRS_PER_REPEAT {
            let mut rings = [Ring::new(base, Flows::Many)?, Ring::new(other, Flows::Many)?];
            let [base_ring, other_ring] = &mut rings;

            for (family, turns) in self.families.iter().zip(&mut by_family) {
                let destination = family::address(*family, End::host(2));
                // Each goes first in half of the turns.
                for _ in 0..TURNS_PER_PAIR / 2 {
                    let base = base_ring.measure(destination, time)?.mpps;
                    let other = other_ring.measure(destination, time)?.mpps;
                    turns.push(Turn { base, other });

                    let other = other_ring.measure(destination, time)?.mpps;
                    let base = base_ring.measure(destination, time)?.mpps;
                    turns.push(Turn { base, other });
                }
            }
        }
        Ok(by_family)
    }
}

/// Each of the contender's samples is compared with the first contender's from the same repeat.
fn report_contender(
    contender: Contender,
    these: &[Sample],
    firsts: &[Sample],
    report: &mut Report,
) {
    let mpps = spread(these.iter().map(|this| this.mpps));
    let nanos = median(these.iter().map(|this| this.nanos));
    let ratio = confidence(firsts.iter().zip(these).map(|(first, this)| first.mpps / this.mpps));
    report.row(
        contender.name(),
        &[mpps.median, mpps.low, mpps.high, nanos, ratio.median, ratio.low, ratio.high],
    );
}

/// Supposes that a NIC's driver costs what veth does, and that cores add up.
pub fn estimate_cores(nanos: f64, report: &mut Report) {
    report.table(
        "An estimate, not a measurement: cores to forward one direction at line rate",
        "64 bytes,512 bytes,1518 bytes",
    );
    for gigabits in [10.0, 25.0, 100.0] {
        let bits_per_frame = [64, 512, 1518].map(|size| f64::from(size + FRAME_OVERHEAD) * 8.0);
        let cores = bits_per_frame.map(|bits| gigabits * nanos / bits);
        report.row(format!("{gigabits} Gbit/s"), &cores);
    }
}
