//! Running other programs.

use std::ffi::{OsStr, OsString};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::{env, fs, io};

/// An error is a message for the user.
pub type Result<T = ()> = std::result::Result<T, String>;

/// The user's variables that tests and benchmarks read, and that sudo would remove.
const KEPT_THROUGH_SUDO: [&str; 9] = [
    "FORCES_DIFFERENTIAL_SECONDS",
    "FORCES_DIFFERENTIAL_SEEDS",
    "FORCES_FULL_SIZE",
    "FORCES_PROGRAM",
    "FORCES_REFERENCE",
    "FORCES_RELEASED",
    "FORCES_UPDATE_DOCS",
    "FORCES_WRITE_RELEASE",
    "RUST_BACKTRACE",
];

/// Turns an I/O error into a message that starts with what has failed.
pub trait Context<T> {
    fn context(self, failure: &str) -> Result<T>;
}

impl<T> Context<T> for io::Result<T> {
    fn context(self, failure: &str) -> Result<T> {
        self.map_err(|error| format!("{failure}: {error}"))
    }
}

/// Shows a command and runs it. Fails unless the command succeeds.
pub fn run(command: &mut Command) -> Result {
    eprintln!("+ {}", describe(command));
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("`{}` failed ({status})", describe(command))),
        Err(error) => Err(cannot_start(command, &error)),
    }
}

/// Runs a command, and returns its standard output. Fails unless the command succeeds.
pub fn capture(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.map_err(|error| cannot_start(command, &error))?;
    if !output.status.success() {
        return Err(format!("`{}` failed ({})", describe(command), output.status));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// Whether a command runs and succeeds. Its output is discarded.
pub fn succeeds(command: &mut Command) -> bool {
    command.output().is_ok_and(|output| output.status.success())
}

/// Replaces this process with the command, which then gets Ctrl-C and sets the exit status.
pub fn replace(command: &mut Command) -> Result {
    let error = command.exec();
    Err(cannot_start(command, &error))
}

/// A command for the cargo that has started xtask.
pub fn cargo(arguments: &[&str]) -> Command {
    let mut command = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command.args(arguments);

    // These describe xtask. Build scripts that watch them would run again after a plain `cargo build`.
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            command.env_remove(&name);
        }
    }
    command
}

/// A copy of `command` that runs as root, through sudo if this process is not root.
///
/// The copy gets the variables that are set on `command`, and those in [`KEPT_THROUGH_SUDO`].
pub fn as_root(command: &Command) -> Command {
    let is_root = fs::metadata("/proc/self").is_ok_and(|process| process.uid() == 0);
    let mut wrapped = Command::new(if is_root { "env" } else { "sudo" });
    if !is_root {
        wrapped.arg("env");
    }

    for name in KEPT_THROUGH_SUDO {
        if let Some(value) = env::var_os(name) {
            wrapped.arg(assignment(name.as_ref(), &value));
        }
    }
    // These come last, so that they override the inherited values.
    for (name, value) in command.get_envs() {
        if let Some(value) = value {
            wrapped.arg(assignment(name, value));
        }
    }

    wrapped.arg(command.get_program()).args(command.get_args());
    if let Some(folder) = command.get_current_dir() {
        wrapped.current_dir(folder);
    }
    wrapped
}

fn assignment(name: &OsStr, value: &OsStr) -> OsString {
    [name, value].join(OsStr::new("="))
}

fn describe(command: &Command) -> String {
    let mut words = vec![command.get_program().to_string_lossy()];
    words.extend(command.get_args().map(OsStr::to_string_lossy));
    words.join(" ")
}

fn cannot_start(command: &Command, error: &io::Error) -> String {
    let mut message = format!("cannot run `{}`: {error}", describe(command));
    if command.get_program() == "sudo" {
        message += "; install sudo, or run this as root";
    }
    message
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_keeps_its_variables_and_its_folder_as_root() {
        let mut bench = Command::new("bench");
        bench.arg("release").env("FORCES_RELEASED", "/old/forces").current_dir("/somewhere");

        let wrapped = as_root(&bench);
        assert!(describe(&wrapped).ends_with(" FORCES_RELEASED=/old/forces bench release"));
        assert_eq!(wrapped.get_current_dir(), bench.get_current_dir());
    }
}
