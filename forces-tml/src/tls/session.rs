//! TLS over one non-blocking socket.

use std::io::{self, ErrorKind, IoSlice, Read, Write};

use nix::libc::MSG_NOSIGNAL;
use rustls::pki_types::CertificateDer;
use socket2::Socket;

use crate::error::{closed, invalid_data};

/// The TLS state of one connection. The handshake advances as the session is read and written.
///
/// The session does not own its socket. Every call must be given the same one.
pub struct Session(Box<rustls::Connection>);

impl Session {
    pub(super) fn new(connection: rustls::Connection) -> Self {
        Self(Box::new(connection))
    }

    /// The peer's certificate, once the handshake has verified it.
    pub fn peer_certificate(&self) -> Option<&CertificateDer<'static>> {
        if self.0.is_handshaking() {
            return None;
        }
        self.0.peer_certificates()?.first()
    }

    /// Whether the handshake is over, and has verified the peer's certificate.
    pub fn is_established(&self) -> bool {
        self.peer_certificate().is_some()
    }

    /// Whether encrypted bytes are waiting for room in the socket.
    pub fn wants_write(&self) -> bool {
        self.0.wants_write()
    }

    /// Reads the socket once, processes the records that have arrived, and sends any answer.
    pub fn advance(&mut self, mut socket: &Socket) -> io::Result<()> {
        if self.0.read_tls(&mut socket)? == 0 {
            return Err(closed());
        }

        let processed = self.0.process_new_packets();
        // Flushing comes before the error is returned, because it tells the peer why it is refused.
        let flushed = self.flush(socket);
        match processed {
            Ok(_) => flushed,
            Err(error) => Err(invalid_data(format!("TLS: {error}"))),
        }
    }

    /// Reads decrypted bytes. Fails with `WouldBlock` if there are none and the socket is empty.
    pub fn read(&mut self, socket: &Socket, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.reader().read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.advance(socket)?,
                result => return result,
            }
        }
    }

    /// Encrypts and sends the start of `slices`, and returns how many bytes it took. Fails with
    /// `WouldBlock` during the handshake, and until the socket has taken all earlier bytes.
    pub fn write(&mut self, socket: &Socket, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        self.flush(socket)?;
        if self.0.is_handshaking() || self.wants_write() {
            return Err(ErrorKind::WouldBlock.into());
        }

        let written = self.0.writer().write_vectored(slices)?;
        self.flush(socket)?;
        Ok(written)
    }

    /// Sends as many encrypted bytes as the socket takes.
    pub fn flush(&mut self, socket: &Socket) -> io::Result<()> {
        while self.wants_write() {
            match self.0.write_tls(&mut NoSigpipe(socket)) {
                Ok(_) => {}
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// A socket whose writes raise no SIGPIPE.
struct NoSigpipe<'a>(&'a Socket);

impl Write for NoSigpipe<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send_with_flags(bytes, MSG_NOSIGNAL)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
