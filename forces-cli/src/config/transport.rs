//! The keys with which FE.toml and CE.toml choose and secure a transport.

use std::net::IpAddr;

use anyhow::Result;
use forces_proto::Id;
use forces_tml::Credentials;
use serde::Deserialize;
use toml::Spanned;

use super::document::Document;
use super::text::{self, quoted};
use super::words;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [tls] table")]
pub struct Tls {
    authority: Spanned<String>,
    certificate: Spanned<String>,
    key: Spanned<String>,
}

impl Tls {
    /// Reads the credentials of the element `id`.
    pub fn resolve(&self, document: &Document<'_>, id: Id) -> Result<Credentials> {
        let read = |item| {
            text::read(&document.relative(item), 1)
                .map_err(|error| document.error(item, format!("{error:#}")))
        };
        let [authority, certificate, key] =
            [read(&self.authority)?, read(&self.certificate)?, read(&self.key)?];
        let credentials =
            Credentials::from_pem(authority.as_bytes(), certificate.as_bytes(), key.as_bytes());
        let credentials = credentials.map_err(|error| document.error(&self.certificate, error))?;
        if id != Id::UNASSIGNED && !credentials.are_for(id) {
            let name = forces_tml::certificate_name(id);
            return Err(document.error(&self.certificate, format!("the certificate is not for ID {id}, which needs the name {name}; `forces certs` makes one")));
        }
        Ok(credentials)
    }
}

pub enum Transport {
    Tcp,
    Sctp,
    Tls(Credentials),
}

pub struct Keys<'a> {
    pub transport: &'a Spanned<String>,
    pub security: &'a Option<Spanned<String>>,
    /// Where the first of the addresses is written.
    pub address: &'a Spanned<String>,
    pub addresses: &'a [IpAddr],
    pub multihomed: bool,
    /// What a stranger could do.
    pub danger: &'static str,
}

impl Keys<'_> {
    pub fn resolve(
        &self,
        document: &Document<'_>,
        credentials: &Option<Credentials>,
    ) -> Result<Transport> {
        let transport = document.parse(self.transport, |name| match &*name.to_lowercase() {
            "tcp" | "tls" if self.multihomed => {
                Err("further addresses need transport = \"sctp\"".into())
            }
            "tcp" => Ok(Transport::Tcp),
            "sctp" => Ok(Transport::Sctp),
            "tls" => credentials.clone().map(Transport::Tls).ok_or(
                "add a [tls] table with authority, certificate and key; `forces certs` makes them"
                    .into(),
            ),
            _ => Err(format!(
                "this version has no transport {}; use \"tcp\", \"sctp\" or \"tls\"",
                quoted(name)
            )),
        })?;
        let local = self.addresses.iter().all(|address| address.to_canonical().is_loopback());
        match self.security {
            Some(security) => document.parse(security, |name| {
                words::choice(&name.to_lowercase(), &[("ipsec", ()), ("none", ())])
            })?,
            None if local || matches!(transport, Transport::Tls(_)) => {}
            None => {
                let advice = "add security = \"ipsec\" if the host protects the path, or security = \"none\"; or use transport = \"tls\"";
                return Err(document.error(self.address, format!("{}; {advice}", self.danger)));
            }
        }
        Ok(transport)
    }
}

pub fn ce_id(document: &Document<'_>, item: &Spanned<u32>) -> Result<Id> {
    let id = Id(*item.get_ref());
    if id.is_ce() {
        Ok(id)
    } else {
        Err(document.error(item, format!("{id} is not a CE ID; use 0x40000000 to 0x7fffffff")))
    }
}
