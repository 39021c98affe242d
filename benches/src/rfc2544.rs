//! The throughput search, on links and addresses that the user names. There are no defaults for those.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use forces_proto::model::Mac;
use forces_testbed::generator::{Generator, Path, search};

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
    let Arguments { send, receive, router_mac, source, destination, most, sizes, seconds, pktgen } =
        arguments;
    let path = Path {
        send: send.clone(),
        receive: receive.clone(),
        router: *router_mac,
        source: *source,
        destination: *destination,
    };
    let generator = if *pktgen { Generator::Pktgen } else { Generator::Socket };
    report.table(
        "Throughput without loss (RFC 2544 section 26.1), and latency at that rate in microseconds",
        "frames/s,Mbit/s,p50,p99,p99.9",
    );
    for size in sizes {
        let (best, lost) = search(*most, |rate| {
            generator.trial(&path, (*size).into(), rate, Duration::from_secs(*seconds))
        })?;
        let rate = best.as_ref().map_or(0.0, |trial| trial.rate);
        let latency = best.iter().filter(|trial| !trial.nanos.is_empty()).flat_map(|trial| {
            [0.5, 0.99, 0.999].map(|quantile| trial.nanos.value_at_quantile(quantile) as f64 / 1e3)
        });
        let figures: Vec<_> =
            [rate, rate * f64::from(size + 20) * 8e-6].into_iter().chain(latency).collect();
        report.row(
            format!("{size} bytes{}", if lost { "" } else { ", or more: none lost" }),
            &figures,
        );
    }
    Ok(())
}
