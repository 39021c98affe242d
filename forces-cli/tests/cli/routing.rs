//! Real routing daemons on the mirror's devices, and their like on a host.

use std::net::IpAddr;
use std::process::Command;

use anyhow::ensure;
use forces_testbed::{Namespace, Process, eventually};
use nix::mount::{MsFlags, mount};

use crate::lab::{CONTINUE, Lab, fe_file};

/// Host 2 has these, and announces their prefixes.
const SERVICES: [&str; 2] = ["198.18.100.1", "2001:db8::1"];

/// What host 2's BIRD announces.
pub const BIRD_ROUTES: &str = "protocol static s4 { ipv4; route 198.18.100.0/24 blackhole; }
    protocol static s6 { ipv6; route 2001:db8::/32 blackhole; }";
/// What makes host 2's FRR announce them.
pub const FRR_LOOPBACK: &str = "interface lo\n WORDS AREA\n";
const FAST_HELLOS: &[&str] = &["hello-interval 1", "dead-interval 10"];

pub fn services() -> [IpAddr; 2] {
    SERVICES.map(|address| address.parse().unwrap())
}

pub fn lab() -> (Lab, [Process; 2]) {
    let lab = Lab::new(&[0, 1]);
    let both = lab.mirrored_with(CONTINUE, &fe_file(2, &[1, 2], &[1]));
    SERVICES.iter().for_each(|address| {
        _ = lab.testbed.host(2).ip(&format!("address add {address} dev lo")).unwrap()
    });
    (lab, both)
}

/// The host still has the addresses, and the router says that there is no way to them.
fn assert_withdrawn(lab: &Lab) {
    for (service, source) in services().into_iter().zip(["198.18.1.2", "2001:2:0:1::2"]) {
        lab.shows(&format!("trace p1 {source} {service}"), "NoRoute");
        let failure =
            forces_testbed::traffic::tcp(lab.testbed.host(1), lab.testbed.host(2), service, 1)
                .unwrap_err();
        assert!(failure.to_string().contains("unreachable"), "{failure}");
    }
}

pub fn bird(lab: &Lab, namespace: &Namespace, (own, peer): (u8, u8), rest: &str) -> Process {
    let sessions = [(4, "198.18.2."), (6, "2001:2:0:2::")].map(|(family, net)| {
        format!(
            "protocol kernel {{ ipv{family} {{ export where source = RTS_BGP; }}; }}
             protocol bgp {{ local {net}{own} as 6450{own}; neighbor {net}{peer} as 6450{peer};
                connect delay time 1; connect retry time 1; ipv{family} {{ import all; export all; }}; }}\n"
        )
    });
    let name = format!("bird{own}");
    lab.write(
        &name,
        &format!(
            "router id 198.18.2.{own}; log stderr all; protocol device {{ }}\n{}{rest}",
            sessions.concat()
        ),
    );
    let mut command = Command::new("/usr/sbin/bird");
    command
        .arg("-f")
        .arg("-c")
        .arg(lab.path(&name))
        .arg("-s")
        .arg(lab.path(&format!("{name}.ctl")));
    Process::start(namespace, &mut command, &lab.path(&format!("{name}.log"))).unwrap()
}

#[test]
#[ignore = "needs root"]
fn bird_learns_routes_by_bgp_and_a_withdrawal_stops_their_traffic() {
    let (lab, _both) = lab();
    let _birds = [
        bird(&lab, &lab.testbed.router, (1, 2), ""),
        bird(&lab, lab.testbed.host(2), (2, 1), BIRD_ROUTES),
    ];
    lab.shows("show routes", "198.18.100.0/24");
    lab.shows("show routes", "2001:db8::/32");
    services().into_iter().for_each(|service| lab.crosses_in_xdp(service));
    for protocol in ["s4", "s6"] {
        lab.testbed
            .host(2)
            .run(
                "/usr/sbin/birdc",
                &format!("-s {} disable {protocol}", lab.path("bird2.ctl").display()),
            )
            .unwrap();
    }
    assert_withdrawn(&lab);
}

