//! nftables has rules that the FE forwards past: the mirror says so, or leaves the traffic to Linux.

use anyhow::ensure;
use forces_testbed::{End, eventually};

use crate::fates::{
    FAR, Fate, Observer, datagram, linux_router, linux_router_with, route_far_by, split_router_with,
};
use crate::frames::Datagram;
use crate::interfaces::metrics;
use crate::lab::{Lab, SMALL};

const MASQUERADE: &str = "type nat hook postrouting priority srcnat; oifname fe1p2 masquerade";
const FILTER: &str = "type filter hook forward priority filter; udp dport 23 drop";
const MARK: &str = "type filter hook prerouting priority mangle; udp dport 53 meta mark set 7";

fn add_chain(lab: &Lab, name: &str, body: &str) {
    lab.write("rules.nft", &format!("table inet site {{\nchain {name} {{\n{body}\n}}\n}}\n"));
    lab.testbed.router.run("nft", &format!("-f {}", lab.path("rules.nft").display())).unwrap();
}

fn delete_chains(lab: &Lab) {
    lab.testbed.router.run("nft", "delete table inet site").unwrap();
}

/// Sends marked packets by host 3, and others by host 2.
fn route_by_mark(lab: &Lab) {
    route_far_by(lab, 2);
    lab.ip("route add default via 198.18.3.2 table 7");
    lab.ip("rule add fwmark 7 table 7");
}

/// Waits until the metrics count this many open differences of netfilter, and this many acknowledged.
#[track_caller]
fn assert_metrics(lab: &Lab, open: u32, acknowledged: u32) {
    let outcome = eventually(|| {
        let page = metrics(lab);
        for (label, count) in [(false, open), (true, acknowledged)] {
            let labels = format!(r#"kind="netfilter",acknowledged="{label}""#);
            let sample = format!("forces_mirror_differences{{{labels}}} {count}");
            ensure!(page.lines().any(|line| line == sample), "no {sample} in\n{page}");
        }
        Ok(())
    });
    outcome.unwrap();
}

fn doctor(lab: &Lab) -> String {
    String::from_utf8(lab.output("doctor").stdout).unwrap()
}

#[test]
#[ignore = "needs root"]
fn a_rule_for_transit_shows_in_the_state_the_log_the_doctor_and_a_metric_until_it_goes() {
    let (lab, router) = linux_router();
    let observer = Observer::new(&lab);
    route_by_mark(&lab);
    for (name, body) in [("hiding", MASQUERADE), ("guarding", FILTER), ("marking", MARK)] {
        lab.reaches_state("ready");
        add_chain(&lab, name, body);
        let difference = lab.reaches_state("differs")["differences"][0].take();
        assert_eq!(difference["kind"], "netfilter");
        assert_eq!(difference["acknowledged"], false);
        let summary = difference["summary"].as_str().unwrap();
        assert!(summary.contains(name), "{summary}");
        lab.shows("show fes", summary);
        router.said(summary).unwrap();
        assert!(doctor(&lab).contains(summary), "{}", doctor(&lab));
        assert_metrics(&lab, 1, 0);
        observer.expect(&datagram(FAR[0]).frame(), Fate::Xdp(2));

        delete_chains(&lab);
        assert_eq!(lab.reaches_state("ready")["differences"], serde_json::json!([]));
        assert!(!doctor(&lab).contains(summary));
        assert_metrics(&lab, 0, 0);
        let logged = eventually(|| {
            let lines = router.log().matches(summary).count();
            ensure!(lines == 2, "its coming and its going have {lines} lines");
            Ok(())
        });
        logged.unwrap();
    }
}

fn assert_acknowledged(lab: &Lab) {
    let observer = Observer::new(lab);
    route_far_by(lab, 2);
    add_chain(lab, "guarding", FILTER);
    assert_metrics(lab, 0, 1);
    lab.shows("show fes", "guarding");
    let row = lab.json("show fes")[0].take();
    assert_eq!(row["state"], "ready");
    assert_eq!(row["differences"][0]["acknowledged"], true);
    observer.expect(&Datagram { ports: [4000, 23], ..datagram(FAR[0]) }.frame(), Fate::Xdp(2));
}

#[test]
#[ignore = "needs root"]
fn an_acknowledged_rule_is_listed_and_the_fe_is_ready() {
    const KEY: &str = "acknowledge = ['netfilter']";
    let (lab, _router) = linux_router_with(KEY, SMALL);
    assert_acknowledged(&lab);
    let (lab, _both) = split_router_with(KEY, SMALL);
    assert_acknowledged(&lab);
}

fn assert_left_to_linux(lab: &Lab) {
    let observer = Observer::new(lab);
    route_by_mark(lab);
    let to_port = |far, port| Datagram { ports: [4000, port], ..datagram(far) }.frame();
    let plain = FAR.map(|far| datagram(far).frame());
    observer.expect_all(&plain, &[Fate::Xdp(2)]);

    add_chain(lab, "guarding", FILTER);
    observer.expect_all(&FAR.map(|far| to_port(far, 23)), &[Fate::Consumed]);
    observer.expect_all(&plain, &[Fate::Linux(2)]);
    add_chain(lab, "marking", MARK);
    observer.expect(&to_port(FAR[0], 53), Fate::Linux(3));
    add_chain(lab, "hiding", MASQUERADE);
    // Not only the first packet of the flow.
    for _ in 0..10 {
        let left = observer.expect(&to_port(FAR[0], 80), Fate::Linux(2));
        assert_eq!(left[26..30], End::router(2).v4().octets());
    }
    lab.shows("show fes", "left to Linux, for nftables");
    assert_eq!(lab.json("show fes")[0]["state"], "ready");
    assert_metrics(lab, 0, 0);

    delete_chains(lab);
    observer.expect_all(&plain, &[Fate::Xdp(2)]);
}

#[test]
#[ignore = "needs root"]
fn traffic_that_is_left_to_linux_meets_the_rules_and_returns_to_xdp_when_they_go() {
    const KEY: &str = "leave_to_linux = ['netfilter']";
    let (lab, _router) = linux_router_with(KEY, SMALL);
    assert_left_to_linux(&lab);
    let (lab, _both) = split_router_with(KEY, SMALL);
    assert_left_to_linux(&lab);
}
