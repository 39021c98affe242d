//! `forces apply` over three FEs, and what the CE keeps.

use anyhow::ensure;
use forces_testbed::{Process, Testbed, eventually};
use nix::sys::signal::Signal;
use serde_json::{Value as Json, json};

use crate::lab::{Lab, ce_file, fe_file, static_router};
use crate::relay::{Harm, Relay, Step};

/// FE n has port n. FE 2 reaches the CE through the relay.
struct Network {
    ce: Process,
    fes: [Process; 3],
    relay: Relay,
    lab: Lab,
}

fn start_ce(lab: &Lab) -> Process {
    let fes: String =
        (1..=3).map(|id| format!("[[fe]]\nid = {id}\nfailover = 'continue'\n")).collect();
    lab.start("ce", &ce_file(1, &format!("timeout = '3s'\n{fes}")))
}

fn start_fe(lab: &Lab, id: u8) -> Process {
    lab.start(
        "fe",
        &fe_file(id.into(), &[id], &[1])
            .replace("127.0.0.1", if id == 2 { "127.0.0.9" } else { "127.0.0.1" }),
    )
}

impl Network {
    fn new() -> Self {
        let lab = Lab::with(Testbed::silent(&[0, 0, 0]).unwrap());
        lab.write(
            "all.toml",
            &(1..=3)
                .map(|id| format!("[[fe]]\nid = {id}\nfile = 'fe{id}.toml'\n"))
                .collect::<String>(),
        );
        let network = Self {
            relay: Relay::start(&lab.testbed.router),
            ce: start_ce(&lab),
            fes: [1, 2, 3].map(|id| start_fe(&lab, id)),
            lab,
        };
        network.lab.ok("wait");
        network
    }

    /// Version n has that seed, and the one route 198.19.n.0/24.
    fn write(&self, version: u64) {
        for id in 1..=3 {
            let route =
                format!("[[route]]\nprefix = '198.19.{version}.0/24'\nvia = '198.18.{id}.2'\n");
            self.lab.write(
                &format!("fe{id}.toml"),
                &format!("hash_seed = {version}\n{}{route}", static_router(&[id])),
            );
        }
    }

    /// The version that all FEs have, once each has what the CE has recorded.
    #[track_caller]
    fn version(&self) -> u64 {
        let versions = eventually(|| {
            let read = |command: String| {
                anyhow::Ok(serde_json::from_str::<Json>(
                    &self.lab.attempt(&(command + " --json"))?,
                )?)
            };
            let version = |id: usize| {
                let (status, revision) = (
                    read("show fes".into())?[id - 1].take(),
                    read(format!("get Ext-Element/Revision --fe {id}"))?,
                );
                ensure!(status["state"] == "ready" && status["revision"] == revision, "{status}");
                let seed = read(format!("get Ext-ECMP/HashSeed --fe {id}"))?.as_u64().unwrap();
                let routes = read(format!("show routes --fe {id}"))?.to_string();
                assert!(
                    routes.matches("198.19.").count() == 1
                        && routes.contains(&format!("198.19.{seed}.0/24")),
                    "{seed}: {routes}"
                );
                Ok(seed)
            };
            (1..=3).map(version).collect::<anyhow::Result<Vec<_>>>()
        });
        let versions = versions.unwrap();
        assert_eq!(versions, [versions[0]; 3]);
        versions[0]
    }
}

#[test]
#[ignore = "needs root"]
fn all_change_or_none_whoever_dies_refuses_or_is_silent_at_any_step() {
    let mut network = Network::new();
    network.write(1);
    network.lab.ok("apply all.toml");
    let mut present = 1;
    let cases = [Step::Prepare, Step::Prepared, Step::Commit, Step::Committed, Step::Complete]
        .into_iter()
        .flat_map(|step| ["fe", "ce", "refuse", "swallow"].map(|who| (step, who)));
    // TRCOMP has no response in which to refuse.
    for (version, (step, who)) in
        (2..).zip(cases.filter(|case| *case != (Step::Complete, "refuse")))
    {
        network.write(version);
        let harm = match who {
            "fe" => Harm::Kill(network.fes[1].id()),
            "ce" => Harm::Kill(network.ce.id()),
            "refuse" => Harm::Refuse,
            _ => Harm::Swallow,
        };
        network.relay.arm(step, harm);
        let status = network.lab.output("apply all.toml").status.code().unwrap();
        eventually(|| {
            ensure!(!network.relay.is_armed());
            Ok(())
        })
        .unwrap();
        match who {
            "fe" => {
                network.fes[1].wait().map(|_| network.fes[1] = start_fe(&network.lab, 2)).unwrap()
            }
            "ce" => network.ce.wait().map(|_| network.ce = start_ce(&network.lab)).unwrap(),
            _ => {}
        }
        // A CE that dies once it has recorded the change finishes it when it is back.
        let changed = step == Step::Complete
            || (who == "ce" && matches!(step, Step::Commit | Step::Committed));
        present = if changed { version } else { present };
        assert_eq!(network.version(), present, "{step:?} {who}");
        let expected = match (step, who) {
            (Step::Complete, "ce") => &[0, 4][..],
            (Step::Complete, _) => &[0],
            (_, "refuse") => &[5],
            _ => &[4],
        };
        assert!(expected.contains(&status), "{step:?} {who}: {status}");
    }
    assert!(std::fs::read_dir(network.lab.path("state")).unwrap().count() <= 4);
}

