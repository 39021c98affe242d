//! Loads the XDP program, compiles tables into its memory, commits them, and runs AF_XDP.
//!
//! Edit a clone of a [`Config`], [`prepare`](Dataplane::prepare) it, then
//! [`publish`](Dataplane::publish) it. Publishing an earlier [`Config`] is a rollback.

// The whole, and what all of its parts use.
mod dataplane;
mod error;
mod family;
#[doc(hidden)]
pub mod faults;
mod ids;
mod released;
mod sys;
#[doc(hidden)]
pub mod topology;

// The tables, and their way into the lookup memory.
mod capacity;
mod compile;
mod config;
mod grace;
mod heap;
mod routes;
mod rows;
mod trie;
mod watch;

// The XDP program and its ports.
mod hook;
mod kernel_state;
mod kernel_types;
mod links;
mod pins;
mod port;
mod port_config;
mod program;

// Packets to and from the CE.
mod egress;
mod inject;
mod punted;
mod scheduler;
mod slow_path;
mod trace;

// Counters.
mod cpu_counters;
mod interfaces;
mod statistics;

// Checks and tuning of the host. No other module imports this one.
mod host;

pub use capacity::Capacity;
pub use config::Config;
pub use dataplane::Dataplane;
pub use error::StartError;
pub use fe_abi::{Class, MAX_PORTS, Punt};
pub use hook::Attachment;
pub use host::{
    Finding, Severity, diagnose, diagnose_route, prefault_heap, rehearse, shed_privileges,
};
pub use inject::PacketPath;
pub use links::Links;
pub use pins::detach;
pub use port::{LinkState, Port};
pub use port_config::PortConfig;
pub use punted::Punted;
pub use released::Reason;
pub use routes::Routes;
pub use rows::Rows;
pub use scheduler::QUEUE_BYTES;
pub use statistics::{Statistics, Totals};
