//! `forces`: a ForCES router on XDP.

#![forbid(unsafe_code)]

mod arguments;
mod certs;
mod config;
mod decode;
mod demo;
mod doctor;
mod metrics;
mod operate;
mod output;
mod run;
mod values;

use std::io::{ErrorKind, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser};
use fe_control::Stop;
use forces_daemon::{Refusal, RefusalKind};
use forces_proto::model::Library;
use signal_hook::consts::{SIGINT, SIGTERM};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use arguments::{Arguments, Command, LogForm};

fn main() -> ExitCode {
    let Arguments { verbose, log, command } = Arguments::parse();
    let level = match command {
        _ if verbose => Level::DEBUG,
        Command::Demo => Level::ERROR,
        _ => Level::INFO,
    };
    let format = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let format = match log {
        LogForm::Text => format.with_ansi(std::io::stderr().is_terminal()).boxed(),
        LogForm::Json => format.json().flatten_event(true).boxed(),
    };
    let ours = Targets::new()
        .with_default(level.min(Level::WARN))
        .with_targets([("fe_", level), ("forces", level)]);
    tracing_subscriber::registry().with(format).with(ours).init();
    execute(command).unwrap_or_else(|error| {
        if error
            .downcast_ref::<std::io::Error>()
            .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
        {
            return ExitCode::SUCCESS;
        }
        // Files and peers supply parts of the message, so it may hold anything.
        eprintln!(
            "error: {}",
            format!("{error:#}").replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
        );
        match error.downcast_ref::<Refusal>().map(|refusal| refusal.kind) {
            Some(RefusalKind::Unreachable) => 4.into(),
            Some(RefusalKind::Refused) => 5.into(),
            _ => ExitCode::FAILURE,
        }
    })
}

fn execute(command: Command) -> Result<ExitCode> {
    match command {
        Command::Fe { file, check } => run::fe(&file, check)?,
        Command::Ce { file, check, socket } => run::ce(&file, check, socket)?,
        Command::Run { file, check, socket } => run::router(&file, check, socket)?,
        Command::Demo => return demo::run(&stop_on_signal()?),
        Command::Doctor { file } => return doctor::run(file.as_deref()),
        Command::Detach { pins } => match fe_control::detach(&pins)?.join(", ") {
            none if none.is_empty() => println!("nothing was pinned"),
            interfaces => println!("detached from {}", output::printable(&interfaces)),
        },
        Command::Certs { folder, ids, days, renew } => certs::run(&folder, &ids, days, renew)?,
        Command::Operate(operation) => operate::run(operation)?,
        Command::Model => {
            std::io::stdout().write_all(Library::builtin().to_xml("forces").as_bytes())?
        }
        Command::Decode { file, json, library } => return decode::run(&file, json, &library),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "forces", &mut script);
            std::io::stdout().write_all(&script)?;
        }
        Command::Manual { folder } => clap_mangen::generate_to(Arguments::command(), folder)?,
    }
    Ok(ExitCode::SUCCESS)
}

/// The first SIGINT or SIGTERM asks for an orderly stop; the second ends the process.
fn stop_on_signal() -> Result<Stop> {
    let (stop, mut signals) =
        (Stop::new()?, signal_hook::iterator::Signals::new([SIGINT, SIGTERM])?);
    let signal = stop.clone();
    std::thread::spawn(move || {
        let mut signals = signals.forever();
        signals.next();
        signal.stop();
        signals.next().map(signal_hook::low_level::emulate_default_handler)
    });
    Ok(stop)
}
