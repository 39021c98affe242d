//! Installs what the build, the demo and the tests need, where it is missing.

use std::env;
use std::process::Command;

use forces_toolchain::{Compiler, LINKER_VERSION, LLVM, linker, linker_root, output};

use crate::process::{Result, as_root, cargo, run};

/// Debian's packages, by purpose.
const ALWAYS: [(&str, &[&str]); 3] = [
    (
        "to build libxdp and libFuzzer",
        &[
            "clang",
            "llvm",
            "g++",
            "libclang-dev",
            "libelf-dev",
            "libpcap-dev",
            "m4",
            "make",
            "pkg-config",
            "zlib1g-dev",
        ],
    ),
    (
        "for the testbed",
        &[
            "ethtool",
            "iproute2",
            "iputils-ping",
            "libxml2-utils",
            "nftables",
            "tcpdump",
            "traceroute",
        ],
    ),
    ("as routing daemons for the tests, which start copies of their own", &["bird2", "frr"]),
];
const COMPILER: &[&str] = &["rustc-web", "libstd-rust-web-dev-bpf"];

pub fn install() -> Result {
    let llvm = [format!("llvm-{LLVM}-dev"), format!("libpolly-{LLVM}-dev")];
    let for_linker = [&*llvm[0], &*llvm[1], "libzstd-dev"];
    let mut groups = ALWAYS.to_vec();
    if cfg!(target_arch = "x86_64") {
        groups.push(("for libxdp's eBPF headers", &["gcc-multilib"]));
    }
    if linker().is_none() {
        groups.push(("to build bpf-linker", &for_linker));
    }
    apt(&groups, false)?;
    if Compiler::find().is_none() {
        // An installed rustc-web may be too old, so apt is asked whatever dpkg says.
        apt(&[("to compile Rust to eBPF", COMPILER)], true)?;
    }
    if linker().is_none() {
        install_linker()?;
    }
    forces_toolchain::require().map(drop).map_err(|_| format!("the eBPF build needs rustup's nightly with rust-src or Debian's rustc-web, on LLVM {LLVM}"))
}

pub fn install_linters() -> Result {
    for (command, component) in [("fmt", "rustfmt"), ("clippy", "clippy")] {
        if !cargo([command, "--version"]).output().is_ok_and(|output| output.status.success()) {
            eprintln!("Installing {component} with rustup");
            run(Command::new("rustup").args(["component", "add", component]))?;
        }
    }
    match forces_toolchain::require()?.0 {
        compiler if compiler.clippy_driver().exists() => Ok(()),
        compiler if compiler.is_debian() => {
            apt(&[("to lint the eBPF code", &["rust-web-clippy"])], false)
        }
        _ => run(Command::new("rustup").args([
            "component",
            "add",
            "--toolchain",
            "nightly",
            "clippy",
        ])),
    }
}

pub fn install_guest() -> Result {
    apt(&[("for the QEMU guest", &["busybox-static", "kmod", "qemu-system-x86"])], false)
}

pub fn install_packager() -> Result {
    apt(&[("to build the package", &["dpkg-dev"])], false)
}

pub fn install_fuzzer() -> Result {
    apt(&[("to build libFuzzer", &["g++"])], false)?;
    if output("cargo-fuzz", &["--version"]).is_some() {
        return Ok(());
    }
    eprintln!("Installing cargo-fuzz with cargo");
    run(cargo(["install", "cargo-fuzz", "--locked"]))
}

pub fn is_debian() -> bool {
    output("dpkg-query", &["--version"]).is_some()
}

fn apt(groups: &[(&str, &[&str])], even_if_installed: bool) -> Result {
    if !is_debian() {
        for (purpose, packages) in groups {
            eprintln!(
                "Not Debian: make sure that you have the equivalents of {} ({purpose})",
                packages.join(", ")
            );
        }
        return Ok(());
    }
    let installed = |package: &str| {
        output("dpkg-query", &["--show", "--showformat=${db:Status-Status}\n", package])
            .is_some_and(|status| status.lines().any(|line| line == "installed"))
    };
    let mut all = Vec::new();
    for (purpose, packages) in groups {
        let missing: Vec<_> = packages
            .iter()
            .copied()
            .filter(|package| even_if_installed || !installed(package))
            .collect();
        if !missing.is_empty() {
            eprintln!("Installing with apt, {purpose}: {}", missing.join(", "));
            all.extend(missing);
        }
    }
    if all.is_empty() {
        return Ok(());
    }
    run(as_root("apt-get").args(["update", "-qq"]))?;
    run(as_root("env")
        .args([
            "DEBIAN_FRONTEND=noninteractive",
            "apt-get",
            "install",
            "-qq",
            "--yes",
            "--no-install-recommends",
        ])
        .args(all))
}

fn install_linker() -> Result {
    let root = linker_root();
    eprintln!("Installing bpf-linker {LINKER_VERSION} with cargo, into {}", root.display());
    let path = format!("/usr/lib/llvm-{LLVM}/bin:{}", env::var("PATH").unwrap_or_default());
    let feature = format!("llvm-{LLVM}");
    let mut install = cargo([
        "install",
        "bpf-linker",
        "--version",
        LINKER_VERSION,
        "--locked",
        "--force",
        "--no-default-features",
        "--features",
        &feature,
    ]);
    run(install.arg("--root").arg(root).env("PATH", path))
}
