//! Full tables from one BIRD to another, into Linux, and through the mirror into the FE.

mod bird;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use forces_netlink::{Item, Listener, Request, Route, Socket};
use forces_proto::lfb::{IPv4NextHop, IPv4UcastLPM, IPv6NextHop, IPv6UcastLPM};
use forces_testbed::FE_ID;
use ipnet::IpNet;

use self::bird::Bird;
use crate::family::{self, Family};
use crate::internet;
use crate::report::Report;
use crate::site::Site;

const RTPROT_BIRD: u8 = 12;
const POLL: Duration = Duration::from_millis(20);
/// Both sides are done once neither has changed for this long. BIRD itself pauses for 3 s.
const QUIET: Duration = Duration::from_secs(5);
const TIMEOUT: Duration = Duration::from_secs(600);
const COMMAND_INTERVAL: Duration = Duration::from_millis(500);
const NETLINK_BUFFER: usize = 512 << 20;

/// One row of the report.
struct Step {
    name: &'static str,
    bird: Bird,
    /// Commands to the BIRD, each for the IPv4 and the IPv6 protocol of that name.
    commands: &'static [&'static str],
    ends_with_every_route: bool,
}

const STEPS: [Step; 3] = [
    Step {
        name: "the sessions come up",
        bird: Bird::Router,
        commands: &["enable bgp"],
        ends_with_every_route: true,
    },
    Step {
        name: "a tenth go, a tenth move",
        bird: Bird::Peer,
        commands: &["disable coming", "enable better"],
        ends_with_every_route: false,
    },
    Step {
        name: "both flap, and end as at first",
        bird: Bird::Peer,
        commands: &[
            "enable coming",
            "disable better",
            "disable coming",
            "enable better",
            "enable coming",
            "disable better",
        ],
        ends_with_every_route: true,
    },
];

/// How Linux's table has changed in one step.
struct LinuxChanges {
    count: u32,
    /// The time of the last change, from the step's start.
    last: Duration,
}

/// The gateway of each prefix.
type Gateways = BTreeMap<IpNet, Option<IpAddr>>;

pub fn run(report: &mut Report) -> Result<()> {
    let (origin, v4) = internet::table(Family::V4)?;
    let (_, v6) = internet::table(Family::V6)?;
    let total = v4.len() + v6.len();

    let site = &Site::new()?;
    let [ce, _fe] = site.mirrored()?;
    add_gateways(site)?;
    let _birds =
        [Bird::Peer.start(site, &bird::announcements(&[v4, v6])?)?, Bird::Router.start(site, "")?];

    report.table(
        format!(
            "{total} {origin} prefixes over BGP, in seconds; \
             after each step the FE's tables equal Linux's"
        ),
        "Linux done,FE done,FE later by,changes,routes",
    );
    for step in &STEPS {
        let (linux, fe_done) = step.measure(site)?;
        let routes = compare_tables(site)?;
        ensure!(routes == total || !step.ends_with_every_route, "only {routes} routes have come");

        let linux_done = linux.last.as_secs_f64();
        let fe_done = fe_done.as_secs_f64();
        let figures =
            [linux_done, fe_done, fe_done - linux_done, linux.count.into(), routes as f64];
        report.row(step.name, &figures);
    }
    let peak_kib = ce.status("VmHWM")?;
    report.row("the CE's peak memory, in MB", &[peak_kib as f64 * 1.024e-3]);

    // This frees the table now, and not in the background of the next measurement.
    site.testbed.router.ip("link set fe2p2 down")?;
    Ok(())
}

/// Gives host 2 the address of every gateway. The first is its own already.
fn add_gateways(site: &Site) -> Result<()> {
    for number in 1..internet::GATEWAYS {
        for family in family::BOTH {
            let address = internet::gateway(number, family);
            // Deprecated, so that the session keeps its own address.
            site.testbed.host(2).ip(&format!("address add {address} dev h2 preferred_lft 0"))?;
        }
    }
    Ok(())
}

