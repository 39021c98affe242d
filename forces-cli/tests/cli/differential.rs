//! The mirror gives every frame the fate that Linux gives it, or reports the difference.
//!
//! A trial has two routers: plain Linux, and `forces run`. It makes the same random changes to both, and
//! after each it sends the same frames through both. Linux is the only model.

mod addresses;
mod change;
mod fate;
mod kinds;
mod probe;
mod router;
mod sockets;
mod step;
mod totals;
mod trial;

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::{Duration, Instant};

use self::kinds::Way;
use self::totals::Totals;
use self::trial::Trial;

/// The seeds to run, as `7` or `7..20`.
const SEEDS: &str = "FORCES_DIFFERENTIAL_SEEDS";
/// No further seed starts after this many seconds.
const SECONDS: &str = "FORCES_DIFFERENTIAL_SECONDS";
/// One trial has its hooks reported, and the other leaves their traffic to Linux.
const SHORT_RUN: Range<u64> = 0..2;

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var(SEEDS) else { return SHORT_RUN };
    let number = |text: &str| text.parse().unwrap_or_else(|_| panic!("{text:?} is no seed"));
    match text.split_once("..") {
        Some((first, "")) => number(first)..u64::MAX,
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

fn time_limit() -> Duration {
    let Ok(text) = std::env::var(SECONDS) else { return Duration::MAX };
    Duration::from_secs(text.parse().unwrap_or_else(|_| panic!("{text:?} is no number of seconds")))
}

// Linux 6.11 has `fib_multipath_hash_seed`, by which a trial finds all the paths that a frame could take.
#[test]
#[ignore = "needs root, Linux 6.11"]
fn every_frame_has_the_fate_that_linux_gives_it() {
    let start = Instant::now();
    let time_limit = time_limit();
    let mut totals = Totals::default();
    for seed in seeds() {
        Trial::new(seed, &mut totals).run();
        println!("seed {seed} has passed, after {} s", start.elapsed().as_secs());
        if start.elapsed() >= time_limit {
            break;
        }
    }
    println!("{totals}");
    totals.assert_not_vacuous();
}

#[test]
fn the_kinds_of_change_are_the_rows_of_the_manual() {
    let manual = include_str!("../../../docs/mirror.md");
    let mut rows = BTreeSet::new();
    for line in manual.lines() {
        if let ["", row, way @ ("XDP" | "Linux" | "Reported"), _details, ""] =
            line.split('|').map(str::trim).collect::<Vec<_>>()[..]
        {
            rows.insert((row, way));
        }
    }

    let mut kinds = BTreeSet::new();
    for kind in kinds::all() {
        let way = match kind.way {
            Way::Xdp => "XDP",
            Way::Linux => "Linux",
            Way::Reported(_) => "Reported",
        };
        kinds.insert((kind.row, way));
    }
    let unmatched: Vec<_> = rows.symmetric_difference(&kinds).collect();
    assert!(unmatched.is_empty(), "only in docs/mirror.md, or only in the test: {unmatched:?}");
}
