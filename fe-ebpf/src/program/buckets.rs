//! The tokens of meters and redirect limits, which commits do not touch.

#![allow(unsafe_code, reason = "helpers, an exported symbol, and lookups that yield raw pointers")]

use aya_ebpf::bindings::bpf_spin_lock;
use aya_ebpf::macros::{btf_map, map};
use aya_ebpf::maps::{Array, PerCpuArray};
use aya_ebpf::{btf_maps, helpers};
use fe_abi::meter::{Bucket, Colour, Loan, Meter};

use super::arena::Arena;
use super::frame::opaque;

#[repr(C)]
struct Locked {
    lock: bpf_spin_lock,
    bucket: Bucket,
}

/// The kernel finds the lock by the value's type, so this map is described in BTF.
#[btf_map]
static BUCKETS: btf_maps::Array<Locked, 1> = btf_maps::Array::new();

/// By bucket.
#[map]
static LOANS: PerCpuArray<Loan> = PerCpuArray::with_max_entries(1, 0);

/// The meters' time, if it is not 0. Only tests set it.
#[map]
static CLOCK: Array<u64> = Array::with_max_entries(1, 0);

#[inline(always)]
fn test_clock() -> Option<u64> {
    CLOCK.get(0).copied().filter(|now| *now != 0)
}

#[inline(always)]
fn loan(meter: &Meter) -> Option<&'static mut Loan> {
    // SAFETY: the value belongs to this CPU, where one frame from a port is handled at a time.
    LOANS.get_ptr_mut(meter.bucket).map(|loan| unsafe { &mut *loan })
}

/// Colours a packet. All CPUs share the bucket, so the rate holds wherever the packets arrive.
#[inline(always)]
pub fn take(arena: Arena, meter: &Meter, size: u32, colour: Colour) -> Colour {
    let colour = take_locked(arena.offset(meter), size.into(), colour as u64, 0);
    Colour::from_index(opaque(colour as usize) as u64)
}

/// The same, by way of this CPU's loan. Not for test runs, which another packet can interrupt.
#[inline(always)]
pub fn take_on_loan(arena: Arena, meter: &Meter, size: u32, colour: Colour) -> Colour {
    // SAFETY: the helper takes no argument. The verifier turns it into a load.
    let tick = test_clock().unwrap_or_else(|| unsafe { helpers::bpf_jiffies64() });
    if colour == Colour::Green
        && loan(meter).is_some_and(|loan| loan.take(meter, tick, size.into()))
    {
        return colour;
    }
    let colour = take_locked(arena.offset(meter), size.into(), colour as u64, tick);
    Colour::from_index(opaque(colour as usize) as u64)
}

/// Renews this CPU's loan too, unless `tick` is 0. It is exported so that the verifier checks it once.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn take_locked(meter: u64, size: u64, colour: u64, tick: u64) -> u64 {
    let Some(arena) = Arena::open() else { return Colour::Red as u64 };
    let meter: &Meter = arena.record(meter as u32);
    let (Some(locked), Some(loan)) = (BUCKETS.get_ptr_mut(meter.bucket), loan(meter)) else {
        return Colour::Red as u64;
    };
    // SAFETY: the clock takes no argument, and the bucket is touched only under its lock.
    unsafe {
        let now = test_clock().unwrap_or_else(|| helpers::bpf_ktime_get_ns());
        helpers::bpf_spin_lock(&raw mut (*locked).lock);
        let bucket = &mut (*locked).bucket;
        if tick != 0 {
            bucket.recall(meter, loan);
        }
        let colour = bucket.take(meter, now, size, Colour::from_index(colour));
        if tick != 0 {
            bucket.lend(meter, tick, size, loan);
        }
        helpers::bpf_spin_unlock(&raw mut (*locked).lock);
        colour as u64
    }
}
