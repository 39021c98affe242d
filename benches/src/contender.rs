//! The forwarders that are compared, each in a testbed of its own.

use std::net::IpAddr;
use std::process::Command;

use anyhow::{Context, Result};
use aya::Ebpf;
use forces_ce::{Link, Router, Target};
use forces_proto::lfb::{Meter, MeterAction};
use forces_testbed::{End, Process, Rig, Testbed};

use crate::programs::attach;
use crate::rules;
use crate::site::Site;

/// The variable that names the last release's program.
const RELEASED: &str = "FORCES_RELEASED";
pub const BYTES_PER_MEGABIT: u64 = 125_000;

/// A kind of forwarder.
#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    /// Linux's own forwarding, with this many nftables rules.
    Linux(usize),
    /// An XDP program that asks Linux's FIB.
    FibLookup,
    /// The FE, with this many rules.
    Forces(usize),
    /// The FE, with VLANs, groups and meters that the traffic does not use.
    ForcesIdle,
    /// The FE, with tagged frames in and out.
    ForcesTagged(Tagging),
    /// The FE, with VLAN tags, 1,000 rules that name the ingress port, a meter and a group, all of
    /// which the traffic uses.
    ForcesBusy(Supply),
    /// The `forces` program of the last release.
    Released,
    /// An XDP program that passes every frame on unread.
    BareRedirect,
}

/// The VLAN tags on the ring's frames.
#[derive(Clone, Copy, PartialEq)]
pub enum Tagging {
    None,
    Vlan,
    QinQ,
}

impl Tagging {
    /// The links by which the ring's frames come in and go out.
    pub fn links(self) -> [Link; 2] {
        [1, 2].map(|port| {
            let vlan = port as u16 * 100;
            let link = match self {
                Self::None => None,
                Self::Vlan => Some(Link { port, vlan }),
                Self::QinQ => Link::service(port, vlan).and_then(|outer| outer.inner(vlan + 1)),
            };
            link.unwrap_or(port.into())
        })
    }

    /// A router that has the VLANs of [`Tagging::links`].
    fn router(self) -> Result<Router> {
        let mut router = Router::new(2);
        for link in self.links() {
            if self == Self::QinQ {
                router.add_vlan(link.port.into())?;
            }
            router.add_vlan(link)?;
        }
        Ok(router)
    }
}

/// How a meter's tokens compare with the ring's traffic, of about 1.5 Gbit/s.
#[derive(Clone, Copy, PartialEq)]
pub enum Supply {
    /// 100 Gbit/s, which leaves every frame green.
    Ample,
    /// 500 Mbit/s with a burst of 1 MiB, so that both colours are common.
    Short,
    /// 1 Mbit/s with a burst of 64 KB.
    Dry,
    /// 100 Mbit/s with a burst that lasts for less than one of the kernel's ticks.
    DryShallow,
}

impl Supply {
    /// Red frames are re-marked with the DSCP that they have, so that they come round like green ones.
    fn meter(self) -> Meter {
        let (megabits, burst) = match self {
            Self::Ample => (100_000, 1 << 24),
            Self::Short => (500, 1 << 20),
            Self::Dry => (1, 64_000),
            Self::DryShallow => (100, 15_000),
        };
        Meter {
            red: MeterAction::Remark.into(),
            ..Meter::policer(megabits * BYTES_PER_MEGABIT, burst)
        }
    }
}

/// A contender, forwarding from port 1 to port 2.
pub enum Running {
    Forces(Box<Rig>),
    Command { _process: Process, site: Site },
    Baseline { testbed: Testbed, _program: Option<Box<Ebpf>> },
}

impl Contender {
    pub fn name(self) -> String {
        match self {
            Self::Linux(0) => "Linux forwarding".into(),
            Self::Linux(rules) => format!("nftables, {rules} rules"),
            Self::FibLookup => "bpf_fib_lookup".into(),
            Self::Forces(0) => "forces".into(),
            Self::Forces(rules) => format!("forces, {rules} rules"),
            Self::ForcesIdle => "forces, idle features".into(),
            Self::ForcesTagged(Tagging::QinQ) => "forces, QinQ".into(),
            Self::ForcesTagged(_) => "forces, tagged".into(),
            Self::ForcesBusy(Supply::Ample) => "forces, green meter".into(),
            Self::ForcesBusy(Supply::Short) => "forces, meter at a third".into(),
            Self::ForcesBusy(Supply::Dry) => "forces, dry meter".into(),
            Self::ForcesBusy(Supply::DryShallow) => "forces, dry meter, 1 ms burst".into(),
            Self::Released => "forces, last release".into(),
            Self::BareRedirect => "bare redirect".into(),
        }
    }

    pub fn tagging(self) -> Tagging {
        match self {
            Self::ForcesTagged(tagging) => tagging,
            Self::ForcesBusy(_) => Tagging::Vlan,
            _ => Tagging::None,
        }
    }

