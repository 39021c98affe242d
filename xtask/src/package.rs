//! The Debian package, and the proof that an installed `forces` needs no checkout.
//!
//! `packaging/Cargo.toml` says what the package holds, and cargo-deb builds it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::process::{Context, Result, as_root, capture, cargo, run};
use crate::{paths, setup};

const FAILURE: &str = "cannot build the package";
const SHELLS: [&str; 3] = ["bash", "fish", "zsh"];
/// One file of each kind that the package must have beside the program.
const EXPECTED_FILES: [&str; 4] = [
    "usr/share/man/man1/forces-apply.1.gz",
    "lib/systemd/system/forces-fe.service",
    "usr/share/doc/forces/examples/ce.toml",
    "usr/share/bash-completion/completions/forces",
];

#[derive(Clone, Copy)]
pub enum Compression {
    /// For a package that is published.
    Small,
    /// For a package that is only tested.
    Fast,
}

/// Packs `program` in `folder`, which is emptied first. Returns the package's path.
pub fn build(program: &Path, folder: &Path, compression: Compression) -> Result<PathBuf> {
    let cargo_deb = setup::install_packager()?;
    let _ = fs::remove_dir_all(folder);

    // cargo-deb takes this for cargo's target folder, so `program` may be of any profile.
    let staging = folder.join("staging");
    stage(program, &staging.join("release"))?;

    let mut pack = Command::new(cargo_deb);
    pack.env("CARGO_TARGET_DIR", &staging);
    pack.arg("--manifest-path").arg(paths::repository().join("packaging/Cargo.toml"));
    pack.args(["--no-build", "--strip", "--deb-version", env!("CARGO_PKG_VERSION")]);
    pack.arg("--compress-system");
    match compression {
        Compression::Small => pack.args(["--compress-type", "xz"]),
        Compression::Fast => pack.args(["--compress-type", "gzip", "--fast"]),
    };
    pack.arg("--output").arg(folder);

    let printed_path = capture(&mut pack)?;
    Ok(printed_path.trim().into())
}

/// Fills `folder` with the program, its shell completions and its manual pages.
fn stage(program: &Path, folder: &Path) -> Result {
    let manual = folder.join("man");
    fs::create_dir_all(&manual).context(FAILURE)?;
    fs::copy(program, folder.join("forces")).context(FAILURE)?;

    for shell in SHELLS {
        let script = capture(Command::new(program).args(["completions", shell]))?;
        fs::write(folder.join(format!("completions.{shell}")), script).context(FAILURE)?;
    }

    run(Command::new(program).arg("manual").arg(&manual))?;
    // cargo-deb compresses only the pages that are outside the target folder.
    run(Command::new("gzip").arg("-9nr").arg(&manual))
}

/// Unpacks the package, checks its files and runs its demo.
pub fn verify(deb: &Path) -> Result {
    run_installed_demo("usr/bin/forces", |folder| {
        run(Command::new("dpkg").arg("--extract").arg(deb).arg(folder))?;
        for file in EXPECTED_FILES {
            if !folder.join(file).exists() {
                return Err(format!("the package lacks {file}"));
            }
        }
        Ok(())
    })
}

/// Installs the last commit with `cargo install --git`, and runs its demo.
pub fn verify_cargo_install() -> Result {
    let url = format!("file://{}", paths::repository().display());
    let target_dir = paths::target_dir()?.join("install");
    run_installed_demo("bin/forces", |folder| {
        let mut install = cargo(&["install", "--locked", "--git", &url, "forces-cli"]);
        install.arg("--root").arg(folder);
        install.arg("--target-dir").arg(target_dir);
        run(install.current_dir(folder))
    })
}

/// Has `install` fill a temporary folder, and runs the demo from `program` in that folder.
fn run_installed_demo(program: &str, install: impl FnOnce(&Path) -> Result) -> Result {
    let folder = PathBuf::from(capture(Command::new("mktemp").arg("-d"))?.trim());
    let outcome = install(&folder).and_then(|()| run_demo_without_repository(&folder, program));
    let _ = fs::remove_dir_all(folder);
    outcome
}

/// An empty file system hides the repository, in a mount namespace of the demo's own.
fn run_demo_without_repository(folder: &Path, program: &str) -> Result {
    let script = r#"mount -t tmpfs tmpfs "$1" && exec "$2" demo"#;
    let mut demo = Command::new("unshare");
    demo.args(["--mount", "sh", "-c", script, "sh"]);
    demo.arg(paths::repository()).arg(folder.join(program)).current_dir(folder);
    run(&mut as_root(&demo))
}
