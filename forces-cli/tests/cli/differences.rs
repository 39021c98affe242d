//! How the operator is told of a difference between a mirrored FE and Linux, and the mirror's classes.

use forces_testbed::{End, eventually, traffic};
use serde_json::json;

use crate::lab::{Lab, SMALL, ports};

const CHAIN: &str =
    "table inet f { chain transit { type filter hook forward priority 0; tcp dport 23 drop; }; }\n";

fn add_chain(lab: &Lab) {
    lab.write("rules.nft", CHAIN);
    lab.testbed.router.run("nft", &format!("-f {}", lab.path("rules.nft").display())).unwrap();
}

/// Applies a router on two ports, with these top-level keys.
fn apply(lab: &Lab, keys: &str) -> String {
    lab.write("new.toml", &format!("{keys}\n{}", ports(&[1, 2])));
    lab.ok("apply new.toml")
}

#[test]
#[ignore = "needs root"]
fn a_full_table_is_shown_logged_and_acknowledged_until_it_goes() {
    let lab = Lab::new(&[0, 1]);
    let router = lab.router(&(ports(&[1, 2]) + &SMALL.replace("20000", "50")));
    let watcher = lab.spawn("watch events");
    watcher.said("watching").unwrap();
    let routes: String =
        (0..100).map(|n| format!("route add 198.19.{n}.0/24 via 198.18.2.2 proto 99\n")).collect();
    lab.write("batch", &routes);
    lab.ip(&format!("-batch {}", lab.path("batch").display()));

    lab.shows("show fes", "difference (table-full): ");
    let status = &lab.json("show fes")[0];
    assert_eq!(status["state"], "differs");
    assert_eq!(status["differences"][0]["kind"], "table-full");
    assert_eq!(status["differences"][0]["acknowledged"], false);
    lab.ok("wait --timeout 1s");
    watcher.said("state=differs").unwrap();
    let remedy = "set acknowledge = [\"table-full\"]";
    router.said(remedy).unwrap();
    let report = lab.ok("doctor");
    assert!(report.contains("warning FE 1 differs") && report.contains(remedy), "{report}");

    assert!(apply(&lab, "acknowledge = ['table-full']").contains("+ acknowledge table-full"));
    let status = &lab.json("show fes")[0];
    assert_eq!(status["state"], "ready");
    assert_eq!(status["differences"][0]["acknowledged"], true);
    assert!(!lab.ok("doctor").contains("warning FE 1"));

    lab.ip("route flush proto 99");
    lab.shows("show fes --json", "\"differences\":[]");
    router.said("a difference has gone").unwrap();
}

#[test]
#[ignore = "needs root"]
fn the_doctor_foretells_a_hook_and_what_is_left_to_linux_has_its_own_class() {
    let lab = Lab::new(&[0, 1]);
    add_chain(&lab);
    lab.write("router.toml", &(ports(&[1, 2]) + SMALL));
    let report = lab.ok("doctor router.toml");
    assert!(report.contains("warning the FE would differ from Linux (netfilter)"), "{report}");

    let router = lab.router(&(ports(&[1, 2]) + SMALL));
    router.said("set leave_to_linux = [\"netfilter\"]").unwrap();
    assert_eq!(lab.json("show fes")[0]["state"], "differs");
    apply(&lab, "leave_to_linux = ['netfilter']\nredirect.transit = { rate = 5000, burst = 50 }");
    assert_eq!(lab.json("show fes")[0]["state"], "ready");
    assert_eq!(lab.json("get Ext-Host/LimitTable/12"), json!({ "Rate": 5000, "Burst": 50 }));

    eventually(|| traffic::ping(lab.testbed.host(1), End::host(2).v4().into())).unwrap();
    lab.shows("top --count 1 --interval 10ms", "Transit");
}
