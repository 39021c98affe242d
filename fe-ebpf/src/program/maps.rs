//! The maps that commits do not touch. The loader sets their sizes.

#![allow(unsafe_code, reason = "a map lookup yields a raw pointer")]

use aya_ebpf::macros::map;
use aya_ebpf::maps::{DevMap, PerCpuArray, PerCpuHashMap, XskMap};
use fe_abi::{Counters, MAX_ETHER_TYPES};

/// Interfaces, by PHYPortID.
#[map]
pub static PORTS: DevMap = DevMap::with_max_entries(1, 0);

/// One AF_XDP socket for each receive queue of each port.
#[map]
pub static SOCKETS: XskMap = XskMap::with_max_entries(1, 0);

#[map]
static COUNTERS: PerCpuArray<Counters> = PerCpuArray::with_max_entries(1, 0);

/// Packets and bytes, by rule.
#[map]
static RULE_COUNTERS: PerCpuArray<[u64; 2]> = PerCpuArray::with_max_entries(1, 0);

/// Frames that EtherClassifier found a row for, other than the untagged IP that it knows by heart.
#[map]
static ETHER_TYPES: PerCpuHashMap<u32, u64> = PerCpuHashMap::with_max_entries(MAX_ETHER_TYPES, 0);

/// Updates this CPU's counters for the ingress `port`.
#[inline(always)]
pub fn count(port: u8, update: impl FnOnce(&mut Counters)) {
    if let Some(counters) = COUNTERS.get_ptr_mut(port.into()) {
        // SAFETY: the value belongs to this CPU, where one XDP program runs at a time. Test runs
        // of `forces_inject`, which can be interrupted, have their fields of entry 0 to themselves.
        update(unsafe { &mut *counters });
    }
}

/// Returns how many packets this CPU has now counted for the rule.
#[inline(always)]
pub fn count_rule(rule: u32, bytes: u32) -> u64 {
    // SAFETY: the value belongs to this CPU. At worst an interrupted test run loses a count.
    let Some(counts) = RULE_COUNTERS.get_ptr_mut(rule).map(|counts| unsafe { &mut *counts }) else {
        return 1;
    };
    counts[0] += 1;
    counts[1] += u64::from(bytes);
    counts[0]
}

#[inline(always)]
pub fn count_ether_type(ether_type: u16) {
    match ETHER_TYPES.get_ptr_mut(u32::from(ether_type)) {
        // SAFETY: the value belongs to this CPU.
        Some(count) => unsafe { *count += 1 },
        None => drop(ETHER_TYPES.insert(u32::from(ether_type), 1, 0)),
    }
}
