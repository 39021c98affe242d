//! EtherMACOut (RFC 6956 section 5.1.5). Its AdminStatus and MTU are folded into the adjacency.

use aya_ebpf::bindings::xdp_action::XDP_DROP;
use fe_abi::{MAX_PORTS, Reason};

use super::maps::{self, PORTS};
use super::metadata::Metadata;

#[inline(always)]
pub fn send(meta: &Metadata, egress: u8) -> u32 {
    if let Ok(action) = PORTS.redirect(egress.into(), 0) {
        count(meta, egress);
        return action;
    }
    core::hint::cold_path();
    maps::count(meta.port, |counters| {
        counters.stopped[meta.family()][Reason::EgressGone as usize] += 1;
        counters.refused[slot(egress)] += 1;
    });
    XDP_DROP
}

#[inline(always)]
pub fn count(meta: &Metadata, egress: u8) {
    maps::count(meta.port, |counters| counters.forwarded[meta.family()][slot(egress)] += 1);
}

/// A port's place in the counters.
#[inline(always)]
pub fn slot(port: u8) -> usize {
    usize::from(port).wrapping_sub(1) % MAX_PORTS
}
