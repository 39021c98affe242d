//! The kernel interfaces that need `unsafe`. The rest of the crate has none.

#![allow(unsafe_code, reason = "system calls and shared memory")]

pub mod bpf;
pub mod mapping;
pub mod netdev;
pub mod xsk;
