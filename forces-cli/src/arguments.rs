//! The command line.
//!
//! The doc comments of commands, arguments and values, here and in `operation`, are the text of
//! `--help` and of the manual pages.

mod operation;

use std::path::PathBuf;

use clap::{Parser, Subcommand, ValueEnum};
use forces_proto::Id;

use crate::config::host::{DEFAULT_PINS, DEFAULT_SOCKET};
use crate::config::words;
use crate::exit;

pub use operation::{CeArguments, Operation, Subject, TraceArguments, WatchArguments, WatchKind};

/// A ForCES router on XDP: every packet sees exactly one committed configuration.
#[derive(Parser)]
#[command(name = "forces", version, after_help = exit::HELP)]
pub struct Arguments {
    /// Also log every packet that leaves the fast path, and every refused message.
    #[arg(short, long, global = true)]
    pub verbose: bool,
    /// The form of log lines.
    #[arg(long, global = true, value_name = "FORM", default_value = "text")]
    pub log: LogForm,
    #[command(subcommand)]
    pub command: Command,
}

/// The form of log lines.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum LogForm {
    Text,
    Json,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a router: an FE and an embedded CE, from one file.
    Run {
        #[arg(value_name = "ROUTER.toml")]
        file: PathBuf,
        /// Only check the file and its prefix lists. This needs no privileges.
        #[arg(long)]
        check: bool,
        /// Where to listen for commands, unless the file says.
        #[arg(long, env = "FORCES_SOCKET")]
        socket: Option<PathBuf>,
    },
    /// Run a Forwarding Element that a Control Element programs.
    Fe {
        #[arg(value_name = "FE.toml")]
        file: PathBuf,
        /// Only check the file. This needs no privileges.
        #[arg(long)]
        check: bool,
    },
    /// Run a Control Element for any number of FEs.
    Ce {
        #[arg(value_name = "CE.toml")]
        file: PathBuf,
        /// Only check the file.
        #[arg(long)]
        check: bool,
        /// Where to listen for commands, unless the file says.
        #[arg(long, env = "FORCES_SOCKET")]
        socket: Option<PathBuf>,
    },
    /// Build a router between two namespaces, show it working, and remove it.
    Demo,
    /// Find what would keep an FE from forwarding on this host, or from forwarding as Linux would. It
    /// changes nothing.
    Doctor {
        /// An FE.toml or a ROUTER.toml, whose interfaces are looked at too.
        file: Option<PathBuf>,
        /// The socket of a running CE, which is asked how its FEs differ from Linux, unless the file says.
        #[arg(long, env = "FORCES_SOCKET", default_value = DEFAULT_SOCKET)]
        socket: PathBuf,
    },
    /// Keep the carriers of a running CE's mirrors through its next restart.
    ///
    /// Only a CE of release 4471299 needs this. Later ones do it themselves.
    Hold {
        #[arg(value_name = "CE.toml")]
        file: PathBuf,
        /// Where that CE listens for commands, unless the file says.
        #[arg(long, env = "FORCES_SOCKET")]
        socket: Option<PathBuf>,
    },
    /// Keep a mirror's TAP devices open while no CE runs. A CE starts this.
    #[command(name = forces_mirror::HOLDER_COMMAND, hide = true)]
    Holder {
        /// The mirror's name, which only tells the processes apart.
        mirror: String,
    },
    /// Stop the forwarding that FEs with keep_forwarding have left behind.
    Detach {
        /// The FEs' folder of pins.
        #[arg(long, default_value = DEFAULT_PINS)]
        pins: PathBuf,
    },
    /// Make an authority, unless the folder has one, and certificates for TLS.
    Certs {
        folder: PathBuf,
        /// The ID of each FE and CE that needs one.
        #[arg(required = true, value_parser = words::id)]
        ids: Vec<Id>,
        /// For how long they are valid.
        #[arg(long, default_value_t = 825, value_parser = clap::value_parser!(u16).range(1..=7300))]
        days: u16,
        /// Replace those that exist.
        #[arg(long)]
        renew: bool,
    },
    #[command(flatten)]
    Operate(Operation),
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
    /// Print completions for a shell.
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder.
    #[command(hide = true)]
    Manual { folder: PathBuf },
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn the_definition_is_consistent() {
        Arguments::command().debug_assert();
    }
}
