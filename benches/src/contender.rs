//! The forwarders that are compared, each in a testbed of its own.

use std::net::IpAddr;

use anyhow::{Context, Result};
use aya::maps::{DevMap, Map, MapError};
use aya::programs::{Xdp, XdpMode};
use aya::{Ebpf, EbpfLoader};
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
    /// With 1,000 rules, a meter and a group, all of which the traffic uses.
    ForcesBusy,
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
            Self::ForcesBusy => "forces, 1,000 rules, meter, ECMP".into(),
            Self::BareRedirect => "bare redirect".into(),
        }
    }

    pub fn start(self) -> Result<Running> {
        let testbed = Testbed::new(&[0, 0])?;
        let program = match self {
            Self::Forces(count) => {
                return Running::forces(testbed, |router| rules::add(router, count, 0));
            }
            Self::ForcesBusy => return Running::busy(testbed),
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

    /// The group's two next hops both lead to host 2, so that every frame comes round.
    fn busy(testbed: Testbed) -> Result<Self> {
        let (mut router, host) = (Router::new(2), End::host(2));
        let gateways = [3, 4].map(|station| (IpAddr::from([198, 18, 2, station]), 1));
        for (gateway, _) in gateways {
            router.add_neighbour(gateway, host.mac(), Some(2.into()))?;
        }
        let group = router.add_group(&gateways)?;
        router.add_route(host.subnets()[0].trunc(), Target::Group(group))?;
        // 100 Gbit/s, which leaves every frame green.
        let meter = router.add_meter(Meter::policer(12_500_000_000, 1 << 24))?;
        rules::add(&mut router, 1000, meter)?;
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

/// The benchmark's own programs, of which those named are loaded.
pub fn load(programs: &[&str], draws: u32) -> Result<Ebpf> {
    let mut ebpf = EbpfLoader::new()
        .map_max_entries("DRAWS", draws)
        .load(aya::include_bytes_aligned!(env!("EBPF_OBJECT")))?;
    programs.iter().try_for_each(|name| Ok::<_, anyhow::Error>(xdp(&mut ebpf, name)?.load()?))?;
    Ok(ebpf)
}

pub fn xdp<'a>(ebpf: &'a mut Ebpf, name: &str) -> Result<&'a mut Xdp> {
    Ok(ebpf.program_mut(name).context("no such program")?.try_into()?)
}

pub fn map<T: TryFrom<Map, Error = MapError>>(ebpf: &mut Ebpf, name: &str) -> Result<T> {
    Ok(ebpf.take_map(name).context("no such map")?.try_into()?)
}

/// Attaches one of the benchmark's own programs to `ingress`, with `egress` as its way out.
pub fn attach(namespace: &Namespace, program: &str, ingress: &str, egress: &str) -> Result<Ebpf> {
    let egress = namespace.ifindex(egress)?;
    namespace.with(|| {
        let mut ebpf = load(&[program], 1)?;
        xdp(&mut ebpf, program)?.attach(ingress, XdpMode::Driver)?;
        let mut map = DevMap::try_from(ebpf.map_mut("EGRESS").context("no EGRESS map")?)?;
        map.set(0, egress, None, 0)?;
        map.set(egress, egress, None, 0)?;
        Ok(ebpf)
    })
}
