//! The tasks that run tests: what each runs, and in which order.

use std::env;
use std::process::Command;

use crate::ledger::Ledger;
use crate::package::{self, Compression};
use crate::process::{Result, cargo, run};
use crate::{apt, kernel, paths, released, runner, setup};

const EBPF_PACKAGES: [&str; 2] = ["fe-ebpf", "bench-ebpf"];

/// The tests of the command that run on every kernel in QEMU.
const GUEST_CLI_TESTS: [&str; 3] = ["verifier::", "interfaces::linuxs_", "taps::the_vlans_on"];
/// The end-to-end tests that run on the oldest kernel in QEMU.
const GUEST_E2E_TESTS: [&str; 14] = [
    "budget::",
    "generators::pktgen",
    "standby::",
    "sctp::",
    "reference::",
    "meters::",
    "loans::",
    "ecmp::",
    "links::a_",
    "pipeline::",
    "slow_path::",
    "transactions::",
    "atomicity::a_thousand",
    "full_table::generated",
];

/// `cargo xtask test`.
pub fn everything() -> Result {
    setup::install()?;
    lint()?;
    listing_skipped(|ledger| {
        run(&mut cargo_test(runner::ON_HOST, ledger)?)?;
        test_package(ledger)?;
        test_in_guest(&[], ledger)
    })
}

/// `cargo xtask test ARGUMENTS`.
pub fn selected(arguments: &[&str]) -> Result {
    setup::install()?;
    listing_skipped(|ledger| run(cargo_test(runner::ON_HOST, ledger)?.args(arguments)))
}

/// `cargo xtask guest [NAMES]`.
pub fn guest(names: &[&str]) -> Result {
    setup::install()?;
    listing_skipped(|ledger| test_in_guest(names, ledger))
}

/// `cargo xtask upgrade`.
pub fn upgrade() -> Result {
    setup::install()?;
    let program = released::program()?;
    listing_skipped(|ledger| {
        let mut test = cargo_test(runner::ON_HOST, ledger)?;
        test.env(released::VARIABLE, program);
        run(test.args(["--test", "release", "--", "--nocapture", "upgrade::"]))
    })
}

/// `cargo xtask differential [SECONDS [SEEDS]]`.
pub fn differential(seconds: &str, seeds: &str) -> Result {
    setup::install()?;
    listing_skipped(|ledger| {
        let mut test = cargo_test(runner::ON_HOST, ledger)?;
        test.env("FORCES_DIFFERENTIAL_SECONDS", seconds).env("FORCES_DIFFERENTIAL_SEEDS", seeds);
        run(test.args(["--test", "cli", "--", "--nocapture", "differential::every_frame"]))
    })
}

/// `cargo xtask bfd`.
pub fn bfd() -> Result {
    setup::install()?;
    listing_skipped(|ledger| {
        let mut test = cargo_test(runner::ON_HOST, ledger)?;
        test.env("FORCES_FULL_SIZE", "1");
        run(test.args(["--test", "cli", "--", "--nocapture", "bfd::"]))
    })
}

/// Runs `tests`, and then lists what they have skipped, even if they have failed.
fn listing_skipped(tests: impl FnOnce(&Ledger) -> Result) -> Result {
    let ledger = Ledger::create()?;
    let outcome = tests(&ledger);
    let listed = ledger.finish();
    outcome.and(listed)
}

/// `cargo test`, which starts each test program through one of xtask's hidden tasks.
fn cargo_test(task: &str, ledger: &Ledger) -> Result<Command> {
    let words = format!("[{:?}, {task:?}, {:?}]", paths::xtask()?, ledger.path());
    let config = format!("target.'cfg(target_os = \"linux\")'.runner = {words}");
    Ok(cargo(&["test", "--locked", "--workspace", "--no-fail-fast", "--config", &config]))
}

fn lint() -> Result {
    setup::install_linters()?;
    run(&mut cargo(&["fmt", "--all", "--check"]))?;
    run(cargo(&["clippy", "--locked", "--workspace", "--all-targets"])
        .args(["--", "-D", "warnings"]))?;

    let (compiler, linker) = forces_toolchain::require()?;
    let target_dir = paths::target_dir()?.join("ebpf-lint");
    for package in EBPF_PACKAGES {
        let mut check = compiler.cargo("check", package, &linker, &target_dir);
        check.env("RUSTC_WORKSPACE_WRAPPER", compiler.clippy_driver());
        check.env("CLIPPY_ARGS", "-Dwarnings");
        run(&mut check)?;
    }
    Ok(())
}

/// Packs the program that the tests have just run, and runs the demo from the package.
fn test_package(ledger: &Ledger) -> Result {
    if !apt::is_debian() {
        return ledger.record_skipped("the test of the package", "needs Debian");
    }
    let debug = paths::target_dir()?.join("debug");
    let deb = package::build(&debug.join("forces"), &debug.join("debian"), Compression::Fast)?;
    package::verify(&deb)
}

/// Runs the named tests in QEMU, or the usual ones if `names` is empty.
fn test_in_guest(names: &[&str], ledger: &Ledger) -> Result {
    if !cfg!(target_arch = "x86_64") || !apt::is_debian() {
        return ledger.record_skipped("the tests in QEMU", "needs Debian on x86-64");
    }
    setup::install_guest()?;

    let chosen_kernel = env::var(kernel::VARIABLE).ok();
    if !names.is_empty() {
        let kernel = chosen_kernel.as_deref().unwrap_or(kernel::OLDEST);
        boot(kernel, "e2e", names, ledger)?;
        return boot(kernel, "cli", names, ledger);
    }
    if let Some(kernel) = chosen_kernel {
        return boot(&kernel, "cli", &GUEST_CLI_TESTS, ledger);
    }
    boot(kernel::OLDEST, "e2e", &GUEST_E2E_TESTS, ledger)?;
    boot(kernel::OLDEST, "cli", &GUEST_CLI_TESTS, ledger)?;
    boot(kernel::NEWER, "cli", &GUEST_CLI_TESTS, ledger)
}

/// Runs some tests of one of cargo's targets on `kernel`.
fn boot(kernel: &str, target: &str, tests: &[&str], ledger: &Ledger) -> Result {
    let mut test = cargo_test(runner::IN_GUEST, ledger)?;
    test.env(kernel::VARIABLE, kernel);
    run(test.args(["--test", target, "--", "--nocapture"]).args(tests))
}
