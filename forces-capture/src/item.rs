//! What is found in a capture.

use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;

/// One message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Captured {
    /// The packet that completed the message.
    pub origin: Origin,
    /// The SCTP payload protocol ID, or `None` over TCP.
    pub ppid: Option<u32>,
    /// The message's bytes, which need not be well formed.
    pub frame: Bytes,
}

/// A packet in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Origin {
    /// The packet's number in the file, from 1.
    pub number: u64,
    /// When the packet was captured, as the time since 1970.
    pub time: Duration,
    /// The packet's sender.
    pub source: SocketAddr,
    /// The packet's receiver.
    pub destination: SocketAddr,
}

#[cfg(test)]
impl Origin {
    /// Packet `number` of a flow from an FE to a CE.
    pub(crate) fn numbered(number: u64) -> Self {
        let source = SocketAddr::from(([192, 0, 2, 1], 40_000));
        let destination = SocketAddr::from(([192, 0, 2, 2], 6704));
        Self { number, time: Duration::ZERO, source, destination }
    }
}

/// What is found in a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    /// A message.
    Message(Captured),
    /// ForCES traffic that could not be made into messages: the packet's number, and why.
    Gap(u64, &'static str),
}