/// Gives this thread, and what it starts, an empty folder of its own at each of `folders`.
pub fn hide(folders: &[&str]) {
    nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNS).unwrap();
    mount(None::<&str>, "/", None::<&str>, MsFlags::MS_REC | MsFlags::MS_PRIVATE, None::<&str>)
        .unwrap();
    for folder in folders {
        mount(Some("tmpfs"), *folder, Some("tmpfs"), MsFlags::empty(), Some("mode=1777")).unwrap();
    }
}

pub fn frr(
    lab: &Lab,
    namespace: &Namespace,
    (own, interface): (u8, &str),
    loopback: &str,
    timers: &[&str],
) -> Vec<Process> {
    let (folder, id) = (format!("/run/frr/{own}"), format!("198.18.2.{own}"));
    std::fs::create_dir_all(&folder).unwrap();
    namespace.run("chown", &format!("frr:frr {folder}")).unwrap();
    let link = |words: &str, area: &str| {
        let settings = [timers, &["network point-to-point", area]].concat();
        let settings: Vec<_> =
            settings.iter().map(|setting| format!(" {words} {setting}\n")).collect();
        format!(
            "interface {interface}\n{}exit\n{}",
            settings.concat(),
            loopback.replace("WORDS", words).replace("AREA", area)
        )
    };
    let daemons = [
        ("zebra", String::new()),
        (
            "ospfd",
            format!("router ospf\n ospf router-id {id}\nexit\n{}", link("ip ospf", "area 0.0.0.0")),
        ),
        (
            "ospf6d",
            format!(
                "router ospf6\n ospf6 router-id {id}\nexit\n{}",
                link("ipv6 ospf6", "area 0.0.0.0")
            ),
        ),
    ];
    let start = |(daemon, configuration): (&str, String)| {
        std::fs::write(format!("{folder}/{daemon}.conf"), configuration).unwrap();
        let mut command = Command::new(format!("/usr/lib/frr/{daemon}"));
        command.args(format!("-N {own} -P 0 --log stdout -f {folder}/{daemon}.conf").split(' '));
        let process =
            Process::start(namespace, &mut command, &lab.path(&format!("{daemon}{own}.log")))
                .unwrap();
        eventually(|| {
            ensure!(std::fs::exists(format!("{folder}/{daemon}.vty"))?, "{}", process.log());
            Ok(())
        })
        .unwrap();
        process
    };
    daemons.into_iter().map(start).collect()
}

#[test]
#[ignore = "needs root"]
fn frr_learns_routes_by_ospf_and_a_withdrawal_stops_their_traffic() {
    hide(&["/run", "/var/tmp"]);
    let (lab, _both) = lab();
    let _router = frr(&lab, &lab.testbed.router, (1, "fe2p2"), "", FAST_HELLOS);
    let _host = frr(&lab, lab.testbed.host(2), (2, "h2"), FRR_LOOPBACK, FAST_HELLOS);
    lab.shows("show routes", "198.18.100.1/32");
    lab.shows("show routes", "2001:db8::1/128");
    assert!(lab.testbed.router.ip("route show 198.18.100.1").unwrap().contains("nhid"));
    services().into_iter().for_each(|service| lab.crosses_in_xdp(service));
    // Off the interface that is announced, and onto one that is not.
    let host = lab.testbed.host(2);
    host.ip("link add name quiet up type bridge").unwrap();
    host.sysctl("ipv6/conf/quiet/disable_ipv6", "0").unwrap();
    for (address, length) in SERVICES.into_iter().zip([32, 128]) {
        host.ip(&format!("address delete {address}/{length} dev lo")).unwrap();
        host.ip(&format!("address add {address} dev quiet")).unwrap();
    }
    assert_withdrawn(&lab);
}
