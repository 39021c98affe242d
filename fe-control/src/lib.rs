//! The FE's control thread, which applies the master's messages to the data plane, and its link
//! thread, which keeps the associations with CEs and carries packets between them and the data plane.
#![forbid(unsafe_code)]

// Each group of modules uses only the groups above it.

// Modules that use no other.
mod baselines;
mod facts;
mod options;
mod protocol;
mod redirect_in;
mod redirect_out;
mod stop;

// One version of the FE's components.
mod state;

// Publishing a state, and reading or editing a state by component.
mod engine;
mod lfbs;

// The figures for Prometheus.
mod metrics;

// The event loops of the two threads.
mod control;

// The public face of the event loops.
mod element;

#[cfg(test)]
mod testing;

pub use element::Fe;
pub use fe_dataplane::{
    Attachment, Capacity, Finding, MAX_PORTS, Severity, StartError, detach, diagnose,
    diagnose_route, prefault_heap, rehearse, shed_privileges,
};
pub use metrics::Monitor;
pub use options::{CeAddress, Options};
pub use stop::Stop;
