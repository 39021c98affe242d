//! The CE's side of the protocol.
//!
//! An [`Association`] sends [`Request`]s to one FE. A [`Batch`] collects changes and builds the
//! requests that carry them, and [`Step`] orders a commit across several FEs. [`Failure`] and
//! [`assemble`] read the responses.

mod answer;
mod association;
mod batch;
mod coordinator;
mod failure;
mod request;

pub use answer::assemble;
pub use association::{Association, Heartbeats, Input};
pub use batch::{Batch, Changes};
pub use coordinator::Step;
pub use failure::Failure;
pub use request::Request;
