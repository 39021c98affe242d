//! BIRD's BFD at 3 x 100 ms stays up, whatever else the router is given to do.
//!
//! A stall of the whole machine fells any session. So each test runs alone, beside a control session
//! between two plain namespaces, and a trial in which both have fallen is made again.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::process::Command;
use std::sync::mpsc::{self, TryRecvError};
use std::time::{Duration, Instant};

use anyhow::ensure;
use forces_testbed::tables::Family;
use forces_testbed::{End, Namespace, Process, Tap, Testbed, eventually, packet};
use ipnet::IpNet;

use crate::fates::{FAR_PREFIXES, linux_router_with, split_router_with};
use crate::frames::Datagram;
use crate::full_tables::gateways;
use crate::lab::Lab;
use crate::turn::Turn;

/// If this is set, as by `cargo xtask bfd`, the table is the Internet's.
const FULL_SIZE: &str = "FORCES_FULL_SIZE";
/// Otherwise it is this many times smaller.
const SCALE: usize = 20;

const INTERVAL_MS: u32 = 100;
/// The control falls at half the stall that fells our sessions, since a stall may hit one core harder.
const CONTROL_INTERVAL_MS: u32 = 50;
const TRIALS: usize = 5;
/// Longer than a session takes to notice that its packets are missing.
const DETECTION_TIME: Duration = Duration::from_millis(500);

/// The port of the sessions.
const PORT: u8 = 2;
const BFD_PORT: u16 = 3784;
/// A control packet that asks for a new session (RFC 5880 section 4.1).
const BFD_DOWN: [u8; 24] =
    [0x20, 0x40, 3, 24, 0, 0, 0, 1, 0, 0, 0, 0, 0, 15, 66, 64, 0, 15, 66, 64, 0, 0, 0, 0];

const FLOOD_RATE: f64 = 60_000.0;
const SHORTEST_FLOOD: Duration = Duration::from_secs(3);
const LONGEST_FLOOD: Duration = Duration::from_secs(600);
/// The most frames that make up for a pause of the sender. A veth's ring holds 256.
const FLOOD_BURST: u64 = 240;

/// Two BIRDs with a session of each family over the link on [`PORT`].
struct Sessions([Process; 2]);

impl Sessions {
    fn start(lab: &Lab, name: &str, testbed: &Testbed, interval_ms: u32) -> Self {
        Self([
            bird(lab, &format!("{name}-router"), &testbed.router, End::host(PORT), interval_ms),
            bird(lab, &format!("{name}-host"), testbed.host(PORT), End::router(PORT), interval_ms),
        ])
    }

    /// How often either end has logged this change of state.
    fn changes(&self, change: &str) -> usize {
        self.0.iter().map(|bird| bird.log().matches(change).count()).sum()
    }

    fn falls(&self) -> usize {
        self.changes("from Up to")
    }

    /// Waits until both ends have both sessions up, and returns the number of falls until then.
    fn await_up(&self) -> usize {
        let falls = eventually(|| {
            let rises = self.changes("to Up");
            let falls = self.falls();
            ensure!(rises == falls + 4, "the sessions are not up:\n{}", self.0[0].log());
            Ok(falls)
        });
        falls.unwrap()
    }
}

fn bird(lab: &Lab, name: &str, namespace: &Namespace, peer: End, interval_ms: u32) -> Process {
    let [v4, v6] = peer.addresses();
    let file = format!(
        "router id {v4}; log stderr all; protocol device {{ }}
         protocol bfd {{
            debug {{ events }};
            interface \"*\" {{ interval {interval_ms} ms; idle tx interval 200 ms; multiplier 3; }};
            neighbor {v4}; neighbor {v6};
         }}"
    );
    lab.write(name, &file);
    let mut command = Command::new("/usr/sbin/bird");
    command.arg("-f").arg("-c").arg(lab.path(name)).arg("-s").arg(lab.path(&format!("{name}.ctl")));
    Process::start(namespace, &mut command, &lab.path(&format!("{name}.log"))).unwrap()
}

/// Fails if a session falls during `stress`, which gets a new router for each trial.
fn assert_stays_up<P>(router: impl Fn() -> (Lab, P), stress: impl Fn(&Lab)) {
    let _alone = Turn::alone();
    for _ in 0..TRIALS {
        let (lab, _processes) = router();
        let plain = Testbed::new(&[0, 0]).unwrap();
        plain.route_in_linux().unwrap();
        let ours = Sessions::start(&lab, "ours", &lab.testbed, INTERVAL_MS);
        let control = Sessions::start(&lab, "control", &plain, CONTROL_INTERVAL_MS);
        let control_falls = control.await_up();
        let falls = ours.await_up();
        // The mirror has a second to learn who the peers are.
        std::thread::sleep(Duration::from_secs(1));

        stress(&lab);
        std::thread::sleep(DETECTION_TIME);
        let falls = ours.falls() - falls;
        if falls == 0 {
            return;
        }
        assert!(control.falls() > control_falls, "{falls} falls, and none of the control session");
        eprintln!("the machine has stalled: the control session has fallen too");
    }
    panic!("the machine has stalled in each of {TRIALS} trials; run the test on a quieter one");
}

