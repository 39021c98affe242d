//! The ring's rate while routes change, beside its rate while as much CPU time goes to nothing.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use forces_ce::Batch;
use forces_testbed::tables::Family;
use forces_testbed::{End, Rig, Testbed};
use nix::time::{ClockId, clock_gettime};

use crate::contender::{Contender, Running};
use crate::report::{Report, median, median_and_range};
use crate::ring::Ring;
use crate::{internet, napi};

const PERIOD: Duration = Duration::from_millis(10);
const CHANGES: u32 = 100;

fn cpu_time() -> Result<Duration> {
    Ok(clock_gettime(ClockId::CLOCK_PROCESS_CPUTIME_ID)?.into())
}

/// Does `work` once in each period while the ring is measured. Returns the ring's rate, the work's
/// own rate, and the process's CPU time for each piece of it.
fn beside(
    ring: &mut Ring,
    time: Duration,
    mut work: impl FnMut() -> Result<()> + Send,
) -> Result<(f64, f64, Duration)> {
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let worker = scope.spawn(|| {
            let (start, before, mut count) = (Instant::now(), cpu_time()?, 0);
            while !done.load(Ordering::Relaxed) {
                work()?;
                count += 1;
                std::thread::sleep((PERIOD * count).saturating_sub(start.elapsed()));
            }
            anyhow::Ok((
                f64::from(count) / start.elapsed().as_secs_f64(),
                (cpu_time()? - before) / count.max(1),
            ))
        });
        let sample = ring.measure(End::host(2).v4().into(), time);
        done.store(true, Ordering::Relaxed);
        let (rate, cost) = worker.join().ok().context("the worker failed")??;
        Ok((sample?.mpps, rate, cost))
    })
}

pub fn run(repeats: u32, time: Duration, report: &mut Report) -> Result<()> {
    let ((origin, table), cores) = (internet::table(Family::V4)?, napi::cores()?);
    // Both kinds of work share the reflector's core, and so its cache is not the forwarder's.
    napi::pin(0, cores[0])?;
    let Rig { fe, running: _running, testbed, .. } = Rig::routing(Testbed::new(&[0, 0])?)?;
    fe.commit(&mut internet::batch(&[&table])?)?;
    let mut ring =
        Ring::around(Contender::Forces(0), Running::Baseline { testbed, _program: None }, cores)?;
    let (mut rng, mut rounds) = (fastrand::Rng::with_seed(1), Vec::new());
    for _ in 0..repeats * 40 {
        let (churning, rate, cost) = beside(&mut ring, time / 10, || {
            let mut batch = Batch::new();
            for row in std::iter::repeat_with(|| rng.usize(..table.len()))
                .take(CHANGES as usize)
                .collect::<Vec<_>>()
            {
                internet::route(&mut batch, row, table[row], rng.u32(..internet::GATEWAYS))?;
            }
            Ok(fe.commit(&mut batch)?)
        })?;
        let (spinning, ..) = beside(&mut ring, time / 10, || {
            let end = cpu_time()? + cost;
            while cpu_time()? < end {}
            Ok(())
        })?;
        rounds.push([
            churning,
            spinning,
            churning / spinning,
            rate * f64::from(CHANGES),
            cost.as_secs_f64() * rate,
        ]);
    }
    report.table(
        format!("The ring, with the {origin} IPv4 table"),
        "Mpps changing,Mpps spinning,ratio,95% from,95% to,changes/s,cores for them",
    );
    let [churning, spinning, rate, cores] =
        [0, 1, 3, 4].map(|which| median(rounds.iter().map(|round| round[which])));
    let [ratio, low, high] = median_and_range(rounds.iter().map(|round| round[2]));
    report.row(
        format!("commits of {CHANGES} random routes"),
        &[churning, spinning, ratio, low, high, rate, cores],
    );
    Ok(())
}
