//! Loads the XDP program, compiles tables into its memory, commits them, and runs AF_XDP.
//!
//! Edit a clone of a [`Config`], [`prepare`](Dataplane::prepare) it, then
//! [`publish`](Dataplane::publish) it. Publishing an earlier [`Config`] is a rollback.

mod compile;
mod config;
mod cpu_counters;
mod dataplane;
mod doctor;
mod error;
#[doc(hidden)]
pub mod faults;
mod grace;
mod heap;
mod hook;
mod inject;
mod interfaces;
mod kernel_types;
mod links;
mod port;
mod privileges;
mod program;
mod released;
mod routes;
mod rows;
mod scheduler;
mod slow_path;
mod statistics;
mod sys;
mod trace;
mod trie;

pub use config::{Capacity, Config, PortConfig};
pub use dataplane::Dataplane;
pub use doctor::{Finding, Severity, diagnose, diagnose_route, rehearse};
pub use error::StartError;
pub use fe_abi::{Class, MAX_PORTS, Punt};
pub use hook::{Attachment, detach};
pub use links::Links;
pub use port::{LinkState, Port};
pub use privileges::shed_privileges;
pub use released::Reason;
pub use routes::Routes;
pub use rows::Rows;
pub use scheduler::QUEUE_BYTES;
pub use slow_path::Punted;
pub use statistics::{Statistics, Totals};
pub use sys::prefault::prefault_heap;
