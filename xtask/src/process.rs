//! Running other programs.

use std::borrow::BorrowMut;
use std::env;
use std::ffi::OsStr;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

pub type Result<T = ()> = std::result::Result<T, String>;

fn describe(command: &Command) -> String {
    let words = std::iter::once(command.get_program()).chain(command.get_args());
    words.map(OsStr::to_string_lossy).collect::<Vec<_>>().join(" ")
}

fn cannot_start(command: &Command, error: &std::io::Error) -> String {
    let advice =
        if command.get_program() == "sudo" { "; install sudo, or run this as root" } else { "" };
    format!("cannot run `{}`: {error}{advice}", describe(command))
}

pub fn run(mut command: impl BorrowMut<Command>) -> Result {
    let command = command.borrow_mut();
    eprintln!("+ {}", describe(command));
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("`{}` failed ({status})", describe(command))),
        Err(error) => Err(cannot_start(command, &error)),
    }
}

/// Becomes the command, which then gets Ctrl-C and sets the exit status.
pub fn replace(command: &mut Command) -> Result {
    let error = command.exec();
    Err(cannot_start(command, &error))
}

pub fn cargo<const N: usize>(arguments: [&str; N]) -> Command {
    let mut command = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command.args(arguments);
    // These describe xtask. Build scripts that watch them would run again after a plain `cargo build`.
    for (name, _) in env::vars_os().filter(|(name, _)| {
        name.to_str().is_some_and(|name| {
            name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
        })
    }) {
        command.env_remove(name);
    }
    command
}

/// A command that runs as root, through sudo if this process does not.
pub fn as_root(program: impl AsRef<OsStr>) -> Command {
    if std::fs::metadata("/proc/self").is_ok_and(|process| process.uid() == 0) {
        return Command::new(program);
    }
    let mut command = Command::new("sudo");
    command.arg("env");
    for name in ["FORCES_REFERENCE", "FORCES_RELEASED", "FORCES_WRITE_RELEASE", "RUST_BACKTRACE"] {
        command.args(env::var(name).map(|value| format!("{name}={value}")));
    }
    command.arg(program);
    command
}
