//! How long commits take, as the CE sees them.

use std::time::Instant;

use anyhow::Result;
use forces_ce::Batch;
use forces_proto::lfb::IPv4UcastLPM;
use forces_testbed::crowd::{Crowd, ROUTES};
use forces_testbed::{Rig, Testbed};
use hdrhistogram::Histogram;

use crate::family::Family;
use crate::internet;
use crate::report::Report;
use crate::statistics::spread;

const ROUNDS_PER_REPEAT: u32 = 4000;
/// The FEs in a crowd.
const CROWD: u32 = 200;

/// The durations of one kind of request, in nanoseconds.
struct RoundTrips(Histogram<u64>);

impl RoundTrips {
    fn new() -> Result<Self> {
        Ok(Self(Histogram::new(3)?))
    }

    fn time<T>(&mut self, request: impl FnOnce() -> forces_ce::Result<T>) -> Result<()> {
        let start = Instant::now();
        request()?;
        Ok(self.0.record(start.elapsed().as_nanos() as u64)?)
    }

    fn micros(&self, quantile: f64) -> f64 {
        self.0.value_at_quantile(quantile) as f64 / 1000.0
    }
}

/// Adds a random prefix of the table, to an FE that has all the others and to one that has none.
pub fn latency(repeats: u32, report: &mut Report) -> Result<()> {
    let (origin, table) = internet::table(Family::V4)?;
    let empty = Rig::routing(Testbed::silent(&[0, 0])?)?;
    let full = Rig::routing(Testbed::silent(&[0, 0])?)?;
    empty.fe.commit(&mut internet::batch(&[])?)?;
    full.fe.commit(&mut internet::batch(&[&table])?)?;

    let mut rng = fastrand::Rng::with_seed(1);
    let mut heartbeat = RoundTrips::new()?;
    let mut into_empty = RoundTrips::new()?;
    let mut into_full = RoundTrips::new()?;
    let mut out_of_full = RoundTrips::new()?;
    for _ in 0..ROUNDS_PER_REPEAT * repeats {
        let row = rng.usize(..table.len());
        let mut add = Batch::new();
        let mut delete = Batch::new();
        internet::route(&mut add, row, table[row], 0)?;
        delete.delete_row(IPv4UcastLPM::IPv4PrefixTable, internet::FIRST_ROW + row as u32);

        empty.fe.ping()?;
        into_empty.time(|| empty.fe.apply(&mut add.clone()))?;
        empty.fe.apply(&mut delete.clone())?;

        full.fe.ping()?;
        heartbeat.time(|| full.fe.ping())?;
        // The deletion comes first, so it is the one that finds the row's memory cold.
        out_of_full.time(|| full.fe.apply(&mut delete.clone()))?;
        into_full.time(|| full.fe.apply(&mut add.clone()))?;
    }

    report.table(
        format!("Round trips over TCP, in microseconds; the full table is {origin}"),
        "p50,p99,p99.9,÷ heartbeat,÷ empty",
    );
    let rows = [
        ("heartbeat", &heartbeat),
        ("one route into an empty table", &into_empty),
        ("one route into the full table", &into_full),
        ("one route out of the full table", &out_of_full),
    ];
    for (name, trips) in rows {
        let [p50, p99, p999] = [0.5, 0.99, 0.999].map(|quantile| trips.micros(quantile));
        let by_heartbeat = p50 / heartbeat.micros(0.5);
        let by_empty = p50 / into_empty.micros(0.5);
        report.row(name, &[p50, p99, p999, by_heartbeat, by_empty]);
    }
    Ok(())
}

/// Commits to many FEs at once.
pub fn crowd(repeats: u32, report: &mut Report) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let start = Instant::now();
    let crowd = Crowd::start(CROWD, folder.path())?;
    let seconds_to_start = start.elapsed().as_secs_f64();

    let mut samples = Vec::new();
    for version in 1..=repeats as u8 {
        let plan = crowd.plan(version)?;
        let start = Instant::now();
        crowd.apply(plan)?;
        samples.push(start.elapsed().as_secs_f64());
        crowd.check(version)?;
    }

    let seconds = spread(samples);
    report.table(format!("One CE and {CROWD} FEs in memory, over TCP"), "seconds,least,most");
    report.row("all start and associate", &[seconds_to_start]);
    report.row(
        format!("one commit of {ROUTES} routes each"),
        &[seconds.median, seconds.low, seconds.high],
    );
    Ok(())
}
