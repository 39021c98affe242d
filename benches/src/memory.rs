//! What `forces fe` takes: the process at its peak, and its BPF maps.

use std::collections::BTreeMap;
use std::fs;
use std::time::{Duration, Instant};

use anyhow::Result;
use forces_testbed::tables::Family;
use forces_testbed::{Process, Rig};
use ipnet::IpNet;

use crate::internet;
use crate::report::{Report, median};
use crate::site::{FE, Site};

const TENFOLD: &str = "[capacity]\nipv4_prefixes = 10_000_000\nipv6_prefixes = 2_000_000\n";

/// In bytes: the peak of the process without the maps that it has mapped, and all its maps.
fn taken(fe: &Process) -> Result<[f64; 2]> {
    let field = |text: &str, name: &str| {
        text.lines().find_map(|line| {
            line.strip_prefix(name)?.split_whitespace().next()?.parse::<u64>().ok()
        })
    };
    let mut maps = BTreeMap::new();
    for entry in fs::read_dir(format!("/proc/{}/fdinfo", fe.id()))? {
        let text = fs::read_to_string(entry?.path()).unwrap_or_default();
        maps.extend(field(&text, "map_id:").zip(field(&text, "memlock:")));
    }
    let regions = fs::read_to_string(format!("/proc/{}/smaps", fe.id()))?;
    let mapped: u64 = regions
        .split("anon_inode:bpf-map")
        .skip(1)
        .filter_map(|region| field(region, "Rss:"))
        .sum();
    Ok([(fe.status("VmHWM")? - mapped) * 1024, maps.values().sum()].map(|bytes| bytes as f64))
}

fn measure(tables: &[Vec<IpNet>; 2], capacity: &str) -> Result<[f64; 4]> {
    let site = Site::new()?;
    let (mut ce, process) =
        (Rig::listen(&site.testbed)?, site.start("fe", &format!("{FE}{capacity}"))?);
    let (fe, changes) = (
        ce.accept(Some, Duration::from_secs(60))?,
        internet::batch(&[&tables[0], &tables[1]])?.build()?,
    );
    fe.explain_errors()?;
    let start = Instant::now();
    fe.transaction().prepare(&changes)?.commit()?.complete()?;
    let (seconds, [own, maps]) =
        (start.elapsed().as_secs_f64(), taken(&process)?.map(|bytes| bytes / 1e6));
    Ok([own + maps, own, maps, seconds])
}

pub fn run(repeats: u32, report: &mut Report) -> Result<()> {
    let [(origin, v4), (_, v6)] = [internet::table(Family::V4)?, internet::table(Family::V6)?];
    let generated = |times: usize| {
        [Family::V4, Family::V6].map(|family| family.generate(family.real_size() * times, 1))
    };
    let cases = [
        (format!("both tables, {origin}"), [v4, v6], ""),
        ("as many, generated".into(), generated(1), ""),
        ("ten times as many, generated".into(), generated(10), TENFOLD),
    ];
    let round = |_| cases.iter().map(|(_, tables, capacity)| measure(tables, capacity)).collect();
    let rounds: Vec<Vec<_>> = (0..repeats).map(round).collect::<Result<_>>()?;
    report.table(
        "Memory in MB, and the time to load",
        "in all,process,maps,seconds,MB / real,time / real,MB / generated,time/generated",
    );
    for (case, (name, ..)) in cases.iter().enumerate() {
        let figures =
            [0, 1, 2, 3].map(|which| median(rounds.iter().map(|round| round[case][which])));
        let ratios = [(0, 0), (0, 3), (1, 0), (1, 3)].map(|(base, which)| {
            median(rounds.iter().map(|round| round[case][which] / round[base][which]))
        });
        report.row(name, &[&figures[..], &ratios].concat());
    }
    Ok(())
}
