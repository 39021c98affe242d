//! Sends frames into port 1 of a mirrored router, and sees what becomes of each.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::ensure;
use forces_testbed::{End, Process, Tap, eventually, packet, traffic};

use crate::frames::Datagram;
use crate::lab::{Lab, SMALL, ce_file, fe_file, ports};

/// What an observed frame must end with. It is long enough that nothing pads the frame.
pub const BLANK: &[u8] = &[0; 24];
/// Addresses behind every host but the first, one of each family.
pub const FAR: [&str; 2] = ["198.19.0.1", "2001:db8::1"];
/// The prefixes that those hosts hold.
pub const FAR_PREFIXES: [&str; 2] = ["198.19.0.0/16", "2001:db8::/32"];

/// How long nothing must leave the router before the missing frames count as kept.
const QUIET_TIME: Duration = Duration::from_millis(300);
const POLL_INTERVAL: Duration = Duration::from_millis(1);
/// How many frames are under way at once. Every class of redirect has a greater burst.
const WINDOW: usize = 64;
const MARK_SIZE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    /// It left by this port, and Linux never saw it.
    Xdp(u8),
    /// It went through Linux, and left by this port.
    Linux(u8),
    /// It reached Linux, and did not leave.
    Consumed,
    /// It neither left nor reached Linux.
    Dropped,
}

/// What became of one frame.
pub struct Sighting {
    pub fate: Fate,
    /// The frame as it left. It is empty if the frame did not leave.
    pub frame: Vec<u8>,
}

/// Watches every link, and Linux's device for port 1 of FE 1.
pub struct Observer {
    links: Vec<Tap>,
    linux: Tap,
    next_number: Cell<u32>,
}

/// Three hosts, of which the second and the third hold [`FAR_PREFIXES`]. Linux forwards.
pub fn three_hosts() -> Lab {
    let lab = Lab::new(&[0, 1, 2]);
    for port in [2, 3] {
        for prefix in FAR_PREFIXES {
            lab.testbed.host(port).ip(&format!("route add local {prefix} dev lo")).unwrap();
        }
    }
    lab.sysctl("ipv4/ip_forward", "1");
    lab.sysctl("ipv6/conf/all/forwarding", "1");
    lab
}

/// `forces run` between [`three_hosts`], which it has all resolved.
pub fn linux_router() -> (Lab, Process) {
    linux_router_with("", SMALL)
}

/// A [`linux_router`] with these top-level keys and this `[capacity]` table.
pub fn linux_router_with(keys: &str, capacity: &str) -> (Lab, Process) {
    let lab = three_hosts();
    let router = lab.router(&format!("{keys}\n{}{capacity}", ports(&[1, 2, 3])));
    resolve_hosts(&lab);
    (lab, router)
}

/// `forces ce` and `forces fe` in place of a [`linux_router`], with these keys in `[[fe]]`.
pub fn split_router_with(keys: &str, capacity: &str) -> (Lab, [Process; 2]) {
    let lab = three_hosts();
    let ce = ce_file(1, &format!("[[fe]]\nid = 1\nmirror = true\n{keys}"));
    let fe = fe_file(1, &[1, 2, 3], &[1]).replace(SMALL, capacity);
    let both = [lab.start("ce", &ce), lab.start("fe", &fe)];
    lab.ok("wait");
    for port in lab.testbed.ports() {
        for subnet in End::router(port).subnets() {
            lab.ip(&format!("address add {subnet} dev fe1p{port}"));
        }
    }
    resolve_hosts(&lab);
    (lab, both)
}

pub fn resolve_hosts(lab: &Lab) {
    for port in [2, 3] {
        for address in End::host(port).addresses() {
            eventually(|| traffic::ping(lab.testbed.host(1), address)).unwrap();
        }
    }
}

/// Routes [`FAR_PREFIXES`] by the host on a port.
pub fn route_far_by(lab: &Lab, port: u8) {
    for (prefix, gateway) in FAR_PREFIXES.into_iter().zip(End::host(port).addresses()) {
        lab.ip(&format!("route replace {prefix} via {gateway}"));
    }
}

pub fn address(text: impl ToString) -> IpAddr {
    text.to_string().parse().unwrap()
}

/// A datagram from host 1 that can be observed.
pub fn datagram(to: impl ToString) -> Datagram<'static> {
    Datagram::new(address(to), packet::PORT, BLANK)
}

