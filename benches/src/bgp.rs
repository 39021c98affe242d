//! Full tables from one BIRD to another, into Linux, and through the mirror into the FE.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::net::IpAddr;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use forces_netlink::{Item, Request, Route, Socket};
use forces_proto::lfb::{IPv4NextHop, IPv4UcastLPM, IPv6NextHop, IPv6UcastLPM};
use forces_testbed::tables::Family;
use forces_testbed::{FE_ID, Process};
use ipnet::IpNet;

use crate::internet;
use crate::report::Report;
use crate::site::Site;

/// One route in this many comes and goes, and as many others change their gateway.
const CHURNING: usize = 10;
const PROTOCOL_BIRD: u8 = 12;
const POLL: Duration = Duration::from_millis(20);
/// Both sides are done once neither has changed for this long. BIRD itself pauses for 3 s.
const QUIET: Duration = Duration::from_secs(5);

fn bird(site: &Site, (own, peer): (u8, u8), rest: &str) -> Result<Process> {
    let mut text = format!(
        "router id 198.18.2.{own}; log stderr {{ error, fatal }}; protocol device {{ }}\n{rest}"
    );
    for (family, net) in [(4, "198.18.2."), (6, "2001:2:0:2::")] {
        let kernel = if own == 1 {
            format!("protocol kernel {{ scan time 3600; ipv{family} {{ export all; }}; }}")
        } else {
            String::new()
        };
        let session = format!(
            "local {net}{own} as 6450{own}; neighbor {net}{peer} as 6450{peer}; connect delay time 1; disabled {};",
            if own == 1 { "yes" } else { "no" }
        );
        writeln!(
            text,
            "{kernel} protocol bgp bgp{family} {{ {session} ipv{family} {{ import all; export all; }}; }}"
        )?;
    }
    let (name, namespace) =
        (format!("bird{own}"), if own == 1 { &site.testbed.router } else { site.testbed.host(2) });
    let bird = site.spawn(
        namespace,
        &name,
        Command::new("/usr/sbin/bird").args([
            "-f",
            "-c",
            &site.write(&name, text)?,
            "-s",
            &format!("{name}.ctl"),
        ]),
    )?;
    forces_testbed::eventually(|| order(site, own, "show status"))
        .with_context(|| bird.log())
        .map(|()| bird)
}

fn order(site: &Site, bird: u8, command: &str) -> Result<()> {
    site.testbed
        .router
        .run(
            "/usr/sbin/birdc",
            &format!("-s {}/bird{bird}.ctl {command}", site.folder.path().display()),
        )
        .map(drop)
}

/// Static protocols: `steady` has every route but those that `coming` has, and `better` outranks it.
fn announcements(tables: &[Vec<IpNet>; 2]) -> Result<String> {
    let mut text = String::new();
    for (table, family) in tables.iter().zip([4, 6]) {
        for (name, preference, shift) in
            [("steady", 100, 0), ("coming", 100, 0), ("better", 200, 1)]
        {
            writeln!(
                text,
                "protocol static {name}{family} {{ disabled {}; ipv{family} {{ preference {preference}; }};",
                if shift == 1 { "yes" } else { "no" }
            )?;
            let has = |row: usize| {
                matches!((name, row % CHURNING), ("steady", 1..) | ("coming", 0) | ("better", 1))
            };
            for (row, prefix) in table.iter().enumerate().filter(|(row, _)| has(*row)) {
                writeln!(
                    text,
                    "route {prefix} via {};",
                    internet::gateway(
                        (internet::gateway_of(row) + shift) % internet::GATEWAYS,
                        family == 6
                    )
                )?;
            }
            text += "}\n";
        }
    }
    Ok(text)
}

/// Gives the order, and waits. Returns the seconds until Linux's last change and until the FE's, and
/// how many changes Linux has made.
fn settle(site: &Site, order: impl FnOnce() -> Result<()> + Send) -> Result<[f64; 3]> {
    let mut listener =
        site.testbed.router.with(|| Ok(forces_netlink::Listener::open(512 << 20)?))?;
    let (start, mut linux, mut changes) = (Instant::now(), Duration::ZERO, 0_u32);
    let (mut fe, mut commits) = (Duration::ZERO, 0.0);
    std::thread::scope(|scope| {
        let ordered = scope.spawn(order);
        let follower = scope.spawn(|| {
            while changes == 0 || start.elapsed() < linux + QUIET {
                ensure!(start.elapsed().as_secs() < 600, "the routes never came");
                // Before the reading, so that Linux is never given more time than it took.
                let before = start.elapsed().saturating_sub(POLL);
                while listener.receive(|_, item| {
                    if matches!(item, Item::Route(Route { protocol: PROTOCOL_BIRD, .. })) {
                        (linux, changes) = (before, changes + 1);
                    }
                })? {}
                std::thread::sleep(POLL);
            }
            Ok(())
        });
        while !follower.is_finished() {
            let [now] = site.metrics(["forces_commit_seconds_count"])?;
            if std::mem::replace(&mut commits, now) != now {
                fe = start.elapsed();
            }
            std::thread::sleep(POLL);
        }
        ordered
            .join()
            .ok()
            .context("BIRD was not told")?
            .and(follower.join().ok().context("the follower failed")?)
    })?;
    Ok([linux.as_secs_f64(), fe.as_secs_f64(), changes.into()])
}

