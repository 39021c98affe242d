//! Where things are.

use std::env;
use std::path::{Path, PathBuf};

use crate::process::{Context, Result};

/// The root of the checkout.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap_or(Path::new(".."))
}

/// The running xtask program.
pub fn xtask() -> Result<PathBuf> {
    let path = env::current_exe().context("cannot find this program")?;
    // `cargo test` builds xtask with other features, and so replaces the file. Linux then gives the path
    // with " (deleted)" after it.
    Ok(path.with_file_name("xtask"))
}

/// Cargo's target folder, in which xtask is `debug/xtask`.
pub fn target_dir() -> Result<PathBuf> {
    let xtask = xtask()?;
    let folder = xtask.ancestors().nth(2).ok_or("cannot find the target folder")?;
    Ok(folder.to_path_buf())
}
