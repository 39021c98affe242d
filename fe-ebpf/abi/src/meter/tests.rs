//! Meters on several CPUs, on virtual time.

use super::*;

pub(crate) const SECOND: u64 = super::SECOND;
const TICK: u64 = 4_000_000;
const MEGABIT: u64 = 125_000;

pub(crate) fn meter(committed_rate: u64, committed_burst: u32) -> Meter {
    Meter { committed_rate, committed_burst, tick_bound: 2 * TICK as u32, ..Meter::default() }
}

pub(crate) fn request(meter: &Meter, size: u64, now: u64) -> Request {
    Request { size, colour: Colour::Green, term: meter.term(1 + now / TICK), now }
}

#[derive(Debug, Default)]
struct Outcome {
    /// Bytes by colour.
    bytes: [u64; 3],
    packets: u64,
    locks: u64,
    clock_reads: u64,
}

/// Offers a second of packets, at random times and to random CPUs. With no CPU there are no loans,
/// and the meter is the RFC's.
fn offer(meter: &Meter, load: u64, sizes: &[u64], cpus: usize) -> Outcome {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut bucket = Bucket::default();
    let mut loans = vec![Loan::default(); cpus];
    let mut outcome = Outcome::default();
    let mut now = 1;
    while now < SECOND {
        let size = sizes[rng.usize(..sizes.len())];
        now += rng.u64(..=2 * size * SECOND / load);
        let request = request(meter, size, now);
        let cpu = rng.usize(..1 << 20).checked_rem(cpus);
        let mut none = Loan::default();
        let loan = cpu.map_or(&mut none, |cpu| &mut loans[cpu]);
        let colour = loan
            .colour(meter, Request { now: UNKNOWN_TIME, ..request })
            .or_else(|| {
                outcome.clock_reads += 1;
                loan.colour_by_clock(meter, request)
            })
            .unwrap_or_else(|| {
                outcome.locks += 1;
                bucket.serve(meter, loan, request)
            });
        outcome.bytes[colour as usize] += size;
        outcome.packets += 1;
    }
    outcome
}

#[test]
fn each_colours_rate_is_within_a_percent_of_the_rfcs_meter() {
    let rate = 100 * MEGABIT;
    for burst in [1500, 3000, 15_000, 100_000, 1 << 20] {
        let single = meter(rate, burst);
        let excess = Meter { other_burst: burst, ..single };
        let two_rates = Meter { peak_rate: rate * 2, ..excess };
        for meter in [single, excess, two_rates] {
            for load in [rate / 2, rate * 3 / 2, rate * 5, rate * 100] {
                let all_sizes = [&[1500][..], &[64, 64, 576, 1500], &[64]];
                for sizes in all_sizes.into_iter().take(if load > rate * 5 { 1 } else { 3 }) {
                    let exact = offer(&meter, load, sizes, 0);
                    for cpus in [1, 2, 16] {
                        let got = offer(&meter, load, sizes, cpus);
                        let worst = (0..2).map(|at| got.bytes[at].abs_diff(exact.bytes[at])).max();
                        assert!(
                            worst.unwrap() <= rate / 100,
                            "bursts {burst}/{}, peak {}, load {load}, {sizes:?}, {cpus} CPUs: {got:?}, not {exact:?}",
                            meter.other_burst,
                            meter.peak_rate,
                        );
                    }
                }
            }
        }
    }
}

#[test]
fn a_burst_of_one_packet_loses_nothing_to_a_flood() {
    let meter = meter(100 * MEGABIT, 1500);
    let [exact, got] = [0, 2].map(|cpus| offer(&meter, 20_000 * MEGABIT, &[1500], cpus).bytes[0]);
    assert!(got.abs_diff(exact) <= exact / 100, "{got}, not {exact}");
}

#[test]
fn a_flood_seldom_takes_the_lock_whether_the_meter_is_green_or_dry() {
    let load = 1000 * MEGABIT;
    for (rate, burst) in [(1000, 1500), (MEGABIT, 64_000), (load / 2, 1 << 20), (load * 2, 64_000)]
    {
        let outcome = offer(&meter(rate, burst), load, &[64], 2);
        assert!(outcome.clock_reads < outcome.packets / 50, "{rate}, {burst}: {outcome:?}");
    }
}

#[test]
fn a_burst_that_lasts_less_than_a_tick_needs_the_clock_for_few_packets() {
    let outcome = offer(&meter(100 * MEGABIT, 15_000), 2000 * MEGABIT, &[64], 2);
    assert!(outcome.clock_reads < outcome.packets / 10, "{outcome:?}");
    assert!(outcome.locks < outcome.packets / 50, "{outcome:?}");
}

#[test]
fn packets_that_can_never_be_green_do_not_take_the_lock_either() {
    let outcome = offer(&meter(1000 * MEGABIT, 1000), 1000 * MEGABIT, &[1500], 2);
    assert_eq!(outcome.bytes[..2], [0, 0]);
    assert!(outcome.clock_reads < outcome.packets / 100, "{outcome:?}");
}
