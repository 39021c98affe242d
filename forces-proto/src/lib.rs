//! The ForCES protocol (RFC 5810, 7391) and LFB model (RFC 5812, 6956), without sockets or a clock.
//!
//! * [`wire`] turns messages into bytes and back.
//! * [`model`] describes and encodes LFB data, and [`lfb`] declares the classes.
//! * [`fe`] and [`ce`] hold each side's state machines: `handle_*` takes input, `poll_*` gives output.

#![forbid(unsafe_code)]

pub mod ce;
mod error;
pub mod fe;
mod id;
pub mod lfb;
mod loss;
pub mod model;
pub mod wire;

pub use error::{Code, Error, Result};
pub use id::{Id, Lfb};
pub use loss::Loss;
