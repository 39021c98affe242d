//! Debian's packages.

use std::process::Command;

use forces_toolchain::output;

use crate::process::{Result, as_root, run};

/// Packages that are installed for one purpose.
pub struct Packages<'a> {
    /// Explains the packages to the user, as in "for the testbed".
    purpose: &'a str,
    names: &'a [&'a str],
    /// Whether to ask apt even for a package that is installed.
    upgrade: bool,
}

impl<'a> Packages<'a> {
    /// Packages of which any version will do.
    pub const fn new(purpose: &'a str, names: &'a [&'a str]) -> Self {
        Self { purpose, names, upgrade: false }
    }

    /// Packages whose installed version may be too old.
    pub const fn newest(purpose: &'a str, names: &'a [&'a str]) -> Self {
        Self { purpose, names, upgrade: true }
    }
}

pub fn is_debian() -> bool {
    output("dpkg-query", &["--version"]).is_some()
}

pub fn is_installed(package: &str) -> bool {
    output("dpkg-query", &["--show", "--showformat=${db:Status-Status}\n", package])
        .is_some_and(|status| status.lines().any(|line| line == "installed"))
}

/// Renews apt's lists of packages.
pub fn update() -> Result {
    run(&mut as_root(Command::new("apt-get").args(["update", "-qq"])))
}

/// Installs what is missing, with one call of apt. Without Debian, only tells the user what is needed.
pub fn install(groups: &[Packages]) -> Result {
    if !is_debian() {
        for Packages { purpose, names, .. } in groups {
            let names = names.join(", ");
            eprintln!("Not Debian: make sure that you have the equivalents of {names} ({purpose})");
        }
        return Ok(());
    }

    let mut all_missing = Vec::new();
    for group in groups {
        let mut missing = group.names.to_vec();
        missing.retain(|package| group.upgrade || !is_installed(package));
        if !missing.is_empty() {
            eprintln!("Installing with apt, {}: {}", group.purpose, missing.join(", "));
            all_missing.extend(missing);
        }
    }
    if all_missing.is_empty() {
        return Ok(());
    }

    update()?;
    let mut apt = Command::new("apt-get");
    apt.env("DEBIAN_FRONTEND", "noninteractive");
    apt.args(["install", "-qq", "--yes", "--no-install-recommends"]).args(all_missing);
    run(&mut as_root(&apt))
}
