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
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// Where set-up installs bpf-linker: apart from one that the user has built for another LLVM.
pub fn linker_root() -> PathBuf {
    let home = env::var_os("CARGO_HOME").map(PathBuf::from);
    let home = home.unwrap_or_else(|| env::home_dir().unwrap_or_default().join(".cargo"));
    home.join(format!("forces/bpf-linker-{LINKER_VERSION}"))
}

/// The installed bpf-linker, if it runs.
pub fn linker() -> Option<PathBuf> {
    let path = linker_root().join("bin/bpf-linker");
    output(&path, &["--version"]).map(|_| path)
}

/// A Rust compiler that can produce eBPF.
pub struct Compiler {
    rustc: PathBuf,
    builds_core: bool,
}

impl Compiler {
    /// rustup's nightly where it has `rust-src` and the right LLVM, and otherwise Debian's compiler.
    pub fn find() -> Option<Self> {
        Self::nightly().or_else(|| Self::with(DEBIAN_RUSTC.into(), TARGET, false))
    }

    fn nightly() -> Option<Self> {
        // `rustup which` would install a missing toolchain, so look first.
        output("rustup", &["toolchain", "list"])?.lines().find(|l| l.starts_with("nightly"))?;
        let rustc = output("rustup", &["which", "--toolchain", "nightly", "rustc"])?;
        Self::with(rustc.into(), "src/rust/library/core", true)
    }

    fn with(rustc: PathBuf, library: &str, builds_core: bool) -> Option<Self> {
        let sysroot = PathBuf::from(output(&rustc, &["--print", "sysroot"])?);
        let usable = sysroot.join("lib/rustlib").join(library).exists()
            && output(&rustc, &["-vV"])?.contains(&format!("LLVM version: {LLVM}."));
        usable.then_some(Self { rustc, builds_core })
    }

    /// Whether this is Debian's compiler.
    pub fn is_debian(&self) -> bool {
        !self.builds_core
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
        if self.builds_core {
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
    Ok((compiler, linker().ok_or_else(|| missing("bpf-linker"))?))
}

/// For build scripts: compiles `package`, whose sources are in `sources`, and sets `EBPF_OBJECT`.
pub fn build_script(package: &str, sources: &str) {
    println!("cargo::rerun-if-changed={sources}");
    match build(package) {
        Ok(object) => println!("cargo::rustc-env=EBPF_OBJECT={}", object.display()),
        Err(message) => message.lines().for_each(|line| println!("cargo::error={line}")),
    }
}

fn build(package: &str) -> Result<PathBuf, String> {
    let (compiler, linker) = require()?;
    // The outer cargo holds the lock on the usual target folder.
    let dir = PathBuf::from(env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);
    match compiler.cargo("build", package, &linker, &dir).arg("--quiet").output() {
        Ok(output) if output.status.success() => Ok(dir.join(TARGET).join("ebpf").join(package)),
        Ok(output) => {
            Err(format!("{package} did not compile:\n{}", String::from_utf8_lossy(&output.stderr)))
        }
        Err(error) => Err(format!("cannot run cargo: {error}")),
    }
}
