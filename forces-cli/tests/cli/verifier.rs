//! What loading the programs costs the kernel's verifier.

use std::fs;

use crate::lab::{Lab, SMALL, static_router};

/// Of the kernel's million. docs/performance.md states it.
const MOST_STEPS: u32 = 350_000;

/// Every feature is in every program, whatever the configuration, and only logging adds to them.
#[test]
#[ignore = "needs root"]
fn with_verbose_logging_no_program_exceeds_its_budget() {
    let lab = Lab::new(&[0, 1]);
    let router = lab.start("run --verbose", &(static_router(&[1, 2]) + SMALL));
    router.said("forwarding: committed").unwrap();
    let mut steps = Vec::new();
    for descriptor in fs::read_dir(format!("/proc/{}/fdinfo", router.id())).unwrap() {
        let info = fs::read_to_string(descriptor.unwrap().path()).unwrap_or_default();
        let counts = info.lines().filter_map(|line| line.strip_prefix("verified_insns:"));
        steps.extend(counts.map(|count| count.trim().parse::<u32>().unwrap()));
    }
    steps.sort_unstable();
    println!("the verifier's steps for each program: {steps:?}");
    assert!(steps.len() >= 3 && steps.iter().all(|steps| *steps <= MOST_STEPS));

    let _ = forces_testbed::traffic::ping(lab.testbed.host(1), [198, 18, 1, 1].into());
    router.said("port 1: packet stopped for reason").unwrap();
}

/// The verifier limits the offsets into a map, and the largest lookup memory is at that limit.
#[test]
#[ignore = "needs root"]
fn the_programs_load_with_the_largest_lookup_memory() {
    let lab = Lab::new(&[0, 1]);
    let _router = lab.router(&(static_router(&[1, 2]) + "[capacity]\nmemory_mib = 512\n"));
    lab.shows("trace p1 198.18.1.2 198.18.2.2", "EtherMACOut.2");
}
