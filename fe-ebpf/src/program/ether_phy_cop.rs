//! EtherPHYCop (RFC 6956 section 5.1.1).

use fe_abi::Ingress;

use super::arena::Tables;
use super::metadata::{Step, Stop};

/// The port that an interface is.
#[inline(always)]
pub fn port(tables: &Tables, ifindex: u32) -> Option<&'static Ingress> {
    let slot = tables.version.port_slot(ifindex) * size_of::<Ingress>() as u32;
    let ingress: &Ingress = tables.arena.record(tables.version.ports + slot);
    (ingress.ifindex == ifindex).then_some(ingress)
}

/// One test covers FEState and the AdminStatus of both this LFB and EtherMACIn.
#[inline(always)]
pub fn admit(ingress: &Ingress) -> Step {
    if ingress.closed == 0 { Ok(()) } else { Err(Stop(ingress.closed)) }
}