/// The frames of this many flows to one address.
pub fn flows(to: &str, count: u16) -> Vec<Vec<u8>> {
    let flow = |number| Datagram { ports: [4000 + number, packet::PORT], ..datagram(to) }.frame();
    (0..count).map(flow).collect()
}

/// A number and its complement, which together leave a checksum as it is.
fn mark(number: u32) -> Vec<u8> {
    [number.to_be_bytes(), (!number).to_be_bytes()].concat()
}

/// Which of `sent`, whose marks count from `first`, a frame is.
fn position(frame: &[u8], sent: &[Vec<u8>], first: u32) -> Option<usize> {
    let tail = frame.last_chunk::<MARK_SIZE>()?;
    let number = u32::from_be_bytes(*tail.first_chunk()?);
    let index = number.checked_sub(first)? as usize;
    // An ICMP error that quotes the frame has its mark too, but is longer.
    (tail[..] == mark(number) && sent.get(index)?.len() == frame.len()).then_some(index)
}

impl Observer {
    pub fn new(lab: &Lab) -> Self {
        let links = lab.testbed.ports().map(|port| Tap::open(&lab.testbed, port, Tap::EVERYTHING));
        Self {
            links: links.map(Result::unwrap).collect(),
            linux: Tap::on(&lab.testbed.router, "fe1p1", Tap::EVERYTHING).unwrap(),
            next_number: Cell::new(1),
        }
    }

    /// Sends all the frames without a pause.
    pub fn burst(&self, frames: &[Vec<u8>]) -> Vec<Sighting> {
        let first = self.next_number.replace(self.next_number.get() + frames.len() as u32);
        let mut sightings = Vec::new();
        for (number, frame) in (first..).zip(frames) {
            assert!(frame.ends_with(BLANK));
            let marked = [&frame[..frame.len() - MARK_SIZE], &mark(number)].concat();
            self.links[0].send(&marked).unwrap();
            sightings.push(Sighting { fate: Fate::Dropped, frame: Vec::new() });
        }

        let mut last_exit = Instant::now();
        loop {
            // Checked first, so that a stall of this thread cannot pass for a quiet link.
            let is_quiet = last_exit.elapsed() > QUIET_TIME;
            for (port, link) in (1..).zip(&self.links) {
                for frame in link.drain().unwrap() {
                    let Some(index) = position(&frame, frames, first) else { continue };
                    assert_eq!(sightings[index].fate, Fate::Dropped, "a frame has left twice");
                    sightings[index] = Sighting { fate: Fate::Xdp(port), frame };
                    last_exit = Instant::now();
                }
            }
            if is_quiet || sightings.iter().all(|sighting| sighting.fate != Fate::Dropped) {
                break;
            }
            std::thread::sleep(POLL_INTERVAL);
        }

        for frame in self.linux.drain().unwrap() {
            let Some(index) = position(&frame, frames, first) else { continue };
            let fate = &mut sightings[index].fate;
            *fate = match *fate {
                Fate::Xdp(port) | Fate::Linux(port) => Fate::Linux(port),
                Fate::Consumed | Fate::Dropped => Fate::Consumed,
            };
        }
        sightings
    }

    /// Sends the frames a few at a time.
    pub fn fates(&self, frames: &[Vec<u8>]) -> Vec<Fate> {
        let sightings = frames.chunks(WINDOW).flat_map(|window| self.burst(window));
        sightings.map(|sighting| sighting.fate).collect()
    }

    /// Waits until a frame has this fate, and returns the frame as it left.
    #[track_caller]
    pub fn expect(&self, frame: &[u8], expected: Fate) -> Vec<u8> {
        let left = eventually(|| {
            let Sighting { fate, frame } = self.burst(&[frame.into()]).remove(0);
            ensure!(fate == expected, "the frame's fate is {fate:?}, not {expected:?}");
            Ok(frame)
        });
        left.unwrap()
    }

    /// Waits until the frames have all of these fates and no other. `expected` is in order.
    #[track_caller]
    pub fn expect_all(&self, frames: &[Vec<u8>], expected: &[Fate]) {
        let outcome = eventually(|| {
            let counts = tally(&self.fates(frames));
            ensure!(counts.keys().eq(expected), "the fates are {counts:?}, not {expected:?}");
            Ok(())
        });
        outcome.unwrap();
    }
}

/// How many frames have had each fate.
pub fn tally(fates: &[Fate]) -> BTreeMap<Fate, usize> {
    let mut counts = BTreeMap::new();
    for fate in fates {
        *counts.entry(*fate).or_default() += 1;
    }
    counts
}
