//! Namespaces, veth pairs and traffic for the demo, the end-to-end tests and the benchmarks.
//!
//! The namespaces have no names, so the kernel removes them, and all that is in them, however the
//! process ends. Frames go only to addresses that the testbed's own hosts hold.
//!
//! A test that uses the testbed carries `#[ignore = "needs root"]`, and `cargo xtask test` runs it.

#![forbid(unsafe_code)]

pub mod crowd;
pub mod generator;
mod holders;
mod namespace;
pub mod packet;
pub mod pcap;
mod process;
mod rig;
pub mod tables;
mod tap;
mod topology;
pub mod traffic;

use std::path::PathBuf;

pub use namespace::Namespace;
pub use process::{Process, eventually};
pub use rig::{CE_ID, FE_ID, Rig, RunningFe};
pub use tap::Tap;
pub use topology::{End, Testbed};

/// Whether this process can make namespaces and load XDP programs.
pub fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}

/// A file of the reference material, if that is present: in `$FORCES_REFERENCE`, or else in
/// `shared` beside the repository.
pub fn reference(name: &str) -> Option<PathBuf> {
    let folder = match std::env::var_os("FORCES_REFERENCE") {
        Some(folder) => PathBuf::from(folder),
        None => PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../shared"),
    };
    let path = folder.join(name);
    path.exists().then_some(path)
}
