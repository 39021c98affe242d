//! The XDP fast path. `program.rs` lists the LFBs in the order that a packet meets them.
//!
//! The crate is empty on any target but eBPF; fe-dataplane's build script compiles and embeds it.

#![cfg_attr(target_arch = "bpf", no_std, no_main, feature(asm_experimental_arch))]

#[cfg(target_arch = "bpf")]
mod program;

#[cfg(not(target_arch = "bpf"))]
fn main() {}
