//! The benchmarks. docs/performance.md has the method.

#![forbid(unsafe_code)]

mod contender;
mod load;
mod meter;
mod napi;
mod ring;
mod rules;

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};

use contender::Contender::{BareRedirect, FibLookup, Forces, Linux};

/// Compares the FE with Linux and with other XDP programs, on this machine and in one run.
#[derive(Parser)]
struct Arguments {
    /// Run only this benchmark.
    only: Option<Benchmark>,
    /// Interleaved repeats, of which the median is shown. Ring and idle split each into short turns.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=100))]
    repeats: u32,
    /// Milliseconds for which a rate is measured each time; twice that for a meter.
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u64).range(10..=60_000))]
    millis: u64,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Benchmark {
    /// Forwarding rate on one core.
    Ring,
    /// The cost of features that the traffic does not use.
    Idle,
    /// The cost of rules, beside nftables.
    Rules,
    /// The rate that a meter delivers.
    Meter,
    /// Time to load a full IPv4 table.
    Load,
}

fn main() -> Result<()> {
    let Arguments { only, repeats, millis } = Arguments::parse();
    ensure!(forces_testbed::is_root(), "the benchmarks need root; run `cargo xtask bench`");
    let cpu = std::fs::read_to_string("/proc/cpuinfo")?;
    let cpu = cpu
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "))
        .map_or("unknown CPU", |(_, name)| name);
    println!(
        "{cpu}, Linux {}; medians of interleaved repeats",
        std::fs::read_to_string("/proc/sys/kernel/osrelease")?.trim()
    );
    let (time, wanted) = (Duration::from_millis(millis), |one| only.is_none_or(|only| only == one));
    if wanted(Benchmark::Ring) {
        // These differ by less than a shared machine drifts, so they take more and shorter turns.
        ring::compare(&[Linux(0), FibLookup, Forces(0), BareRedirect], 2, repeats * 5, time / 5)?;
    }
    if wanted(Benchmark::Idle) {
        ring::idle_features(repeats, time)?;
    }
    if wanted(Benchmark::Rules) {
        let pairs = [0, 10, 1000, 10_000].map(|rules| [Forces(rules), Linux(rules)]);
        ring::compare(pairs.as_flattened(), 1, repeats, time)?;
    }
    if wanted(Benchmark::Meter) {
        meter::run(repeats, time * 2)?;
    }
    if wanted(Benchmark::Load) {
        load::run(repeats)?;
    }
    Ok(())
}

/// The least, the median and the greatest of some samples.
fn spread(samples: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut samples: Vec<_> = samples.collect();
    samples.sort_by(f64::total_cmp);
    let last = samples.len() - 1;
    [samples[0], f64::midpoint(samples[last / 2], samples[last.div_ceil(2)]), samples[last]]
}
