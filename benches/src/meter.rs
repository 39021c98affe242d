//! A meter's accuracy: paced senders offer twice its rate, and the receiving host counts.

use std::net::{Ipv4Addr, UdpSocket};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use forces_proto::lfb::{Meter, Rule};
use forces_testbed::{End, Namespace, Tap, Testbed, packet};

use crate::contender::{BYTES_PER_MEGABIT, Running};
use crate::napi;
use crate::report::Report;
use crate::statistics::{median, spread};

const PACKET_SIZE: u64 = 1000;
const IPV4_AND_UDP_HEADERS: usize = 28;
/// The meter's rate.
const PACKETS_PER_SECOND: u64 = 100_000;
const BYTES_PER_SECOND: u64 = PACKET_SIZE * PACKETS_PER_SECOND;
/// Fifty milliseconds of tokens.
const BURST: u32 = (BYTES_PER_SECOND / 20) as u32;
/// The senders start this long before the count, which is enough to spend the burst.
const MARGIN: Duration = Duration::from_millis(300);

/// Rates, as multiples of the meter's.
struct Sample {
    offered: f64,
    delivered: f64,
}

pub fn run(repeats: u32, time: Duration, report: &mut Report) -> Result<()> {
    let running = Running::forces(Testbed::new(&[0, 0, 1])?, |router| {
        let meter = router.add_meter(Meter::policer(BYTES_PER_SECOND, BURST))?;
        Ok(router.add_rule(Rule { meter, ..Rule::default() }, None)?)
    })?;
    let testbed = running.testbed();
    let cores = napi::cores()?;
    let _sink =
        testbed.host(3).with(|| Ok(UdpSocket::bind((Ipv4Addr::UNSPECIFIED, packet::PORT))?))?;

    let megabits = BYTES_PER_SECOND / BYTES_PER_MEGABIT;
    report.table(
        format!("Meter, {megabits} Mbit/s, {PACKET_SIZE}-byte packets, as multiples of its rate"),
        "offered,delivered,least,most",
    );
    for senders in [&[cores.first][..], &[cores.first, cores.second]] {
        let mut samples = Vec::new();
        for _ in 0..repeats {
            samples.push(measure(testbed, senders, time)?);
        }

        let offered = median(samples.iter().map(|sample| sample.offered));
        let delivered = spread(samples.iter().map(|sample| sample.delivered));
        report.row(
            format!("from {} CPUs", senders.len()),
            &[offered, delivered.median, delivered.low, delivered.high],
        );
    }
    Ok(())
}

/// Sends from each of `cores`, each on a port of its own, to host 3.
fn measure(testbed: &Testbed, cores: &[usize], time: Duration) -> Result<Sample> {
    let configured = PACKETS_PER_SECOND as f64;
    let each = configured * 2.0 / cores.len() as f64;
    scope(|scope| {
        let mut senders = Vec::new();
        for (port, &core) in (1..).zip(cores) {
            senders.push(scope.spawn(move || offer(testbed, port, core, each, time + MARGIN * 2)));
        }
        let offered = scope.spawn(|| receive_rate(&testbed.router, &["p1", "p2"], time));
        let delivered = receive_rate(testbed.host(3), &["h3"], time)?;

        for sender in senders {
            sender.join().ok().context("a sender failed")??;
        }
        let offered = offered.join().ok().context("a reader failed")??;
        Ok(Sample { offered: offered / configured, delivered: delivered / configured })
    })
}

/// Sends `rate` packets a second from `core`. veth runs the XDP program on the CPU that sends.
fn offer(testbed: &Testbed, port: u8, core: usize, rate: f64, time: Duration) -> Result<()> {
    let tap = Tap::open(testbed, port, Tap::NOTHING)?;
    napi::pin_this_thread(core)?;
    let payload = [0; PACKET_SIZE as usize - IPV4_AND_UDP_HEADERS];
    let frame = packet::udp(port, End::host(3).v4().into(), &payload);

    let start = Instant::now();
    let mut sent = 0;
    while start.elapsed() < time {
        let due = (start.elapsed().as_secs_f64() * rate) as u64;
        while sent < due {
            tap.send(&frame)?;
            sent += 1;
        }
        sleep(Duration::from_micros(50));
    }
    Ok(())
}

/// The packets a second that some of a namespace's interfaces receive.
fn receive_rate(namespace: &Namespace, interfaces: &[&str], time: Duration) -> Result<f64> {
    namespace.with(|| {
        sleep(MARGIN);
        let (before, start) = packets_received(interfaces)?;
        sleep(time);
        let (after, end) = packets_received(interfaces)?;
        Ok((after - before) / (end - start).as_secs_f64())
    })
}

/// The sum of some counters of the calling thread's namespace, and when they were read.
fn packets_received(interfaces: &[&str]) -> Result<(f64, Instant)> {
    let table = std::fs::read_to_string("/proc/thread-self/net/dev")?;
    let now = Instant::now();

    let mut sum = 0.0;
    for name in interfaces {
        let (_, counters) = table.split_once(&format!("{name}:")).context("a link is gone")?;
        // The first counter is of bytes.
        sum += counters.split_whitespace().nth(1).context("a link is gone")?.parse::<f64>()?;
    }
    Ok((sum, now))
}
