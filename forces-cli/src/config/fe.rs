//! FE.toml.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use anyhow::Result;
use fe_control::{CeAddress, Options};
use forces_proto::Id;
use forces_tml::{Credentials, Dialer};
use serde::Deserialize;
use toml::Spanned;

use super::capacity::CapacityTable;
use super::document::{Document, Word};
use super::host::{DEFAULT_PINS, HostConfig, MetricsAddress};
use super::transport::{self, TlsTable, Transport, TransportKeys};
use super::{addresses, ports};

/// What an FE.toml describes.
pub struct FeConfig {
    pub options: Options,
    /// `None` if metrics are off.
    pub metrics: Option<MetricsAddress>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FeFile {
    id: Spanned<u32>,
    #[serde(default)]
    port: Vec<FePortTable>,
    #[serde(default)]
    ce: Vec<CeTable>,
    #[serde(default)]
    capacity: CapacityTable,
    tls: Option<TlsTable>,
    xdp_mode: Option<Word>,
    #[serde(default)]
    keep_forwarding: bool,
    pins: Option<Spanned<String>>,
    metrics: Option<Word>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[port]] table")]
struct FePortTable {
    interface: Spanned<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[ce]] table")]
struct CeTable {
    id: Spanned<u32>,
    address: Spanned<String>,
    transport: Spanned<String>,
    security: Option<Spanned<String>>,
    #[serde(default)]
    other_addresses: Vec<Spanned<String>>,
    #[serde(default)]
    local_addresses: Vec<Spanned<String>>,
    #[serde(default)]
    strict: bool,
}

impl FeConfig {
    /// Reads and checks an FE.toml.
    pub fn load(path: &Path) -> Result<Self> {
        let (document, file) = Document::load::<FeFile>(path)?;

        let id = Id(*file.id.get_ref());
        if !id.is_fe() {
            let message =
                format!("{id} is not an FE ID; use 1 to 0x3fffffff, or 0 to be given one");
            return Err(document.error(&file.id, message));
        }
        let interfaces =
            ports::interfaces(&document, file.port.iter().map(|port| &port.interface))?;
        let ces = file.ces(&document, id)?;
        let host = HostConfig::resolve(&document, &file.xdp_mode, &file.metrics)?;

        let mut options = Options::new(id, interfaces, ces);
        options.attachment = host.attachment;
        options.attachment.pins = file.pins(&document)?;
        options.capacity = file.capacity.resolve(&document)?;
        Ok(Self { options, metrics: host.metrics })
    }
}

impl FeFile {
    /// The CEs of the FE `id`, in the order of the file.
    fn ces(&self, document: &Document<'_>, id: Id) -> Result<Vec<CeAddress>> {
        if self.ce.is_empty() {
            return Err(document.general_error(
                "there is no CE; add a [[ce]] table, or use `forces run` for a router without one",
            ));
        }
        let credentials = self.tls.as_ref().map(|tls| tls.resolve(document, id)).transpose()?;
        self.ce.iter().map(|ce| ce.resolve(document, credentials.as_ref())).collect()
    }

    /// The folder of pins, if the FE is to keep forwarding after its process has ended.
    fn pins(&self, document: &Document<'_>) -> Result<Option<PathBuf>> {
        match &self.pins {
            Some(pins) if self.keep_forwarding => Ok(Some(document.path(pins))),
            Some(pins) => {
                Err(document.error(pins, "pins has no effect without keep_forwarding = true"))
            }
            None if self.keep_forwarding => Ok(Some(DEFAULT_PINS.into())),
            None => Ok(None),
        }
    }
}

impl CeTable {
    fn resolve(
        &self,
        document: &Document<'_>,
        credentials: Option<&Credentials>,
    ) -> Result<CeAddress> {
        let id = transport::ce_id(document, &self.id)?;
        let remote = transport::ce_addresses(document, &self.address, &self.other_addresses)?;
        let mut local: Vec<IpAddr> = Vec::new();
        for item in &self.local_addresses {
            local.push(document.parse(item, addresses::address)?);
        }

        let keys = TransportKeys {
            transport: &self.transport,
            security: &self.security,
            address: &self.address,
            addresses: &remote,
            is_multihomed: remote.len() > 1 || !local.is_empty(),
            danger: "whoever can answer at this address controls the FE",
        };
        let dialer = match keys.resolve(document, credentials)? {
            Transport::Tcp => Dialer::tcp(remote[0]),
            Transport::Sctp => Dialer::sctp(&remote, &local),
            Transport::Tls(credentials) => Dialer::tls(remote[0], credentials, id),
        };
        Ok(CeAddress { id, dialer: dialer.strict(self.strict) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::{assert_refused, load_text};

    const LOCAL_CE: &str = "address = '127.0.0.1', transport = 'tcp'";

    /// Loads a file whose third line is a CE with `ce_keys`, and whose further lines are `rest`.
    fn load(ce_keys: &str, rest: &str) -> Result<FeConfig, String> {
        let text = format!(
            "id = 2\nport = [{{ interface = 'p1' }}]\nce = [{{ id = 0x40000001, {ce_keys} }}]\n{rest}"
        );
        load_text(&text, FeConfig::load)
    }

    fn pins(keys: &str) -> Result<Option<PathBuf>, String> {
        Ok(load(LOCAL_CE, keys)?.options.attachment.pins)
    }

    #[test]
    fn pins_go_with_keep_forwarding() {
        assert_eq!(pins(""), Ok(None));
        assert_eq!(pins("keep_forwarding = true"), Ok(Some("/sys/fs/bpf/forces".into())));
        assert_eq!(pins("keep_forwarding = true\npins = '/pins'"), Ok(Some("/pins".into())));
        assert_refused(pins("pins = '/pins'"), "file:4: pins has no effect");
    }

    #[test]
    fn metrics_are_local_unless_the_file_says_otherwise() {
        let default = load(LOCAL_CE, "").unwrap().metrics.unwrap();
        assert_eq!(default.address.to_string(), "127.0.0.1:9670");
        assert!(!default.is_explicit);

        assert!(load(LOCAL_CE, "metrics = '[::1]:80'").unwrap().metrics.unwrap().is_explicit);
        assert!(load(LOCAL_CE, "metrics = 'off'").unwrap().metrics.is_none());
    }

    #[test]
    fn a_path_that_leaves_the_host_needs_a_word_on_security() {
        let remote = "address = '192.0.2.1', transport = 'tcp'";
        assert_refused(load(remote, ""), "file:3: whoever can answer at this address");
        assert!(load(&format!("{remote}, security = 'IPsec'"), "").is_ok());
    }

    #[test]
    fn a_transport_needs_its_keys() {
        assert_refused(load("address = '::1', transport = 'tls'", ""), "file:3: add a [tls] table");
        assert_refused(
            load(&format!("{LOCAL_CE}, local_addresses = ['::1']"), ""),
            "file:3: further addresses need transport = \"sctp\"",
        );
    }
}
