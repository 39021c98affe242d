//! Finds the messages in what a socket delivers.

use std::io::{self, ErrorKind, Read};

use bytes::Bytes;
use forces_proto::wire::{HEADER_SIZE, Header, MAX_MESSAGE};
use socket2::Socket;

use crate::sctp;
use crate::tls::Session;

/// A stream's buffer starts at this size, and doubles whenever a read fills it.
const FIRST_BUFFER: usize = 4096;

/// The largest SCTP user message that is accepted; it may hold several ForCES messages.
const MAX_RECORD: usize = 4 * MAX_MESSAGE;

/// A message, and its PPID if the transport has those.
pub type Received = (Bytes, Option<u32>);

pub enum Framing {
    Stream(Stream),
    Records(Records),
}

/// Messages back to back in a byte stream.
#[derive(Default)]
pub struct Stream {
    /// Bytes `start..end` have been read and not yet handed on.
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    /// A length was impossible, so the next message cannot be found.
    derailed: bool,
}

/// Messages in SCTP user messages.
#[derive(Default)]
pub struct Records {
    buffer: Vec<u8>,
    /// The user message that is arriving in pieces, and its number.
    partial: Vec<u8>,
    message: [u8; 4],
    /// What is left of the last whole one.
    whole: Bytes,
    ppid: u32,
}

pub fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the peer closed the connection")
}

impl Framing {
    /// Whether [`Self::pop`] has something.
    pub fn is_ready(&self) -> bool {
        match self {
            Self::Stream(stream) => stream.derailed || stream.complete().is_some(),
            Self::Records(records) => !records.whole.is_empty(),
        }
    }

    pub fn pop(&mut self) -> io::Result<Option<Received>> {
        match self {
            Self::Stream(stream) => Ok(stream.pop()?.map(|frame| (frame, None))),
            Self::Records(records) => {
                Ok(Header::split_record(&mut records.whole)
                    .map(|frame| (frame, Some(records.ppid))))
            }
        }
    }

    /// Reads once, when there is nothing to pop. Returns whether the socket may have more.
    pub fn fill(&mut self, mut socket: &Socket, tls: Option<&mut Session>) -> io::Result<bool> {
        match self {
            // TLS may hold more than it has handed on.
            Self::Stream(stream) if let Some(tls) = tls => {
                stream.fill(|buffer| tls.read(socket, buffer)).map(|_| true)
            }
            Self::Stream(stream) => stream.fill(|buffer| socket.read(buffer)),
            Self::Records(records) => records.fill(socket).map(|()| true),
        }
    }
}

impl Stream {
    /// The length of the first buffered message, if all of it is there.
    fn complete(&self) -> Option<usize> {
        let length = Header::claimed_length(&self.buffer[self.start..self.end])?.max(HEADER_SIZE);
        (length <= self.end - self.start).then_some(length)
    }

    fn pop(&mut self) -> io::Result<Option<Bytes>> {
        if self.derailed {
            return Err(io::Error::new(
                ErrorKind::InvalidData,
                "a message is shorter than its header",
            ));
        }
        let Some(length) = self.complete() else { return Ok(None) };
        let frame = Bytes::copy_from_slice(&self.buffer[self.start..][..length]);
        self.start += length;
        // Such a header is still handed on, so that the sender can be told.
        self.derailed = Header::claimed_length(&frame) != Some(length);
        Ok(Some(frame))
    }

    fn fill(&mut self, read: impl FnOnce(&mut [u8]) -> io::Result<usize>) -> io::Result<bool> {
        if self.end == self.buffer.len() {
            self.buffer.resize((self.end * 2).clamp(FIRST_BUFFER, MAX_MESSAGE), 0);
        }
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        match read(&mut self.buffer[self.end..])? {
            0 => Err(closed()),
            count => {
                self.end += count;
                Ok(self.end == self.buffer.len())
            }
        }
    }
}

impl Records {
    fn fill(&mut self, socket: &Socket) -> io::Result<()> {
        self.buffer.resize(1 << 16, 0);
        let piece = sctp::receive(socket, &mut self.buffer)?;
        if piece.length == 0 {
            return Err(closed());
        }
        // Under partial reliability, the sender may have given the last message up half way.
        if std::mem::replace(&mut self.message, piece.message) != piece.message {
            self.partial.clear();
        }
        self.partial.extend_from_slice(&self.buffer[..piece.length]);
        if self.partial.len() > MAX_RECORD {
            return Err(io::Error::new(
                ErrorKind::InvalidData,
                format!("an SCTP message exceeds {MAX_RECORD} bytes"),
            ));
        }
        if piece.last {
            (self.whole, self.ppid) = (std::mem::take(&mut self.partial).into(), piece.ppid);
        }
        Ok(())
    }
}
