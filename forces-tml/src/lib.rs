//! Transports for ForCES messages.
//!
//! The FE opens one connection for each [`Channel`]: over the kernel's SCTP, as RFC 5811 has it, or
//! over TCP or TLS, where each carries messages back to back. Only dialling and waiting block.

mod channel;
mod connection;
mod dialer;
mod framing;
mod link;
mod listener;
mod sctp;
mod tls;
mod wait;

pub use channel::Channel;
pub use dialer::Dialer;
pub use link::Link;
pub use listener::Listener;
pub use tls::{Credentials, certificate_name};
pub use wait::{Waker, wait};
