//! Namespaces, veth pairs and traffic for the demo, the end-to-end tests and the benchmarks.
//!
//! The namespaces have no names, so the kernel removes them, and all that is in them, however the
//! process ends. Frames go only to addresses that the testbed's own hosts hold.

#![forbid(unsafe_code)]

pub mod crowd;
pub mod generator;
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

/// Says that a test is skipped, past the test harness's capture of output.
pub fn skipped(why: &str) {
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    let _ = std::io::Write::write_all(
        &mut std::io::stderr(),
        format!("SKIPPED {test}: {why}\n").as_bytes(),
    );
}

/// Leaves a test, saying so, unless it runs as root.
#[macro_export]
macro_rules! needs_root {
    () => {
        if !$crate::is_root() {
            return $crate::skipped("it needs root; `cargo xtask test` runs it");
        }
    };
}

/// A file of the reference material, if that is present: in `$FORCES_REFERENCE`, or else in
/// `shared` beside the repository.
pub fn reference(name: &str) -> Option<PathBuf> {
    let beside = || PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../shared");
    let folder = std::env::var_os("FORCES_REFERENCE").map_or_else(beside, PathBuf::from);
    Some(folder.join(name)).filter(|path| path.exists())
}
