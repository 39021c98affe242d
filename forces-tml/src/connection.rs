//! Messages over one non-blocking socket.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice};

use bytes::{Buf, Bytes};
use socket2::{Protocol, Socket};

use crate::framing::{Framing, Received};
use crate::tls::Session;

/// The most messages in one write to a stream.
const GATHER: usize = 128;

pub struct Connection {
    pub socket: Socket,
    framing: Framing,
    pub tls: Option<Session>,
    /// Whether a read may find something. A read that comes up short clears it, and a wait sets it.
    pub readable: bool,
    outgoing: VecDeque<Bytes>,
    /// The bytes in `outgoing`.
    pub backlog: usize,
}

impl Connection {
    pub fn new(socket: Socket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        let framing = match socket.protocol()? {
            Some(Protocol::SCTP) => Framing::Records(Default::default()),
            _ => Framing::Stream(Default::default()),
        };
        Ok(Self {
            socket,
            framing,
            tls: None,
            readable: true,
            outgoing: VecDeque::new(),
            backlog: 0,
        })
    }

    /// Whether anything could be written if the socket had room.
    pub fn has_output(&self) -> bool {
        match &self.tls {
            Some(tls) => tls.wants_write() || (self.backlog > 0 && tls.peer().is_some()),
            None => self.backlog > 0,
        }
    }

    /// Takes a TLS handshake as far as it goes, and returns whether none is left.
    pub fn shake_hands(&mut self) -> io::Result<bool> {
        let Some(tls) = &mut self.tls else { return Ok(true) };
        while tls.peer().is_none() {
            match tls.advance(&self.socket) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.readable = false;
                    return Ok(false);
                }
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
        Ok(true)
    }

    /// Whether [`Self::receive`] has something without a wait.
    pub fn has_input(&self) -> bool {
        self.readable || self.framing.is_ready()
    }

    pub fn receive(&mut self) -> io::Result<Option<Received>> {
        while self.readable && !self.framing.is_ready() {
            self.readable = match self.framing.fill(&self.socket, self.tls.as_mut()) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => false,
                Err(error) if error.kind() == ErrorKind::Interrupted => true,
                other => other?,
            };
        }
        self.framing.pop()
    }

    pub fn queue(&mut self, frame: Bytes) {
        self.backlog += frame.len();
        self.outgoing.push_back(frame);
    }

    /// Writes as much as the socket takes.
    pub fn flush(&mut self) -> io::Result<()> {
        let gather = if matches!(self.framing, Framing::Stream(_)) { GATHER } else { 1 };
        self.tls.iter_mut().try_for_each(|tls| tls.flush(&self.socket))?;
        while self.backlog > 0 {
            let slices: Vec<_> =
                self.outgoing.iter().take(gather).map(|frame| IoSlice::new(frame)).collect();
            let sent = match &mut self.tls {
                Some(tls) => tls.write(&self.socket, &slices),
                None => self.socket.send_vectored_with_flags(&slices, nix::libc::MSG_NOSIGNAL),
            };
            let mut written = match sent {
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