/// Fails unless the FE has BIRD's routes as Linux has them, and no others. Returns their number.
fn compare(site: &Site) -> Result<usize> {
    let (mut linux, mut socket) =
        (BTreeMap::new(), site.testbed.router.with(|| Ok(Socket::open()?))?);
    for v6 in [false, true] {
        socket.visit(&Request::routes(v6), |item| {
            if let Item::Route(Route { protocol: PROTOCOL_BIRD, prefix, paths, .. }) = item {
                linux.insert(prefix, paths[0].gateway);
            }
        })?;
    }
    let (client, mut fe) = (site.client(), BTreeMap::new());
    let hops = (
        client.get(FE_ID, IPv4NextHop::IPv4NextHopTable)?,
        client.get(FE_ID, IPv6NextHop::IPv6NextHopTable)?,
    );
    for (_, row) in client.get(FE_ID, IPv4UcastLPM::IPv4PrefixTable)? {
        fe.insert(
            IpNet::new(row.address.into(), row.length.get())?,
            hops.0.get(&row.hop_selector).map(|hop| IpAddr::from(hop.address)),
        );
    }
    for (_, row) in client.get(FE_ID, IPv6UcastLPM::IPv6PrefixTable)? {
        fe.insert(
            IpNet::new(row.address.into(), row.length.get())?,
            hops.1.get(&row.hop_selector).map(|hop| hop.address.into()),
        );
    }
    let links: [IpNet; 2] = ["198.18.0.0/15".parse()?, "2001:2::/48".parse()?];
    fe.retain(|prefix, _| !links.iter().any(|links| links.contains(prefix)));
    ensure!(
        fe == linux,
        "the FE has {} routes and Linux {}, or they differ",
        fe.len(),
        linux.len()
    );
    Ok(fe.len())
}

pub fn run(report: &mut Report) -> Result<()> {
    let [(origin, v4), (_, v6)] = [internet::table(Family::V4)?, internet::table(Family::V6)?];
    let (site, total) = (&Site::new()?, v4.len() + v6.len());
    let [ce, _fe] = site.mirrored()?;
    for address in (1..internet::GATEWAYS)
        .flat_map(|number| [false, true].map(|v6| internet::gateway(number, v6)))
    {
        // Deprecated, so that the session keeps its own address.
        site.testbed.host(2).ip(&format!("address add {address} dev h2 preferred_lft 0"))?;
    }
    let _birds = [bird(site, (2, 1), &announcements(&[v4, v6])?)?, bird(site, (1, 2), "")?];
    report.table(format!("{total} {origin} prefixes over BGP, in seconds; after each step the FE's tables equal Linux's"), "Linux done,FE done,FE later by,changes,routes");
    let steps: [(&str, &[(u8, &str)]); 3] = [
        ("the sessions come up", &[(1, "enable bgp")]),
        ("a tenth go, a tenth move", &[(2, "disable coming"), (2, "enable better")]),
        (
            "both flap, and end as at first",
            &[
                (2, "enable coming"),
                (2, "disable better"),
                (2, "disable coming"),
                (2, "enable better"),
                (2, "enable coming"),
                (2, "disable better"),
            ],
        ),
    ];
    for (name, orders) in steps {
        let give = || {
            orders.iter().try_for_each(|(bird, command)| {
                [4, 6]
                    .iter()
                    .try_for_each(|family| order(site, *bird, &format!("{command}{family}")))?;
                std::thread::sleep(Duration::from_millis(500));
                Ok(())
            })
        };
        let ([linux, fe, changes], routes) = (settle(site, give)?, compare(site)?);
        ensure!(routes == total || name.contains("tenth"), "only {routes} routes have come");
        report.row(name, &[linux, fe, fe - linux, changes, routes as f64]);
    }
    report.row("the CE's peak memory, in MB", &[ce.status("VmHWM")? as f64 * 1.024e-3]);
    // This frees the table now, and not in the background of the next measurement.
    site.testbed.router.ip("link set fe2p2 down").map(drop)
}
