//! Messages over one non-blocking byte stream.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, Read};

use bytes::{Buf, Bytes};
use forces_proto::wire::{HEADER_SIZE, Header, MAX_MESSAGE};
use socket2::Socket;

/// The most messages in one write.
const GATHER: usize = 128;

pub struct Connection {
    pub socket: Socket,
    /// Bytes `start..end` have been read and not yet handed on.
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    /// Whether a read may find something. A read that comes up short clears it, and a wait sets it.
    pub readable: bool,
    /// A length was impossible, so the next message cannot be found.
    derailed: bool,
    outgoing: VecDeque<Bytes>,
    /// The bytes in `outgoing`.
    pub backlog: usize,
}

impl Connection {
    pub fn new(socket: Socket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        let buffer = vec![0; MAX_MESSAGE];
        Ok(Self {
            socket,
            buffer,
            start: 0,
            end: 0,
            readable: true,
            derailed: false,
            outgoing: VecDeque::new(),
            backlog: 0,
        })
    }

    /// The length of the first buffered message, if all of it is there.
    fn complete(&self) -> Option<usize> {
        let length = Header::claimed_length(&self.buffer[self.start..self.end])?.max(HEADER_SIZE);
        (length <= self.end - self.start).then_some(length)
    }

    /// Whether [`Self::receive`] has something without a wait.
    pub fn has_input(&self) -> bool {
        self.readable || self.derailed || self.complete().is_some()
    }

    pub fn receive(&mut self) -> io::Result<Option<Bytes>> {
        if self.derailed {
            return Err(io::Error::new(
                ErrorKind::InvalidData,
                "a message is shorter than its header",
            ));
        }
        loop {
            if let Some(length) = self.complete() {
                let frame = Bytes::copy_from_slice(&self.buffer[self.start..][..length]);
                self.start += length;
                // Such a header is still handed on, so that the sender can be told.
                self.derailed = Header::claimed_length(&frame) != Some(length);
                return Ok(Some(frame));
            }
            if !self.readable {
                return Ok(None);
            }
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
            match (&self.socket).read(&mut self.buffer[self.end..]) {
                Ok(0) => {
                    return Err(io::Error::new(
                        ErrorKind::UnexpectedEof,
                        "the peer closed the connection",
                    ));
                }
                Ok(count) => {
                    self.end += count;
                    self.readable = self.end == self.buffer.len();
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }

    pub fn queue(&mut self, frame: Bytes) {
        self.backlog += frame.len();
        self.outgoing.push_back(frame);
    }

    /// Writes as much as the socket takes.
    pub fn flush(&mut self) -> io::Result<()> {
        while self.backlog > 0 {
            let slices: Vec<_> =
                self.outgoing.iter().take(GATHER).map(|frame| IoSlice::new(frame)).collect();
            let mut written =
                match self.socket.send_vectored_with_flags(&slices, nix::libc::MSG_NOSIGNAL) {
                    Ok(written) => written,
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                    Err(error) => return Err(error),
                };
            self.backlog -= written;
            while let Some(frame) = self.outgoing.pop_front_if(|frame| frame.len() <= written) {
                written -= frame.len();
            }
            if let Some(frame) = self.outgoing.front_mut() {
                frame.advance(written);
            }
        }
        Ok(())
    }
}
