//! The FE's control thread: it keeps associations with CEs, applies the master's messages to the
//! data plane, and carries packets between the two.
#![forbid(unsafe_code)]

mod control;
mod dialling;
mod element;
mod lfbs;
mod metrics;
mod packets;
mod redirect_in;
mod redirect_out;
mod requests;
mod session;
mod state;

pub use element::{CeAddress, Fe, Options, Stop};
pub use fe_dataplane::{
    Attachment, Capacity, Finding, MAX_PORTS, Severity, StartError, detach, diagnose,
    diagnose_route, prefault_heap, rehearse, shed_privileges,
};
pub use metrics::Monitor;
