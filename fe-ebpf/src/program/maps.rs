//! The maps that commits do not touch. The loader sets their sizes.

#![allow(unsafe_code, reason = "a map lookup yields a raw pointer")]

use aya_ebpf::macros::map;
use aya_ebpf::maps::{DevMap, PerCpuArray, XskMap};
use fe_abi::Counters;

/// Interfaces, by PHYPortID.
#[map]
pub static PORTS: DevMap = DevMap::with_max_entries(1, 0);

/// One AF_XDP socket for each receive queue of each port.
#[map]
pub static SOCKETS: XskMap = XskMap::with_max_entries(1, 0);

#[map]
static COUNTERS: PerCpuArray<Counters> = PerCpuArray::with_max_entries(1, 0);

/// Updates this CPU's counters for the ingress `port`.
#[inline(always)]
pub fn count(port: u8, update: impl FnOnce(&mut Counters)) {
    if let Some(counters) = COUNTERS.get_ptr_mut(port.into()) {
        // SAFETY: the value belongs to this CPU, where one XDP program runs at a time. Test runs
        // of `forces_inject`, which can be interrupted, have entry 0 to themselves.
        update(unsafe { &mut *counters });
    }
}
