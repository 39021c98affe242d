//! Installs what the build, the demo and the tests need, where it is missing.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use forces_toolchain::{Compiler, LINKER_VERSION, LLVM, linker, output, tool, tool_root};

use crate::apt::{self, Packages};
use crate::process::{Context, Result, as_root, cargo, run, succeeds};

const CARGO_DEB_VERSION: &str = "3.8.0";

/// Debian's `clang` also brings the libclang that bindgen loads.
const FOR_LIBXDP: Packages = Packages::new(
    "to build libxdp",
    &["clang", "llvm", "libelf-dev", "libpcap-dev", "m4", "make", "pkg-config", "zlib1g-dev"],
);
const FOR_LIBXDP_ON_X86: Packages = Packages::new("for libxdp's eBPF headers", &["gcc-multilib"]);
const FOR_EBPF: Packages =
    Packages::newest("to compile Rust to eBPF", &["rustc-web", "libstd-rust-web-dev-bpf"]);
const FOR_LIBFUZZER: Packages = Packages::new("to build libFuzzer", &["g++"]);
const FOR_TESTBED: Packages =
    Packages::new("for the testbed", &["ethtool", "iproute2", "iputils-ping"]);
const FOR_TESTS: Packages = Packages::new(
    "for the tests and benchmarks",
    &["iptables", "libxml2-utils", "nftables", "tcpdump", "traceroute"],
);

/// Each routing daemon's package, and the service that installing it enables.
const ROUTING_DAEMONS: [(&str, &str); 3] =
    [("bird2", "bird"), ("frr", "frr"), ("keepalived", "keepalived")];

/// Installs all that the tests and the benchmarks need.
pub fn install() -> Result {
    install_for_build(vec![FOR_TESTBED, FOR_TESTS, FOR_LIBFUZZER])?;
    install_routing_daemons()
}

/// Installs only what it takes to build the command and run its demo.
pub fn install_for_demo() -> Result {
    install_for_build(vec![FOR_TESTBED])
}

/// Installs rustfmt and clippy, and the clippy of the compiler for eBPF.
pub fn install_linters() -> Result {
    for (command, component) in [("fmt", "rustfmt"), ("clippy", "clippy")] {
        if !succeeds(&mut cargo(&[command, "--version"])) {
            eprintln!("Installing {component} with rustup");
            run(Command::new("rustup").args(["component", "add", component]))?;
        }
    }

    let (compiler, _linker) = forces_toolchain::require()?;
    if compiler.clippy_driver().exists() {
        Ok(())
    } else if compiler.is_debian() {
        apt::install(&[Packages::new("to lint the eBPF code", &["rust-web-clippy"])])
    } else {
        run(Command::new("rustup").args(["component", "add", "--toolchain", "nightly", "clippy"]))
    }
}

pub fn install_guest() -> Result {
    let names = ["busybox-static", "kmod", "qemu-system-x86"];
    apt::install(&[Packages::new("for the QEMU guest", &names)])
}

/// Installs cargo-deb and the programs that it runs. Returns cargo-deb's path.
pub fn install_packager() -> Result<PathBuf> {
    apt::install(&[Packages::new("to build the package", &["dpkg-dev", "xz-utils"])])?;
    if tool("cargo-deb", CARGO_DEB_VERSION).is_none() {
        run(&mut cargo_install("cargo-deb", CARGO_DEB_VERSION))?;
    }
    tool("cargo-deb", CARGO_DEB_VERSION).ok_or("cargo-deb does not run".into())
}

pub fn install_fuzzer() -> Result {
    apt::install(&[FOR_LIBFUZZER])?;
    if output("cargo-fuzz", &["--version"]).is_some() {
        return Ok(());
    }
    eprintln!("Installing cargo-fuzz with cargo");
    run(&mut cargo(&["install", "cargo-fuzz", "--locked"]))
}

