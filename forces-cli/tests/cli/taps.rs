//! What passes between Linux and the FE by the TAP devices: carriers, frames, and news of peers.

use std::net::{IpAddr, UdpSocket};
use std::time::Duration;

use anyhow::ensure;
use forces_testbed::{End, Namespace, eventually, traffic};

use crate::lab::{CONTINUE, Lab, fe_file};

const BFD_PORT: u16 = 3784;

/// A value under `/proc/sys/net`.
pub fn sysctl(namespace: &Namespace, name: &str) -> String {
    namespace.run("cat", &format!("/proc/sys/net/{name}")).unwrap().trim().into()
}

/// Waits until `ip link` shows `text` for a device.
#[track_caller]
pub fn await_link(namespace: &Namespace, device: &str, text: &str) {
    let shown = eventually(|| {
        let shown = namespace.ip(&format!("link show {device}"))?;
        ensure!(shown.contains(text), "{shown}");
        Ok(())
    });
    shown.unwrap();
}

/// How often a device's carrier has changed.
fn carrier_changes(namespace: &Namespace, device: &str) -> u64 {
    let shown = namespace.ip(&format!("-j -s -s link show {device}")).unwrap();
    let links: serde_json::Value = serde_json::from_str(&shown).unwrap();
    links[0]["stats64"]["tx"]["carrier_changes"].as_u64().unwrap()
}

#[test]
#[ignore = "needs root"]
fn a_link_that_returns_with_another_host_heals_at_once() {
    let lab = Lab::new(&[0, 1]);
    let _both = lab.mirrored_with(CONTINUE, &fe_file(2, &[1, 2], &[1]));
    let router = &lab.testbed.router;
    let [near, far] = [1, 2].map(|port| lab.testbed.host(port));
    // Only the lost carrier can make Linux ask for the host again.
    for family in ["ipv4", "ipv6"] {
        router.sysctl(&format!("{family}/neigh/fe2p2/base_reachable_time_ms"), "600000").unwrap();
    }
    far.sysctl("ipv6/conf/h2/keep_addr_on_down", "1").unwrap();

    // The second flap is over before Linux's link watch would look again.
    for (mac, absence) in [("02:00:00:00:02:98", 2000), ("02:00:00:00:02:99", 200)] {
        for address in End::host(2).addresses() {
            eventually(|| traffic::ping(router, address)).unwrap();
        }
        let changes = carrier_changes(router, "fe2p2");
        far.ip(&format!("link set h2 down address {mac}")).unwrap();
        await_link(router, "fe2p2", "NO-CARRIER");
        std::thread::sleep(Duration::from_millis(absence));
        assert!(!router.ip("neighbour show dev fe2p2").unwrap().contains("lladdr"));
        far.ip("link set h2 up").unwrap();
        await_link(router, "fe2p2", "LOWER_UP");
        assert_eq!(carrier_changes(router, "fe2p2"), changes + 2);

        // The host says nothing by itself.
        let pause = || std::thread::sleep(Duration::from_millis(500));
        let healed = eventually(|| {
            let (sent, arrived) = traffic::during(near, far, End::host(2).v4().into(), pause)?;
            println!("after {absence} ms without a link, {arrived} of {sent} frames arrived");
            ensure!(arrived > 0);
            Ok(())
        });
        healed.unwrap();
    }
}

#[test]
#[ignore = "needs root"]
fn no_frame_of_linux_meets_a_closed_port() {
    let lab = Lab::new(&[0, 1]);
    let file = fe_file(2, &[1, 2], &[1]);
    let router = &lab.testbed.router;
    // Linux then sends the moment that a device is up.
    router.sysctl("ipv4/conf/default/arp_notify", "1").unwrap();
    let [_ce, fe] = lab.mirrored_with(CONTINUE, &file);
    let assert_all_sent = || {
        eventually(|| traffic::ping(router, End::host(2).v4().into())).unwrap();
        let drops = lab.ok("show drops");
        assert!(!drops.contains("InjectedNotSent"), "{drops}");
    };
    assert_all_sent();

    lab.ip("link set fe2p2 down");
    lab.shows("show ports", "disabled");
    lab.ip("link set fe2p2 up");
    assert_all_sent();

    drop(fe);
    let restart = || {
        let _fe = lab.start("fe", &file);
        lab.ok("wait");
        assert_all_sent();
    };
    lab.ip("neighbour replace 198.18.1.2 lladdr 02:00:00:00:01:02 dev fe2p1");
    traffic::during(router, lab.testbed.host(1), End::host(1).v4().into(), restart).unwrap();
}

#[test]
#[ignore = "needs root"]
fn the_fe_learns_of_the_routers_own_peers_alone() {
    let lab = Lab::new(&[0, 1]);
    let _both = lab.mirrored(&fe_file(2, &[1, 2], &[1]));
    let router = &lab.testbed.router;
    // Policy routing leaves all IPv4 to Linux, so that it passes the devices too.
    lab.ip("rule add table 7");
    lab.shows("show fes", "policy routing applies");
    let send_bfd = |from: &Namespace, to: IpAddr| {
        from.with(|| Ok(UdpSocket::bind("[::]:0")?.send_to(&[0x20; 24], (to, BFD_PORT))?))
    };

    let transit = lab.testbed.host(2).with(|| Ok(UdpSocket::bind((End::host(2).v4(), BFD_PORT))?));
    let transit = transit.unwrap();
    transit.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    let forwarded = eventually(|| {
        send_bfd(lab.testbed.host(1), End::host(2).v4().into())?;
        Ok(transit.recv(&mut [0; 24])?)
    });
    forwarded.unwrap();

    for peer in End::host(1).addresses() {
        let learnt = eventually(|| {
            send_bfd(router, peer)?;
            let peers = lab.attempt("get Ext-Host/PeerTable")?;
            ensure!(peers.contains(&peer.to_string()), "{peers}");
            Ok(())
        });
        learnt.unwrap();
    }
    assert_eq!(lab.json("get Ext-Host/PeerTable").as_object().unwrap().len(), 2);
}

#[test]
#[ignore = "needs root, 802.1Q"]
fn the_vlans_on_a_device_of_the_release_keep_forwarding() {
    let lab = Lab::new(&[0, 1]);
    let router = &lab.testbed.router;
    router.sysctl("ipv4/ip_forward", "0").unwrap();
    lab.ip("tuntap add fe2p1 mode tap");
    router.sysctl("ipv4/conf/fe2p1/arp_evict_nocarrier", "0").unwrap();
    router.sysctl("ipv6/conf/fe2p1/disable_ipv6", "0").unwrap();
    lab.ip("link add link fe2p1 name guests type vlan id 100");
    let _both = lab.mirrored(&fe_file(2, &[1, 2], &[1]));
    assert_eq!(sysctl(router, "ipv4/conf/guests/forwarding"), "1");
    assert_eq!(sysctl(router, "ipv4/conf/fe2p1/arp_evict_nocarrier"), "1");
}
