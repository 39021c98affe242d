//! The forwarders that are compared, each in a testbed of its own.

use anyhow::{Context, Result};
use aya::Ebpf;
use aya::maps::DevMap;
use aya::programs::{Xdp, XdpMode};
use forces_ce::{Link, Router, Target};
use forces_proto::lfb::Meter;
use forces_testbed::{End, Namespace, Rig, Testbed};

use crate::rules;

#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    /// With this many nftables rules.
    Linux(usize),
    FibLookup,
    /// With this many rules.
    Forces(usize),
    /// With VLANs, groups and meters that the traffic does not use.
    ForcesIdle,
    BareRedirect,
}

/// A contender, forwarding from port 1 to port 2.
pub enum Running {
    Forces(Box<Rig>),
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
            Self::BareRedirect => "bare redirect".into(),
        }
    }

    pub fn start(self) -> Result<Running> {
        let testbed = Testbed::new(&[0, 0])?;
        let program = match self {
            Self::Forces(count) => {
                return Running::forces(testbed, |router| rules::add(router, count));
            }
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
        let group =
            router.add_group(&[(End::host(1).v4().into(), 1), (End::host(2).v4().into(), 2)])?;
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
        let rig = Rig::new(testbed, Default::default())?;
        router.program(&rig.fe)?;
        Ok(Self::Forces(Box::new(rig)))
    }

    pub fn testbed(&self) -> &Testbed {
        match self {
            Self::Forces(rig) => &rig.testbed,
            Self::Baseline { testbed, .. } => testbed,
        }
    }
}

/// Attaches one of the benchmark's own programs to `ingress`, with `egress` as its way out.
pub fn attach(namespace: &Namespace, program: &str, ingress: &str, egress: &str) -> Result<Ebpf> {
    let egress = namespace.ifindex(egress)?;
    namespace.with(|| {
        let mut ebpf = Ebpf::load(aya::include_bytes_aligned!(env!("EBPF_OBJECT")))?;
        let xdp: &mut Xdp = ebpf.program_mut(program).context("no such program")?.try_into()?;
        xdp.load()?;
        xdp.attach(ingress, XdpMode::Driver)?;
        let mut map = DevMap::try_from(ebpf.map_mut("EGRESS").context("no EGRESS map")?)?;
        map.set(0, egress, None, 0)?;
        map.set(egress, egress, None, 0)?;
        Ok(ebpf)
    })
}
