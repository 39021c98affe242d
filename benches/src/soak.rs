//! Traffic, route churn and reconnections, for long enough to show a leak.

use std::net::IpAddr;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use fastrand::Rng;
use forces_netlink::{Path, Request, Socket};
use forces_proto::lfb::FEPO;
use forces_testbed::{End, FE_ID, Process, eventually, traffic};
use ipnet::IpNet;

use crate::family::Family;
use crate::internet::RTPROT_STATIC;
use crate::report::Report;
use crate::site::Site;

/// Routes that stay throughout.
const ROUTES: usize = 50_000;
/// Routes that come, and go again, in each round.
const FLAPPING: usize = 5000;
/// The report has a row for each of this many parts of the time.
const PARTS: usize = 10;

/// What is watched, each with the factor by which its most in the last third of the time may exceed
/// its most in the second third.
const COLUMNS: [(&str, f64); 7] = [
    ("FE MiB", 1.05),
    ("CE MiB", 1.05),
    ("FE descriptors", 1.0),
    ("CE descriptors", 1.0),
    ("prefixes", 1.0),
    ("next hops", 1.0),
    ("lookup KiB", 1.0),
];
/// A figure for each of the [`COLUMNS`].
type Sample = [f64; COLUMNS.len()];

/// Resets the connections to the port of the high-priority channel.
const RESET_RULES: &str = "table ip cut { chain in { \
    type filter hook input priority 0; tcp dport 6704 reject with tcp reset; }; }";

/// A mirrored router, whose routes lead to host 2.
struct Soak<'a> {
    site: &'a Site,
    ce: &'a Process,
    fe: &'a Process,
    netlink: Socket,
    /// The index of the mirror's interface for port 2.
    device: u32,
}

pub fn run(time: Duration, report: &mut Report) -> Result<()> {
    let site = Site::new()?;
    let [ce, fe] = site.mirrored()?;
    let netlink = site.testbed.router.with(|| Ok(Socket::open()?))?;
    let device = site.testbed.router.ifindex("fe2p2")?;
    let mut soak = Soak { site: &site, ce: &ce, fe: &fe, netlink, device };

    let mut table = Family::V4.generate(ROUTES + FLAPPING * 20, 1);
    table.retain(|prefix| !may_be_in_use(prefix));
    let mut rng = Rng::with_seed(1);
    rng.shuffle(&mut table);
    let (steady, spare) = table.split_at_mut(ROUTES);

    soak.add_routes(steady)?;
    eventually(|| traffic::ping(site.testbed.host(1), far_host()))?;

    let start = Instant::now();
    let mut samples = Ok(Vec::new());
    let (sent, arrived) =
        traffic::during(site.testbed.host(1), site.testbed.host(2), far_host(), || {
            samples = soak.rounds_until(start + time, spare, &mut rng);
        })?;
    let samples = samples?;

    let title = format!(
        "Soak: {} rounds, each with {FLAPPING} routes added and deleted and a reconnection; \
         {arrived} of {sent} frames arrived",
        samples.len()
    );
    report.table(title, &COLUMNS.map(|(name, _)| name).join(","));
    for (number, part) in (1..).zip(samples.chunks(samples.len().div_ceil(PARTS))) {
        report.row(format!("the most in part {number}"), &most(part));
    }

    ensure_nothing_grows(&samples)?;
    ensure!(arrived == sent, "frames were lost");
    Ok(())
}

fn far_host() -> IpAddr {
    End::host(2).v4().into()
}

/// Whether a prefix may cover loopback or the testbed's own addresses.
fn may_be_in_use(prefix: &IpNet) -> bool {
    matches!(prefix, IpNet::V4(net) if matches!(net.addr().octets(), [127 | 198, ..]))
}

