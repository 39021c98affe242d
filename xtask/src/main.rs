//! `cargo xtask`: set-up, demo, tests and benchmarks.

mod apt;
mod guest;
mod kernel;
mod ledger;
mod libtest;
mod needs;
mod package;
mod paths;
mod process;
mod released;
mod runner;
mod setup;
mod suite;

use std::path::Path;
use std::process::{Command, ExitCode};
use std::{env, fs};

use ledger::Ledger;
use libtest::TestProgram;
use package::Compression;
use process::{Context, Result, as_root, cargo, run};

const USAGE: &str = "\
cargo xtask demo          build and run the demo
cargo xtask test [ARGS]   run rustfmt, clippy and every test; with ARGS, only `cargo test ARGS`
cargo xtask bench [ARGS]  run the benchmarks (--help lists their options)
cargo xtask guest [ARGS]  run the SCTP and forwarding tests, or those named, on Debian's kernels in QEMU
cargo xtask package       build target/debian/forces_*.deb; with --verify, run the demo from it and from `cargo install --git`
cargo xtask soak [SECS]   run traffic, route churn and reconnections, for ten minutes by default
cargo xtask differential [SECS [SEEDS]]
                          compare the mirror with plain Linux, for ten minutes by default; SEEDS is 7, 7..20 or 7..
cargo xtask upgrade       upgrade a forwarding FE and its CE from the last release, under traffic
cargo xtask bfd           hold BFD sessions through a load of the Internet's routes, 1,000 groups and a flood
cargo xtask fuzz [SECS]   run each fuzz target, for a minute by default
cargo xtask setup         only install what the tests need; each of the others installs what it needs itself";

const FUZZ_TARGETS: [&str; 4] = ["codec", "values", "xml", "capture"];

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    match run_task(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("error: {message}");
            ExitCode::FAILURE
        }
    }
}

fn run_task(arguments: &[&str]) -> Result {
    match arguments {
        ["setup"] => setup::install(),
        ["demo"] => demo(),
        ["test"] => suite::everything(),
        ["test", rest @ ..] => suite::selected(rest),
        ["guest", names @ ..] => suite::guest(names),
        ["upgrade"] => suite::upgrade(),
        ["differential"] => suite::differential("600", "0.."),
        ["differential", seconds] => suite::differential(seconds, "0.."),
        ["differential", seconds, seeds] => suite::differential(seconds, seeds),
        ["bfd"] => suite::bfd(),
        ["bench", rest @ ..] => bench(rest),
        ["soak"] => bench(&["soak"]),
        ["soak", seconds] => bench(&["soak", "--seconds", seconds]),
        ["package"] => package(false),
        ["package", "--verify"] => package(true),
        ["fuzz"] => fuzz("60"),
        ["fuzz", seconds] => fuzz(seconds),
        ["help" | "--help" | "-h", ..] => {
            println!("{USAGE}");
            Ok(())
        }

        // Cargo starts each test program through one of these hidden tasks.
        [runner::ON_HOST, ledger, program, rest @ ..] => {
            runner::on_host(&TestProgram::new(program, rest), &Ledger::at(Path::new(ledger)))
        }
        [runner::IN_GUEST, ledger, program, rest @ ..] => {
            runner::in_guest(&TestProgram::new(program, rest), &Ledger::at(Path::new(ledger)))
        }

        _ => Err(format!("the tasks are\n{USAGE}")),
    }
}

/// Builds the command as the user, and runs its demo as root.
fn demo() -> Result {
    eprintln!("The first run installs tools and builds, in about four minutes on two cores.");
    setup::install_for_demo()?;
    run(&mut cargo(&["build", "--locked", "--profile", "demo", "--package", "forces-cli"]))?;

    let program = paths::target_dir()?.join("demo/forces");
    process::replace(&mut as_root(Command::new(program).arg("demo")))
}

/// Builds the benchmarks as the user, and runs them as root.
fn bench(arguments: &[&str]) -> Result {
    setup::install()?;
    let mut build = cargo(&["build", "--locked", "--release"]);
    // Some benchmarks run the command.
    run(build.args(["--package", "forces-cli", "--package", "forces-bench"]))?;

    let mut bench = Command::new(paths::target_dir()?.join("release/forces-bench"));
    bench.args(arguments);
    if arguments.contains(&"release") {
        bench.env(released::VARIABLE, released::program()?);
    }
    process::replace(&mut as_root(&bench))
}

fn package(verify: bool) -> Result {
    setup::install_for_demo()?;
    run(&mut cargo(&["build", "--locked", "--release", "--package", "forces-cli"]))?;

    let target = paths::target_dir()?;
    let program = target.join("release/forces");
    let deb = package::build(&program, &target.join("debian"), Compression::Small)?;
    println!("{}", deb.display());

    if verify {
        package::verify(&deb)?;
        package::verify_cargo_install()?;
    }
    Ok(())
}

/// The targets have no `unsafe` of their own, so they do without a sanitizer and thus without nightly.
fn fuzz(seconds: &str) -> Result {
    setup::install_fuzzer()?;

    let seeds = paths::repository().join("fuzz/corpus/xml");
    let example = paths::repository().join("examples/library.xml");
    fs::create_dir_all(&seeds).context("cannot seed the corpus")?;
    fs::copy(example, seeds.join("example")).context("cannot seed the corpus")?;

    let time_limit = format!("-max_total_time={seconds}");
    for target in FUZZ_TARGETS {
        let mut fuzzer = cargo(&["fuzz", "run", "--sanitizer", "none", target]);
        run(fuzzer.args(["--", &time_limit, "-timeout=10"]))?;
    }
    Ok(())
}
