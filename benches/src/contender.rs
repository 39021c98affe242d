//! The forwarders that are compared, each in a testbed of its own.

use anyhow::{Context, Result};
use aya::Ebpf;
use aya::maps::DevMap;
use aya::programs::{Xdp, XdpMode};
use forces_testbed::{Namespace, Rig, Testbed};

#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    Linux,
    FibLookup,
    Forces,
    BareRedirect,
}

/// A contender, forwarding from port 1 to port 2.
pub enum Running {
    Forces(Box<Rig>),
    Baseline { testbed: Testbed, _program: Option<Box<Ebpf>> },
}

impl Contender {
    pub const ALL: [Self; 4] = [Self::Linux, Self::FibLookup, Self::Forces, Self::BareRedirect];

    pub fn name(self) -> &'static str {
        match self {
            Self::Linux => "Linux forwarding",
            Self::FibLookup => "bpf_fib_lookup",
            Self::Forces => "forces",
            Self::BareRedirect => "bare redirect",
        }
    }

    pub fn start(self) -> Result<Running> {
        let testbed = Testbed::new(&[0, 0])?;
        let program = match self {
            Self::Forces => return Ok(Running::Forces(Box::new(Rig::routing(testbed)?))),
            Self::Linux => {
                testbed.route_in_linux()?;
                testbed.router.run("ethtool", "-K p1 gro on")?;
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

impl Running {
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
