//! One random change to Linux, how to undo it, and the probes that would show its effect.

use std::fmt::Display;

use fastrand::Rng;

use super::addresses::*;
use super::kinds::{Kind, Way};
use super::probe::{HOOKED_PORT, Probe};
use super::step::Step;

type Aim = Box<dyn Fn(&mut Probe, &mut Rng)>;

pub struct Change {
    pub kind: &'static Kind,
    pub rng: Rng,
    // What the change is about. A kind uses those that it needs.
    pub family: Family,
    pub port: u8,
    pub target: Target,

    pub steps: Vec<Step>,
    pub undo: Vec<Step>,
    /// Whether the manual lets plain packets go to Linux while the change lasts.
    pub may_leave_to_linux: bool,
    aim: Aim,
}

impl Change {
    pub fn draw(kind: &'static Kind, mut rng: Rng) -> Self {
        let family = pick(&mut rng, Family::ALL);
        let mut change = Self {
            kind,
            family,
            port: rng.u8(PORTS),
            target: family.target(&mut rng),
            rng,
            steps: Vec::new(),
            undo: Vec::new(),
            may_leave_to_linux: kind.way != Way::Xdp,
            aim: Box::new(|_, _| {}),
        };
        (kind.draw)(&mut change);
        change
    }

    /// A probe that the change may concern: from or to its port or its target.
    pub fn probe(&self, rng: &mut Rng) -> Probe {
        let mut probe = Probe::ordinary(self.family, rng.u8(PORTS), self.target.address, rng);
        match rng.u8(..6) {
            0 | 1 => probe.arrive_on(self.port, rng),
            2 => probe.to = self.family.address(self.port, rng.u8(HOST..=DYNAMIC)),
            3 => {
                probe.from = self.target.address;
                probe.to = self.family.address(rng.u8(PORTS), HOST);
            }
            _ => {}
        }
        if rng.u8(..4) == 0 {
            probe.vary(rng);
        }
        if rng.u8(..4) != 0 {
            (self.aim)(&mut probe, rng);
        }
        probe
    }

    /// Whether the change is a hook that can act on a probe.
    pub fn hooks(&self, probe: &Probe) -> bool {
        match self.kind.way {
            Way::Reported(super::kinds::ROUTE_EXCEPTION) => probe.to == self.target.address,
            Way::Reported(_) => probe.source_port == HOOKED_PORT,
            Way::Xdp | Way::Linux => false,
        }
    }

    /// Says how to make a probe show the change's effect.
    pub fn aim(&mut self, aim: impl Fn(&mut Probe, &mut Rng) + 'static) {
        self.aim = Box::new(aim);
    }

    /// Makes the change one of this family.
    pub fn only(&mut self, family: Family) {
        self.family = family;
        self.target = family.target(&mut self.rng);
    }

    pub fn pick<T, const N: usize>(&mut self, choices: [T; N]) -> T {
        pick(&mut self.rng, choices)
    }

    pub fn device(&self) -> String {
        device(self.port)
    }

    pub fn ip(&mut self, arguments: impl Display) {
        self.steps.push(Step::ip(arguments));
    }

    pub fn undo_ip(&mut self, arguments: impl Display) {
        self.undo.push(Step::ip(arguments));
    }

    /// Sets a sysctl, which goes back to `usual` afterwards.
    pub fn sysctl(&mut self, name: &str, value: impl Display, usual: impl Display) {
        self.steps.push(Step::sysctl(name, value));
        self.undo.push(Step::sysctl(name, usual));
    }

    /// Sets a sysctl of the change's family, for a device or for `all`.
    pub fn conf(&mut self, device: &str, key: &str, value: impl Display, usual: impl Display) {
        self.sysctl(&format!("{}/conf/{device}/{key}", self.family.name()), value, usual);
    }

    /// The port's device, or `all`.
    pub fn device_or_all(&mut self) -> String {
        self.pick([self.device(), "all".into()])
    }

    /// A path by a permanent neighbour on any port.
    pub fn path(&mut self) -> String {
        let port = self.rng.u8(PORTS);
        let station = self.rng.u8(GATEWAYS);
        self.path_by(port, station)
    }

    pub fn path_by(&self, port: u8, station: u8) -> String {
        format!("via {} dev {}", self.family.address(port, station), device(port))
    }

    /// Adds a route to the target, beside or in place of any others. `kind` is empty for a unicast one.
    pub fn typed_route(&mut self, kind: &str, rest: impl Display) {
        let metric = self.rng.u8(1..=3);
        let verb = self.pick(["append", "prepend", "replace"]);
        self.exact_route(verb, format!("{kind} {} metric {metric} {rest}", self.target.prefix));
    }

    pub fn route(&mut self, rest: impl Display) {
        self.typed_route("", rest);
    }

    pub fn exact_route(&mut self, verb: &str, route: impl Display) {
        self.ip(format!("{} route {verb} {route}", self.family.flag()));
        self.undo_ip(format!("{} route delete {route}", self.family.flag()));
    }

    pub fn rule(&mut self, rule: impl Display) {
        self.ip(format!("{} rule add {rule}", self.family.flag()));
        self.undo_ip(format!("{} rule delete {rule}", self.family.flag()));
    }

    /// Brings up a device that the change has made, with a subnet and a route to the target by it.
    pub fn route_by_new_device(&mut self, name: &str, subnet: u8) {
        self.steps.push(Step::sysctl(format!("ipv6/conf/{name}/disable_ipv6"), 0));
        self.ip(format!("link set {name} up"));
        self.steps.push(Step::connect(name, subnet));
        let gateway = self.family.address(subnet, HOST);
        self.route(format!("via {gateway} dev {name}"));
        self.undo_ip(format!("link delete {name}"));
    }
}
