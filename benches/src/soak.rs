//! Traffic, route churn and reconnections, for long enough to show a leak.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use forces_netlink::{Path, Request, Socket};
use forces_testbed::tables::Family;
use forces_testbed::{End, Process, traffic};

use crate::report::Report;
use crate::site::Site;

const ROUTES: usize = 50_000;
/// Routes that come, and go again, in each round.
const FLAPPING: usize = 5000;
const ROWS: u32 = 10;
/// By how much the most in the last third may exceed the most in the second: memory, then the rest.
const ALLOWANCE: [f64; 7] = [1.05, 1.05, 1.0, 1.0, 1.0, 1.0, 1.0];

fn descriptors(process: &Process) -> Result<f64> {
    // The least of several, since a scrape or a command holds one for a moment.
    let count = |_| {
        std::thread::sleep(Duration::from_millis(20));
        Ok(std::fs::read_dir(format!("/proc/{}/fd", process.id()))?.count())
    };
    Ok((0..3).map(count).collect::<Result<Vec<_>>>()?.into_iter().min().unwrap_or(0) as f64)
}

/// Ends the association, by resetting one of its connections.
fn cut(site: &Site, fe: &Process) -> Result<()> {
    let (router, associations) =
        (&site.testbed.router, || fe.log().matches("associated as").count());
    let (before, rules) = (
        associations(),
        "table ip cut { chain in { type filter hook input priority 0; tcp dport 6704 reject with tcp reset; }; }",
    );
    router.run("nft", &format!("-f {}", site.write("cut", rules)?))?;
    let away = forces_testbed::eventually(|| {
        site.metrics(["forces_ce_master{ce=\"0x40000001\"}"]).and_then(|[master]| {
            (master == 0.0).then_some(()).ok_or(anyhow::anyhow!("still associated"))
        })
    });
    router.run("nft", "flush ruleset").and(away)?;
    forces_testbed::eventually(|| {
        ensure!(associations() > before, "the FE has not come back");
        site.client().get(forces_testbed::FE_ID, forces_proto::lfb::FEPO::CEID)?;
        Ok(())
    })?;
    site.await_ready()
}

pub fn run(time: Duration, report: &mut Report) -> Result<()> {
    let site = Site::new()?;
    let [ce, fe] = site.mirrored()?;
    let (router, left, far) =
        (&site.testbed.router, site.testbed.host(1), End::host(2).v4().into());
    let (mut socket, device) = (router.with(|| Ok(Socket::open()?))?, router.ifindex("fe2p2")?);
    let mut table = Family::V4.generate(ROUTES + FLAPPING * 20, 1);
    table.retain(|prefix| !matches!(prefix.addr(), std::net::IpAddr::V4(address) if [127, 198].contains(&address.octets()[0])));
    let mut rng = fastrand::Rng::with_seed(1);
    rng.shuffle(&mut table);
    let (steady, spare) = table.split_at_mut(ROUTES);
    let mut add = |prefixes: &[ipnet::IpNet]| {
        prefixes.iter().try_for_each(|prefix| {
            socket.change(&Request::add_route(*prefix, 4, &[Path::new(device, Some(far))]))
        })
    };
    add(steady)?;
    forces_testbed::eventually(|| traffic::ping(left, far))?;
    let (start, mut samples, mut result, rows) =
        (Instant::now(), Vec::new(), Ok(()), "forces_table_rows{table=\"ipv4_prefixes\"}");
    let mut round = || {
        rng.shuffle(spare);
        add(&spare[..FLAPPING])?;
        traffic::tcp(left, site.testbed.host(2), far, 1 << 20)?;
        traffic::ping(left, End::router(1).v6().into())?;
        cut(&site, &fe)?;
        let deletions: String =
            spare[..FLAPPING].iter().map(|prefix| format!("route delete {prefix}\n")).collect();
        router.ip(&format!("-batch {}", site.write("batch", deletions)?))?;
        std::thread::sleep(Duration::from_secs(1));
        let [rows, bytes, hops] = site.metrics([
            rows,
            "forces_lookup_memory_used_bytes",
            "forces_table_rows{table=\"ipv4_next_hops\"}",
        ])?;
        let [ours, theirs] =
            [fe.status("RssAnon")?, ce.status("RssAnon")?].map(|kib| kib as f64 / 1024.0);
        anyhow::Ok([ours, theirs, descriptors(&fe)?, descriptors(&ce)?, rows, hops, bytes / 1024.0])
    };
    let (sent, arrived) = traffic::during(left, site.testbed.host(2), far, || {
        while start.elapsed() < time && result.is_ok() {
            result = round().map(|sample| samples.push(sample));
        }
    })?;
    result?;
    let title = format!(
        "Soak: {} rounds, each with {FLAPPING} routes added and deleted and a reconnection; {arrived} of {sent} frames arrived",
        samples.len()
    );
    report
        .table(title, "FE MiB,CE MiB,FE descriptors,CE descriptors,prefixes,next hops,lookup KiB");
    let most = |samples: &[[f64; 7]]| {
        std::array::from_fn::<_, 7, _>(|which| {
            samples.iter().map(|sample| sample[which]).fold(0.0, f64::max)
        })
    };
    for (tenth, part) in (1..).zip(samples.chunks(samples.len().div_ceil(ROWS as usize))) {
        report.row(format!("the most in part {tenth}"), &most(part));
    }
    let third = samples.len() / 3;
    let (middle, last) = (most(&samples[third..third * 2]), most(&samples[third * 2..]));
    ensure!(
        (0..7).all(|which| last[which] <= middle[which] * ALLOWANCE[which]),
        "something has grown from {middle:?} to {last:?}"
    );
    ensure!(arrived == sent, "frames were lost");
    Ok(())
}
