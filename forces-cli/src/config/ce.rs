//! CE.toml.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use forces_ce::{Heartbeats, Listener};
use forces_daemon::{FeOptions, Options};
use forces_mirror::MirrorOptions;
use forces_proto::Id;
use forces_proto::lfb::HaMode;
use serde::Deserialize;
use toml::Spanned;

use super::document::{Document, Word};
use super::transport::{self, Keys, Tls, Transport};
use super::{Socket, host, shared, words};

const STATE: &str = "/var/lib/forces";
const MAX_FES: usize = 4096;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    id: Spanned<u32>,
    listen: Spanned<String>,
    #[serde(default)]
    other_addresses: Vec<Spanned<String>>,
    transport: Spanned<String>,
    security: Option<Spanned<String>>,
    #[serde(default)]
    strict: bool,
    tls: Option<Tls>,
    socket: Option<Spanned<String>>,
    socket_group: Option<Spanned<String>>,
    state_dir: Option<Spanned<String>>,
    dead_interval: Option<Word>,
    timeout: Option<Word>,
    #[serde(default)]
    fe: Vec<Fe>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an [[fe]] table")]
struct Fe {
    id: Spanned<u32>,
    #[serde(default)]
    mirror: bool,
    namespace: Option<Spanned<String>>,
    failover: Option<Word>,
    failover_timeout: Option<Word>,
    standby: Option<Word>,
}

/// What the file describes.
pub struct Setup {
    pub options: Options,
    pub socket: Socket,
    pub listen: Listen,
}

pub struct Listen {
    pub addresses: Vec<IpAddr>,
    transport: Transport,
    strict: bool,
}

impl Listen {
    pub fn open(self) -> Result<Listener> {
        let first = self.addresses[0];
        let listener = match self.transport {
            Transport::Tcp => Listener::tcp(first),
            Transport::Sctp => Listener::sctp(&self.addresses),
            Transport::Tls(credentials) => Listener::tls(first, credentials),
        };
        Ok(listener
            .with_context(|| format!("cannot listen on ports 6704 to 6706 of {first}"))?
            .strict(self.strict))
    }
}

pub fn load(path: &Path) -> Result<Setup> {
    let (document, file) = Document::load::<File>(path)?;
    let (document, id) = (&document, transport::ce_id(&document, &file.id)?);
    let addresses = [&file.listen]
        .into_iter()
        .chain(&file.other_addresses)
        .map(|item| document.parse(item, shared::address));
    let addresses = addresses.collect::<Result<Vec<_>>>()?;
    let keys = Keys {
        transport: &file.transport,
        security: &file.security,
        address: &file.listen,
        addresses: &addresses,
        multihomed: addresses.len() > 1,
        danger: "whoever can reach this address can pose as an FE",
    };
    let transport = keys
        .resolve(document, &file.tls.as_ref().map(|tls| tls.resolve(document, id)).transpose()?)?;
    if !(1..=MAX_FES).contains(&file.fe.len()) {
        return Err(document.general_error(format!(
            "a CE needs from 1 to {MAX_FES} FEs; add an [[fe]] table with the id of each"
        )));
    }
    let mut ids = BTreeSet::new();
    for fe in &file.fe {
        if !ids.insert(*fe.id.get_ref()) {
            return Err(document
                .error(&fe.id, format!("FE {} is given twice; remove one", fe.id.get_ref())));
        }
    }
    let dead_interval = document
        .word(&file.dead_interval, words::time)?
        .unwrap_or(Heartbeats::default().dead_interval);
    let options = Options {
        id,
        heartbeats: Heartbeats { interval: dead_interval / 6, dead_interval },
        timeout: document.word(&file.timeout, words::time)?.unwrap_or(Duration::from_secs(30)),
        state_dir: Some(
            file.state_dir.as_ref().map_or(STATE.into(), |folder| document.relative(folder)),
        ),
        fes: file.fe.iter().map(|fe| fe.resolve(document)).collect::<Result<_>>()?,
    };
    let socket = Socket::resolve(document, &file.socket, &file.socket_group)?;
    Ok(Setup { options, socket, listen: Listen { addresses, transport, strict: file.strict } })
}

impl Fe {
    fn resolve(&self, document: &Document<'_>) -> Result<FeOptions> {
        let id = Id(*self.id.get_ref());
        if !id.is_fe() || id == Id::UNASSIGNED {
            return Err(
                document.error(&self.id, format!("{id} is not an FE ID; use 1 to 0x3fffffff"))
            );
        }
        if let Some(namespace) = self.namespace.as_ref().filter(|_| !self.mirror) {
            return Err(document.error(namespace, "namespace has no effect without mirror = true"));
        }
        let namespace = host::namespace(document, &self.namespace)?;
        let mirror =
            self.mirror.then_some(MirrorOptions { namespace, persistent: true, plan: None });
        let continues = document.word(&self.failover, |word| {
            words::choice(word, &[("stop", false), ("continue", true)])
        })? == Some(true);
        if let Some(idle) =
            self.failover_timeout.as_ref().or(self.standby.as_ref()).filter(|_| !continues)
        {
            return Err(document.error(idle, "this has no effect without failover = \"continue\""));
        }
        let modes = [("cold", HaMode::ColdStandby), ("hot", HaMode::HotStandby)];
        let standby = document
            .word(&self.standby, |word| words::choice(word, &modes))?
            .unwrap_or(HaMode::ColdStandby);
        let patience =
            document.word(&self.failover_timeout, words::time)?.unwrap_or(Duration::from_secs(300));
        Ok(FeOptions {
            id,
            mirror,
            failover: continues.then_some((patience, standby)),
            first: None,
        })
    }
}
