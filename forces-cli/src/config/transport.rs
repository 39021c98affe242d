//! The keys with which FE.toml and CE.toml choose and secure a transport.

use std::net::IpAddr;

use anyhow::Result;
use forces_proto::Id;
use forces_tml::Credentials;
use serde::Deserialize;
use toml::Spanned;

use super::addresses;
use super::document::Document;
use super::text::{self, PEM_LIMIT, quoted};
use super::words::{self, Parsed};

/// The `[tls]` table: the paths of three PEM files.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [tls] table")]
pub struct TlsTable {
    authority: Spanned<String>,
    certificate: Spanned<String>,
    key: Spanned<String>,
}

impl TlsTable {
    /// Reads the credentials of the element `id`.
    pub fn resolve(&self, document: &Document<'_>, id: Id) -> Result<Credentials> {
        let authority = read_pem(document, &self.authority)?;
        let certificate = read_pem(document, &self.certificate)?;
        let key = read_pem(document, &self.key)?;
        let credentials = Credentials::from_pem(&authority, &certificate, &key)
            .map_err(|error| document.error(&self.certificate, error))?;

        if id != Id::UNASSIGNED && !credentials.are_for(id) {
            let name = forces_tml::certificate_name(id);
            let message = format!(
                "the certificate is not for ID {id}, which needs the name {name}; \
                 `forces certs` makes one"
            );
            return Err(document.error(&self.certificate, message));
        }
        Ok(credentials)
    }
}

fn read_pem(document: &Document<'_>, item: &Spanned<String>) -> Result<Vec<u8>> {
    let pem = text::read(&document.path(item), PEM_LIMIT)
        .map_err(|error| document.error(item, format!("{error:#}")))?;
    Ok(pem.into_bytes())
}

/// What carries the messages between an FE and a CE.
pub enum Transport {
    Tcp,
    Sctp,
    Tls(Credentials),
}

/// The keys that choose a transport: those of a CE.toml, or of one `[[ce]]` in an FE.toml.
pub struct TransportKeys<'a> {
    pub transport: &'a Spanned<String>,
    pub security: &'a Option<Spanned<String>>,
    /// Where the first of `addresses` is written.
    pub address: &'a Spanned<String>,
    /// The CE's addresses.
    pub addresses: &'a [IpAddr],
    /// Whether the file gives any address beyond the first, which only SCTP can use.
    pub is_multihomed: bool,
    /// What a stranger could do on an unprotected path, for the message that refuses such a path.
    pub danger: &'static str,
}

impl TransportKeys<'_> {
    /// Chooses the transport. `credentials` are those of the file's `[tls]` table.
    pub fn resolve(
        &self,
        document: &Document<'_>,
        credentials: Option<&Credentials>,
    ) -> Result<Transport> {
        let transport = document.parse(self.transport, |name| self.choose(name, credentials))?;
        self.check_security(document, &transport)?;
        Ok(transport)
    }

    fn choose(&self, name: &str, credentials: Option<&Credentials>) -> Parsed<Transport> {
        match name.to_lowercase().as_str() {
            "tcp" | "tls" if self.is_multihomed => {
                Err("further addresses need transport = \"sctp\"".into())
            }
            "tcp" => Ok(Transport::Tcp),
            "sctp" => Ok(Transport::Sctp),
            "tls" => match credentials {
                Some(credentials) => Ok(Transport::Tls(credentials.clone())),
                None => Err("add a [tls] table with authority, certificate and key; \
                             `forces certs` makes them"
                    .into()),
            },
            _ => Err(format!(
                "this version has no transport {}; use \"tcp\", \"sctp\" or \"tls\"",
                quoted(name)
            )),
        }
    }

    /// Refuses a path that leaves the host without TLS, unless the file has a `security` key.
    ///
    /// That key changes nothing. It only shows that the operator has thought about the path.
    fn check_security(&self, document: &Document<'_>, transport: &Transport) -> Result<()> {
        if let Some(security) = self.security {
            return document.parse(security, |name| {
                words::choice(&name.to_lowercase(), &[("ipsec", ()), ("none", ())])
            });
        }

        let is_local = self.addresses.iter().all(|address| address.to_canonical().is_loopback());
        if is_local || matches!(transport, Transport::Tls(_)) {
            return Ok(());
        }
        let advice = "add security = \"ipsec\" if the host protects the path, \
                      or security = \"none\"; or use transport = \"tls\"";
        Err(document.error(self.address, format!("{}; {advice}", self.danger)))
    }
}

/// Reads the addresses of a CE. The list begins with `first`, so it is never empty.
pub fn ce_addresses(
    document: &Document<'_>,
    first: &Spanned<String>,
    others: &[Spanned<String>],
) -> Result<Vec<IpAddr>> {
    let mut all = vec![document.parse(first, addresses::address)?];
    for other in others {
        all.push(document.parse(other, addresses::address)?);
    }
    Ok(all)
}

/// Reads an ID, which must be in the range of CEs.
pub fn ce_id(document: &Document<'_>, item: &Spanned<u32>) -> Result<Id> {
    let id = Id(*item.get_ref());
    if !id.is_ce() {
        let message = format!("{id} is not a CE ID; use 0x40000000 to 0x7fffffff");
        return Err(document.error(item, message));
    }
    Ok(id)
}