#[test]
#[ignore = "needs root"]
fn a_ce_that_is_killed_at_any_time_loses_nothing_that_it_acknowledged() {
    let (lab, mut rng) = (Lab::with(Testbed::silent(&[0]).unwrap()), fastrand::Rng::with_seed(1));
    // The FE forgets everything whenever it loses the CE.
    let (_fe, mut acknowledged) = (lab.start("fe", &fe_file(1, &[1], &[1])), 0);
    for _ in 0..30 {
        let ce = lab.start("ce", &ce_file(1, "[[fe]]\nid = 1"));
        lab.ok("wait");
        let found = lab.json("get Ext-ECMP/HashSeed").as_u64().unwrap();
        assert!([acknowledged, acknowledged + 1].contains(&found), "{found} after {acknowledged}");
        acknowledged = std::thread::scope(|scope| {
            let writer = scope.spawn(|| {
                (found + 1..)
                    .take_while(|n| lab.attempt(&format!("set Ext-ECMP/HashSeed {n}")).is_ok())
                    .last()
            });
            std::thread::sleep(std::time::Duration::from_micros(rng.u64(..100_000)));
            ce.signal(Signal::SIGKILL).unwrap();
            writer.join().unwrap().unwrap_or(found)
        });
    }
    assert!(acknowledged > 0);
}

#[test]
#[ignore = "needs root"]
fn apply_shows_the_difference_and_reverts_unless_confirmed() {
    let mut network = Network::new();
    network.write(1);
    network.lab.ok("apply all.toml");
    assert!(network.lab.ok("apply all.toml").ends_with("nothing to change\n"));
    network.write(2);
    let shown = network.lab.ok("apply all.toml --dry-run");
    for part in [
        "FE 3: 1 to add, 1 to change, 1 to remove",
        "~ Ext-ECMP.1/HashSeed 1 -> 2",
        "+ IPv4UcastLPM.1/IPv4PrefixTable/4 IPv4Address=198.19.2.0",
    ] {
        assert!(shown.contains(part), "{shown}");
    }
    assert_eq!(network.lab.json("apply fe1.toml --fe 1 --dry-run")["fes"][0]["removed"], json!(1));

    // One FE has no room, one file has a mistake, and one is for other ports.
    let third = std::fs::read_to_string(network.lab.path("fe3.toml")).unwrap();
    for (text, status, message) in [
        (
            third.clone() + &"[[rule]]\naction = 'drop'\n".repeat(101),
            5,
            "FE 3: the FE refused Ext-Classifier.1/RuleTable/100",
        ),
        (third.replace("via", "vai"), 1, "did you mean via?"),
        (static_router(&[1]), 1, "the ports of FE 3 are [\"p3\"]"),
    ] {
        network.lab.write("fe3.toml", &text);
        network.lab.fails("apply all.toml", status, message);
        assert_eq!(network.version(), 1);
    }

    network.write(2);
    for (decision, expected) in [("revert", 1), ("confirm", 2)] {
        network.lab.ok("apply all.toml --confirm-within 1h");
        assert_eq!(network.version(), 2);
        network.lab.fails("set Ext-ECMP/HashSeed 9 --fe 1", 1, "on trial");
        network.lab.ok(decision);
        assert_eq!(network.version(), expected);
    }
    network.write(3);
    network.lab.ok("apply all.toml --confirm-within 1s");
    network.ce.signal(Signal::SIGKILL).and_then(|()| network.ce.wait()).unwrap();
    network.ce = start_ce(&network.lab);
    (1..=3).for_each(|id| network.lab.shows(&format!("show routes --fe {id}"), "198.19.2.0/24"));
    network.lab.fails("confirm", 1, "no change is on trial");
    assert_eq!(network.version(), 2);
}
