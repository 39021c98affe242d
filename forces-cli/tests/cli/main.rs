//! The `forces` command, as users run it.

#![allow(clippy::unwrap_used, clippy::panic, reason = "helpers of tests")]

mod apply;
mod apply_linux;
mod as_linux;
mod bfd;
mod bypass;
mod ce_restart;
mod commands;
mod decode;
mod differences;
mod differential;
mod doctor;
mod edge;
mod failover;
mod fates;
mod files;
mod frames;
mod full_tables;
mod hooks;
mod interfaces;
mod lab;
mod library_example;
mod mirror;
mod mirror_model;
mod neighbours;
mod netfilter;
mod relay;
mod restart;
mod routing;
mod running;
mod taps;
mod tls;
mod turn;
mod tutorial;
mod verifier;
mod vrrp;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

/// Today's program, unless `$FORCES_PROGRAM` names another, such as one that still has a fault.
fn forces() -> Command {
    let other = std::env::var_os("FORCES_PROGRAM");
    Command::new(other.unwrap_or(env!("CARGO_BIN_EXE_forces").into()))
}

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples").join(name)
}

/// The one line with which the command failed.
fn complaint(output: &Output) -> String {
    let text = String::from_utf8_lossy(&output.stderr);
    assert_eq!((output.status.code(), text.lines().count()), (Some(1), 1), "{text}");
    text.trim().strip_prefix("error: ").unwrap().into()
}
