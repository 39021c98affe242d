//! The benchmarks. docs/performance.md has the method.

mod bgp;
mod churn;
mod commit;
mod compare;
mod contender;
mod family;
mod internet;
mod load;
mod lookup;
mod machine;
mod memory;
mod meter;
mod napi;
mod programs;
mod redirect;
mod report;
mod rfc2544;
mod ring;
mod rules;
mod site;
mod soak;
mod statistics;
mod trex;
#[allow(
    unsafe_code,
    dead_code,
    reason = "the FE's own AF_XDP socket, of which the baseline only receives"
)]
#[path = "../../fe-dataplane/src/sys/xsk.rs"]
mod xsk;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Parser, Subcommand, ValueEnum};

use compare::Comparison;
use contender::Contender::{
    BareRedirect, FibLookup, Forces, ForcesBusy, ForcesIdle, ForcesTagged, Linux, Released,
};
use contender::{Supply, Tagging};
use family::Family;
use report::Report;
use ring::Flows;

/// Compares the FE with Linux and with other XDP programs, on this machine and in one run.
#[derive(Parser)]
#[command(args_conflicts_with_subcommands = true)]
struct Arguments {
    /// Run only these benchmarks.
    only: Vec<Benchmark>,
    /// Interleaved repeats, of which the median is shown. Some split each into short turns.
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=100))]
    repeats: u32,
    /// Milliseconds for which a rate is measured each time; twice that for a meter.
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u64).range(10..=60_000))]
    millis: u64,
    /// Also write the figures to this file, as JSON; - for a last line of the output.
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Draw the ring's figures into this file, as SVG.
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    #[command(subcommand)]
    other: Option<Other>,
}

#[derive(Subcommand)]
enum Other {
    /// Search for the highest rate that a router on your own links forwards without loss.
    Rfc2544(rfc2544::Arguments),
    /// Print a stateless profile for TRex. This project has not run it.
    Trex(trex::Arguments),
    /// Run traffic, route churn and reconnections, and fail if anything grows.
    Soak {
        #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u64).range(30..=1100))]
        seconds: u64,
    },
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Benchmark {
    /// Forwarding rate on one core.
    Ring,
    /// The whole program by test run, with full tables.
    Lookup,
    /// Tagged traffic beside untagged.
    Tags,
    /// Tags, rules, a meter and ECMP together.
    Features,
    /// Those features with the meter run dry, beside a green meter.
    Dry,
    /// Untagged traffic beside the last release, which is built first. It runs only if it is named.
    Release,
    /// The cost of features that the traffic does not use.
    Idle,
    /// The cost of rules, beside nftables.
    Rules,
    /// The rate that a meter delivers.
    Meter,
    /// Time to load a full IPv4 table.
    Load,
    /// The round trip of a one-route commit.
    Commit,
    /// Forwarding while routes change.
    Churn,
    /// Memory, with full tables and with ten times those.
    Memory,
    /// The slow path's rate.
    Redirect,
    /// Full tables over BGP, through Linux, into the FE.
    Bgp,
    /// One commit across 200 FEs.
    Crowd,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if let Some(Other::Trex(arguments)) = &arguments.other {
        println!("{:#}", trex::profile(arguments)?);
        return Ok(());
    }

    ensure!(forces_testbed::is_root(), "the benchmarks need root; run `cargo xtask bench`");
    let mut report = Report::default();
    match &arguments.other {
        Some(Other::Rfc2544(arguments)) => rfc2544::run(arguments, &mut report),
        Some(Other::Soak { seconds }) => soak::run(Duration::from_secs(*seconds), &mut report),
        _ => run_benchmarks(&arguments, &mut report),
    }
}

fn run_benchmarks(arguments: &Arguments, report: &mut Report) -> Result<()> {
    let machine = machine::name()?;
    println!("{machine}; medians of interleaved repeats");

    let mut benchmarks = arguments.only.clone();
    if benchmarks.is_empty() {
        benchmarks.extend(Benchmark::value_variants());
        benchmarks.retain(|benchmark| *benchmark != Benchmark::Release);
    }

    let time = Duration::from_millis(arguments.millis);
    for benchmark in benchmarks {
        let before = machine::Times::now()?;
        // On a thread of its own, which it may pin or move to a namespace.
        let outcome = std::thread::scope(|scope| {
            scope.spawn(|| run(benchmark, arguments.repeats, time, report)).join()
        });
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        report.note_stolen(machine::Times::now()?.stolen_since(&before));
    }

    match &arguments.json {
        Some(path) if path == "-" => println!("{}", report.json(&machine)),
        Some(path) => std::fs::write(path, format!("{:#}\n", report.json(&machine)))?,
        None => {}
    }
    if let Some(path) = &arguments.chart {
        let chart = report.chart("Ring").context("the chart needs the benchmark `ring`")?;
        std::fs::write(path, chart)?;
    }
    Ok(())
}

fn run(benchmark: Benchmark, repeats: u32, time: Duration, report: &mut Report) -> Result<()> {
    let in_both_families = Comparison { title: "", families: &family::BOTH, repeats, time };
    let in_ipv4 = Comparison { families: &[Family::V4], ..in_both_families };
    match benchmark {
        Benchmark::Ring => {
            let comparison = Comparison { title: "Ring", ..in_both_families }.in_short_turns();
            let contenders = [Forces(0), BareRedirect, FibLookup, Linux(0)];
            let nanos = comparison.one_at_a_time(&contenders, Flows::One, report)?;
            compare::estimate_cores(nanos, report);
        }
        Benchmark::Tags => {
            let comparison = Comparison { title: "Tags", ..in_both_families };
            let tagged = [Tagging::Vlan, Tagging::QinQ].map(ForcesTagged);
            comparison.in_pairs(Forces(0), &tagged, report)?;
        }
        Benchmark::Features => {
            let comparison = Comparison { title: "Features", ..in_ipv4 }.in_short_turns();
            let contenders = [ForcesBusy(Supply::Ample), FibLookup];
            comparison.one_at_a_time(&contenders, Flows::Many, report)?;
        }
        Benchmark::Dry => {
            let comparison = Comparison { title: "Dry", ..in_ipv4 };
            let dry = [Supply::Dry, Supply::Short, Supply::DryShallow].map(ForcesBusy);
            comparison.in_pairs(ForcesBusy(Supply::Ample), &dry, report)?;
        }
        Benchmark::Release => {
            let comparison = Comparison { title: "Release", ..in_both_families };
            comparison.in_pairs(Released, &[Forces(0)], report)?;
        }
        Benchmark::Idle => {
            let comparison = Comparison { title: "Idle", ..in_both_families };
            comparison.in_pairs(Forces(0), &[ForcesIdle], report)?;
        }
        Benchmark::Rules => {
            let comparison = Comparison { title: "Rules", ..in_ipv4 };
            let pairs = [0, 10, 1000, 10_000].map(|rules| [Forces(rules), Linux(rules)]);
            comparison.one_at_a_time(pairs.as_flattened(), Flows::One, report)?;
        }
        Benchmark::Lookup => lookup::run(repeats, report)?,
        Benchmark::Meter => meter::run(repeats, time * 2, report)?,
        Benchmark::Load => load::run(repeats, report)?,
        Benchmark::Commit => commit::latency(repeats, report)?,
        Benchmark::Churn => churn::run(repeats, time, report)?,
        Benchmark::Memory => memory::run(repeats, report)?,
        Benchmark::Redirect => redirect::run(repeats, time, report)?,
        Benchmark::Bgp => bgp::run(report)?,
        Benchmark::Crowd => commit::crowd(repeats, report)?,
    }
    Ok(())
}
