//! `forces apply` on a mirrored FE, whose file's addresses and routes are in Linux.

use std::process::Command;

use anyhow::ensure;
use forces_testbed::{Process, eventually};
use nix::sys::signal::Signal;

use crate::lab::{Lab, SMALL, ce_file, fe_file, ports};

const VLAN: &str = "[[vlan]]\ninterface = 'p1'\nid = 7\naddresses = ['198.18.11.1/24']\n";
const NEIGHBOUR: &str = "[[neighbour]]\naddress = '198.18.2.9'\nmac = '02:00:00:00:02:09'\n";
const GROUP: &str = "[[group]]\nname = 'both'\n\
    members = [{ via = '2001:2:0:2::2', weight = 1000 }, { via = '2001:2:0:1::2' }]\n\
    [[route]]\nprefix = '2001:db8:1::/48'\ngroup = 'both'\n\
    [[route]]\nprefix = '198.19.9.0/24'\ngroup = 'both'\n";

fn route(prefix: &str, target: &str) -> String {
    let target =
        if target.is_empty() { "discard = true".into() } else { format!("via = '{target}'") };
    format!("[[route]]\nprefix = '{prefix}'\n{target}\n")
}

/// A mirrored router on two ports. `rest` starts within the second port's table.
fn file(rest: &str) -> String {
    format!("mirror = true\n{}{rest}{SMALL}", ports(&[1, 2]))
}

#[track_caller]
fn apply(lab: &Lab, text: &str, options: &str) -> String {
    lab.write("new.toml", text);
    lab.ok(&format!("apply new.toml {options}"))
}

/// Linux's devices, addresses, routes and permanent neighbours, without what changes by itself.
fn linux(lab: &Lab) -> String {
    let mut lines = Vec::new();
    for list in
        ["-br address show scope global", "route", "-6 route", "neighbour show nud permanent"]
    {
        // A TAP device has no state until its carrier has changed once.
        let text = lab.testbed.router.ip(list).unwrap().replace("UNKNOWN", "UP     ");
        lines.extend(text.lines().filter(|line| !line.starts_with("fe80")).map(String::from));
    }
    lines.sort();
    lines.join("\n")
}

#[track_caller]
fn await_linux(lab: &Lab, expected: &str) {
    let agrees = eventually(|| {
        let found = linux(lab);
        ensure!(found == expected, "{found}\n\nis not\n\n{expected}");
        Ok(())
    });
    agrees.unwrap();
}

/// What Linux announces about the routes of files while `work` runs.
fn announced(lab: &Lab, work: impl FnOnce()) -> Vec<String> {
    let mut command = Command::new("ip");
    command.args(["-oneline", "monitor", "route"]);
    let monitor = Process::start(&lab.testbed.router, &mut command, &lab.path("monitor")).unwrap();
    let await_monitor = |marker: &str| {
        let heard = eventually(|| {
            lab.ip(&format!("route add blackhole {marker}"));
            lab.ip(&format!("route delete blackhole {marker}"));
            ensure!(monitor.log().contains(marker));
            Ok(())
        });
        heard.unwrap();
    };
    await_monitor("198.19.255.1");
    work();
    await_monitor("198.19.255.2");
    monitor.log().lines().filter(|line| line.contains("proto 104")).map(String::from).collect()
}

#[test]
#[ignore = "needs root"]
fn linux_follows_an_edit_and_nothing_else_is_touched() {
    let lab = Lab::new(&[0, 1]);
    let steady = route("198.19.0.0/24", "198.18.2.2") + GROUP;
    let first = file(&(steady.clone() + &route("2001:db8::/48", "") + &route("198.19.2.0/24", "")));
    let _router = lab.router(&first);
    lab.ip("address add 198.18.1.77/24 dev fe1p1");
    lab.ip("route add 198.19.7.0/24 via 198.18.1.2");
    let before = linux(&lab);
    assert!(apply(&lab, &first, "").ends_with("nothing to change\n"));

    let rest = format!("mtu = 1400\n{VLAN}{NEIGHBOUR}{steady}");
    let second = file(&(rest + &route("2001:db8::/48", "2001:2:0:2::2")));
    let second = second.replace("198.18.1.1/24", "198.18.1.3/24");
    let difference = apply(&lab, &second, "--dry-run");
    for line in [
        "FE 1: 4 to add, 2 to change, 2 to remove",
        "+ VLAN fe1p1.7",
        "~ MTU of fe1p2 1500 -> 1400",
        "~ route 2001:db8::/48 discard -> via 2001:2:0:2::2 on fe1p2",
        "- address 198.18.1.1/24 on fe1p1",
    ] {
        assert!(difference.contains(line), "{difference}");
    }
    assert_eq!(linux(&lab), before);

    let changes = announced(&lab, || drop(apply(&lab, &second, "--confirm-within 1h")));
    assert_eq!(changes.len(), 2, "{changes:?}");
    assert!(changes[0].contains("2001:db8::/48 via") && changes[1].starts_with("Deleted black"));
    // The FE has the change by the time that `apply` returns.
    assert!(lab.ok("show routes 2001:db8::1").contains("on p2"));
    assert!(lab.ok("show ports").contains("1400"));
    let after = linux(&lab);
    for part in ["198.18.1.77/24", "198.19.7.0/24", "198.18.11.1/24", "02:00:00:00:02:09"] {
        assert!(after.contains(part), "{after}");
    }

    lab.ok("revert");
    assert!(lab.ok("show routes 2001:db8::1").contains("discard"));
    assert!(!lab.ok("show ports").contains("1400"));
    assert!(apply(&lab, &first, "").ends_with("nothing to change\n"));
    assert!(!lab.testbed.router.ip("link").unwrap().contains("fe1p1.7"));
}

