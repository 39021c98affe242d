//! TLS 1.3 with a certificate on each side, which names its holder's ForCES ID.

mod session;

use std::sync::Arc;
use std::{fmt, io};

use forces_proto::Id;
use rustls::client::{Resumption, verify_server_name};
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::version::TLS13;
use rustls::{ClientConfig, ClientConnection, RootCertStore, ServerConfig, ServerConnection};

use crate::error::invalid_data;
pub(crate) use session::Session;

/// The DNS name that a certificate must have for an ID. No real host has one like it (RFC 2606).
pub fn certificate_name(id: Id) -> String {
    let role = if id.is_fe() { "fe" } else { "ce" };
    format!("{role}-{:08x}.forces.invalid", id.0)
}

/// Whether `certificate` has the name for `id`. Its signature and dates are not checked here.
pub(crate) fn names_id(certificate: &CertificateDer<'_>, id: Id) -> bool {
    let Ok(certificate) = ParsedCertificate::try_from(certificate) else { return false };
    let Ok(name) = ServerName::try_from(certificate_name(id)) else { return false };
    verify_server_name(&certificate, &name).is_ok()
}

/// An element's certificate and key, and the authorities whose certificates it accepts.
#[derive(Clone)]
pub struct Credentials {
    /// For an FE, which dials.
    client: Arc<ClientConfig>,
    /// For a CE, which listens.
    server: Arc<ServerConfig>,
    /// The element's own certificate, which is the first of its chain.
    certificate: CertificateDer<'static>,
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").finish_non_exhaustive()
    }
}

impl Credentials {
    /// Reads the authorities' certificates, the element's certificate and its key, all from PEM.
    ///
    /// # Errors
    /// Says which of the three is not what it should be.
    pub fn from_pem(authority: &[u8], certificate: &[u8], key: &[u8]) -> io::Result<Self> {
        let roots = Arc::new(read_authorities(authority)?);
        let chain = read_certificates(certificate, "the certificate")?;
        let key = PrivateKeyDer::from_pem_slice(key)
            .map_err(|_| invalid_data("the key is no unencrypted private key in PEM"))?;
        let certificate = chain[0].clone();

        let provider = Arc::new(aws_lc_rs::default_provider());
        let mut client =
            client_config(provider.clone(), roots.clone(), chain.clone(), key.clone_key())?;
        let mut server = server_config(provider, roots, chain, key)?;

        // A resumed session would skip the check of a certificate that has expired since.
        client.resumption = Resumption::disabled();
        server.send_tls13_tickets = 0;

        Ok(Self { client: client.into(), server: server.into(), certificate })
    }

    /// Whether the element's own certificate names this ID.
    pub fn are_for(&self, id: Id) -> bool {
        names_id(&self.certificate, id)
    }

    /// Starts the FE's side of a session, which accepts only a certificate for `ce`.
    pub(crate) fn connect(&self, ce: Id) -> io::Result<Session> {
        let name = ServerName::try_from(certificate_name(ce)).map_err(invalid_data)?;
        let connection = ClientConnection::new(self.client.clone(), name).map_err(invalid_data)?;
        Ok(Session::new(connection.into()))
    }

    /// Starts the CE's side of a session, which accepts a certificate for any ID.
    pub(crate) fn accept(&self) -> io::Result<Session> {
        let connection = ServerConnection::new(self.server.clone()).map_err(invalid_data)?;
        Ok(Session::new(connection.into()))
    }
}

/// Reads at least one certificate. `what` names the input in the error.
fn read_certificates(pem: &[u8], what: &str) -> io::Result<Vec<CertificateDer<'static>>> {
    let certificates: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
    match certificates {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(invalid_data(format!("{what} is no certificate in PEM"))),
    }
}

fn read_authorities(pem: &[u8]) -> io::Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    for root in read_certificates(pem, "the authority")? {
        if let Err(error) = roots.add(root) {
            return Err(invalid_data(format!("the authority is damaged: {error}")));
        }
    }
    Ok(roots)
}

fn client_config(
    provider: Arc<CryptoProvider>,
    roots: Arc<RootCertStore>,
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
) -> io::Result<ClientConfig> {
    ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])
        .map_err(invalid_data)?
        .with_root_certificates(roots)
        .with_client_auth_cert(chain, key)
        .map_err(key_mismatch)
}

fn server_config(
    provider: Arc<CryptoProvider>,
    roots: Arc<RootCertStore>,
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
) -> io::Result<ServerConfig> {
    let verifier = WebPkiClientVerifier::builder_with_provider(roots, provider.clone())
        .build()
        .map_err(invalid_data)?;
    ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])
        .map_err(invalid_data)?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain, key)
        .map_err(key_mismatch)
}

fn key_mismatch(error: rustls::Error) -> io::Error {
    invalid_data(format!("the key does not fit the certificate: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_has_the_role_and_all_digits_of_the_id() {
        assert_eq!(certificate_name(Id(0x2a)), "fe-0000002a.forces.invalid");
        assert_eq!(certificate_name(Id(0x4000_0001)), "ce-40000001.forces.invalid");
    }

    #[test]
    fn an_authority_that_is_no_pem_is_named() {
        let error = Credentials::from_pem(b"text", b"", b"").unwrap_err();
        assert_eq!(error.to_string(), "the authority is no certificate in PEM");
    }
}
