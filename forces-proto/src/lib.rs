//! The ForCES protocol (RFC 5810, 7391) and LFB model (RFC 5812, 6956), without sockets or a clock.
//!
//! * [`wire`] turns messages into bytes and back.
//! * [`model`] describes and encodes LFB data, and [`lfb`] declares the classes.
//! * [`fe`] and [`ce`] hold each side's state machines. The caller gives a state machine its input
//!   and the time through `handle_*` methods, and takes its output from `poll_*` methods.

#![forbid(unsafe_code)]

pub mod ce;
mod error;
pub mod fe;
mod id;
pub mod lfb;
mod loss;
pub mod model;
mod precedence;
mod registry;
pub mod wire;

pub use error::{Code, Error, Result};
pub use id::{Id, Lfb};
pub use loss::Loss;
pub use precedence::is_network_control;
