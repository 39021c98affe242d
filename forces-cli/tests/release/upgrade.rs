//! The pins by which an FE takes over from an earlier one, and an upgrade under traffic.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::ensure;
use forces_testbed::{End, Process, eventually, traffic};
use nix::mount::{MsFlags, mount, umount};
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::Signal;
use serde_json::Value as Json;

use crate::facts::{Facts, assert_includes, assert_kept};
use crate::lab::{Lab, ce_file, fe_file};
use crate::{copy_files, fixture, site};

/// A BPF file system that only this thread and its children see.
struct Pins(PathBuf);

impl Pins {
    fn mount(lab: &Lab) -> Self {
        unshare(CloneFlags::CLONE_NEWNS).unwrap();
        let private = MsFlags::MS_REC | MsFlags::MS_PRIVATE;
        mount(None::<&str>, "/", None::<&str>, private, None::<&str>).unwrap();
        let folder = lab.path("bpf");
        std::fs::create_dir(&folder).unwrap();
        mount(Some("bpf"), &folder, Some("bpf"), MsFlags::empty(), None::<&str>).unwrap();
        Self(folder)
    }
}

impl Drop for Pins {
    fn drop(&mut self) {
        let _ = umount(&self.0);
    }
}

/// One version of `forces`, in a lab.
struct Version<'a> {
    lab: &'a Lab,
    name: &'static str,
    program: PathBuf,
}

impl<'a> Version<'a> {
    fn today(lab: &'a Lab) -> Self {
        Self { lab, name: "today", program: env!("CARGO_BIN_EXE_forces").into() }
    }

    fn released(lab: &'a Lab) -> Self {
        let program = std::env::var_os("FORCES_RELEASED").unwrap().into();
        Self { lab, name: "released", program }
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(&self.program);
        command.args(arguments.split(' '));
        command.current_dir(self.lab.path(""));
        command.env("FORCES_SOCKET", self.lab.path("ce1"));
        command
    }

    /// Starts `forces ce` or `forces fe`.
    fn start(&self, element: &str) -> Process {
        let mut command = self.command(&format!("{element} pinned-{element}.toml"));
        let log = self.lab.path(&format!("{} {element}.log", self.name));
        Process::start(&self.lab.testbed.router, &mut command, &log).unwrap()
    }

    #[track_caller]
    fn ok(&self, arguments: &str) {
        let output = self.command(arguments).output().unwrap();
        assert!(output.status.success(), "{}: forces {arguments}: {output:?}", self.name);
    }

    /// What the command prints with `--json`, unless it fails.
    fn json(&self, arguments: &str) -> Option<Json> {
        let output = self.command(arguments).arg("--json").output().unwrap();
        serde_json::from_slice(&output.stdout).ok()
    }

    /// The CE and the FE, once the FE has its configuration.
    fn start_both(&self) -> [Process; 2] {
        let both = [self.start("ce"), self.start("fe")];
        self.ok("wait");
        both
    }
}

fn rows(version: &Version<'_>) -> Facts {
    site::rows_read_by(|path| version.json(&format!("get {path}")))
}

/// Without their indices, which each mirror chooses afresh.
fn ipv4_routes(version: &Version<'_>) -> Facts {
    let mut facts = Facts::new();
    for route in version.json("show routes").unwrap().as_array().unwrap() {
        if route["prefix"].as_str().unwrap().contains('.') {
            facts.insert(format!("{} {}", route["prefix"], route["next"]));
        }
    }
    facts
}

fn xdp_programs(lab: &Lab) -> [u32; 2] {
    ["p1", "p2"].map(|port| lab.testbed.router.xdp_program(port).unwrap().unwrap())
}

/// The files for a CE, and for an FE that outlives its process. `mirror` is a line of CE.toml.
fn pinned_lab(mirror: &str) -> Lab {
    let lab = Lab::new(&[0, 1]);
    // Nothing answers ARP while the FE is away.
    lab.testbed.teach_hosts().unwrap();
    copy_files(&fixture("files"), &lab.path(""));
    let fes = format!("[[fe]]\nid = 2\nfailover = 'continue'\n{mirror}");
    lab.write("pinned-ce.toml", &ce_file(1, &fes));
    let keys = "keep_forwarding = true\npins = 'bpf/forces'\n";
    lab.write("pinned-fe.toml", &format!("{keys}{}", fe_file(2, &[1, 2], &[1])));
    lab
}

fn stop(mut process: Process) {
    process.signal(Signal::SIGTERM).unwrap();
    assert!(process.wait().unwrap().success(), "{}", process.log());
}

/// An FE looks for an earlier one's links where it pins its own.
#[test]
#[ignore = "needs root"]
fn links_are_pinned_where_the_release_pinned_them() {
    let lab = pinned_lab("mirror = false");
    let _pins = Pins::mount(&lab);
    let _processes = Version::today(&lab).start_both();
    lab.ok("apply router.toml");
    let mut facts = Facts::new();
    for folder in std::fs::read_dir(lab.path("bpf/forces")).unwrap() {
        let folder = folder.unwrap();
        let name = folder.file_name().into_string().unwrap();
        let [version, _namespace, interface] = name.split('-').collect::<Vec<_>>()[..] else {
            continue;
        };
        for pin in std::fs::read_dir(folder.path()).into_iter().flatten() {
            let pin = pin.unwrap().file_name();
            facts.insert(format!("{version}-NAMESPACE-{interface}/{}", pin.display()));
        }
    }
    assert_kept("pins.txt", &facts);
}

