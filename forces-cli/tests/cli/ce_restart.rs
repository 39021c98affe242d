//! A mirror's CE restarts, and Linux does not notice.

use std::process::Command;
use std::time::Duration;

use anyhow::ensure;
use forces_testbed::{Namespace, Process, eventually, traffic};
use nix::sys::signal::{Signal, kill};
use serde_json::Value as Json;

use crate::lab::{CONTINUE, Lab, ce_file, fe_file};
use crate::routing::{self, BIRD_ROUTES, FRR_LOOPBACK, bird, frr, hide, services};
use crate::taps::{await_link, sysctl};

/// Longer than Linux takes to announce a lost carrier.
const ABSENCE: Duration = Duration::from_millis(1500);

fn stop(process: &mut Process, signal: Signal) {
    process.signal(signal).and_then(|()| process.wait()).unwrap();
}

/// Each device's settings, and how often its carrier has changed.
fn devices(namespace: &Namespace) -> Vec<String> {
    let links: Json = serde_json::from_str(&namespace.ip("-j -s -s link").unwrap()).unwrap();
    let mut devices = Vec::new();
    for link in links.as_array().unwrap() {
        let settings = ["ifindex", "ifname", "address", "mtu", "master"].map(|key| &link[key]);
        let is_up = link["flags"].as_array().unwrap().contains(&"UP".into());
        let changes = link["stats64"]["tx"]["carrier_changes"].as_u64().unwrap();
        devices.push(format!("{settings:?} {is_up} {changes}"));
    }
    devices
}

/// Restarts the CE by each signal, under traffic of both families by the routes that a daemon has
/// learnt. `sessions` describes the daemon's sessions in words that change if one falls.
fn assert_invisible(lab: &Lab, ce: &mut Process, sessions: impl Fn() -> Vec<String>) {
    let [near, far] = [1, 2].map(|port| lab.testbed.host(port));
    let [ipv4, ipv6] = services();
    for service in [ipv4, ipv6] {
        eventually(|| traffic::ping(near, service)).unwrap();
    }
    let sessions_before = sessions();
    assert_eq!(sessions_before.len(), 2, "{sessions_before:?}");
    let devices_before = devices(&lab.testbed.router);

    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let restart = || {
            stop(ce, signal);
            std::thread::sleep(ABSENCE);
            *ce = lab.mirroring_ce(CONTINUE);
            lab.ok("wait");
            // Linux is on the link again, and some traffic meets the new CE's tables.
            traffic::ping(&lab.testbed.router, ipv4).unwrap();
        };
        let mut ipv6_counts = (0, 0);
        let both = || ipv6_counts = traffic::during(near, far, ipv6, restart).unwrap();
        let ipv4_counts = traffic::during(near, far, ipv4, both).unwrap();
        for (family, (sent, arrived)) in [("IPv4", ipv4_counts), ("IPv6", ipv6_counts)] {
            println!("{signal}, {family}: {arrived} of {sent} frames arrived");
            assert!(sent > 100 && arrived == sent);
        }
    }
    assert_eq!(sessions(), sessions_before);
    assert_eq!(devices(&lab.testbed.router), devices_before);
}

#[test]
#[ignore = "needs root"]
fn a_restart_under_bird_loses_no_frame_and_no_bgp_session() {
    let (lab, [mut ce, _fe]) = routing::lab();
    let _birds = [
        bird(&lab, &lab.testbed.router, (1, 2), ""),
        bird(&lab, lab.testbed.host(2), (2, 1), BIRD_ROUTES),
    ];
    lab.shows("show routes", "198.18.100.0/24");
    lab.shows("show routes", "2001:db8::/32");
    // A new session would have a new TCP port.
    assert_invisible(&lab, &mut ce, || {
        let filter = "-Htn state established ( sport = :179 or dport = :179 )";
        let sockets = lab.testbed.router.run("ss", filter).unwrap();
        sockets.lines().map(|line| line.split_whitespace().skip(2).collect()).collect()
    });
}

#[test]
#[ignore = "needs root"]
fn a_restart_under_frr_loses_no_frame_and_no_ospf_adjacency() {
    hide(&["/run", "/var/tmp"]);
    let (lab, [mut ce, _fe]) = routing::lab();
    let _router = frr(&lab, &lab.testbed.router, (1, "fe2p2"), "", &[]);
    let _host = frr(&lab, lab.testbed.host(2), (2, "h2"), FRR_LOOPBACK, &[]);
    lab.shows("show routes", "198.18.100.1/32");
    lab.shows("show routes", "2001:db8::1/128");
    // A new adjacency would have a new sequence number or more changes of state.
    assert_invisible(&lab, &mut ce, || {
        let mut vtysh = Command::new("vtysh");
        vtysh.args(["-N", "1", "-c", "show ip ospf neighbor detail"]);
        vtysh.args(["-c", "show ipv6 ospf6 neighbor detail"]);
        let shown = String::from_utf8(vtysh.output().unwrap().stdout).unwrap();
        let is_telling = |line: &&str| line.contains("state changes") || line.contains("SeqNum");
        shown.lines().filter(is_telling).map(String::from).collect()
    });
}

