//! TLS 1.3 with a certificate on each side, which names its holder's ForCES ID.

use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;

use forces_proto::Id;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{ClientConfig, ClientConnection, RootCertStore, ServerConfig, ServerConnection};
use socket2::Socket;

/// The DNS name that a certificate must have for an ID. No real host has one like it (RFC 2606).
pub fn certificate_name(id: Id) -> String {
    format!("{}-{:08x}.forces.invalid", if id.is_fe() { "fe" } else { "ce" }, id.0)
}

/// An element's certificate and key, and the authorities whose certificates it accepts.
#[derive(Clone)]
pub struct Credentials {
    client: Arc<ClientConfig>,
    server: Arc<ServerConfig>,
    own: CertificateDer<'static>,
}

impl std::fmt::Debug for Credentials {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Credentials").finish_non_exhaustive()
    }
}

fn invalid(cause: impl std::fmt::Display) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause.to_string())
}

fn certificates(pem: &[u8], what: &str) -> io::Result<Vec<CertificateDer<'static>>> {
    let all = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>();
    all.ok()
        .filter(|all| !all.is_empty())
        .ok_or_else(|| invalid(format!("{what} is no certificate in PEM")))
}

pub(crate) fn is_for(certificate: &CertificateDer<'_>, id: Id) -> bool {
    let parsed = ParsedCertificate::try_from(certificate)
        .ok()
        .zip(ServerName::try_from(certificate_name(id)).ok());
    parsed.is_some_and(|(certificate, name)| {
        rustls::client::verify_server_name(&certificate, &name).is_ok()
    })
}

impl Credentials {
    /// Reads all three from PEM.
    ///
    /// # Errors
    /// Says which is not what it should be.
    pub fn from_pem(authority: &[u8], certificate: &[u8], key: &[u8]) -> io::Result<Self> {
        let mut roots = RootCertStore::empty();
        for root in certificates(authority, "the authority")? {
            roots
                .add(root)
                .map_err(|error| invalid(format!("the authority is damaged: {error}")))?;
        }
        let (roots, chain) = (Arc::new(roots), certificates(certificate, "the certificate")?);
        let key = PrivateKeyDer::from_pem_slice(key)
            .map_err(|_| invalid("the key is no unencrypted private key in PEM"))?;
        let (provider, versions) =
            (Arc::new(rustls::crypto::aws_lc_rs::default_provider()), [&rustls::version::TLS13]);
        let unfit = |error| invalid(format!("the key does not fit the certificate: {error}"));
        let mut client = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&versions)
            .map_err(invalid)?
            .with_root_certificates(roots.clone())
            .with_client_auth_cert(chain.clone(), key.clone_key())
            .map_err(unfit)?;
        let verifier = WebPkiClientVerifier::builder_with_provider(roots, provider.clone())
            .build()
            .map_err(invalid)?;
        let own = chain[0].clone();
        let mut server = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions)
            .map_err(invalid)?
            .with_client_cert_verifier(verifier)
            .with_single_cert(chain, key)
            .map_err(unfit)?;
        // A resumed session would skip the check of a certificate that has expired since.
        (client.resumption, server.send_tls13_tickets) =
            (rustls::client::Resumption::disabled(), 0);
        Ok(Self { client: client.into(), server: server.into(), own })
    }

    /// Whether the element's own certificate names this ID.
    pub fn are_for(&self, id: Id) -> bool {
        is_for(&self.own, id)
    }

    pub(crate) fn connect(&self, ce: Id) -> io::Result<Session> {
        let name = ServerName::try_from(certificate_name(ce)).map_err(invalid)?;
        Ok(Session(Box::new(
            ClientConnection::new(self.client.clone(), name).map_err(invalid)?.into(),
        )))
    }

    pub(crate) fn accept(&self) -> io::Result<Session> {
        Ok(Session(Box::new(ServerConnection::new(self.server.clone()).map_err(invalid)?.into())))
    }
}

/// TLS over one non-blocking socket. The handshake happens as it is read and written.
pub(crate) struct Session(Box<rustls::Connection>);

/// A socket whose writes raise no SIGPIPE.
struct Quiet<'a>(&'a Socket);

impl Write for Quiet<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send_with_flags(bytes, nix::libc::MSG_NOSIGNAL)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Session {
    /// The peer's certificate, once it has been verified.
    pub fn peer(&self) -> Option<&CertificateDer<'static>> {
        self.0.peer_certificates().filter(|_| !self.0.is_handshaking())?.first()
    }

    pub fn wants_write(&self) -> bool {
        self.0.wants_write()
    }

    /// Takes in one read's worth of records.
    pub fn advance(&mut self, mut socket: &Socket) -> io::Result<()> {
        if self.0.read_tls(&mut socket)? == 0 {
            return Err(crate::framing::closed());
        }
        let processed = self.0.process_new_packets();
        // This also tells the peer why it is refused.
        let flushed = self.flush(socket);
        processed.map_err(|error| invalid(format!("TLS: {error}"))).and(flushed)
    }

    pub fn read(&mut self, socket: &Socket, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.reader().read(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.advance(socket)?,
                other => return other,
            }
        }
    }

    pub fn write(&mut self, socket: &Socket, slices: &[io::IoSlice<'_>]) -> io::Result<usize> {
        self.flush(socket)?;
        if self.0.is_handshaking() || self.wants_write() {
            return Err(ErrorKind::WouldBlock.into());
        }
        let written = self.0.writer().write_vectored(slices)?;
        self.flush(socket).map(|()| written)
    }

    pub fn flush(&mut self, socket: &Socket) -> io::Result<()> {
        while self.wants_write() {
            match self.0.write_tls(&mut Quiet(socket)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }
}
