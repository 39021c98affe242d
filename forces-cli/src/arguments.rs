//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};
use forces_proto::Id;

use crate::config::{self, words};
use crate::operate::{show, trace, watch};

const EXIT_CODES: &str = "\
Exit status: 0 done; 1 failed; 2 wrong arguments; 3 a capture was decoded in part;
4 the CE or an FE cannot be reached; 5 an FE has refused.";

/// A ForCES router on XDP: every packet sees exactly one committed configuration.
#[derive(Parser)]
#[command(name = "forces", version, after_help = EXIT_CODES)]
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
    /// Find what would keep an FE from forwarding on this host. It changes nothing.
    Doctor {
        /// An FE.toml or a ROUTER.toml, whose interfaces are looked at too.
        file: Option<PathBuf>,
    },
    /// Stop the forwarding that FEs with keep_forwarding have left behind.
    Detach {
        /// The FEs' folder of pins.
        #[arg(long, default_value = config::PINS)]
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

/// What every command for a running CE takes.
#[derive(Args)]
pub struct Target {
    /// The socket of `forces ce` or `forces run`.
    #[arg(long, env = "FORCES_SOCKET", default_value = config::SOCKET)]
    pub socket: PathBuf,
    /// The FE's ID, if the CE has several.
    #[arg(long, value_name = "ID", value_parser = words::id)]
    pub fe: Option<Id>,
    /// Print JSON.
    #[arg(long)]
    pub json: bool,
}

#[derive(Subcommand)]
pub enum Operation {
    /// List FEs, or an FE's ports, interfaces, routes, neighbours, rules, meters or drops.
    Show {
        what: show::Subject,
        /// For routes: only the one that this address or prefix takes.
        #[arg(value_parser = config::shared::host_or_prefix)]
        address: Option<ipnet::IpNet>,
        #[command(flatten)]
        target: Target,
    },
    /// Read anything by name, like IPv4UcastLPM.1/IPv4PrefixTable/7.
    Get {
        path: String,
        #[command(flatten)]
        target: Target,
    },
    /// Write anything by name. The CE keeps the change.
    Set {
        path: String,
        /// One value, JSON as `get --json` prints it, or fields like IPv4Address=192.0.2.0/24 HopSelector=3.
        #[arg(required = true)]
        value: Vec<String>,
        #[command(flatten)]
        target: Target,
    },
    /// Delete a row, empty a table, or reset a counter.
    Del {
        path: String,
        #[command(flatten)]
        target: Target,
    },
    /// Give FEs the configuration of a file: all of them, or none.
    Apply {
        /// A ROUTER.toml for one FE, or a file of [[fe]] tables that names one for each.
        file: PathBuf,
        /// Only show the difference.
        #[arg(long)]
        dry_run: bool,
        /// Revert unless `forces confirm` follows within this time, like 60s.
        #[arg(long, value_name = "TIME", value_parser = words::time, conflicts_with = "dry_run")]
        confirm_within: Option<Duration>,
        #[command(flatten)]
        target: Target,
    },
    /// Keep the change that is on trial.
    Confirm(Target),
    /// Take back the change that is on trial.
    Revert(Target),
    /// Wait until the FEs have their configuration.
    Wait {
        /// Fail after this time.
        #[arg(long, value_name = "TIME", default_value = "60s", value_parser = words::time)]
        timeout: Duration,
        #[command(flatten)]
        target: Target,
    },
    /// Print events and redirected packets as they happen.
    Watch {
        #[command(flatten)]
        options: watch::Options,
        #[command(flatten)]
        target: Target,
    },
    /// Tell what each LFB does to a packet, which is neither sent nor counted.
    Trace {
        #[command(flatten)]
        packet: trace::Packet,
        #[command(flatten)]
        target: Target,
    },
    /// Print the links between an FE's LFBs.
    Topology {
        /// As a graph for Graphviz.
        #[arg(long, conflicts_with = "json")]
        dot: bool,
        #[command(flatten)]
        target: Target,
    },
    /// Show the rates of ports, interfaces and drops, live.
    Top {
        /// The time between readings.
        #[arg(long, value_name = "TIME", default_value = "1s", value_parser = words::time)]
        interval: Duration,
        /// Stop after this many.
        #[arg(long)]
        count: Option<u64>,
        #[command(flatten)]
        target: Target,
    },
}