/// The tests start copies of their own, so a daemon that is installed for them is left disabled.
/// One that the machine had already is left as it is.
fn install_routing_daemons() -> Result {
    for (package, service) in ROUTING_DAEMONS {
        let is_new = apt::is_debian() && !apt::is_installed(package);
        apt::install(&[Packages::new("as a routing daemon for the tests", &[package])])?;
        if is_new && let Err(error) = disable_service(service) {
            eprintln!("warning: the service {service} may still be enabled: {error}");
        }
    }
    Ok(())
}

fn disable_service(service: &str) -> Result {
    let mut systemctl = Command::new("systemctl");
    systemctl.arg("disable");
    // In a container systemd does not run, and so has started nothing.
    if Path::new("/run/systemd/system").exists() {
        systemctl.arg("--now");
    }
    run(&mut as_root(systemctl.arg(service)))
}

/// Installs the compilers and the linker, and `others` with the same call of apt.
fn install_for_build(others: Vec<Packages>) -> Result {
    let lacks_linker = linker().is_none();
    // Other systems keep the name by which LLVM is linked in a package for developers.
    let llvm = if apt::is_debian() { format!("libllvm{LLVM}") } else { format!("llvm-{LLVM}-dev") };
    let llvm_names = [llvm.as_str()];

    let mut groups = vec![FOR_LIBXDP];
    groups.extend(others);
    if cfg!(target_arch = "x86_64") {
        groups.push(FOR_LIBXDP_ON_X86);
    }
    if Compiler::find().is_none() {
        groups.push(FOR_EBPF);
    }
    if lacks_linker {
        groups.push(Packages::new("for bpf-linker", &llvm_names));
    }
    apt::install(&groups)?;

    // A linker that was there but did not run may only have lacked its library.
    if lacks_linker && linker().is_none() {
        install_linker(&llvm)?;
    }
    if forces_toolchain::require().is_err() {
        return Err(format!(
            "the eBPF build needs rustup's nightly with rust-src or Debian's rustc-web, on LLVM {LLVM}"
        ));
    }
    Ok(())
}

/// Without Debian, bpf-linker finds LLVM by `$LLVM_PREFIX` or by the `llvm-config` in `$PATH`.
fn install_linker(llvm_package: &str) -> Result {
    let mut install = cargo_install("bpf-linker", LINKER_VERSION);
    install.arg("--features").arg(format!("llvm-{LLVM}"));
    if apt::is_debian() && std::env::var_os("LLVM_PREFIX").is_none() {
        install.env("LLVM_PREFIX", make_llvm_prefix(llvm_package)?);
    }
    run(&mut install)
}

/// Makes a folder in which `lib/libLLVM.so` is a link to the package's shared library.
///
/// bpf-linker needs nothing else of LLVM. Debian has that link in `llvm-N-dev`, which takes over
/// 500 MB with its dependencies.
fn make_llvm_prefix(package: &str) -> Result<PathBuf> {
    let files = output("dpkg-query", &["--listfiles", package]).unwrap_or_default();
    let library = files.lines().find(|file| file.contains("/libLLVM.so."));
    let library = library.ok_or(format!("{package} has no libLLVM"))?;

    let prefix = tool_root("bpf-linker", LINKER_VERSION).join("llvm");
    let link = prefix.join("lib/libLLVM.so");
    let failure = format!("cannot make {}", link.display());
    let _ = fs::remove_dir_all(&prefix);
    fs::create_dir_all(prefix.join("lib")).context(&failure)?;
    std::os::unix::fs::symlink(library, link).context(&failure)?;
    Ok(prefix)
}

/// The command that installs a tool, without its default features, where [`tool`] finds it.
///
/// The tool is not optimised, which makes it much quicker to build. LLVM does bpf-linker's hard work,
/// and xz does cargo-deb's.
fn cargo_install(name: &str, version: &str) -> Command {
    let root = tool_root(name, version);
    eprintln!("Installing {name} {version} with cargo, into {}", root.display());

    let mut install = cargo(&["install", name, "--version", version, "--locked", "--force"]);
    install.arg("--no-default-features").arg("--root").arg(root);
    install.env("CARGO_PROFILE_RELEASE_OPT_LEVEL", "0");
    install.env("CARGO_PROFILE_RELEASE_DEBUG", "false");
    install
}
