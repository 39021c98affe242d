//! Installs what the build, the demo and the tests need, where it is missing.

use std::env;
use std::path::Path;
use std::process::Command;

use forces_toolchain::{Compiler, LINKER_VERSION, LLVM, linker, linker_root, output};

use crate::process::{Result, as_root, cargo, run};

/// Debian's packages for one purpose, after the words that explain it.
type Packages<'a> = (&'a str, &'a [&'a str]);

const TO_BUILD: Packages = (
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
);
const FOR_TESTBED: Packages = ("for the testbed", &["ethtool", "iproute2", "iputils-ping"]);
const FOR_TESTS: Packages =
    ("for the tests and benchmarks", &["libxml2-utils", "nftables", "tcpdump", "traceroute"]);
const COMPILER: &[&str] = &["rustc-web", "libstd-rust-web-dev-bpf"];
/// Each routing daemon's package, and the service that installing it enables.
const ROUTING_DAEMONS: [(&str, &str); 2] = [("bird2", "bird"), ("frr", "frr")];

/// Installs all that the tests and the benchmarks need.
pub fn install() -> Result {
    install_for_build(&[FOR_TESTBED, FOR_TESTS])?;
    install_routing_daemons()
}

/// Installs only what it takes to build the command and run its demo.
pub fn install_for_demo() -> Result {
    install_for_build(&[FOR_TESTBED])
}

/// The tests start copies of their own, so a daemon that is installed for them is left disabled.
/// One that the machine had already is left as it is.
fn install_routing_daemons() -> Result {
    for (package, service) in ROUTING_DAEMONS {
        let is_new = is_debian() && !is_installed(package);
        apt(&[("as a routing daemon for the tests", &[package])], false)?;
        if is_new && let Err(error) = disable_service(service) {
            eprintln!("warning: the service {service} may still be enabled: {error}");
        }
    }
    Ok(())
}

fn disable_service(service: &str) -> Result {
    let mut disable = as_root("systemctl");
    disable.arg("disable");
    // In a container systemd does not run, and so has started nothing.
    if Path::new("/run/systemd/system").exists() {
        disable.arg("--now");
    }
    run(disable.arg(service))
}

/// Installs the compilers and the linker, and `others` with the same call of apt.
fn install_for_build(others: &[Packages]) -> Result {
    let llvm = [format!("llvm-{LLVM}-dev"), format!("libpolly-{LLVM}-dev")];
    let for_linker = [&*llvm[0], &*llvm[1], "libzstd-dev"];
    let mut groups = vec![TO_BUILD];
    groups.extend(others);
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

fn is_installed(package: &str) -> bool {
    output("dpkg-query", &["--show", "--showformat=${db:Status-Status}\n", package])
        .is_some_and(|status| status.lines().any(|line| line == "installed"))
}

fn apt(groups: &[Packages], even_if_installed: bool) -> Result {
    if !is_debian() {
        for (purpose, packages) in groups {
            eprintln!(
                "Not Debian: make sure that you have the equivalents of {} ({purpose})",
                packages.join(", ")
            );
        }
        return Ok(());
    }
    let mut all = Vec::new();
    for (purpose, packages) in groups {
        let missing: Vec<_> = packages
            .iter()
            .copied()
            .filter(|package| even_if_installed || !is_installed(package))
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