impl Step {
    /// Gives the commands, and waits. Returns Linux's changes, and the time of the FE's last commit.
    fn measure(&self, site: &Site) -> Result<(LinuxChanges, Duration)> {
        let mut listener = site.testbed.router.with(|| Ok(Listener::open(NETLINK_BUFFER)?))?;
        let start = Instant::now();
        thread::scope(|scope| {
            let commander = scope.spawn(|| self.give_commands(site));
            let follower = scope.spawn(|| follow_linux(&mut listener, start));

            let mut commits = 0.0;
            let mut last_commit = Duration::ZERO;
            while !follower.is_finished() {
                let [commits_now] = site.metrics(["forces_commit_seconds_count"])?;
                if commits_now != commits {
                    commits = commits_now;
                    last_commit = start.elapsed();
                }
                thread::sleep(POLL);
            }

            commander.join().ok().context("BIRD was not told")??;
            let linux = follower.join().ok().context("the follower failed")??;
            Ok((linux, last_commit))
        })
    }

    fn give_commands(&self, site: &Site) -> Result<()> {
        for command in self.commands {
            self.bird.command(site, &format!("{command}4"))?;
            self.bird.command(site, &format!("{command}6"))?;
            thread::sleep(COMMAND_INTERVAL);
        }
        Ok(())
    }
}

/// Counts BIRD's changes to Linux's table, until they have stopped.
fn follow_linux(listener: &mut Listener, start: Instant) -> Result<LinuxChanges> {
    let mut changes = LinuxChanges { count: 0, last: Duration::ZERO };
    while changes.count == 0 || start.elapsed() < changes.last + QUIET {
        ensure!(start.elapsed() < TIMEOUT, "the routes never came");

        // Before the reading, so that Linux is never given more time than it took.
        let before = start.elapsed().saturating_sub(POLL);
        let mut may_have_more = true;
        while may_have_more {
            may_have_more = listener.receive(|_, item| {
                if matches!(item, Item::Route(Route { protocol: RTPROT_BIRD, .. })) {
                    changes.count += 1;
                    changes.last = before;
                }
            })?;
        }
        thread::sleep(POLL);
    }
    Ok(changes)
}

/// Fails unless the FE has BIRD's routes as Linux has them, and no others. Returns their number.
fn compare_tables(site: &Site) -> Result<usize> {
    let linux = routes_in_linux(site)?;
    let fe = routes_in_fe(site)?;
    ensure!(
        fe == linux,
        "the FE has {} routes and Linux {}, or they differ",
        fe.len(),
        linux.len()
    );
    Ok(fe.len())
}

/// The routes that BIRD has given to Linux.
fn routes_in_linux(site: &Site) -> Result<Gateways> {
    let mut routes = Gateways::new();
    let mut socket = site.testbed.router.with(|| Ok(Socket::open()?))?;
    for family in family::BOTH {
        socket.visit(&Request::routes(family == Family::V6), |item| {
            if let Item::Route(Route { protocol: RTPROT_BIRD, prefix, paths, .. }) = item {
                routes.insert(prefix, paths[0].gateway);
            }
        })?;
    }
    Ok(routes)
}

/// The FE's routes, without those of the testbed's links.
fn routes_in_fe(site: &Site) -> Result<Gateways> {
    let client = site.client();
    let v4_hops = client.get(FE_ID, IPv4NextHop::IPv4NextHopTable)?;
    let v6_hops = client.get(FE_ID, IPv6NextHop::IPv6NextHopTable)?;

    let mut routes = Gateways::new();
    for (_, row) in client.get(FE_ID, IPv4UcastLPM::IPv4PrefixTable)? {
        let gateway = v4_hops.get(&row.hop_selector).map(|hop| hop.address.into());
        routes.insert(IpNet::new(row.address.into(), row.length.get())?, gateway);
    }
    for (_, row) in client.get(FE_ID, IPv6UcastLPM::IPv6PrefixTable)? {
        let gateway = v6_hops.get(&row.hop_selector).map(|hop| hop.address.into());
        routes.insert(IpNet::new(row.address.into(), row.length.get())?, gateway);
    }

    let links: [IpNet; 2] = ["198.18.0.0/15".parse()?, "2001:2::/48".parse()?];
    routes.retain(|prefix, _| !links.iter().any(|links| links.contains(prefix)));
    Ok(routes)
}
