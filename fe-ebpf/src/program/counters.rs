//! The counters, which commits do not touch. The loader sets the maps' sizes.

#![allow(unsafe_code, reason = "a map lookup yields a raw pointer")]

use aya_ebpf::bindings::BPF_F_MMAPABLE;
use aya_ebpf::helpers::bpf_get_smp_processor_id;
use aya_ebpf::macros::map;
use aya_ebpf::maps::{Array, PerCpuArray, PerCpuHashMap};
use fe_abi::counters::{BLOCK_SIZE, BLOCK_SPAN, Traffic, port_offset};
use fe_abi::{Counters, MAX_ETHER_TYPES};

/// A block for each CPU. A per-CPU map could neither be mapped nor have so large a value.
#[map]
static COUNTERS: Array<[u64; BLOCK_SIZE as usize / 8]> = Array::with_max_entries(1, BPF_F_MMAPABLE);

/// Packets and bytes, by rule.
#[map]
static RULE_COUNTERS: PerCpuArray<[u64; 2]> = PerCpuArray::with_max_entries(1, 0);

/// Frames that EtherClassifier found a row for, other than the IP that it has a shortcut for.
#[map]
static ETHER_TYPES: PerCpuHashMap<u32, u64> = PerCpuHashMap::with_max_entries(MAX_ETHER_TYPES, 0);

/// This CPU's counters of ports and interfaces.
#[derive(Clone, Copy)]
pub struct Block(*mut u8);

impl Block {
    #[inline(always)]
    pub fn of_this_cpu() -> Option<Self> {
        // SAFETY: the helper takes no argument.
        let cpu = unsafe { bpf_get_smp_processor_id() };
        COUNTERS.get_ptr_mut(cpu).map(|block| Self(block.cast()))
    }

    /// Updates the counters of an ingress port.
    #[inline(always)]
    pub fn port(self, port: u8, update: impl FnOnce(&mut Counters)) {
        // SAFETY: any such offset is inside the block, as the verifier confirms. The block belongs to
        // this CPU, where one XDP program runs at a time. Test runs of `forces_inject`, which can be
        // interrupted, have their fields of port 0 to themselves.
        update(unsafe { &mut *self.0.add(port_offset(port) as usize).cast() });
    }

    /// Updates the counters of an interface.
    #[inline(always)]
    pub fn interface(self, offset: u32, update: impl FnOnce(&mut Traffic)) {
        // SAFETY: the mask keeps the record inside the block, and the loader aligns it. Only frames
        // from ports are counted here, one at a time on this CPU.
        update(unsafe { &mut *self.0.add((offset % BLOCK_SPAN) as usize).cast() });
    }
}

/// Updates this CPU's counters for the ingress `port`.
#[inline(always)]
pub fn count(port: u8, update: impl FnOnce(&mut Counters)) {
    if let Some(block) = Block::of_this_cpu() {
        block.port(port, update);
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
        None => {
            // If the map is full, the EtherType goes uncounted.
            let _ = ETHER_TYPES.insert(u32::from(ether_type), 1, 0);
        }
    }
}
