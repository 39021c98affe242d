//! What `forces fe` takes: the process at its peak, and its BPF maps.

use std::collections::BTreeMap;
use std::fs;
use std::time::{Duration, Instant};

use anyhow::Result;
use forces_testbed::{Process, Rig};
use ipnet::IpNet;

use crate::family::{self, Family};
use crate::internet;
use crate::report::Report;
use crate::site::{FE, Site};
use crate::statistics::median;

const TENFOLD: &str = "[capacity]\nipv4_prefixes = 10_000_000\nipv6_prefixes = 2_000_000\n";

/// One row of the report.
struct Case {
    name: String,
    /// The IPv4 table and the IPv6 table.
    tables: [Vec<IpNet>; 2],
    /// What the FE's file needs to hold those tables.
    capacity: &'static str,
    samples: Vec<Sample>,
}

struct Sample {
    process_mb: f64,
    maps_mb: f64,
    seconds: f64,
}

impl Sample {
    fn total_mb(&self) -> f64 {
        self.process_mb + self.maps_mb
    }
}

pub fn run(repeats: u32, report: &mut Report) -> Result<()> {
    let (origin, v4) = internet::table(Family::V4)?;
    let (_, v6) = internet::table(Family::V6)?;
    let mut cases = [
        Case::new(&format!("both tables, {origin}"), [v4, v6], ""),
        Case::new("as many, generated", generated_tables(1), ""),
        Case::new("ten times as many, generated", generated_tables(10), TENFOLD),
    ];
    for _ in 0..repeats {
        for case in &mut cases {
            let sample = case.measure()?;
            case.samples.push(sample);
        }
    }

    report.table(
        "Memory in MB, and the time to load",
        "in all,process,maps,seconds,MB / real,time / real,MB / generated,time/generated",
    );
    let [real, generated, _] = &cases;
    for case in &cases {
        let figures = [
            case.median(Sample::total_mb),
            case.median(|sample| sample.process_mb),
            case.median(|sample| sample.maps_mb),
            case.median(|sample| sample.seconds),
            case.ratio_to(real, Sample::total_mb),
            case.ratio_to(real, |sample| sample.seconds),
            case.ratio_to(generated, Sample::total_mb),
            case.ratio_to(generated, |sample| sample.seconds),
        ];
        report.row(&case.name, &figures);
    }
    Ok(())
}

/// Tables with `times` as many prefixes as the real ones.
fn generated_tables(times: usize) -> [Vec<IpNet>; 2] {
    family::BOTH.map(|family| family.generate(family.real_size() * times, 1))
}

impl Case {
    fn new(name: &str, tables: [Vec<IpNet>; 2], capacity: &'static str) -> Self {
        Self { name: name.into(), tables, capacity, samples: Vec::new() }
    }

    /// Loads the tables into a new FE.
    fn measure(&self) -> Result<Sample> {
        let site = Site::new()?;
        let mut ce = Rig::listen(&site.testbed)?;
        let process = site.start("fe", &format!("{FE}{}", self.capacity))?;
        let fe = ce.accept(Some, Duration::from_secs(60))?;
        let [v4, v6] = &self.tables;
        let changes = internet::batch(&[v4, v6])?.build()?;
        fe.explain_errors()?;

        let start = Instant::now();
        fe.transaction().prepare(&changes)?.commit()?.complete()?;
        let seconds = start.elapsed().as_secs_f64();

        let maps_mb = bytes_in_maps(&process)? as f64 / 1e6;
        let process_mb = peak_bytes_outside_maps(&process)? as f64 / 1e6;
        Ok(Sample { process_mb, maps_mb, seconds })
    }

    fn median(&self, figure: fn(&Sample) -> f64) -> f64 {
        median(self.samples.iter().map(figure))
    }

    /// Each sample is compared with that of `base` from the same repeat.
    fn ratio_to(&self, base: &Self, figure: fn(&Sample) -> f64) -> f64 {
        let pairs = self.samples.iter().zip(&base.samples);
        median(pairs.map(|(this, base)| figure(this) / figure(base)))
    }
}

/// The memory of all the BPF maps that a process holds.
fn bytes_in_maps(process: &Process) -> Result<u64> {
    // By ID, so that a map with several descriptors counts once.
    let mut maps = BTreeMap::new();
    for entry in fs::read_dir(format!("/proc/{}/fdinfo", process.id()))? {
        let info = fs::read_to_string(entry?.path()).unwrap_or_default();
        if let Some(id) = field(&info, "map_id:")
            && let Some(bytes) = field(&info, "memlock:")
        {
            maps.insert(id, bytes);
        }
    }
    Ok(maps.values().sum())
}

/// The peak of a process's resident memory, without the BPF maps that it has mapped.
fn peak_bytes_outside_maps(process: &Process) -> Result<u64> {
    let regions = fs::read_to_string(format!("/proc/{}/smaps", process.id()))?;
    let maps = regions.split("anon_inode:bpf-map").skip(1);
    let mapped_kib: u64 = maps.filter_map(|region| field(region, "Rss:")).sum();
    Ok((process.status("VmHWM")? - mapped_kib) * 1024)
}

/// The number on the first line that starts with `name`.
fn field(text: &str, name: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
}
