//! The CE's side of the protocol.

mod answer;
mod association;
mod batch;
mod coordinator;
mod failure;

pub use answer::assemble;
pub use association::{Association, Heartbeats, Input, Request};
pub use batch::{Batch, Changes};
pub use coordinator::Step;
pub use failure::Failure;
