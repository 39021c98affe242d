//! What the linker and the verifier require of an eBPF object.

#![allow(unsafe_code, reason = "the licence has a fixed symbol")]

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

/// The verifier rejects a program that can reach this loop, so a loaded program cannot panic.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
