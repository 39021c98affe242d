//! The ring's reflector, and the XDP forwarders that the FE is compared with.

#![cfg_attr(target_arch = "bpf", no_std, no_main, feature(asm_experimental_arch))]

#[cfg(target_arch = "bpf")]
mod draw;
#[cfg(target_arch = "bpf")]
mod fib_lookup;
#[cfg(target_arch = "bpf")]
mod flood;
#[cfg(target_arch = "bpf")]
#[allow(dead_code, reason = "the FE uses the rest")]
#[path = "../../../fe-ebpf/src/program/frame.rs"]
mod frame;
#[cfg(target_arch = "bpf")]
mod ring;
#[cfg(target_arch = "bpf")]
#[path = "../../../fe-ebpf/src/program/runtime.rs"]
mod runtime;

#[cfg(not(target_arch = "bpf"))]
fn main() {}
