//! What a release has promised: later versions may add to it, and may not remove or change it.
//!
//! The folder named after the release's commit holds what that code wrote or accepted. A failure
//! here is mended in the product, never in that folder.

#![allow(clippy::unwrap_used, clippy::panic, reason = "helpers of tests")]

#[path = "4471299/api/mod.rs"]
mod api;
mod bytes;
mod commands;
mod facts;
mod files;
mod json;
#[allow(dead_code, reason = "the tests of the command use the rest")]
#[path = "../cli/lab.rs"]
mod lab;
mod metrics;
mod model;
mod record;
#[path = "4471299/rows.rs"]
mod rows;
mod site;
#[allow(dead_code, reason = "the tests of the command use the rest")]
#[path = "../cli/turn.rs"]
mod turn;
mod upgrade;

use std::path::{Path, PathBuf};
use std::process::Command;

fn forces() -> Command {
    Command::new(env!("CARGO_BIN_EXE_forces"))
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release/4471299").join(name)
}

/// Copies the files of one folder into another, which is made if need be.
fn copy_files(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap() {
        let entry = entry.unwrap();
        std::fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}
