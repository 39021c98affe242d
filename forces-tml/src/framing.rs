//! Finds the messages in what a socket delivers.

mod records;
mod stream;

use std::io::{self, Read};

use bytes::Bytes;
use socket2::Socket;

use crate::sctp;
use crate::tls::Session;
use records::Records;
use stream::Stream;

/// A message that has arrived. It need not be well formed.
#[derive(Debug, PartialEq, Eq)]
pub struct Received {
    pub frame: Bytes,
    /// The payload protocol ID, if the transport is SCTP.
    pub ppid: Option<u32>,
}

/// The bytes that have been read from one connection, and not yet handed on as messages.
pub enum Framing {
    /// For TCP, TLS and socket pairs.
    Stream(Stream),
    /// For SCTP.
    Records(Records),
}

impl Framing {
    /// Whether [`Self::pop`] has a message or an error.
    pub fn is_ready(&self) -> bool {
        match self {
            Self::Stream(stream) => stream.is_ready(),
            Self::Records(records) => records.is_ready(),
        }
    }

    /// Takes out the next message, if all of it has been read.
    pub fn pop(&mut self) -> io::Result<Option<Received>> {
        match self {
            Self::Stream(stream) => {
                let frame = stream.pop()?;
                Ok(frame.map(|frame| Received { frame, ppid: None }))
            }
            Self::Records(records) => Ok(records.pop()),
        }
    }

    /// Reads once, and returns whether another read may find more. Call this only when
    /// [`Self::is_ready`] is false.
    pub fn fill(&mut self, mut socket: &Socket, tls: Option<&mut Session>) -> io::Result<bool> {
        match (self, tls) {
            (Self::Stream(stream), None) => {
                stream.fill(|buffer| socket.read(buffer))?;
                // A read that comes up short has emptied the socket.
                Ok(stream.is_full())
            }
            (Self::Stream(stream), Some(tls)) => {
                stream.fill(|buffer| tls.read(socket, buffer))?;
                // TLS may hold more than it has handed on.
                Ok(true)
            }
            (Self::Records(records), _) => {
                records.fill(|buffer| sctp::receive(socket, buffer))?;
                // A read ends with its user message, even if others are waiting.
                Ok(true)
            }
        }
    }
}
