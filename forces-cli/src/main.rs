//! `forces`: a ForCES router on XDP.

#![forbid(unsafe_code)]

mod config;
mod decode;
mod demo;
mod run;

use std::io::{ErrorKind, IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};
use fe_control::{Fe, Stop};
use forces_proto::model::Library;
use signal_hook::consts::{SIGINT, SIGTERM};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// A ForCES router on XDP: every packet sees exactly one committed configuration.
#[derive(Parser)]
#[command(name = "forces", version)]
struct Arguments {
    /// Also log every packet that leaves the fast path, and every refused message.
    #[arg(short, long, global = true)]
    verbose: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a Forwarding Element that a Control Element programs.
    Fe {
        #[arg(value_name = "FE.toml")]
        file: PathBuf,
        /// Only check the file. This needs no privileges.
        #[arg(long)]
        check: bool,
    },
    /// Run a static router: an FE and an embedded CE, from one file.
    Run {
        #[arg(value_name = "ROUTER.toml")]
        file: PathBuf,
        /// Only check the file and its prefix lists. This needs no privileges.
        #[arg(long)]
        check: bool,
    },
    /// Build a router between two namespaces, show it working, and remove it.
    Demo,
    /// Print this FE's LFB classes as LFB XML.
    Model,
    /// Print the ForCES messages of a capture, over SCTP or TCP.
    Decode {
        /// A pcap or pcapng file, which may be gzipped; - for standard input.
        file: PathBuf,
        /// Print one JSON object for each message.
        #[arg(long)]
        json: bool,
        /// Take names from this LFB XML file too. May be repeated.
        #[arg(long, value_name = "XML")]
        library: Vec<PathBuf>,
    },
}

fn main() -> ExitCode {
    let Arguments { verbose, command } = Arguments::parse();
    let level = match command {
        _ if verbose => Level::DEBUG,
        Command::Demo => Level::ERROR,
        _ => Level::INFO,
    };
    let ansi = std::io::stderr().is_terminal();
    let format = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_ansi(ansi)
        .with_target(false);
    let ours = Targets::new()
        .with_default(level.min(Level::WARN))
        .with_targets([("fe_", level), ("forces", level)]);
    tracing_subscriber::registry().with(format).with(ours).init();
    execute(command).unwrap_or_else(|error| {
        // Files and peers supply parts of the message, so it may hold anything.
        eprintln!(
            "error: {}",
            format!("{error:#}").replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
        );
        ExitCode::FAILURE
    })
}

fn execute(command: Command) -> Result<ExitCode> {
    match command {
        Command::Fe { file, check } => {
            let options = config::fe::load(&file)?;
            if check {
                let ces: Vec<_> =
                    options.ces.iter().map(|ce| format!("{} at {}", ce.id, ce.dialer)).collect();
                println!(
                    "ok: FE {} on {:?}, for CE {}",
                    options.id,
                    options.interfaces,
                    ces.join(", then ")
                );
            } else {
                let stop = stop_on_signal()?;
                Fe::start(options)?.run(&stop);
            }
        }
        Command::Run { file, check } => {
            let setup = config::router::load(&file)?;
            if check {
                println!("ok: {:?} with {}", setup.interfaces, run::summary(&setup.router));
            } else {
                run::run(setup, &stop_on_signal()?)?;
            }
        }
        Command::Demo => return demo::run(&stop_on_signal()?),
        Command::Model => {
            match std::io::stdout().write_all(Library::builtin().to_xml("forces").as_bytes()) {
                Err(error) if error.kind() != ErrorKind::BrokenPipe => return Err(error.into()),
                _ => {}
            }
        }
        Command::Decode { file, json, library } => return decode::run(&file, json, &library),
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
