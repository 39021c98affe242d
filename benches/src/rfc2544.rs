//! The throughput search, on links and addresses that the user names. There are no defaults for those.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use forces_proto::model::Mac;
use forces_testbed::generator::{Generator, Path, search};

use crate::compare::FRAME_OVERHEAD;
use crate::report::Report;

#[derive(Args)]
pub struct Arguments {
    /// This host's interface that leads to the router.
    #[arg(long)]
    send: String,
    /// This host's interface to which the router forwards.
    #[arg(long)]
    receive: String,
    /// The address of the router's port on the first link.
    #[arg(long)]
    router_mac: Mac,
    /// An address of yours on the first link.
    #[arg(long)]
    source: IpAddr,
    /// An address of yours that the router forwards to the second.
    #[arg(long)]
    destination: IpAddr,
    /// The highest rate to try, in frames a second.
    #[arg(long, value_parser = clap::value_parser!(u64).range(100..=200_000_000))]
    most: u64,
    /// Frame sizes, with the check sequence.
    #[arg(long, value_delimiter = ',', default_value = "64,128,256,512,1024,1280,1518", value_parser = clap::value_parser!(u16).range(64..=9022))]
    sizes: Vec<u16>,
    /// Seconds for each trial.
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
    /// Send with the kernel's pktgen, which is faster, and gives no latency.
    #[arg(long)]
    pktgen: bool,
}

pub fn run(arguments: &Arguments, report: &mut Report) -> Result<()> {
    let path = Path {
        send: arguments.send.clone(),
        receive: arguments.receive.clone(),
        router: arguments.router_mac,
        source: arguments.source,
        destination: arguments.destination,
    };
    let generator = if arguments.pktgen { Generator::Pktgen } else { Generator::Socket };
    let time = Duration::from_secs(arguments.seconds);

    report.table(
        "Throughput without loss (RFC 2544 section 26.1), and latency at that rate in microseconds",
        "frames/s,Mbit/s,p50,p99,p99.9",
    );
    for &size in &arguments.sizes {
        let (best, lost) =
            search(arguments.most, |rate| generator.trial(&path, size.into(), rate, time))?;

        let rate = best.as_ref().map_or(0.0, |trial| trial.rate);
        let megabits = rate * f64::from(size + FRAME_OVERHEAD) * 8e-6;
        let mut figures = vec![rate, megabits];
        if let Some(trial) = best
            && !trial.nanos.is_empty()
        {
            for quantile in [0.5, 0.99, 0.999] {
                figures.push(trial.nanos.value_at_quantile(quantile) as f64 / 1e3);
            }
        }

        let remark = if lost { "" } else { ", or more: none lost" };
        report.row(format!("{size} bytes{remark}"), &figures);
    }
    Ok(())
}
