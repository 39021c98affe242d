//! How long commits take, as the CE sees them.

use std::time::Instant;

use anyhow::Result;
use forces_ce::Batch;
use forces_proto::lfb::IPv4UcastLPM;
use forces_testbed::crowd::{Crowd, ROUTES};
use forces_testbed::tables::Family;
use forces_testbed::{Rig, Testbed};
use hdrhistogram::Histogram;

use crate::internet;
use crate::report::{Report, spread};

const ROUNDS: u32 = 4000;
const CROWD: u32 = 200;

/// Adds a random prefix of the table, to an FE that has all the others and to one that has none.
pub fn latency(repeats: u32, report: &mut Report) -> Result<()> {
    let (origin, table) = internet::table(Family::V4)?;
    let rigs = [Rig::routing(Testbed::silent(&[0, 0])?)?, Rig::routing(Testbed::silent(&[0, 0])?)?];
    rigs[0].fe.commit(&mut internet::batch(&[])?)?;
    rigs[1].fe.commit(&mut internet::batch(&[&table])?)?;
    let (mut rng, mut histograms) =
        (fastrand::Rng::with_seed(1), vec![Histogram::<u64>::new(3)?; 4]);
    for _ in 0..ROUNDS * repeats {
        let mut time = |which: usize, work: &mut dyn FnMut() -> forces_ce::Result| {
            let start = Instant::now();
            work()?;
            anyhow::Ok(histograms[which].record(start.elapsed().as_nanos() as u64)?)
        };
        let row = rng.usize(..table.len());
        let (mut add, mut delete) = (Batch::new(), Batch::new());
        internet::route(&mut add, row, table[row], 0)?;
        delete.delete_row(IPv4UcastLPM::IPv4PrefixTable, internet::FIRST_ROW + row as u32);
        let [empty, full] = rigs.each_ref().map(|rig| &rig.fe);
        empty.ping()?;
        time(1, &mut || empty.apply(&mut add.clone()))?;
        empty.apply(&mut delete.clone())?;
        full.ping()?;
        time(0, &mut || full.ping().map(drop))?;
        // The deletion comes first, so it is the one that finds the row's memory cold.
        time(3, &mut || full.apply(&mut delete.clone()))?;
        time(2, &mut || full.apply(&mut add.clone()))?;
    }
    report.table(
        format!("Round trips over TCP, in microseconds; the full table is {origin}"),
        "p50,p99,p99.9,÷ heartbeat,÷ empty",
    );
    let micros =
        |which: usize, quantile| histograms[which].value_at_quantile(quantile) as f64 / 1000.0;
    for (which, name) in [
        "heartbeat",
        "one route into an empty table",
        "one route into the full table",
        "one route out of the full table",
    ]
    .into_iter()
    .enumerate()
    {
        let [p50, p99, p999] = [0.5, 0.99, 0.999].map(|quantile| micros(which, quantile));
        report.row(name, &[p50, p99, p999, p50 / micros(0, 0.5), p50 / micros(1, 0.5)]);
    }
    Ok(())
}

pub fn crowd(repeats: u32, report: &mut Report) -> Result<()> {
    let (folder, start) = (tempfile::tempdir()?, Instant::now());
    let crowd = Crowd::start(CROWD, folder.path())?;
    let started = start.elapsed().as_secs_f64();
    let commit = |version| {
        let (plan, start) = (crowd.plan(version)?, Instant::now());
        crowd.apply(plan)?;
        let seconds = start.elapsed().as_secs_f64();
        crowd.check(version).map(|()| seconds)
    };
    let [least, seconds, most] =
        spread((1..=repeats as u8).map(commit).collect::<Result<Vec<_>>>()?);
    report.table(format!("One CE and {CROWD} FEs in memory, over TCP"), "seconds,least,most");
    report.row("all start and associate", &[started]);
    report.row(format!("one commit of {ROUTES} routes each"), &[seconds, least, most]);
    Ok(())
}
