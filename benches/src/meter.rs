//! A meter's accuracy: paced senders offer twice its rate, and the receiving host counts.

use std::net::{Ipv4Addr, UdpSocket};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use forces_proto::lfb::{Meter, Rule};
use forces_testbed::{End, Namespace, Tap, Testbed, packet};

use crate::contender::Running;
use crate::napi;
use crate::report::{Report, spread};

const PACKET_SIZE: u64 = 1000;
const PACKETS_PER_SECOND: u64 = 100_000;
/// Fifty milliseconds of tokens.
const BURST: u32 = (PACKET_SIZE * PACKETS_PER_SECOND / 20) as u32;
/// Enough to spend the burst.
const MARGIN: Duration = Duration::from_millis(300);

/// veth runs the XDP program on the CPU that sends.
fn offer(testbed: &Testbed, port: u8, core: usize, rate: f64, time: Duration) -> Result<()> {
    let tap = Tap::open(testbed, port, 0)?;
    napi::pin(0, core)?;
    let frame = packet::udp(port, End::host(3).v4().into(), &[0; PACKET_SIZE as usize - 28]);
    let (start, mut sent) = (Instant::now(), 0);
    while start.elapsed() < time {
        let due = (start.elapsed().as_secs_f64() * rate) as u64;
        (sent..due).try_for_each(|_| tap.send(&frame))?;
        sent = due;
        sleep(Duration::from_micros(50));
    }
    Ok(())
}

/// The packets a second that some of a namespace's interfaces receive.
fn rate(namespace: &Namespace, interfaces: &[&str], time: Duration) -> Result<f64> {
    let read = || {
        let table = std::fs::read_to_string("/proc/thread-self/net/dev")?;
        let now = Instant::now();
        let packets = |name: &&str| {
            table.split_once(&format!("{name}:"))?.1.split_whitespace().nth(1)?.parse::<f64>().ok()
        };
        anyhow::Ok((
            interfaces.iter().map(packets).sum::<Option<f64>>().context("a link is gone")?,
            now,
        ))
    };
    namespace.with(|| {
        sleep(MARGIN);
        let (before, start) = read()?;
        sleep(time);
        let (after, end) = read()?;
        Ok((after - before) / (end - start).as_secs_f64())
    })
}

pub fn run(repeats: u32, time: Duration, report: &mut Report) -> Result<()> {
    let running = Running::forces(Testbed::new(&[0, 0, 1])?, |router| {
        let meter = router.add_meter(Meter::policer(PACKET_SIZE * PACKETS_PER_SECOND, BURST))?;
        Ok(router.add_rule(Rule { meter, ..Rule::default() }, None)?)
    })?;
    let (testbed, cores, configured) =
        (running.testbed(), napi::cores()?, PACKETS_PER_SECOND as f64);
    let _sink =
        testbed.host(3).with(|| Ok(UdpSocket::bind((Ipv4Addr::UNSPECIFIED, packet::PORT))?))?;
    let measure = |cpus: u8| {
        scope(|scope| {
            let each = configured * 2.0 / f64::from(cpus);
            let send = |(port, core)| {
                scope.spawn(move || offer(testbed, port, core, each, time + MARGIN * 2))
            };
            let senders: Vec<_> = (1..=cpus).zip(cores).map(send).collect();
            let offered = scope.spawn(|| rate(&testbed.router, &["p1", "p2"], time));
            let delivered = rate(testbed.host(3), &["h3"], time)?;
            senders
                .into_iter()
                .try_for_each(|sender| sender.join().ok().context("a sender failed")?)?;
            Ok([offered.join().ok().context("a reader failed")??, delivered]
                .map(|rate| rate / configured))
        })
    };
    let megabits = PACKET_SIZE * PACKETS_PER_SECOND / 125_000;
    report.table(
        format!("Meter, {megabits} Mbit/s, {PACKET_SIZE}-byte packets, as multiples of its rate"),
        "offered,delivered,least,most",
    );
    for cpus in [1, 2] {
        let samples = (0..repeats).map(|_| measure(cpus)).collect::<Result<Vec<_>>>()?;
        let [[_, offered, _], [least, delivered, most]] =
            [0, 1].map(|which| spread(samples.iter().map(|sample| sample[which])));
        report.row(format!("from {cpus} CPUs"), &[offered, delivered, least, most]);
    }
    Ok(())
}
