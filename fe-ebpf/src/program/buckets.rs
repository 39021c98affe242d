//! The tokens of meters and redirect limits, which commits do not touch.

#![allow(unsafe_code, reason = "helpers, exported symbols, and lookups that yield raw pointers")]

use aya_ebpf::bindings::bpf_spin_lock;
use aya_ebpf::macros::{btf_map, map};
use aya_ebpf::maps::PerCpuArray;
use aya_ebpf::{btf_maps, helpers};
use fe_abi::Queue;
use fe_abi::limit::Limit;
use fe_abi::meter::{Bucket, Colour, Loan, Meter, Request, UNKNOWN_TIME};

use super::arena::Arena;
use super::frame::opaque;

/// Stands for the term of a packet that may not use its CPU's loan.
const NO_TERM: u64 = 0;

#[repr(C)]
struct LockedBucket {
    lock: bpf_spin_lock,
    bucket: Bucket,
}

#[repr(C)]
struct LockedLimit {
    lock: bpf_spin_lock,
    limit: Limit,
}

/// The shared tokens of each meter. The kernel finds the lock by the value's type, so this map is described in BTF.
#[btf_map]
static BUCKETS: btf_maps::Array<LockedBucket, 1> = btf_maps::Array::new();

/// Each CPU's loan from each meter.
#[map]
static LOANS: PerCpuArray<Loan> = PerCpuArray::with_max_entries(1, 0);

/// The shared tokens of each class of redirect.
#[btf_map]
static LIMITS: btf_maps::Array<LockedLimit, { Queue::COUNT as usize }> = btf_maps::Array::new();

/// Each CPU's loan, by port and class of redirect.
#[map]
static LIMIT_LOANS: PerCpuArray<Loan> = PerCpuArray::with_max_entries(1, 0);

/// The time and the tick, if it is not 0. Only tests set it, through the map that its section becomes.
#[unsafe(link_section = ".data.clock")]
#[unsafe(no_mangle)]
static mut CLOCK: u64 = 0;

#[inline(always)]
fn test_clock() -> Option<u64> {
    // SAFETY: the word is aligned, and the program only reads it.
    Some(unsafe { (&raw const CLOCK).read_volatile() }).filter(|now| *now != 0)
}

#[inline(always)]
fn tick() -> u64 {
    // SAFETY: the helper takes no argument. The verifier turns it into a load.
    test_clock().unwrap_or_else(|| unsafe { helpers::bpf_jiffies64() })
}

#[inline(always)]
fn now() -> u64 {
    // SAFETY: the helper takes no argument.
    test_clock().unwrap_or_else(|| unsafe { helpers::bpf_ktime_get_ns() })
}

#[inline(always)]
fn loan(loans: &PerCpuArray<Loan>, index: u32) -> Option<&'static mut Loan> {
    // SAFETY: the value belongs to this CPU, where one frame from a port is handled at a time.
    loans.get_ptr_mut(index).map(|loan| unsafe { &mut *loan })
}

/// Colours a frame from a port. All CPUs share the bucket, so the rate holds wherever they arrive.
/// `offset` is where the meter is.
#[inline(always)]
pub fn colour(meter: &Meter, offset: u32, size: u32, colour: Colour) -> Colour {
    let term = meter.term(tick());
    let request = Request { size: size.into(), colour, term, now: UNKNOWN_TIME };
    if let Some(loan) = loan(&LOANS, meter.bucket)
        && let Some(colour) = loan.colour(meter, request)
    {
        return colour;
    }
    core::hint::cold_path();
    from_call(colour_by_clock(offset, size, colour as u32, term))
}

/// Colours a packet in a test run, which a frame could interrupt in the middle of using the loan.
#[inline(always)]
pub fn colour_without_loan(meter: u32, size: u32, colour: Colour) -> Colour {
    from_call(colour_by_clock(meter, size, colour as u32, NO_TERM))
}

/// Opaque, because the compiler knows the range of a function's results and the verifier does not.
#[inline(always)]
fn from_call(colour: u64) -> Colour {
    Colour::from_index(opaque(colour as usize) as u64)
}

/// Colours a packet by the loan and the clock, or else under the bucket's lock.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn colour_by_clock(meter: u32, size: u32, colour: u32, term: u64) -> u64 {
    let meter: &Meter = Arena.record(meter);
    let colour = Colour::from_index(colour.into());
    let request = Request { size: size.into(), colour, term, now: now() };
    // A loan whose term is not the request's gets no tokens, so none are lost with this one.
    let mut blank = Loan { term: NO_TERM + 1, ..Loan::default() };
    let loan = if term == NO_TERM { Some(&mut blank) } else { loan(&LOANS, meter.bucket) };
    let (Some(loan), Some(locked)) = (loan, BUCKETS.get_ptr_mut(meter.bucket)) else {
        return Colour::Red as u64;
    };
    if let Some(colour) = loan.colour_by_clock(meter, request) {
        return colour as u64;
    }
    // SAFETY: the bucket is touched only under its lock.
    unsafe {
        helpers::bpf_spin_lock(&raw mut (*locked).lock);
        let colour = (*locked).bucket.serve(meter, loan, request);
        helpers::bpf_spin_unlock(&raw mut (*locked).lock);
        colour as u64
    }
}

/// Whether the redirect limit at offset `limit` has room for one more packet from a port.
#[inline(always)]
pub fn admit(limit: u32, port: u8) -> bool {
    let meter: &Meter = Arena.record(limit);
    let term = meter.term(tick());
    let request = Request { size: 1, colour: Colour::Green, term, now: UNKNOWN_TIME };
    let colour = limit_loan(meter, port.into()).and_then(|loan| loan.colour(meter, request));
    colour.unwrap_or_else(|| from_call(admit_by_clock(limit, port.into(), term))) == Colour::Green
}

/// Port 0 has its loans to itself, so test runs may use them.
#[inline(always)]
fn limit_loan(meter: &Meter, port: u32) -> Option<&'static mut Loan> {
    loan(&LIMIT_LOANS, port * Queue::COUNT + meter.bucket)
}

/// Colours a redirect by the loan and the clock, or else under the limit's lock.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn admit_by_clock(limit: u32, port: u32, term: u64) -> u64 {
    let meter: &Meter = Arena.record(limit);
    let request = Request { size: 1, colour: Colour::Green, term, now: now() };
    let (Some(loan), Some(locked)) = (limit_loan(meter, port), LIMITS.get_ptr_mut(meter.bucket))
    else {
        return Colour::Red as u64;
    };
    if let Some(colour) = loan.colour_by_clock(meter, request) {
        return colour as u64;
    }
    // SAFETY: the limit is touched only under its lock.
    unsafe {
        helpers::bpf_spin_lock(&raw mut (*locked).lock);
        let colour = (*locked).limit.serve(meter, port as usize, loan, request);
        helpers::bpf_spin_unlock(&raw mut (*locked).lock);
        colour as u64
    }
}
