//! `forces`: a ForCES router on XDP.
//!
//! `arguments` defines the command line, and [`execute`] hands each command to its module. The
//! commands share `config` for users' files, `values` for the values of components, and `output`.

#![forbid(unsafe_code)]

mod arguments;
mod certs;
mod config;
mod decode;
mod demo;
mod doctor;
mod exit;
mod hold;
mod logging;
mod metrics;
mod operate;
mod output;
mod run;
mod signals;
mod values;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser};
use clap_complete::Shell;
use forces_proto::model::Library;
use tracing::Level;

use arguments::{Arguments, Command};
use output::Format;

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    logging::init(log_level(&arguments), arguments.log);

    match execute(arguments.command) {
        Ok(status) => status,
        Err(error) => exit::report(&error),
    }
}

fn log_level(arguments: &Arguments) -> Level {
    if arguments.verbose {
        Level::DEBUG
    } else if matches!(arguments.command, Command::Demo) {
        Level::ERROR
    } else {
        Level::INFO
    }
}

fn execute(command: Command) -> Result<ExitCode> {
    match command {
        Command::Fe { file, check } => run::fe(&file, check)?,
        Command::Ce { file, check, socket } => run::ce(&file, check, socket)?,
        Command::Run { file, check, socket } => run::router(&file, check, socket)?,
        Command::Demo => return demo::run(&signals::stop_on_signal()?),
        Command::Doctor { file, socket } => return doctor::run(file.as_deref(), socket),
        Command::Hold { file, socket } => hold::take_over(&file, socket)?,
        Command::Holder { .. } => hold::run_holder()?,
        Command::Detach { pins } => detach(&pins)?,
        Command::Certs { folder, ids, days, renew } => certs::run(&folder, &ids, days, renew)?,
        Command::Operate(operation) => operate::run(operation)?,
        Command::Model => print_model()?,
        Command::Decode { file, json, library } => {
            return decode::run(&file, Format::from_json_flag(json), &library);
        }
        Command::Completions { shell } => print_completions(shell)?,
        Command::Manual { folder } => clap_mangen::generate_to(Arguments::command(), folder)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn detach(pins: &Path) -> Result<()> {
    let interfaces = fe_control::detach(pins)?;
    if interfaces.is_empty() {
        println!("nothing was pinned");
    } else {
        println!("detached from {}", output::printable(&interfaces.join(", ")));
    }
    Ok(())
}

fn print_model() -> io::Result<()> {
    let xml = Library::builtin().to_xml("forces");
    io::stdout().write_all(xml.as_bytes())
}

fn print_completions(shell: Shell) -> io::Result<()> {
    // The generator panics if a write fails, so it must not write to a pipe itself.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "forces", &mut script);
    io::stdout().write_all(&script)
}
