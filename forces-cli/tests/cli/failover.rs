//! Losing CEs under traffic.

use forces_testbed::{End, Process, traffic};
use serde_json::json;

use crate::lab::{Lab, ce_file, fe_file, static_router};

fn ce(lab: &Lab, n: u8, rest: &str) -> Process {
    lab.start("ce", &ce_file(n, rest))
}

/// An FE that CE 1 has made a static router, and that has CE 2 as its backup.
fn routing(rest: &str) -> (Lab, Process, Process) {
    let lab = Lab::new(&[0, 1]);
    lab.testbed.teach_hosts().unwrap();
    let first = ce(&lab, 1, rest);
    first.said("listening").unwrap();
    let fe = lab.start("fe", &fe_file(2, &[1, 2], &[1, 2]));
    lab.write("router.toml", &static_router(&[1, 2]));
    lab.ok("wait");
    lab.ok("apply router.toml");
    (lab, fe, first)
}

pub fn assert_no_loss(lab: &Lab, work: impl FnOnce()) {
    let (sent, arrived) =
        traffic::during(lab.testbed.host(1), lab.testbed.host(2), End::host(2).v4().into(), work)
            .unwrap();
    println!("{arrived} of {sent} frames arrived");
    assert!(sent > 100 && arrived == sent);
}

fn assert_stops(lab: &Lab, fe: &Process) {
    fe.said("forwarding has stopped").unwrap();
    let pause = || std::thread::sleep(std::time::Duration::from_millis(200));
    let (sent, arrived) =
        traffic::during(lab.testbed.host(1), lab.testbed.host(2), End::host(2).v4().into(), pause)
            .unwrap();
    assert!(sent > 0 && arrived == 0, "{arrived} of {sent}");
}

#[test]
#[ignore = "needs root"]
fn a_hundred_kills_of_the_master_lose_no_frame() {
    for standby in ["hot", "cold"] {
        let rest = format!("[[fe]]\nid = 2\nfailover = 'continue'\nstandby = '{standby}'");
        let (lab, _fe, first) = routing(&rest);
        let mut ces = [Some(first), None];
        assert_no_loss(&lab, || {
            for round in 0..100 {
                let (master, backup) = (round % 2, 1 - round % 2);
                let socket = format!("--socket ce{}", backup + 1);
                ces[backup] = Some(ce(&lab, backup as u8 + 1, &rest));
                lab.shows(
                    &format!("show fes {socket}"),
                    if standby == "hot" { "standby" } else { "away" },
                );
                lab.ok(&format!("set Ext-ECMP/HashSeed {round} --socket ce{}", master + 1));
                ces[master] = None;
                lab.shows(&format!("show fes {socket}"), "ready");
                assert_eq!(lab.json(&format!("get Ext-ECMP/HashSeed {socket}")), json!(round));
            }
        });
    }
}

#[test]
#[ignore = "needs root"]
fn a_partition_shorter_than_cefti_loses_no_frame_and_a_longer_one_stops_forwarding() {
    let (lab, fe, _ce) = routing("dead_interval = '2s'\n[[fe]]\nid = 2\nfailover = 'continue'");
    let partition = |verb: &str| {
        lab.write("rules", "table ip cut { chain in { type filter hook input priority 0; tcp dport 6704-6706 drop; tcp sport 6704-6706 drop; }; }");
        let file = format!("-f {}", lab.path("rules").display());
        lab.testbed.router.run("nft", if verb == "add" { &file } else { "flush ruleset" }).unwrap();
    };
    assert_no_loss(&lab, || {
        partition("add");
        fe.said("fell silent").unwrap();
        lab.shows("show fes", "away");
        partition("delete");
        lab.ok("wait");
    });
    lab.ok("set FEPO/CEFTI 300");
    partition("add");
    assert_stops(&lab, &fe);
    partition("delete");
    lab.shows("show fes", "away");
    lab.ok("wait");
    traffic::ping(lab.testbed.host(1), End::host(2).v4().into()).unwrap();
}

#[test]
#[ignore = "needs root"]
fn with_policy_0_forwarding_stops_with_the_master() {
    let (lab, fe, first) = routing("[[fe]]\nid = 2");
    traffic::ping(lab.testbed.host(1), End::host(2).v4().into()).unwrap();
    drop(first);
    assert_stops(&lab, &fe);
}

#[test]
#[ignore = "needs root"]
fn a_standby_with_a_folder_of_its_own_keeps_what_the_master_has_committed() {
    let rest = "[[fe]]\nid = 2\nfailover = 'continue'\nstandby = 'hot'";
    let (lab, _fe, _first) = routing(rest);
    let _second = lab.start("ce", &ce_file(2, rest).replace("'state'", "'other'"));
    lab.shows("show fes --socket ce2", "standby");
    lab.shows("show routes --socket ce2", "via 198.18.2.2");
    lab.fails("set Ext-ECMP/HashSeed 1 --socket ce2", 4, "has another master");
    lab.fails("set FEPO/CEID 0x40000003", 5, "not among this FE's CEs");
    assert_no_loss(&lab, || {
        for (round, (from, to)) in [(1, 2), (2, 1), (1, 2)].into_iter().enumerate() {
            lab.ok(&format!("set Ext-ECMP/HashSeed {round}7 --socket ce{from}"));
            lab.ok(&format!("set FEPO/CEID 0x4000000{to} --socket ce{from}"));
            lab.shows(&format!("show fes --socket ce{to}"), "ready");
            lab.shows(&format!("show fes --socket ce{from}"), "standby");
            assert_eq!(
                lab.json(&format!("get Ext-ECMP/HashSeed --socket ce{to}")),
                json!(round * 10 + 7)
            );
        }
    });
    lab.testbed.host(1).ip("neighbour flush all nud all").unwrap();
    traffic::ping(lab.testbed.host(1), End::host(2).v4().into())
        .expect("the new master answers ARP");
}