/// Frames for the router on a port: from the host there to another port than BFD's, and from strangers
/// to BFD's.
fn flood_frames(port: u8) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    for number in 1..=250 {
        let strangers: [IpAddr; 2] = [
            Ipv4Addr::new(198, 19, 255, number).into(),
            Ipv6Addr::new(0x2001, 0xdb8, 0xffff, 0, 0, 0, 0, number.into()).into(),
        ];
        for (family, stranger) in strangers.into_iter().enumerate() {
            let router = End::router(port).addresses()[family];
            let host = End::host(port).addresses()[family];
            for (from, to_port) in [(host, packet::PORT), (stranger, BFD_PORT)] {
                let datagram = Datagram::new(router, to_port, &BFD_DOWN);
                let ports = [49_152 + u16::from(number), to_port];
                let frame = Datagram { from, ports, ttl: 255, ..datagram }.frame();
                let macs = [End::router(port).mac().0, End::host(port).mac().0];
                frames.push([macs.as_flattened(), &frame[12..]].concat());
            }
        }
    }
    frames
}

/// Floods the router on a port for as long as `work` takes, and at least for [`SHORTEST_FLOOD`].
fn flood(lab: &Lab, port: u8, work: impl FnOnce()) {
    let link = Tap::open(&lab.testbed, port, Tap::NOTHING).unwrap();
    let frames = flood_frames(port);
    std::thread::scope(|scope| {
        // Nothing is sent on this channel. It tells of the end by being dropped, even in a panic.
        let (_working, work_end) = mpsc::channel::<()>();
        scope.spawn(move || {
            let start = Instant::now();
            let mut frames = frames.iter().cycle();
            let mut sent = 0;
            while start.elapsed() < SHORTEST_FLOOD
                || (start.elapsed() < LONGEST_FLOOD
                    && work_end.try_recv() == Err(TryRecvError::Empty))
            {
                let due = (start.elapsed().as_secs_f64() * FLOOD_RATE) as u64 - sent;
                for frame in frames.by_ref().take(due.min(FLOOD_BURST) as usize) {
                    link.send(frame).unwrap();
                    sent += 1;
                }
                if due <= FLOOD_BURST {
                    std::thread::sleep(Duration::from_millis(1));
                }
            }
            println!("flooded port {port} with {sent} frames in {:.1?}", start.elapsed());
        });
        work();
    });
    // A flood that no limit has met has tested nothing.
    lab.shows("show drops", "RedirectLimited");
}

/// Adds routes with 1,000 different groups of 32 gateways, and waits until the FE has them.
fn add_groups(lab: &Lab) {
    let mut gateways = gateways(lab, 64);
    let mut rng = fastrand::Rng::with_seed(1);
    let mut commands = Vec::new();
    for number in 0..1000 {
        rng.shuffle(&mut gateways);
        let paths: String = gateways[..32].iter().map(|to| format!(" nexthop via {to}")).collect();
        commands.push(format!("route add 198.19.{}.{}/32{paths}", number / 100, number % 100));
    }
    lab.ip_batch(commands);
    lab.shows("trace p1 198.18.1.2 198.19.9.99", "Ext-ECMP");
}

/// The routes of both families. None is for the testbed's addresses, and none gets a packet.
fn table() -> Vec<IpNet> {
    let mut table = Vec::new();
    for family in [Family::V4, Family::V6] {
        table.extend(if std::env::var_os(FULL_SIZE).is_some() {
            family.real().unwrap().unwrap_or_else(|| family.generate(family.real_size(), 1))
        } else {
            family.generate(family.real_size() / SCALE, 1)
        });
    }
    let own = ["198.18.0.0/15", "2001:2::/48", FAR_PREFIXES[1]].map(|net| net.parse().unwrap());
    table.retain(|prefix| !own.iter().any(|own: &IpNet| own.contains(prefix)));
    table
}

/// Adds routes by host 3, and waits until the FE has them.
fn load(lab: &Lab, table: &[IpNet]) {
    let gateways = End::host(3).addresses();
    let route = |prefix: &IpNet| {
        format!("route add {prefix} via {}", gateways[usize::from(prefix.addr().is_ipv6())])
    };
    // One `ip` grows by a few kilobytes for each command.
    for part in table.chunks(50_000) {
        lab.ip_batch(part.iter().map(route));
    }
    lab.ip("route add 2001:db8:3::/48 via 2001:2:0:3::2");
    lab.shows("trace p1 2001:2:0:1::2 2001:db8:3::1", "EtherMACOut.3");
}

/// With the default capacities.
fn one_process() -> (Lab, Process) {
    linux_router_with("", "")
}

fn two_processes() -> (Lab, [Process; 2]) {
    split_router_with("", "")
}

#[test]
#[ignore = "needs root"]
fn a_flood_on_another_port_fells_no_session() {
    assert_stays_up(one_process, |lab| flood(lab, 1, || {}));
}

#[test]
#[ignore = "needs root"]
fn a_flood_on_the_same_port_fells_no_session() {
    assert_stays_up(one_process, |lab| flood(lab, PORT, || {}));
}

#[test]
#[ignore = "needs root"]
fn packets_for_the_router_do_not_wait_while_a_thousand_groups_are_compiled() {
    assert_stays_up(one_process, add_groups);
}

#[test]
#[ignore = "needs root"]
fn a_table_a_thousand_groups_and_a_flood_together_fell_no_session() {
    let table = table();
    let everything = |lab: &Lab, port| {
        flood(lab, port, || {
            load(lab, &table);
            add_groups(lab);
        });
        lab.reaches_state("ready");
    };
    assert_stays_up(two_processes, |lab| everything(lab, PORT));
    assert_stays_up(one_process, |lab| everything(lab, 1));
}
