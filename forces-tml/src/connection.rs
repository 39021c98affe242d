//! Messages over one non-blocking socket.

mod send_queue;

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};

use bytes::Bytes;
use nix::libc::MSG_NOSIGNAL;
use rustls::pki_types::CertificateDer;
use socket2::{Protocol, Socket};

use crate::framing::{Framing, Received};
use crate::tls::Session;
use send_queue::SendQueue;

/// The most messages in one write to a stream.
const MAX_MESSAGES_PER_WRITE: usize = 128;

/// One channel of a link: a socket, with its buffers in both directions.
pub struct Connection {
    socket: Socket,
    tls: Option<Session>,
    incoming: Framing,
    outgoing: SendQueue,
    /// Whether a read may find something. A read that comes up short clears this, and a wait sets
    /// it, so an idle socket is not read again and again.
    readable: bool,
}

impl Connection {
    pub fn new(socket: Socket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        let incoming = match socket.protocol()? {
            Some(Protocol::SCTP) => Framing::Records(Default::default()),
            _ => Framing::Stream(Default::default()),
        };
        Ok(Self { socket, tls: None, incoming, outgoing: SendQueue::default(), readable: true })
    }

    /// Puts TLS on the connection, before anything has been read or written.
    pub fn start_tls(&mut self, session: Session) {
        self.tls = Some(session);
    }

    pub fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// Whether the connection has TLS, and has not verified its peer yet.
    pub fn is_handshaking(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| !tls.is_established())
    }

    /// The peer's certificate, once a TLS handshake has verified it.
    pub fn peer_certificate(&self) -> Option<&CertificateDer<'static>> {
        self.tls.as_ref()?.peer_certificate()
    }

    /// Takes a TLS handshake as far as it goes without waiting.
    pub fn advance_handshake(&mut self) -> io::Result<()> {
        let Some(tls) = &mut self.tls else { return Ok(()) };
        while !tls.is_established() {
            match tls.advance(&self.socket) {
                Ok(()) => {}
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.readable = false;
                    break;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Sets whether [`Self::receive`] will try to read the socket.
    pub fn set_readable(&mut self, readable: bool) {
        self.readable = readable;
    }

    /// Whether [`Self::receive`] may have something without a wait.
    pub fn has_input(&self) -> bool {
        self.readable || self.incoming.is_ready()
    }

    /// The next message, if all of it has arrived.
    pub fn receive(&mut self) -> io::Result<Option<Received>> {
        while self.readable && !self.incoming.is_ready() {
            match self.incoming.fill(&self.socket, self.tls.as_mut()) {
                Ok(may_have_more) => self.readable = may_have_more,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
                Err(error) => return Err(error),
            }
        }
        self.incoming.pop()
    }

    /// Queues a message for [`Self::flush`].
    pub fn queue(&mut self, frame: Bytes) {
        self.outgoing.push(frame);
    }

    /// The number of queued bytes that neither the socket nor TLS has taken.
    pub fn backlog(&self) -> usize {
        self.outgoing.bytes()
    }

    /// Whether anything could be written if the socket had room.
    pub fn has_output(&self) -> bool {
        let has_messages = !self.outgoing.is_empty();
        match &self.tls {
            Some(tls) => tls.wants_write() || (has_messages && tls.is_established()),
            None => has_messages,
        }
    }

    /// Writes as much as the socket takes.
    pub fn flush(&mut self) -> io::Result<()> {
        if let Some(tls) = &mut self.tls {
            tls.flush(&self.socket)?;
        }
        while !self.outgoing.is_empty() {
            match self.write_once() {
                Ok(written) => self.outgoing.consume(written),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Writes from the front of the queue, and returns how many bytes were taken.
    fn write_once(&mut self) -> io::Result<usize> {
        let count = match self.incoming {
            Framing::Stream(_) => MAX_MESSAGES_PER_WRITE,
            // Each write to an SCTP socket becomes one user message.
            Framing::Records(_) => 1,
        };
        let slices = self.outgoing.slices(count);
        match &mut self.tls {
            Some(tls) => tls.write(&self.socket, &slices),
            None => self.socket.send_vectored_with_flags(&slices, MSG_NOSIGNAL),
        }
    }
}

impl AsFd for Connection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
