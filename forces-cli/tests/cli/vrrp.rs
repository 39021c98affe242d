//! keepalived on two mirrored routers, with virtual MAC addresses.

use std::net::IpAddr;
use std::process::Command;

use anyhow::{Result, ensure};
use forces_testbed::{End, Process, Testbed, eventually, traffic};
use nix::sys::signal::Signal;

use crate::lab::{Lab, SMALL};

const LANS: [u8; 2] = [1, 2];

/// A router on both LANs. The virtual routers have the addresses that the testbed's hosts route by.
struct Router {
    keepalived: Process,
    _forces: Process,
    lab: Lab,
    /// The last part of its own addresses.
    station: u8,
}

/// Two hosts, each on a bridge in the namespace that would otherwise be their router's.
fn lans() -> Testbed {
    let lans = Testbed::new(&[0, 1]).unwrap();
    for lan in LANS {
        lans.router.ip(&format!("link add lan{lan} up type bridge mcast_snooping 0")).unwrap();
        lans.router.ip(&format!("link set p{lan} master lan{lan}")).unwrap();
    }
    lans
}

fn keepalived(lab: &Lab, priority: u8) -> Process {
    let mut file = String::from("global_defs {\nvrrp_version 3\n}\n");
    for lan in LANS {
        let [v4, v6] = End::router(lan).subnets();
        for (family, addresses) in [(4, v4.to_string()), (6, format!("fe80::1/64\n{v6}"))] {
            file += &format!(
                "vrrp_instance lan{lan}v{family} {{
                    interface fe1p{lan}
                    use_vmac vrrp{lan}v{family}
                    virtual_router_id {lan}
                    priority {priority}
                    advert_int 0.5
                    virtual_ipaddress {{\n{addresses}\n}}
                }}\n"
            );
        }
    }
    lab.write("keepalived.conf", &file);

    let mut command = Command::new("/usr/sbin/keepalived");
    command.args(["--dont-fork", "--log-console", "--no-syslog", "--vrrp"]);
    command.arg("--use-file").arg(lab.path("keepalived.conf"));
    command.arg("--pid").arg(lab.path("keepalived.pid"));
    command.arg("--vrrp_pid").arg(lab.path("vrrp.pid"));
    Process::start(&lab.testbed.router, &mut command, &lab.path("keepalived.log")).unwrap()
}

impl Router {
    fn start(lans: &Testbed, station: u8, priority: u8) -> Self {
        let lab = Lab::with(Testbed::silent(&[0, 0]).unwrap());
        let switch = &lans.router;
        let mut file = String::new();
        for lan in LANS {
            let cable = format!("r{station}p{lan}");
            let moved = format!("link set h{lan} down netns {} name {cable}", switch.path());
            lab.testbed.host(lan).ip(&moved).unwrap();
            // The bridge would keep the frames for its port's first address, which a host has too.
            let mac = format!("02:00:00:01:0{lan}:{station}");
            switch.ip(&format!("link set {cable} address {mac} master lan{lan} up")).unwrap();
            lab.ip(&format!("link set p{lan} address 02:00:00:00:0{lan}:{station}"));
            let addresses = format!("'198.18.{lan}.{station}/24', '2001:2:0:{lan}::{station}/64'");
            file += &format!("[[port]]\ninterface = 'p{lan}'\naddresses = [{addresses}]\n");
        }
        // Otherwise Linux answers ARP from the virtual MAC address of IPv6 too.
        lab.sysctl("ipv4/conf/all/arp_ignore", "1");
        // The devices that keepalived makes get these.
        lab.sysctl("ipv4/ip_forward", "1");
        lab.sysctl("ipv6/conf/all/forwarding", "1");
        lab.sysctl("ipv6/conf/default/disable_ipv6", "0");

        let forces = lab.router(&format!("{file}{SMALL}"));
        Self { keepalived: keepalived(&lab, priority), _forces: forces, lab, station }
    }

    fn set_cables(&self, lans: &Testbed, state: &str) {
        for lan in LANS {
            lans.router.ip(&format!("link set r{}p{lan} {state}", self.station)).unwrap();
        }
    }

    /// How many of the four virtual addresses it has.
    fn virtual_addresses(&self) -> usize {
        let shown = self.lab.testbed.router.ip("address").unwrap();
        let all = LANS.into_iter().flat_map(|lan| End::router(lan).subnets());
        all.filter(|subnet| shown.contains(&subnet.to_string())).count()
    }

    /// The frames that it has sent to LAN 2, and those that Linux has sent by any port.
    fn counts(&self) -> [u64; 2] {
        ["EtherMACOut.2/MACOutStats/NumPacketsTransmitted", "RedirectIn/NumPacketsReceived"]
            .map(|path| self.lab.json(&format!("get {path}")).as_u64().unwrap())
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        // Only thus does keepalived wait for its child.
        let _ = self.keepalived.signal(Signal::SIGTERM);
        let _ = self.keepalived.wait();
    }
}

fn crosses_in_xdp(lans: &Testbed, to: IpAddr, master: &Router, backup: &Router) -> Result<()> {
    let held = [master, backup].map(Router::virtual_addresses);
    ensure!(held == [4, 0], "the master and the backup have {held:?} virtual addresses");
    traffic::ping(lans.host(1), to)?;

    let before = [master, backup].map(Router::counts);
    traffic::tcp(lans.host(1), lans.host(2), to, 2 << 20)?;
    let after = [master, backup].map(Router::counts);
    let by_master = after[0][0] - before[0][0];
    let by_linux = after[0][1] - before[0][1];
    let by_backup = after[1][0] - before[1][0];
    ensure!(
        by_master > 1400 && by_linux < 140 && by_backup < 14,
        "the master sent {by_master} frames, its Linux {by_linux}, and the backup {by_backup}"
    );
    Ok(())
}

#[track_caller]
fn assert_master(lans: &Testbed, master: &Router, backup: &Router) {
    // The virtual MAC addresses of RFC 9568, for virtual router 1.
    for (family, mac) in ["00:00:5e:00:01:01", "00:00:5e:00:02:01"].into_iter().enumerate() {
        let server = End::host(2).addresses()[family];
        eventually(|| crosses_in_xdp(lans, server, master, backup)).unwrap();
        let gateway = End::router(1).addresses()[family];
        traffic::ping(lans.host(1), gateway).unwrap();
        let entry = lans.host(1).ip(&format!("neighbour show {gateway}")).unwrap();
        assert!(entry.contains(mac), "{entry}");
    }
    master.lab.reaches_state("ready");
}

#[test]
#[ignore = "needs root"]
fn the_master_forwards_for_the_virtual_mac_address_in_xdp_and_fails_over_and_back() {
    let lans = lans();
    let preferred = Router::start(&lans, 11, 200);
    let spare = Router::start(&lans, 12, 100);
    assert_master(&lans, &preferred, &spare);
    preferred.set_cables(&lans, "down");
    assert_master(&lans, &spare, &preferred);
    preferred.set_cables(&lans, "up");
    assert_master(&lans, &preferred, &spare);
}
