//! What the linker and the verifier require of an eBPF object.

#![allow(unsafe_code, reason = "the licence has a fixed symbol, and a helper takes raw pointers")]

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

/// The verifier rejects a program that can reach this loop, so a loaded program cannot panic.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

/// Calls `step` until it returns 1, at most `times` times. The verifier checks it once, where it
/// would follow every round of a plain loop.
#[inline(always)]
pub fn repeat<T>(times: u32, state: &mut T, step: extern "C" fn(u32, &mut T) -> u64) {
    // SAFETY: the helper passes `state` to `step`, and keeps neither.
    unsafe {
        aya_ebpf::helpers::bpf_loop(times, step as *mut _, core::ptr::from_mut(state).cast(), 0)
    };
}
