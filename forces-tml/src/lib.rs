//! Transports for ForCES messages.
//!
//! The FE opens one connection for each [`Channel`]. The connections run over the kernel's SCTP, as
//! in RFC 5811, or over TCP or TLS, where each connection carries messages back to back.
//!
//! The FE gets a [`Link`] from a [`Dialer`], and the CE gets one from a [`Listener`]. A link's owner
//! calls [`Link::send`], [`Link::flush`], [`Link::receive`] and [`Link::wait`] in a loop. Only
//! dialling, waiting and closing block.

mod channel;
mod connection;
mod dialer;
mod error;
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