/// Replaces the CE and then the FE with today's, under traffic. `read` reads what must be kept.
fn upgrade(
    released: &Version<'_>,
    [old_ce, old_fe]: [Process; 2],
    read: fn(&Version<'_>) -> Facts,
) -> Vec<Process> {
    let lab = released.lab;
    let today = Version::today(lab);
    let before = read(released);
    let old_programs = xdp_programs(lab);
    let mut upgraded = Vec::new();
    let work = || {
        stop(old_ce);
        upgraded.push(today.start("ce"));
        today.ok("wait");
        assert_includes("the old FE under the new CE", &before, &read(&today));

        stop(old_fe);
        lab.shows("show fes", "away");
        assert_eq!(xdp_programs(lab), old_programs);
        upgraded.push(today.start("fe"));
        today.ok("wait");
        assert_includes("the new FE", &before, &read(&today));
        assert!(xdp_programs(lab).iter().all(|program| !old_programs.contains(program)));

        // Much of the traffic should meet the new program too.
        std::thread::sleep(Duration::from_millis(500));
    };
    let far = End::host(2).v4().into();
    let (sent, arrived) =
        traffic::during(lab.testbed.host(1), lab.testbed.host(2), far, work).unwrap();
    println!("{arrived} of {sent} frames arrived, and {} rows were kept", before.len());
    assert!(sent > 100 && arrived == sent);
    upgraded
}

#[test]
#[ignore = "needs root, the released program"]
fn a_static_router_is_upgraded_without_loss() {
    let lab = pinned_lab("mirror = false");
    let _pins = Pins::mount(&lab);
    let released = Version::released(&lab);
    let processes = released.start_both();
    released.ok("apply router.toml");
    let _upgraded = upgrade(&released, processes, rows);

    // Reading the file again would neither change nor remove a row that the FE now has.
    let difference = lab.json("apply router.toml --dry-run");
    assert_eq!(difference["fes"][0]["changed"], 0, "{difference}");
    assert_eq!(difference["fes"][0]["removed"], 0, "{difference}");
}

#[test]
#[ignore = "needs root, the released program"]
fn a_mirrored_router_is_upgraded_without_loss() {
    let lab = pinned_lab("mirror = true");
    let _pins = Pins::mount(&lab);
    let released = Version::released(&lab);
    let processes = released.start_both();
    for port in [1, 2] {
        let host = End::host(port);
        lab.ip(&format!("address add {} dev fe2p{port}", End::router(port).subnets()[0]));
        lab.ip(&format!("neighbour add {} lladdr {} dev fe2p{port}", host.v4(), host.mac()));
    }
    lab.ip("route add 198.19.0.0/16 via 198.18.2.2");
    let mirrored = eventually(|| {
        let routes = ipv4_routes(&released);
        ensure!(routes.contains(r#""198.19.0.0/16" ["via 198.18.2.2 on p2"]"#), "{routes:?}");
        Ok(())
    });
    mirrored.unwrap();
    upgrade(&released, processes, ipv4_routes);
}

#[test]
#[ignore = "needs root, the released program"]
fn a_held_ce_is_upgraded_without_a_change_of_carrier() {
    let lab = pinned_lab("mirror = true");
    let _pins = Pins::mount(&lab);
    let [old_ce, _fe] = Version::released(&lab).start_both();
    for change in ["fe2p2 down", "fe2p2 name wan", "wan up", "fe2p1 address 02:00:00:00:00:77"] {
        lab.ip(&format!("link set {change}"));
    }
    let router = &lab.testbed.router;
    let carrier_changes = || {
        let links: Json = serde_json::from_str(&router.ip("-j -s -s link").unwrap()).unwrap();
        let mut facts = Facts::new();
        for link in links.as_array().unwrap() {
            let changes = link["stats64"]["tx"]["carrier_changes"].as_u64().unwrap();
            facts.insert(format!("{} {} {changes}", link["ifname"], link["address"]));
        }
        facts
    };
    let before = carrier_changes();

    assert!(lab.ok("hold pinned-ce.toml").contains("holding fe2p1, wan"));
    assert!(lab.ok("hold pinned-ce.toml").contains("held already"));
    stop(old_ce);
    let today = Version::today(&lab);
    let _ce = today.start("ce");
    today.ok("wait");
    assert_eq!(carrier_changes(), before);
    for device in ["fe2p1", "wan"] {
        let sysctl = format!("/proc/sys/net/ipv4/conf/{device}/arp_evict_nocarrier");
        assert_eq!(router.run("cat", &sysctl).unwrap(), "1\n");
    }
}
