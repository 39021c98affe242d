//! The ring's rate while routes change, beside its rate while as much CPU time goes to nothing.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fastrand::Rng;
use forces_ce::{Batch, Fe};
use forces_testbed::{End, Rig, Testbed};
use ipnet::IpNet;
use nix::time::{ClockId, clock_gettime};

use crate::contender::{Contender, Running};
use crate::family::Family;
use crate::report::Report;
use crate::ring::Ring;
use crate::statistics::{confidence, median};
use crate::{internet, napi};

const PERIOD: Duration = Duration::from_millis(10);
/// The routes that one commit changes.
const CHANGES: u32 = 100;
const ROUNDS_PER_REPEAT: u32 = 40;

/// How some periodic work went.
struct Pace {
    per_second: f64,
    /// The process's CPU time for each piece of the work.
    cost: Duration,
}

/// A turn of the ring beside commits, and a turn beside a busy loop.
struct Round {
    mpps_changing: f64,
    mpps_spinning: f64,
    commits: Pace,
}

pub fn run(repeats: u32, time: Duration, report: &mut Report) -> Result<()> {
    let (origin, table) = internet::table(Family::V4)?;
    let cores = napi::cores()?;
    // Both kinds of work share the reflector's core, and so its cache is not the forwarder's.
    napi::pin_this_thread(cores.first)?;

    let Rig { fe, running: _running, testbed, .. } = Rig::routing(Testbed::new(&[0, 0])?)?;
    fe.commit(&mut internet::batch(&[&table])?)?;
    let forwarder = Running::Baseline { testbed, _program: None };
    let mut ring = Ring::around(Contender::Forces(0), forwarder, cores)?;

    let mut rng = Rng::with_seed(1);
    let mut rounds = Vec::new();
    for _ in 0..repeats * ROUNDS_PER_REPEAT {
        let (mpps_changing, commits) =
            measure_beside(&mut ring, time / 10, || change_routes(&fe, &table, &mut rng))?;
        let (mpps_spinning, _) = measure_beside(&mut ring, time / 10, || spin(commits.cost))?;
        rounds.push(Round { mpps_changing, mpps_spinning, commits });
    }

    let changing = median(rounds.iter().map(|round| round.mpps_changing));
    let spinning = median(rounds.iter().map(|round| round.mpps_spinning));
    let ratio = confidence(rounds.iter().map(|round| round.mpps_changing / round.mpps_spinning));
    let changes = median(rounds.iter().map(|round| round.commits.per_second * f64::from(CHANGES)));
    let cores_used = median(rounds.iter().map(|round| round.commits.cores_used()));
    report.table(
        format!("The ring, with the {origin} IPv4 table"),
        "Mpps changing,Mpps spinning,ratio,95% from,95% to,changes/s,cores for them",
    );
    report.row(
        format!("commits of {CHANGES} random routes"),
        &[changing, spinning, ratio.median, ratio.low, ratio.high, changes, cores_used],
    );
    Ok(())
}

impl Pace {
    fn cores_used(&self) -> f64 {
        self.cost.as_secs_f64() * self.per_second
    }
}

/// Does `work` once in each period while the ring is measured. Returns the ring's Mpps and the work's pace.
fn measure_beside(
    ring: &mut Ring,
    time: Duration,
    work: impl FnMut() -> Result<()> + Send,
) -> Result<(f64, Pace)> {
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let worker = scope.spawn(|| repeat_until(&done, work));
        let sample = ring.measure(End::host(2).v4().into(), time);
        done.store(true, Ordering::Relaxed);
        let pace = worker.join().ok().context("the worker failed")??;
        Ok((sample?.mpps, pace))
    })
}

fn repeat_until(done: &AtomicBool, mut work: impl FnMut() -> Result<()>) -> Result<Pace> {
    let start = Instant::now();
    let cpu_before = cpu_time()?;
    let mut count = 0;
    while !done.load(Ordering::Relaxed) {
        work()?;
        count += 1;
        std::thread::sleep((PERIOD * count).saturating_sub(start.elapsed()));
    }
    Ok(Pace {
        per_second: f64::from(count) / start.elapsed().as_secs_f64(),
        cost: (cpu_time()? - cpu_before) / count.max(1),
    })
}

/// Gives random routes random gateways, in one commit.
fn change_routes(fe: &Fe, table: &[IpNet], rng: &mut Rng) -> Result<()> {
    let mut batch = Batch::new();
    let rows: Vec<_> = (0..CHANGES).map(|_| rng.usize(..table.len())).collect();
    for row in rows {
        internet::route(&mut batch, row, table[row], rng.u32(..internet::GATEWAYS))?;
    }
    Ok(fe.commit(&mut batch)?)
}

/// Uses up this much CPU time.
fn spin(time: Duration) -> Result<()> {
    let end = cpu_time()? + time;
    while cpu_time()? < end {}
    Ok(())
}

fn cpu_time() -> Result<Duration> {
    Ok(clock_gettime(ClockId::CLOCK_PROCESS_CPUTIME_ID)?.into())
}
