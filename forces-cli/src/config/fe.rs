//! FE.toml.

use std::path::Path;

use anyhow::Result;
use fe_control::{CeAddress, Options};
use forces_proto::Id;
use forces_tml::{Credentials, Dialer};
use serde::Deserialize;
use toml::Spanned;

use super::document::{Document, Word};
use super::shared::{self, CapacityTable};
use super::transport::{self, Keys, Tls, Transport};
use super::{Host, PINS};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    id: Spanned<u32>,
    #[serde(default)]
    port: Vec<Port>,
    #[serde(default)]
    ce: Vec<Ce>,
    #[serde(default)]
    capacity: CapacityTable,
    tls: Option<Tls>,
    xdp_mode: Option<Word>,
    #[serde(default)]
    keep_forwarding: bool,
    pins: Option<Spanned<String>>,
    metrics: Option<Word>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[port]] table")]
struct Port {
    interface: Spanned<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[ce]] table")]
struct Ce {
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

pub fn load(path: &Path) -> Result<(Options, Host)> {
    let (document, file) = Document::load::<File>(path)?;
    let id = Id(*file.id.get_ref());
    if !id.is_fe() {
        return Err(document.error(
            &file.id,
            format!("{id} is not an FE ID; use 1 to 0x3fffffff, or 0 to be given one"),
        ));
    }
    let interfaces = shared::interfaces(&document, file.port.iter().map(|port| &port.interface))?;
    if file.ce.is_empty() {
        return Err(document.general_error(
            "there is no CE; add a [[ce]] table, or use `forces run` for a router without one",
        ));
    }
    let credentials = file.tls.as_ref().map(|tls| tls.resolve(&document, id)).transpose()?;
    let ces =
        file.ce.iter().map(|ce| ce.resolve(&document, &credentials)).collect::<Result<_>>()?;
    let mut host = Host::resolve(&document, &file.xdp_mode, &file.metrics)?;
    host.attachment.pins = match (&file.pins, file.keep_forwarding) {
        (Some(pins), false) => {
            return Err(document.error(pins, "pins has no effect without keep_forwarding = true"));
        }
        (pins, keep) => {
            keep.then(|| pins.as_ref().map_or(PINS.into(), |pins| document.relative(pins)))
        }
    };
    let mut options = Options::new(id, interfaces, ces);
    (options.capacity, options.attachment) =
        (file.capacity.resolve(&document)?, host.attachment.clone());
    Ok((options, host))
}

impl Ce {
    fn resolve(
        &self,
        document: &Document<'_>,
        credentials: &Option<Credentials>,
    ) -> Result<CeAddress> {
        let id = transport::ce_id(document, &self.id)?;
        let parse = |item| document.parse(item, shared::address);
        let remote = [&self.address]
            .into_iter()
            .chain(&self.other_addresses)
            .map(parse)
            .collect::<Result<Vec<_>>>()?;
        let local = self.local_addresses.iter().map(parse).collect::<Result<Vec<_>>>()?;
        let keys = Keys {
            transport: &self.transport,
            security: &self.security,
            address: &self.address,
            addresses: &remote,
            multihomed: remote.len() + local.len() > 1,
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
