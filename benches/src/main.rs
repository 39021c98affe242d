//! The benchmarks. docs/performance.md has the method.

mod bgp;
mod churn;
mod commit;
mod contender;
mod internet;
mod load;
mod lookup;
mod machine;
mod memory;
mod meter;
mod napi;
mod redirect;
mod report;
mod rfc2544;
mod ring;
mod rules;
mod site;
mod soak;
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

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand, ValueEnum};

use contender::Contender::{
    BareRedirect, FibLookup, Forces, ForcesBusy, ForcesIdle, ForcesTagged, Linux, Released,
};
use contender::{Supply, Tagging};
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
    /// The same with the meter run dry, beside a green one.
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

fn run(benchmark: Benchmark, repeats: u32, time: Duration, report: &mut Report) -> Result<()> {
    // For contenders that differ by less than a shared machine drifts.
    let short_turns = (repeats * 20, time / 10);
    match benchmark {
        Benchmark::Ring => {
            let nanos = ring::compare(
                "Ring",
                &[Forces(0), BareRedirect, FibLookup, Linux(0)],
                (2, Flows::One),
                short_turns,
                report,
            )?;
            ring::estimate_cores(nanos, report);
            Ok(())
        }
        Benchmark::Tags => {
            let tagged = [Tagging::Vlan, Tagging::QinQ].map(ForcesTagged);
            ring::compare_in_pairs("Tags", (Forces(0), &tagged), 2, (repeats, time), report)
        }
        Benchmark::Features => {
            let contenders = [ForcesBusy(Supply::Ample), FibLookup];
            ring::compare("Features", &contenders, (1, Flows::Many), short_turns, report).map(drop)
        }
        Benchmark::Dry => {
            let green = ForcesBusy(Supply::Ample);
            let dry = [Supply::Dry, Supply::Short, Supply::DryShallow].map(ForcesBusy);
            ring::compare_in_pairs("Dry", (green, &dry), 1, (repeats, time), report)
        }
        Benchmark::Release => {
            ring::compare_in_pairs("Release", (Released, &[Forces(0)]), 2, (repeats, time), report)
        }
        Benchmark::Rules => {
            let pairs = [0, 10, 1000, 10_000].map(|rules| [Forces(rules), Linux(rules)]);
            ring::compare("Rules", pairs.as_flattened(), (1, Flows::One), (repeats, time), report)
                .map(drop)
        }
        Benchmark::Lookup => lookup::run(repeats, report),
        Benchmark::Idle => {
            ring::compare_in_pairs("Idle", (Forces(0), &[ForcesIdle]), 2, (repeats, time), report)
        }
        Benchmark::Meter => meter::run(repeats, time * 2, report),
        Benchmark::Load => load::run(repeats, report),
        Benchmark::Commit => commit::latency(repeats, report),
        Benchmark::Churn => churn::run(repeats, time, report),
        Benchmark::Memory => memory::run(repeats, report),
        Benchmark::Redirect => redirect::run(repeats, time, report),
        Benchmark::Bgp => bgp::run(report),
        Benchmark::Crowd => commit::crowd(repeats, report),
    }
}

fn main() -> Result<()> {
    let Arguments { only, repeats, millis, json, chart, other } = Arguments::parse();
    if let Some(Other::Trex(arguments)) = &other {
        return trex::profile(arguments).map(|profile| println!("{profile:#}"));
    }
    ensure!(forces_testbed::is_root(), "the benchmarks need root; run `cargo xtask bench`");
    let (machine, report) = (machine::name()?, &mut Report::default());
    match other {
        Some(Other::Rfc2544(arguments)) => return rfc2544::run(&arguments, report),
        Some(Other::Soak { seconds }) => return soak::run(Duration::from_secs(seconds), report),
        _ => println!("{machine}; medians of interleaved repeats"),
    }
    let mut usual = Benchmark::value_variants().to_vec();
    usual.retain(|benchmark| *benchmark != Benchmark::Release);
    for benchmark in if only.is_empty() { &usual } else { &only } {
        let before = machine::Times::now()?;
        // On a thread of its own, which it may pin or move to a namespace.
        let work = || run(*benchmark, repeats, Duration::from_millis(millis), report);
        std::thread::scope(|scope| scope.spawn(work).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        report.note_stolen(machine::Times::now()?.stolen_since(&before));
    }
    match json {
        Some(path) if path == *"-" => println!("{}", report.json(&machine)),
        Some(path) => std::fs::write(path, format!("{:#}\n", report.json(&machine)))?,
        None => {}
    }
    if let Some(path) = chart {
        std::fs::write(
            path,
            report
                .chart("Ring")
                .ok_or_else(|| anyhow::anyhow!("the chart needs the benchmark `ring`"))?,
        )?;
    }
    Ok(())
}
