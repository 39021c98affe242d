//! The `forces` program of the last release, to compare today's with.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::paths;
use crate::process::{Context, Result, cargo, run};

const COMMIT: &str = "44712997d922b3f1705e35945e8e405163167382";
/// Names a program to use in place of the one that would be built. Tests find the program by it too.
pub const VARIABLE: &str = "FORCES_RELEASED";

/// The released program, in the release profile. It is built from git's history the first time.
pub fn program() -> Result<PathBuf> {
    if let Some(path) = env::var_os(VARIABLE) {
        return fs::canonicalize(&path).context(&format!("{VARIABLE}={path:?}"));
    }

    let folder = paths::target_dir()?.join("released").join(&COMMIT[..7]);
    let program = folder.join("forces");
    if program.exists() {
        return Ok(program);
    }

    let source = folder.join("source");
    let place = folder.display().to_string();
    fs::create_dir_all(&source).context(&place)?;
    export_source(&source)?;

    let mut build = cargo(&["build", "--locked", "--release", "--package", "forces-cli"]);
    run(build.args(["--target-dir", "target"]).current_dir(&source))?;

    // The program appears by a rename, so an interrupted build is never taken for a finished one.
    fs::rename(source.join("target/release/forces"), &program).context(&place)?;
    fs::remove_dir_all(&source).context(&place)?;
    Ok(program)
}

/// Unpacks the release's files into `folder`.
fn export_source(folder: &Path) -> Result {
    let archive = folder.join("source.tar");
    let mut git = Command::new("git");
    git.current_dir(paths::repository()).args(["archive", COMMIT, "--output"]).arg(&archive);
    if let Err(error) = run(&mut git) {
        return Err(format!("{error}; a shallow clone needs `git fetch --unshallow`"));
    }
    run(Command::new("tar").arg("-xf").arg(&archive).current_dir(folder))
}
