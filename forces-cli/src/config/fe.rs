//! FE.toml.

use std::path::Path;

use anyhow::Result;
use fe_control::{CeAddress, Options};
use forces_proto::Id;
use forces_tml::Dialer;
use serde::Deserialize;
use toml::Spanned;

use super::document::Document;
use super::shared::{self, CapacityTable};
use super::text::quoted;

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

pub fn load(path: &Path) -> Result<Options> {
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
    let mut options = Options::new(
        id,
        interfaces,
        file.ce.iter().map(|ce| ce.resolve(&document)).collect::<Result<_>>()?,
    );
    options.capacity = file.capacity.resolve(&document)?;
    Ok(options)
}

impl Ce {
    fn resolve(&self, document: &Document<'_>) -> Result<CeAddress> {
        let id = Id(*self.id.get_ref());
        if !id.is_ce() {
            return Err(document
                .error(&self.id, format!("{id} is not a CE ID; use 0x40000000 to 0x7fffffff")));
        }
        let parse = |item| document.parse(item, shared::address);
        let remote = [&self.address]
            .into_iter()
            .chain(&self.other_addresses)
            .map(parse)
            .collect::<Result<Vec<_>>>()?;
        let local = self.local_addresses.iter().map(parse).collect::<Result<Vec<_>>>()?;
        let dialer = document.parse(&self.transport, |name| match &*name.to_lowercase() {
            "tcp" if remote.len() == 1 && local.is_empty() => Ok(Dialer::tcp(remote[0])),
            "tcp" => Err("other_addresses and local_addresses need transport = \"sctp\"".into()),
            "sctp" => Ok(Dialer::sctp(&remote, &local)),
            _ => Err(format!(
                "this version has no transport {}; use \"tcp\" or \"sctp\"",
                quoted(name)
            )),
        })?;
        match &self.security {
            Some(security) => document.parse(security, |name| match &*name.to_lowercase() {
                "none" | "ipsec" => Ok(()),
                _ => {
                    Err(format!("there is no security {}; use \"ipsec\" or \"none\"", quoted(name)))
                }
            })?,
            None if remote.iter().all(|address| address.to_canonical().is_loopback()) => {}
            None => {
                let message = "whoever can answer at this address controls the FE; add security = \"ipsec\" if the host protects the path, or security = \"none\"";
                return Err(document.error(&self.address, message));
            }
        }
        Ok(CeAddress { id, dialer: dialer.strict(self.strict) })
    }
}
