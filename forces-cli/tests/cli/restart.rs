//! FEs that die, and ports that vanish.

use forces_testbed::{End, Process, eventually, traffic};
use nix::mount::{MsFlags, mount, umount};
use nix::sys::signal::Signal;

use crate::failover::assert_no_loss;
use crate::lab::{Lab, SMALL, ce_file, fe_file, static_router};

/// A BPF file system that only this thread and its children see.
struct Pins(std::path::PathBuf);

impl Pins {
    fn mount(lab: &Lab) -> Self {
        crate::routing::hide(&[]);
        std::fs::create_dir(lab.path("bpf")).unwrap();
        mount(Some("bpf"), &lab.path("bpf"), Some("bpf"), MsFlags::empty(), None::<&str>).unwrap();
        Self(lab.path("bpf"))
    }
}

impl Drop for Pins {
    fn drop(&mut self) {
        let _ = umount(&self.0);
    }
}

fn pinned() -> String {
    format!("keep_forwarding = true\npins = 'bpf/forces'\n{}", fe_file(2, &[1, 2], &[1]))
}

fn restart(lab: &Lab, fe: &mut Process, signal: Signal) {
    let program = |port| lab.testbed.router.xdp_program(port).unwrap().unwrap();
    let old = program("p2");
    fe.signal(signal).and_then(|()| fe.wait()).unwrap();
    lab.shows("show fes", "away");
    assert_eq!(program("p2"), old);
    *fe = lab.start("fe", &pinned());
    lab.ok("wait");
    assert!(program("p2") != old && program("p1") == program("p2"));
}

#[test]
#[ignore = "needs root"]
fn a_hundred_kills_and_restarts_of_the_fe_lose_no_frame() {
    let lab = Lab::new(&[0, 1]);
    lab.testbed.teach_hosts().unwrap();
    lab.write("pinned.toml", &pinned());
    lab.fails("fe pinned.toml", 1, "is not in a BPF file system");
    let _pins = Pins::mount(&lab);
    let (ce, mut fe) = (
        lab.start("ce", &ce_file(1, "[[fe]]\nid = 2\nfailover = 'continue'")),
        lab.start("fe", &pinned()),
    );
    lab.write("router.toml", &static_router(&[1, 2]));
    lab.ok("wait");
    lab.ok("apply router.toml");
    lab.write("plain.toml", &fe_file(3, &[2], &[1]));
    assert_no_loss(&lab, || {
        lab.fails("fe pinned.toml", 1, "p1 belongs to a running FE");
        lab.fails("fe plain.toml", 1, "it has an XDP program already");
        lab.fails("detach --pins bpf/forces", 1, "belongs to a running FE");
        (0..100).for_each(|_| restart(&lab, &mut fe, Signal::SIGKILL));
        restart(&lab, &mut fe, Signal::SIGTERM);
        // Nor does an FE that no CE ever configures change anything.
        drop((fe, ce));
        lab.start("fe", &pinned()).said("cannot connect").unwrap();
        lab.write("generic.toml", &format!("xdp_mode = 'generic'\n{}", pinned()));
        lab.fails("fe generic.toml", 1, "is pinned in native mode");
    });
    assert_eq!(lab.ok("detach --pins bpf/forces"), "detached from p1, p2\n");
    assert_eq!(
        ["p1", "p2"].map(|port| lab.testbed.router.xdp_program(port).unwrap()),
        [None, None]
    );
    assert_eq!(lab.ok("detach --pins bpf/forces"), "nothing was pinned\n");
}

#[test]
#[ignore = "needs root"]
fn a_mirrored_fe_restarts_without_loss() {
    let lab = Lab::new(&[0, 1]);
    let _pins = Pins::mount(&lab);
    let ce =
        || lab.start("ce", &ce_file(1, "[[fe]]\nid = 2\nmirror = true\nfailover = 'continue'"));
    let (mut running, mut fe) = (ce(), lab.start("fe", &pinned()));
    lab.ok("wait");
    [1, 2].into_iter().for_each(|port| {
        lab.ip(&format!("address add {} dev fe2p{port}", End::router(port).subnets()[0]))
    });
    lab.crosses_in_xdp(End::host(2).v4().into());
    // Linux could not find this one again by itself.
    lab.ip("neighbour add 198.18.2.9 lladdr 02:00:00:00:02:09 dev fe2p2");
    lab.ip("route add 198.19.0.0/16 via 198.18.2.9");
    lab.shows("trace p1 198.18.1.2 198.19.0.1", "EtherMACOut.2");
    assert_no_loss(&lab, || {
        for _ in 0..10 {
            restart(&lab, &mut fe, Signal::SIGKILL);
            running.signal(Signal::SIGKILL).and_then(|()| running.wait()).unwrap();
            running = ce();
            lab.ok("wait");
            assert!(lab.ok("trace p1 198.18.1.2 198.19.0.1").contains("EtherMACOut.2"));
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_port_that_vanishes_and_returns_is_picked_up_again() {
    let lab = Lab::new(&[0, 1]);
    let router = lab.router(&(static_router(&[1, 2]) + SMALL));
    let (far, ends) = (lab.testbed.host(2), [End::router(2), End::host(2)].map(End::mac));
    for mac in [ends[0].to_string(), "02:00:00:00:00:99".into()] {
        lab.ip("link delete p2");
        router.said("p2 has vanished").unwrap();
        lab.shows("show ports", "no-carrier");
        lab.ok("set Ext-ECMP/HashSeed 1");
        lab.ip(&format!(
            "link add p2 address {mac} type veth peer name h2 address {} netns {}",
            ends[1],
            far.path()
        ));
        for command in [
            "link set h2 up",
            "address add 198.18.2.2/24 dev h2",
            "route add default via 198.18.2.1",
        ] {
            far.ip(command).unwrap();
        }
        far.run("ethtool", "-K h2 gro on tx off").unwrap();
        // The host's ARP needs the new AF_XDP socket too.
        eventually(|| traffic::ping(lab.testbed.host(1), End::host(2).v4().into())).unwrap();
    }
}

#[test]
#[ignore = "needs root"]
fn generic_mode_forwards_where_the_file_asks_for_it() {
    let lab = Lab::new(&[0, 1]);
    let router =
        lab.router(&format!("xdp_mode = 'generic'\n{}{SMALL}", crate::lab::ports(&[1, 2])));
    router.said("several times slower").unwrap();
    assert!(lab.testbed.router.ip("link show p1").unwrap().contains("xdpgeneric"));
    End::host(2).addresses().into_iter().for_each(|address| lab.crosses_in_xdp(address));
}
