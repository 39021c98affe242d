//! Transports for ForCES messages.
//!
//! The TCP transport is RFC 5811 with TCP in place of SCTP: the FE opens one connection for each
//! [`Channel`], and each carries messages back to back. Nothing here blocks but [`Dialer::dial`]
//! and [`wait`].

#![forbid(unsafe_code)]

mod channel;
mod connection;
mod dialer;
mod link;
mod listener;
mod wait;

pub use channel::Channel;
pub use dialer::Dialer;
pub use link::Link;
pub use listener::Listener;
pub use wait::{Waker, wait};
