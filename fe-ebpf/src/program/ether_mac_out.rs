//! EtherMACOut (RFC 6956 section 5.1.5). Its AdminStatus and MTU are folded into the adjacency.

use fe_abi::{MAX_PORTS, Reason};

use super::maps::{self, PORTS};
use super::metadata::{Metadata, Step};

#[inline(always)]
pub fn send(meta: &Metadata, egress: u8) -> Step<u32> {
    let action = PORTS.redirect(egress.into(), 0).map_err(|_| Reason::EgressGone)?;
    count(meta, egress);
    Ok(action)
}

#[inline(always)]
pub fn count(meta: &Metadata, egress: u8) {
    maps::count(meta.port, |counters| {
        counters.forwarded[meta.class as usize & 1][slot(egress)] += 1
    });
}

/// A port's place in the counters.
#[inline(always)]
pub fn slot(port: u8) -> usize {
    usize::from(port).wrapping_sub(1) % MAX_PORTS
}