impl Soak<'_> {
    /// Takes a sample after each round. Each round flaps a random choice of the `spare` prefixes.
    fn rounds_until(
        &mut self,
        end: Instant,
        spare: &mut [IpNet],
        rng: &mut Rng,
    ) -> Result<Vec<Sample>> {
        let site = self.site;
        let near_host = site.testbed.host(1);
        let mut samples = Vec::new();
        while Instant::now() < end {
            rng.shuffle(spare);
            let flapping = &spare[..FLAPPING];

            self.add_routes(flapping)?;
            traffic::tcp(near_host, site.testbed.host(2), far_host(), 1 << 20)?;
            traffic::ping(near_host, End::router(1).v6().into())?;
            self.force_reconnection()?;
            self.delete_routes(flapping)?;

            sleep(Duration::from_secs(1));
            samples.push(self.sample()?);
        }
        Ok(samples)
    }

    fn add_routes(&mut self, prefixes: &[IpNet]) -> Result<()> {
        let paths = [Path::new(self.device, Some(far_host()))];
        for prefix in prefixes {
            self.netlink.change(&Request::add_route(*prefix, RTPROT_STATIC, &paths))?;
        }
        Ok(())
    }

    fn delete_routes(&self, prefixes: &[IpNet]) -> Result<()> {
        let commands: String =
            prefixes.iter().map(|prefix| format!("route delete {prefix}\n")).collect();
        let file = self.site.write("batch", commands)?;
        self.site.testbed.router.ip(&format!("-batch {file}"))?;
        Ok(())
    }

    /// Ends the association, by resetting one of its connections, and waits for the next.
    fn force_reconnection(&self) -> Result<()> {
        let router = &self.site.testbed.router;
        let associations_before = self.associations();

        let file = self.site.write("cut", RESET_RULES)?;
        router.run("nft", &format!("-f {file}"))?;
        let disconnected = eventually(|| {
            let [is_master] = self.site.metrics(["forces_ce_master{ce=\"0x40000001\"}"])?;
            ensure!(is_master == 0.0, "still associated");
            Ok(())
        });
        router.run("nft", "flush ruleset")?;
        disconnected?;

        eventually(|| {
            ensure!(self.associations() > associations_before, "the FE has not come back");
            self.site.client().get(FE_ID, FEPO::CEID)?;
            Ok(())
        })?;
        self.site.await_ready()
    }

    /// How often the FE has associated.
    fn associations(&self) -> usize {
        self.fe.log().matches("associated as").count()
    }

    fn sample(&self) -> Result<Sample> {
        let [prefixes, lookup_bytes, next_hops] = self.site.metrics([
            "forces_table_rows{table=\"ipv4_prefixes\"}",
            "forces_lookup_memory_used_bytes",
            "forces_table_rows{table=\"ipv4_next_hops\"}",
        ])?;
        Ok([
            self.fe.status("RssAnon")? as f64 / 1024.0,
            self.ce.status("RssAnon")? as f64 / 1024.0,
            descriptors(self.fe)? as f64,
            descriptors(self.ce)? as f64,
            prefixes,
            next_hops,
            lookup_bytes / 1024.0,
        ])
    }
}

/// The least of several counts, since a scrape or a command holds a descriptor for a moment.
fn descriptors(process: &Process) -> Result<usize> {
    let mut least = usize::MAX;
    for _ in 0..3 {
        sleep(Duration::from_millis(20));
        least = least.min(std::fs::read_dir(format!("/proc/{}/fd", process.id()))?.count());
    }
    Ok(least)
}

/// The greatest figure in each column.
fn most(samples: &[Sample]) -> Sample {
    std::array::from_fn(|column| samples.iter().map(|sample| sample[column]).fold(0.0, f64::max))
}

fn ensure_nothing_grows(samples: &[Sample]) -> Result<()> {
    let third = samples.len() / 3;
    let middle = most(&samples[third..third * 2]);
    let last = most(&samples[third * 2..]);
    for (column, (_, allowance)) in COLUMNS.iter().enumerate() {
        ensure!(
            last[column] <= middle[column] * allowance,
            "something has grown from {middle:?} to {last:?}"
        );
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_may_grow_a_little_and_descriptors_may_not() {
        let with_last = |column: usize, figure: f64| {
            let mut samples = [[1.0; 7], [100.0; 7], [100.0; 7]];
            samples[2][column] = figure;
            ensure_nothing_grows(&samples)
        };
        assert!(with_last(0, 104.0).is_ok());
        assert!(with_last(0, 106.0).is_err());
        assert!(with_last(2, 101.0).is_err());
    }
}