    pub fn start(self) -> Result<Running> {
        let testbed = Testbed::new(&[0, 0])?;
        let program = match self {
            Self::Forces(count) => {
                return Running::forces(testbed, |router| rules::add(router, count, 0, 0));
            }
            Self::ForcesTagged(tagging) => return Running::tagged(testbed, tagging),
            Self::ForcesBusy(supply) => return Running::busy(testbed, supply),
            Self::Released => return Running::released(testbed),
            Self::ForcesIdle => return Running::forces(testbed, add_idle_features),
            Self::Linux(count) => {
                testbed.route_in_linux()?;
                testbed.router.run("ethtool", "-K p1 gro on")?;
                rules::add_to_nftables(&testbed.router, count)?;
                None
            }
            Self::FibLookup => {
                testbed.route_in_linux()?;
                Some(attach(&testbed.router, "fib_forward", "p1", "p2")?)
            }
            Self::BareRedirect => Some(attach(&testbed.router, "bare_redirect", "p1", "p2")?),
        };
        Ok(Running::Baseline { testbed, _program: program.map(Box::new) })
    }
}

fn add_idle_features(router: &mut Router) -> Result<()> {
    for number in 1..=100 {
        router.add_vlan(Link { port: 1, vlan: number })?;
        router.add_meter(Meter::policer(1_000_000, 10_000))?;
        let weighted_gateways = [(End::host(1).v4().into(), 1), (End::host(2).v4().into(), 2)];
        let group = router.add_group(&weighted_gateways)?;
        for prefix in [format!("198.19.{number}.0/24"), format!("3fff:{number}::/32")] {
            router.add_route(prefix.parse()?, Target::Group(group))?;
        }
    }
    Ok(())
}

impl Running {
    /// An FE with the testbed's plan, and whatever `extend` adds.
    pub fn forces(testbed: Testbed, extend: impl Fn(&mut Router) -> Result<()>) -> Result<Self> {
        let mut router = testbed.plan()?;
        extend(&mut router)?;
        Self::programmed(testbed, &router)
    }

    fn programmed(testbed: Testbed, router: &Router) -> Result<Self> {
        let rig = Rig::new(testbed, Default::default())?;
        router.program(&rig.fe)?;
        Ok(Self::Forces(Box::new(rig)))
    }

    /// The testbed's plan, with its addresses and neighbours on VLANs.
    fn tagged(testbed: Testbed, tagging: Tagging) -> Result<Self> {
        let mut router = tagging.router()?;
        for (port, link) in (1..).zip(tagging.links()) {
            for subnet in End::router(port).subnets() {
                router.add_address(link, subnet)?;
            }
            for address in End::host(port).addresses() {
                router.add_neighbour(address, End::host(port).mac(), None)?;
            }
        }
        Self::programmed(testbed, &router)
    }

    /// The group's two next hops both lead to host 2, so that every frame comes round.
    fn busy(testbed: Testbed, supply: Supply) -> Result<Self> {
        let mut router = Tagging::Vlan.router()?;
        let [ingress, egress] = Tagging::Vlan.links();

        let host = End::host(2);
        let gateways = [3, 4].map(|station| (IpAddr::from([198, 18, 2, station]), 1));
        for (gateway, _) in gateways {
            router.add_neighbour(gateway, host.mac(), Some(egress))?;
        }
        let group = router.add_group(&gateways)?;
        router.add_route(host.subnets()[0].trunc(), Target::Group(group))?;

        let meter = router.add_meter(supply.meter())?;
        rules::add(&mut router, 1000, ingress.port, meter)?;
        Self::programmed(testbed, &router)
    }

    /// `forces run` of the last release, with the testbed's plan.
    fn released(testbed: Testbed) -> Result<Self> {
        let program = std::env::var_os(RELEASED).context("run `cargo xtask bench release`")?;

        let mut file = String::from("socket = 'socket'\nmetrics = 'off'\n");
        for port in testbed.ports() {
            let [v4, v6] = End::router(port).subnets();
            file += &format!("[[port]]\ninterface = 'p{port}'\naddresses = ['{v4}', '{v6}']\n");
            for address in End::host(port).addresses() {
                let mac = End::host(port).mac();
                file += &format!("[[neighbour]]\naddress = '{address}'\nmac = '{mac}'\n");
            }
        }

        let site = Site { testbed, folder: tempfile::tempdir()? };
        let mut command = Command::new(program);
        command.arg("run").arg(site.write("router.toml", file)?);
        let process = site.spawn(&site.testbed.router, "run", &mut command)?;
        site.await_ready()?;
        Ok(Self::Command { _process: process, site })
    }

    pub fn testbed(&self) -> &Testbed {
        match self {
            Self::Forces(rig) => &rig.testbed,
            Self::Command { site, .. } => &site.testbed,
            Self::Baseline { testbed, .. } => testbed,
        }
    }
}
