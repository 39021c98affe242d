//! The CE that `forces ce` and `forces run` are, and the client that the other commands are.
//!
//! This is the inside of the `forces` command, and no interface for other programs.
//!
//! Each module uses only those above it. Down to `fleet` they are given the FE and the time, so their
//! tests need no socket and no real clock.
//!
//! | Module | Job |
//! |---|---|
//! | `clock`, `options`, `refusal`, `protocol` | The time, the daemon's settings, and what passes over the control socket |
//! | `watchers` | Queues notices for `forces watch` |
//! | `store` | The records and the trial, on disk |
//! | `handle`, `host` | The calls by which an FE and its Linux are configured |
//! | `ownership`, `edit`, `difference` | What an operator may write, and what a change does |
//! | `layers`, `notes` | What an FE should have, and what its operator should be told |
//! | `state` | Makes one FE agree with what it should have |
//! | `managed` | Shares that state, and the FE's status, between threads |
//! | `commit` | Two-phase commit across FEs |
//! | `proposal` | Works out an operator's change, and commits it |
//! | `fleet` | The operations that involve both the store and the FEs |
//! | `context` | What all of the daemon's threads share |
//! | `readback`, `packets`, `association`, `accept` | The threads that serve FEs |
//! | `socket`, `server`, `client` | The control socket, and its two ends |
//! | `daemon` | Starts and stops the threads |

mod accept;
mod association;
mod carriers;
mod client;
mod clock;
mod commit;
mod context;
mod daemon;
mod difference;
mod edit;
mod fleet;
mod handle;
mod host;
mod layers;
mod managed;
mod notes;
mod options;
mod ownership;
mod packets;
mod proposal;
mod protocol;
mod readback;
mod refusal;
mod server;
mod socket;
mod state;
mod store;
#[cfg(test)]
mod testing;
mod watchers;

pub use client::Client;
pub use daemon::Daemon;
pub use forces_image::{Image, Place};
pub use options::{FeOptions, Options};
pub use protocol::{
    Applied, FeDifference, FeStatus, LinuxPart, MirrorDifference, Notice, Plan, Role, RowDifference,
};
pub use refusal::{Refusal, RefusalKind};
pub use socket::ControlSocket;
