//! The arguments of the commands for a running CE.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand, ValueEnum};
use forces_proto::Id;
use forces_proto::model::Bounded;
use ipnet::IpNet;

use crate::config::addresses;
use crate::config::host::DEFAULT_SOCKET;
use crate::config::words::{self, TcpFlags};
use crate::output::Format;

/// What every command for a running CE takes.
#[derive(Args)]
pub struct CeArguments {
    /// The socket of `forces ce` or `forces run`.
    #[arg(long, env = "FORCES_SOCKET", default_value = DEFAULT_SOCKET)]
    pub socket: PathBuf,
    /// The FE's ID, if the CE has several.
    #[arg(long, value_name = "ID", value_parser = words::id)]
    pub fe: Option<Id>,
    /// Print JSON.
    #[arg(long)]
    pub json: bool,
}

impl CeArguments {
    /// The form in which the command prints.
    pub fn format(&self) -> Format {
        Format::from_json_flag(self.json)
    }
}

#[derive(Subcommand)]
pub enum Operation {
    /// List FEs, or an FE's ports, interfaces, routes, neighbours, rules, meters or drops.
    Show {
        what: Subject,
        /// For routes: only the one that this address or prefix takes.
        #[arg(value_parser = addresses::host_or_prefix)]
        address: Option<IpNet>,
        #[command(flatten)]
        ce: CeArguments,
    },
    /// Read anything by name, like IPv4UcastLPM.1/IPv4PrefixTable/7.
    Get {
        path: String,
        #[command(flatten)]
        ce: CeArguments,
    },
    /// Write anything by name. The CE keeps the change.
    Set {
        path: String,
        /// One value, JSON as `get --json` prints it, or fields like IPv4Address=192.0.2.0/24 HopSelector=3.
        #[arg(required = true)]
        value: Vec<String>,
        #[command(flatten)]
        ce: CeArguments,
    },
    /// Delete a row, empty a table, or reset a counter.
    Del {
        path: String,
        #[command(flatten)]
        ce: CeArguments,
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
        ce: CeArguments,
    },
    /// Keep the change that is on trial.
    Confirm(CeArguments),
    /// Take back the change that is on trial.
    Revert(CeArguments),
    /// Wait until the FEs have their configuration.
    Wait {
        /// Fail after this time.
        #[arg(long, value_name = "TIME", default_value = "60s", value_parser = words::time)]
        timeout: Duration,
        #[command(flatten)]
        ce: CeArguments,
    },
    /// Print events and redirected packets as they happen.
    Watch {
        #[command(flatten)]
        options: WatchArguments,
        #[command(flatten)]
        ce: CeArguments,
    },
    /// Tell what each LFB does to a packet, which is neither sent nor counted.
    Trace {
        #[command(flatten)]
        packet: TraceArguments,
        #[command(flatten)]
        ce: CeArguments,
    },
    /// Print the links between an FE's LFBs.
    Topology {
        /// As a graph for Graphviz.
        #[arg(long, conflicts_with = "json")]
        dot: bool,
        #[command(flatten)]
        ce: CeArguments,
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
        ce: CeArguments,
    },
}

/// What `forces show` can list.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Subject {
    Fes,
    Ports,
    Interfaces,
    #[value(alias = "route")]
    Routes,
    #[value(alias = "neighbors")]
    Neighbours,
    Rules,
    Meters,
    Drops,
}

/// The kinds of thing that `forces watch` prints.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum WatchKind {
    Events,
    Packets,
}

/// What `forces watch` prints, and where.
#[derive(Args)]
pub struct WatchArguments {
    /// Leave the other kind out.
    pub only: Option<WatchKind>,
    /// Write the packets to this pcap file, and print nothing; - for standard output.
    #[arg(long, value_name = "FILE")]
    pub pcap: Option<PathBuf>,
    /// Stop after this many.
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    pub count: Option<u64>,
}

/// The packet that `forces trace` follows.
#[derive(Args)]
pub struct TraceArguments {
    /// The port that it arrives on, by its interface or its number, or a VLAN such as p1.100.
    pub port: String,
    #[arg(value_parser = addresses::address, required_unless_present = "hex")]
    pub source: Option<IpAddr>,
    #[arg(value_parser = addresses::address, required_unless_present = "hex")]
    pub destination: Option<IpAddr>,
    /// A name or a number.
    #[arg(long, default_value = "udp", value_parser = words::protocol)]
    pub protocol: Bounded<u16, 256>,
    #[arg(long, value_name = "PORT", default_value_t = 49152)]
    pub source_port: u16,
    #[arg(long, value_name = "PORT", default_value_t = 9)]
    pub destination_port: u16,
    /// The flags of a TCP segment.
    #[arg(long, value_name = "FLAGS", default_value = "syn", value_parser = words::tcp_flags)]
    pub tcp_flags: TcpFlags,
    #[arg(long, default_value = "0", value_parser = words::dscp::<63>)]
    pub dscp: Bounded<u8, 63>,
    #[arg(long, default_value_t = 64)]
    pub ttl: u8,
    /// Its length, from the IP header on.
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u16).range(60..=16_000))]
    pub size: u16,
    /// An 802.1Q tag. For other tags, name the interface, like p1.10.100.
    #[arg(long, value_parser = clap::value_parser!(u16).range(0..=4095))]
    pub vlan: Option<u16>,
    /// A whole Ethernet frame, in place of all of that.
    #[arg(long, conflicts_with = "source")]
    pub hex: Option<String>,
}
