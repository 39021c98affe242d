//! Finds the eBPF toolchain and builds with it. Shared by the build scripts and `cargo xtask`.

use std::env;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The bpf-linker release that reads the bitcode of [`LLVM`].
pub const LINKER_VERSION: &str = "0.13.0";
/// The LLVM major version that the compiler and the linker must share.
pub const LLVM: &str = "22";

const TARGET: &str = "bpfel-unknown-none";
const DEBIAN_RUSTC: &str = "/usr/bin/rustc";

/// What a command printed, if it ran and succeeded.
pub fn output(program: impl AsRef<OsStr>, args: &[&str]) -> Option<String> {
    let output = Command::new(program).args(args).output().ok()?;
    if !output.status.success() {
        return None;
    }
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// Where set-up installs a version of a tool, apart from any copy that the user has installed.
pub fn tool_root(name: &str, version: &str) -> PathBuf {
    let cargo_home = match env::var_os("CARGO_HOME") {
        Some(folder) => PathBuf::from(folder),
        None => env::home_dir().unwrap_or_default().join(".cargo"),
    };
    cargo_home.join(format!("forces/{name}-{version}"))
}

/// The program that set-up has installed for a version of a tool, if that program runs.
pub fn tool(name: &str, version: &str) -> Option<PathBuf> {
    let program = tool_root(name, version).join("bin").join(name);
    output(&program, &["--version"])?;
    Some(program)
}

/// The installed bpf-linker, if it runs. One that the user has built may be for another LLVM.
pub fn linker() -> Option<PathBuf> {
    tool("bpf-linker", LINKER_VERSION)
}

/// A Rust compiler that can produce eBPF.
pub struct Compiler {
    rustc: PathBuf,
    origin: Origin,
}

#[derive(Clone, Copy, PartialEq)]
enum Origin {
    /// rustup's nightly, which builds `core` for eBPF from source.
    Nightly,
    /// Debian's package, which comes with `core` for eBPF.
    Debian,
}

impl Compiler {
    /// rustup's nightly where it has `rust-src` and the right LLVM, and otherwise Debian's compiler.
    pub fn find() -> Option<Self> {
        Self::nightly().or_else(|| Self::if_usable(DEBIAN_RUSTC.into(), Origin::Debian))
    }

    fn nightly() -> Option<Self> {
        // `rustup which` would install a missing toolchain, so look first.
        let toolchains = output("rustup", &["toolchain", "list"])?;
        if !toolchains.lines().any(|line| line.starts_with("nightly")) {
            return None;
        }
        let rustc = output("rustup", &["which", "--toolchain", "nightly", "rustc"])?;
        Self::if_usable(rustc.into(), Origin::Nightly)
    }

    /// The compiler, if it has `core` for eBPF and uses the linker's LLVM.
    fn if_usable(rustc: PathBuf, origin: Origin) -> Option<Self> {
        let core = match origin {
            Origin::Nightly => "src/rust/library/core",
            Origin::Debian => TARGET,
        };
        let sysroot = PathBuf::from(output(&rustc, &["--print", "sysroot"])?);
        if !sysroot.join("lib/rustlib").join(core).exists() {
            return None;
        }

        let versions = output(&rustc, &["-vV"])?;
        versions.contains(&format!("LLVM version: {LLVM}.")).then_some(Self { rustc, origin })
    }

    /// Whether this is Debian's compiler.
    pub fn is_debian(&self) -> bool {
        self.origin == Origin::Debian
    }

    /// The clippy that belongs to this compiler.
    pub fn clippy_driver(&self) -> PathBuf {
        self.rustc.with_file_name("clippy-driver")
    }

    /// A cargo command that compiles `package` for eBPF under `target_dir`.
    pub fn cargo(&self, verb: &str, package: &str, linker: &Path, target_dir: &Path) -> Command {
        let flags = [
            format!("--cfg=bpf_target_arch=\"{}\"", env::consts::ARCH),
            format!("-Clinker={}", linker.display()),
            "-Clink-arg=--btf".into(),
            "-Ctarget-cpu=v3".into(),
            // Without this, every unaligned header field is read byte by byte.
            "-Clink-arg=--cpu-features=+allows-misaligned-mem-access".into(),
        ];
        let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
        cargo
            .args([verb, "--locked", "--profile", "ebpf", "--target", TARGET, "--package", package])
            .arg("--target-dir")
            .arg(target_dir)
            .env("RUSTC", &self.rustc)
            .env("RUSTC_BOOTSTRAP", "1")
            .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"))
            .env_remove("RUSTC_WORKSPACE_WRAPPER")
            // Cargo points this at the host toolchain's libraries.
            .env_remove("LD_LIBRARY_PATH");
        if self.origin == Origin::Nightly {
            cargo.arg("-Zbuild-std=core");
        }
        cargo
    }
}

/// The compiler and the linker.
///
/// # Errors
/// Names what is missing and the command that installs it.
pub fn require() -> Result<(Compiler, PathBuf), String> {
    let missing = |what| format!("{what} is not installed: run `cargo xtask setup`");
    let compiler = Compiler::find().ok_or_else(|| missing("a Rust compiler for eBPF"))?;
    let linker = linker().ok_or_else(|| missing("bpf-linker"))?;
    Ok((compiler, linker))
}

/// For build scripts: compiles `package`, whose sources are in `sources`, and sets `EBPF_OBJECT`.
pub fn build_script(package: &str, sources: &str) {
    println!("cargo::rerun-if-changed={sources}");
    match build(package) {
        Ok(object) => println!("cargo::rustc-env=EBPF_OBJECT={}", object.display()),
        Err(message) => {
            for line in message.lines() {
                println!("cargo::error={line}");
            }
        }
    }
}

fn build(package: &str) -> Result<PathBuf, String> {
    let (compiler, linker) = require()?;
    // The outer cargo holds the lock on the usual target folder.
    let dir = PathBuf::from(env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);

    let mut cargo = compiler.cargo("build", package, &linker, &dir);
    let output = cargo.arg("--quiet").output();
    let output = output.map_err(|error| format!("cannot run cargo: {error}"))?;
    if !output.status.success() {
        let errors = String::from_utf8_lossy(&output.stderr);
        return Err(format!("{package} did not compile:\n{errors}"));
    }
    Ok(dir.join(TARGET).join("ebpf").join(package))
}