#[test]
#[ignore = "needs root"]
fn a_failure_in_linux_changes_nothing() {
    let lab = Lab::new(&[0, 1]);
    let _router = lab.router(&file(&route("198.19.0.0/24", "198.18.2.2")));
    lab.ip("route add 198.19.7.0/24 via 198.18.1.2");
    // Linux refuses a gateway that is the router itself, and the file cannot know of this address.
    lab.ip("address add 2001:2:0:2::9/128 dev lo noprefixroute");
    let before = (linux(&lab), lab.json("show fes"));

    let rule = "[[rule]]\nprotocol = 'tcp'\naction = 'drop'\n";
    let rest = format!("mtu = 1400\n{VLAN}{NEIGHBOUR}{rule}{}", route("198.19.0.0/24", ""));
    for (fault, cause) in [
        (route("198.19.7.0/24", ""), "a route to 198.19.7.0/24 from someone else"),
        (route("2001:db8::/32", "2001:2:0:2::9"), "; nothing has"),
    ] {
        lab.write("new.toml", &file(&(rest.clone() + &fault)));
        lab.fails("apply new.toml", 1, cause);
        assert_eq!((linux(&lab), lab.json("show fes")), before);
        assert_eq!(lab.json("show rules"), serde_json::json!([]));
        assert!(!lab.ok("show ports").contains("1400"));
    }
}

#[test]
#[ignore = "needs root"]
fn what_linux_removes_with_a_device_returns_with_it() {
    let lab = Lab::new(&[0, 1]);
    let text = file(&format!("{NEIGHBOUR}{}", route("198.19.0.0/24", "198.18.2.2")));
    let _router = lab.router(&text);
    let before = linux(&lab);
    lab.write("flap", "link set fe1p2 down\nlink set fe1p2 up\n");
    for command in [&format!("-batch {}", lab.path("flap").display()), "link delete fe1p2"] {
        lab.ip(command);
        await_linux(&lab, &before);
    }

    lab.ip("link set fe1p2 down");
    assert!(apply(&lab, &text, "").contains("note: fe1p2 is down"));
    lab.ip("link set fe1p2 up");
    await_linux(&lab, &before);
    lab.shows("show routes 198.19.0.1", "on p2");
}

#[test]
#[ignore = "needs root"]
fn a_ce_records_the_plan_and_its_restart_touches_nothing() {
    let lab = Lab::new(&[0, 1]);
    let ce_text = ce_file(1, "[[fe]]\nid = 2\nmirror = true\nfailover = 'continue'");
    let mut ce = lab.start("ce", &ce_text);
    let _fe = lab.start("fe", &fe_file(2, &[1, 2], &[1]));
    lab.ok("wait");
    let bare = linux(&lab);

    let list: String =
        (0..2000).map(|n| format!("198.19.{}.{}/32\n", 100 + n / 250, n % 250)).collect();
    lab.write("list.txt", &list);
    let text = file(&format!("{VLAN}{GROUP}[[route]]\nfile = 'list.txt'\ndiscard = true\n"));
    apply(&lab, &text, "");
    let planned = linux(&lab);
    let changes = announced(&lab, || {
        ce.signal(Signal::SIGTERM).unwrap();
        ce.wait().unwrap();
        ce = lab.start("ce", &ce_text);
        lab.ok("wait");
    });
    assert_eq!(changes, [""; 0]);

    // As after a reboot.
    ce.signal(Signal::SIGTERM).unwrap();
    ce.wait().unwrap();
    lab.ip("route flush proto 104");
    lab.ip("link delete fe2p1.7");
    let _ce = lab.start("ce", &ce_text);
    lab.ok("wait");
    await_linux(&lab, &planned);

    let ports_alone = "[[port]]\ninterface = 'p1'\n";
    assert!(apply(&lab, ports_alone, "").contains("Linux keeps what an earlier file gave it"));
    assert_eq!(linux(&lab), planned);
    apply(&lab, &format!("route = []\n{ports_alone}"), "");
    assert_eq!(linux(&lab), bare);
}
