//! Our codec against other implementations: captured traffic, and tcpdump.

#![allow(clippy::unwrap_used, clippy::panic, reason = "helpers of tests")]

mod captures;
mod manual;
mod model;
mod tcpdump;