/// With a holder nothing changes at all. Without one, only the carriers do.
#[test]
#[ignore = "needs root"]
fn a_restart_keeps_what_the_operator_has_done() {
    for keys in [CONTINUE, ""] {
        let lab = Lab::new(&[0, 1, 1, 1]);
        let own = Namespace::new().unwrap();
        let keys = format!("{keys}\nnamespace = '{}'", own.path());
        let mut ce = lab.mirroring_ce(&keys);
        let _fe = lab.start("fe", &fe_file(2, &[1, 2, 3, 4], &[1]));
        lab.ok("wait");
        assert_eq!(sysctl(&own, "ipv4/ip_forward"), "1");
        assert_eq!(sysctl(&own, "ipv4/conf/fe2p1/accept_redirects"), "0");

        // The first device takes the name of the second.
        for change in [
            "set fe2p1 down",
            "set fe2p2 down",
            "set fe2p2 name idle",
            "set fe2p1 name fe2p2 address 02:00:00:00:00:77 mtu 1400",
            "set fe2p2 up",
            "add link fe2p2 name upper type macvlan",
            "add name bridge0 type bridge",
            "set fe2p3 master bridge0",
        ] {
            own.ip(&format!("link {change}")).unwrap();
        }
        let sysctls = [
            "ipv4/ip_forward",
            "ipv6/conf/all/forwarding",
            "ipv4/conf/fe2p2/arp_evict_nocarrier",
            "ipv4/conf/fe2p2/ignore_routes_with_linkdown",
        ];
        for name in sysctls {
            own.sysctl(name, "0").unwrap();
        }
        stop(&mut ce, Signal::SIGKILL);
        own.ip("link delete fe2p4").unwrap();
        let before = devices(&own);

        let _ce = lab.mirroring_ce(&keys);
        lab.ok("wait");
        let mut after = devices(&own);
        assert!(after.pop().unwrap().contains("fe2p4"));
        if keys.contains(CONTINUE) {
            assert_eq!(after, before);
        }
        assert_eq!(after.len(), before.len());
        for (after, before) in after.iter().zip(&before) {
            assert_eq!(after.rsplit_once(' ').unwrap().0, before.rsplit_once(' ').unwrap().0);
        }
        assert_eq!(sysctls.map(|name| sysctl(&own, name)), ["0"; 4]);
        await_link(&own, "fe2p2", "LOWER_UP");
        lab.shows("show ports", "02:00:00:00:00:77  1400  up");
    }
}

fn await_no_holder(namespace: &Namespace) {
    let ended = eventually(|| {
        ensure!(namespace.holders().is_empty(), "a holder is left");
        Ok(())
    });
    ended.unwrap();
}

#[test]
#[ignore = "needs root"]
fn the_carriers_fall_when_the_fe_stops_forwarding() {
    let keys = format!("{CONTINUE}\nfailover_timeout = '3s'");
    let lab = Lab::new(&[0, 1]);
    let router = &lab.testbed.router;
    let [mut ce, fe] = lab.mirrored_with(&keys, &fe_file(2, &[1, 2], &[1]));

    // No CE returns.
    assert_eq!(router.holders().len(), 1);
    stop(&mut ce, Signal::SIGKILL);
    await_no_holder(router);
    await_link(router, "fe2p1", "NO-CARRIER");
    ce = lab.mirroring_ce(&keys);
    lab.ok("wait");
    await_link(router, "fe2p1", "LOWER_UP");

    // A CE returns, but no FE.
    stop(&mut ce, Signal::SIGKILL);
    drop(fe);
    let ce = lab.mirroring_ce(&keys);
    ce.said("has not associated in time").unwrap();
    await_link(router, "fe2p1", "NO-CARRIER");
}

#[test]
#[ignore = "needs root"]
fn a_holder_serves_one_ce_is_replaced_if_it_dies_and_ends_with_its_devices() {
    let lab = Lab::new(&[0, 1]);
    let router = &lab.testbed.router;
    let [mut ce, _fe] = lab.mirrored_with(CONTINUE, &fe_file(2, &[1, 2], &[1]));
    let [holder] = router.holders()[..] else { panic!("there is not one holder") };
    let second = lab.start("ce", &ce_file(2, "[[fe]]\nid = 2\nmirror = true"));
    second.said("another CE has the devices").unwrap();
    drop(second);

    kill(holder, Signal::SIGTERM).unwrap();
    ce.said("is started again").unwrap();
    let replaced = eventually(|| {
        let mut files = Vec::new();
        for holder in router.holders().into_iter().filter(|new| *new != holder) {
            for entry in std::fs::read_dir(format!("/proc/{holder}/fd"))? {
                let file = std::fs::read_link(entry?.path())?.display().to_string();
                files.push(file.split(':').next().unwrap().to_owned());
            }
        }
        files.sort();
        let expected = [&["/dev/net/tun"; 2][..], &["/dev/null"; 3], &["socket"; 2]].concat();
        ensure!(files == expected, "{files:?}");
        Ok(())
    });
    replaced.unwrap();

    stop(&mut ce, Signal::SIGTERM);
    await_link(router, "fe2p1", "LOWER_UP");
    lab.ip("link delete fe2p1");
    lab.ip("link delete fe2p2");
    await_no_holder(router);
}

#[test]
#[ignore = "needs root"]
fn a_holder_that_cannot_start_is_reported_and_tried_again() {
    use nix::sys::socket::{AddressFamily, SockFlag, SockType, UnixAddr, bind, socket};

    let lab = Lab::new(&[0, 1]);
    let router = &lab.testbed.router;
    let obstacle = router.with(|| {
        let fd = socket(AddressFamily::Unix, SockType::SeqPacket, SockFlag::SOCK_CLOEXEC, None)?;
        bind(std::os::fd::AsRawFd::as_raw_fd(&fd), &UnixAddr::new_abstract(b"forces/holder/fe2")?)?;
        Ok(fd)
    });
    let _both = lab.mirrored_with(CONTINUE, &fe_file(2, &[1, 2], &[1]));
    lab.shows("show fes", "cannot use the holder at @forces/holder/fe2");

    drop(obstacle.unwrap());
    let cleared = eventually(|| {
        ensure!(!lab.ok("show fes").contains("holder") && router.holders().len() == 1);
        Ok(())
    });
    cleared.unwrap();
}
