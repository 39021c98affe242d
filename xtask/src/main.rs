//! `cargo xtask`: set-up, demo, tests and benchmarks.

mod guest;
mod package;
mod process;
mod released;
mod setup;

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use process::{Result, as_root, cargo, run};

const USAGE: &str = "\
cargo xtask demo          build and run the demo
cargo xtask test [ARGS]   run rustfmt, clippy and every test; with ARGS, only `cargo test ARGS`
cargo xtask bench [ARGS]  run the benchmarks (--help lists their options)
cargo xtask guest [ARGS]  run the SCTP and forwarding tests, or those named, on Debian's kernels in QEMU
cargo xtask package       build target/debian/forces_*.deb; with --verify, run the demo from it and from `cargo install --git`
cargo xtask soak [SECS]   run traffic, route churn and reconnections, for ten minutes by default
cargo xtask upgrade       upgrade a forwarding FE and its CE from the last release, under traffic
cargo xtask fuzz [SECS]   run each fuzz target, for a minute by default
cargo xtask setup         only install what the tests need; each of the others installs what it needs itself";

/// The packages whose tests make namespaces and load XDP programs.
const ROOT_PACKAGES: [&str; 2] = ["forces-testbed", "forces-cli"];
const EBPF_PACKAGES: [&str; 2] = ["fe-ebpf", "bench-ebpf"];

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let result = match arguments.split_first().map(|(task, rest)| (task.as_str(), rest)) {
        Some(("setup", [])) => setup::install(),
        Some(("demo", [])) => demo(),
        Some(("bench", rest)) => bench(rest),
        Some(("soak", [])) => bench(&["soak".into()]),
        Some(("soak", [seconds])) => bench(&["soak".into(), "--seconds".into(), seconds.clone()]),
        Some(("upgrade", [])) => upgrade(),
        Some(("package", [])) => package(false),
        Some(("package", [flag])) if flag == "--verify" => package(true),
        Some(("test", rest)) => test(rest),
        Some(("guest", rest)) => setup::install().and_then(|()| in_guest(rest)),
        Some(("fuzz", [])) => fuzz("60"),
        Some(("fuzz", [seconds])) => fuzz(seconds),
        Some(("guest-runner", [program, rest @ ..])) => {
            target_dir().and_then(|dir| guest::run(&dir.join("guest"), program, rest))
        }
        Some(("runner", [program, rest @ ..])) => runner(program, rest),
        Some(("help" | "--help" | "-h", _)) => {
            println!("{USAGE}");
            Ok(())
        }
        _ => Err(format!("the tasks are\n{USAGE}")),
    };
    result.map_or_else(
        |message| {
            eprintln!("error: {message}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

/// The target folder, in which this program is `debug/xtask`.
fn target_dir() -> Result<PathBuf> {
    let this = env::current_exe().map_err(|error| error.to_string())?;
    this.ancestors()
        .nth(2)
        .map(Path::to_path_buf)
        .ok_or_else(|| "cannot find the target folder".into())
}

fn demo() -> Result {
    eprintln!("The first run installs tools and builds, in about nine minutes on two cores.");
    setup::install_for_demo()?;
    build_and_run("forces", &["demo".into()])
}

fn bench(arguments: &[String]) -> Result {
    setup::install()?;
    build_and_run("forces-bench", arguments)
}

/// Builds as the user, and runs the result as root.
fn build_and_run(program: &str, arguments: &[String]) -> Result {
    let mut build = cargo(["build", "--locked", "--release", "--package", "forces-cli"]);
    // Some benchmarks run the command.
    run(build.args(["--package", program].iter().filter(|_| program != "forces")))?;
    let program = target_dir()?.join("release").join(program);
    let mut command = as_root("env");
    if arguments.iter().any(|argument| argument == "release") {
        let released = released::program(&target_dir()?)?;
        command.arg(format!("{}={}", released::VARIABLE, released.display()));
    }
    process::replace(command.arg(program).args(arguments))
}

fn package(verify: bool) -> Result {
    setup::install_for_demo()?;
    run(cargo(["build", "--locked", "--release", "--package", "forces-cli"]))?;
    let target = target_dir()?;
    let deb = package::build(&target.join("release/forces"), &target.join("debian"), "xz")?;
    println!("{}", deb.display());
    if verify {
        package::verify(&deb).and_then(|()| package::verify_cargo_install(&target))
    } else {
        Ok(())
    }
}

fn test(arguments: &[String]) -> Result {
    setup::install()?;
    if arguments.is_empty() {
        lint()?;
    }
    run(cargo_test("runner")?.args(arguments))?;
    if !arguments.is_empty() {
        return Ok(());
    }
    if setup::is_debian() {
        // From the program that the tests have just run.
        let target = target_dir()?;
        package::verify(&package::build(
            &target.join("debug/forces"),
            &target.join("debug/debian"),
            "none",
        )?)?;
    } else {
        eprintln!("SKIPPED the test of the package: it needs Debian");
    }
    in_guest(&[])
}

fn upgrade() -> Result {
    setup::install()?;
    let program = released::program(&target_dir()?)?;
    let mut test = cargo_test("runner")?;
    test.args(["--test", "release", "--", "--ignored", "--nocapture", "upgrade::"]);
    run(test.env(released::VARIABLE, program))
}

fn in_guest(names: &[String]) -> Result {
    if !cfg!(target_arch = "x86_64") || !setup::is_debian() {
        eprintln!("SKIPPED the tests in QEMU: they need Debian on x86-64");
        return Ok(());
    }
    setup::install_guest()?;
    let chosen = env::var(guest::KERNEL_VARIABLE).ok();
    let boot = |kernel: &str, target: &str, tests: &[&str]| {
        let mut test = cargo_test("guest-runner")?;
        run(test
            .env(guest::KERNEL_VARIABLE, kernel)
            .args(["--test", target, "--", "--nocapture"])
            .args(tests))
    };
    if !names.is_empty() {
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        let kernel = chosen.as_deref().unwrap_or(guest::OLDEST_KERNEL);
        return boot(kernel, "e2e", &names).and_then(|()| boot(kernel, "cli", &names));
    }
    if let Some(kernel) = chosen {
        return boot(&kernel, "cli", &guest::COMMAND_TESTS);
    }
    boot(guest::OLDEST_KERNEL, "e2e", &guest::TESTS)?;
    boot(guest::OLDEST_KERNEL, "cli", &guest::COMMAND_TESTS)?;
    boot(guest::NEWER_KERNEL, "cli", &guest::COMMAND_TESTS)
}

/// `cargo test`, which starts each test program through one of this program's hidden tasks.
fn cargo_test(runner: &str) -> Result<Command> {
    let this = env::current_exe().map_err(|error| error.to_string())?;
    let runner = format!("target.'cfg(target_os = \"linux\")'.runner = [{this:?}, '{runner}']");
    Ok(cargo(["test", "--locked", "--workspace", "--no-fail-fast", "--config", &runner]))
}

/// The targets have no `unsafe` of their own, so they do without a sanitizer and thus without nightly.
fn fuzz(seconds: &str) -> Result {
    setup::install_fuzzer()?;
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let seeds = root.join("fuzz/corpus/xml");
    let seeded = std::fs::create_dir_all(&seeds)
        .and_then(|()| std::fs::copy(root.join("examples/library.xml"), seeds.join("example")));
    seeded.map_err(|error| format!("cannot seed the corpus: {error}"))?;
    for target in ["codec", "values", "xml", "capture"] {
        let limits = [&format!("-max_total_time={seconds}"), "-timeout=10"];
        run(cargo(["fuzz", "run", "--sanitizer", "none", target, "--"]).args(limits))?;
    }
    Ok(())
}

/// Cargo runs each test program through this, so that only those that need root get it.
fn runner(program: &str, arguments: &[String]) -> Result {
    let privileged =
        env::var("CARGO_PKG_NAME").is_ok_and(|package| ROOT_PACKAGES.contains(&&*package));
    let mut command = if privileged { as_root(program) } else { Command::new(program) };
    process::replace(command.args(arguments))
}

fn lint() -> Result {
    setup::install_linters()?;
    run(cargo(["fmt", "--all", "--check"]))?;
    run(cargo(["clippy", "--locked", "--workspace", "--all-targets", "--", "-D", "warnings"]))?;
    let (compiler, linker) = forces_toolchain::require()?;
    for package in EBPF_PACKAGES {
        let mut check = compiler.cargo("check", package, &linker, &target_dir()?.join("ebpf-lint"));
        run(check
            .env("RUSTC_WORKSPACE_WRAPPER", compiler.clippy_driver())
            .env("CLIPPY_ARGS", "-Dwarnings"))?;
    }
    Ok(())
}
