//! EtherPHYCop (RFC 6956 section 5.1.1).

use aya_ebpf::programs::XdpContext;
use fe_abi::Ingress;

use super::arena::Tables;
use super::metadata::{Step, Stop};

/// The port that received the frame.
#[inline(always)]
pub fn port(ctx: &XdpContext, tables: &Tables) -> Option<&'static Ingress> {
    let ifindex = ctx.ingress_ifindex() as u32;
    let slot = tables.version.port_slot(ifindex) * size_of::<Ingress>() as u32;
    let ingress: &Ingress = tables.arena.record(tables.version.ports + slot);
    (ingress.ifindex == ifindex).then_some(ingress)
}

/// One test covers FEState and the AdminStatus of both this LFB and EtherMACIn.
#[inline(always)]
pub fn admit(ingress: &Ingress) -> Step {
    if ingress.closed == 0 { Ok(()) } else { Err(Stop(ingress.closed)) }
}
