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

use super::differences::{self, KindList};
use super::document::{Document, Word};
use super::host::{self, SocketConfig};
use super::transport::{self, TlsTable, Transport, TransportKeys};
use super::words;

const DEFAULT_STATE_DIR: &str = "/var/lib/forces";
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const DEFAULT_FAILOVER_TIMEOUT: Duration = Duration::from_secs(300);
const HEARTBEATS_PER_DEAD_INTERVAL: u32 = 6;
const MAX_FES: usize = 4096;

/// What an FE does when it loses its CE.
#[derive(Clone, Copy, PartialEq)]
enum Failover {
    Stop,
    Continue,
}

const FAILOVERS: [(&str, Failover); 2] =
    [("stop", Failover::Stop), ("continue", Failover::Continue)];
const STANDBY_MODES: [(&str, HaMode); 2] =
    [("cold", HaMode::ColdStandby), ("hot", HaMode::HotStandby)];

/// What a CE.toml describes.
pub struct CeConfig {
    pub options: Options,
    pub socket: SocketConfig,
    pub listen: ListenConfig,
}

/// Where and how a CE listens for FEs.
pub struct ListenConfig {
    /// Never empty. Only SCTP has more than one.
    addresses: Vec<IpAddr>,
    transport: Transport,
    strict: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CeFile {
    id: Spanned<u32>,
    listen: Spanned<String>,
    #[serde(default)]
    other_addresses: Vec<Spanned<String>>,
    transport: Spanned<String>,
    security: Option<Spanned<String>>,
    #[serde(default)]
    strict: bool,
    tls: Option<TlsTable>,
    socket: Option<Spanned<String>>,
    socket_group: Option<Spanned<String>>,
    state_dir: Option<Spanned<String>>,
    dead_interval: Option<Word>,
    timeout: Option<Word>,
    #[serde(default)]
    fe: Vec<FeTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an [[fe]] table")]
struct FeTable {
    id: Spanned<u32>,
    #[serde(default)]
    mirror: bool,
    namespace: Option<Spanned<String>>,
    #[serde(default)]
    acknowledge: KindList,
    #[serde(default)]
    leave_to_linux: KindList,
    failover: Option<Word>,
    failover_timeout: Option<Word>,
    standby: Option<Word>,
}

impl CeConfig {
    /// Reads and checks a CE.toml.
    pub fn load(path: &Path) -> Result<Self> {
        let (document, file) = Document::load::<CeFile>(path)?;

        let id = transport::ce_id(&document, &file.id)?;
        let listen = file.listen(&document, id)?;
        file.check_fe_list(&document)?;

        let heartbeats = file.heartbeats(&document)?;
        let timeout = document.word(&file.timeout, words::time)?.unwrap_or(DEFAULT_TIMEOUT);
        let state_dir = match &file.state_dir {
            Some(folder) => document.path(folder),
            None => DEFAULT_STATE_DIR.into(),
        };
        let fes = file.fe.iter().map(|fe| fe.resolve(&document)).collect::<Result<_>>()?;
        let options = Options { id, heartbeats, timeout, state_dir: Some(state_dir), fes };

        let socket = SocketConfig::resolve(&document, &file.socket, &file.socket_group)?;
        Ok(Self { options, socket, listen })
    }
}

impl ListenConfig {
    /// The address of the key `listen`.
    pub fn first_address(&self) -> IpAddr {
        self.addresses[0]
    }

    /// Starts to listen.
    pub fn open(self) -> Result<Listener> {
        let first = self.first_address();
        let listener = match self.transport {
            Transport::Tcp => Listener::tcp(first),
            Transport::Sctp => Listener::sctp(&self.addresses),
            Transport::Tls(credentials) => Listener::tls(first, credentials),
        };
        let listener =
            listener.with_context(|| format!("cannot listen on ports 6704 to 6706 of {first}"))?;
        Ok(listener.strict(self.strict))
    }
}

impl CeFile {
    fn listen(&self, document: &Document<'_>, id: Id) -> Result<ListenConfig> {
        let addresses = transport::ce_addresses(document, &self.listen, &self.other_addresses)?;
        let credentials = self.tls.as_ref().map(|tls| tls.resolve(document, id)).transpose()?;

        let keys = TransportKeys {
            transport: &self.transport,
            security: &self.security,
            address: &self.listen,
            addresses: &addresses,
            is_multihomed: addresses.len() > 1,
            danger: "whoever can reach this address can pose as an FE",
        };
        let transport = keys.resolve(document, credentials.as_ref())?;
        Ok(ListenConfig { addresses, transport, strict: self.strict })
    }

    /// Checks the number of FEs, and that none is given twice.
    fn check_fe_list(&self, document: &Document<'_>) -> Result<()> {
        if !(1..=MAX_FES).contains(&self.fe.len()) {
            return Err(document.general_error(format!(
                "a CE needs from 1 to {MAX_FES} FEs; add an [[fe]] table with the id of each"
            )));
        }

        let mut seen = BTreeSet::new();
        for fe in &self.fe {
            let id = *fe.id.get_ref();
            if !seen.insert(id) {
                return Err(document.error(&fe.id, format!("FE {id} is given twice; remove one")));
            }
        }
        Ok(())
    }

    fn heartbeats(&self, document: &Document<'_>) -> Result<Heartbeats> {
        let dead_interval = document
            .word(&self.dead_interval, words::time)?
            .unwrap_or(Heartbeats::default().dead_interval);
        Ok(Heartbeats { interval: dead_interval / HEARTBEATS_PER_DEAD_INTERVAL, dead_interval })
    }
}

impl FeTable {
    fn resolve(&self, document: &Document<'_>) -> Result<FeOptions> {
        let id = Id(*self.id.get_ref());
        if !id.is_fe() || id == Id::UNASSIGNED {
            let message = format!("{id} is not an FE ID; use 1 to 0x3fffffff");
            return Err(document.error(&self.id, message));
        }

        let mut mirror = self.mirror(document)?;
        let failover = self.failover(document)?;
        if let Some(mirror) = &mut mirror {
            mirror.hold_time = failover.map(|(timeout, _)| timeout);
        }
        Ok(FeOptions { id, mirror, failover, first: None })
    }

    fn mirror(&self, document: &Document<'_>) -> Result<Option<MirrorOptions>> {
        let differences =
            differences::resolve(document, &self.acknowledge, &self.leave_to_linux, self.mirror)?;
        if !self.mirror {
            host::refuse_namespace(document, &self.namespace)?;
            return Ok(None);
        }
        let namespace = host::open_namespace(document, &self.namespace)?;
        Ok(Some(MirrorOptions {
            namespace,
            persistent: true,
            differences,
            ..MirrorOptions::default()
        }))
    }

    /// For how long the FE forwards without a CE, if at all, and how it uses its other CEs.
    fn failover(&self, document: &Document<'_>) -> Result<Option<(Duration, HaMode)>> {
        let failover = document.choice(&self.failover, &FAILOVERS)?.unwrap_or(Failover::Stop);
        if failover == Failover::Stop {
            if let Some(unused) = self.failover_timeout.as_ref().or(self.standby.as_ref()) {
                let message = "this has no effect without failover = \"continue\"";
                return Err(document.error(unused, message));
            }
            return Ok(None);
        }

        let mode = document.choice(&self.standby, &STANDBY_MODES)?.unwrap_or(HaMode::ColdStandby);
        let timeout =
            document.word(&self.failover_timeout, words::time)?.unwrap_or(DEFAULT_FAILOVER_TIMEOUT);
        Ok(Some((timeout, mode)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::{assert_refused, load_text};

    /// Loads a file whose lines from the fourth on are `rest`.
    fn load(rest: &str) -> Result<Options, String> {
        let text = format!("id = 0x40000001\nlisten = '::1'\ntransport = 'tcp'\n{rest}");
        Ok(load_text(&text, CeConfig::load)?.options)
    }

    fn failover(keys: &str) -> Result<Option<(Duration, HaMode)>, String> {
        Ok(load(&format!("[[fe]]\nid = 1\n{keys}"))?.fes[0].failover)
    }

    #[test]
    fn heartbeats_follow_the_dead_interval() {
        let options = load("dead_interval = '3s'\nfe = [{ id = 1 }]").unwrap();
        assert_eq!(options.heartbeats.interval, Duration::from_millis(500));
        assert_eq!(options.timeout, Duration::from_secs(30));
    }

    #[test]
    fn only_an_fe_that_continues_has_a_timeout_and_a_standby() {
        assert_eq!(failover(""), Ok(None));
        assert_eq!(
            failover("failover = 'continue'"),
            Ok(Some((Duration::from_secs(300), HaMode::ColdStandby)))
        );
        assert_eq!(
            failover("failover = 'continue'\nstandby = 'hot'\nfailover_timeout = '1m'"),
            Ok(Some((Duration::from_secs(60), HaMode::HotStandby)))
        );
        assert_refused(failover("standby = 'hot'"), "file:6: this has no effect");
    }

    #[test]
    fn only_a_mirrored_fe_has_differences() {
        let options = load("fe = [{ id = 1, mirror = true, acknowledge = ['tc'] }]").unwrap();
        assert_eq!(options.fes[0].mirror.as_ref().unwrap().differences.acknowledged.len(), 1);
        assert_refused(
            load("fe = [{ id = 1, acknowledge = ['tc'] }]"),
            "file:4: acknowledge has no",
        );
    }

    #[test]
    fn the_list_of_fes_is_checked() {
        assert_refused(load(""), "file: a CE needs from 1 to 4096 FEs");
        assert_refused(load("fe = [{ id = 0 }]"), "file:4: 0 is not an FE ID");
        assert_refused(load("fe = [{ id = 1 },\n{ id = 1 }]"), "file:5: FE 1 is given twice");
        assert_refused(load("fe = [{ id = 1, namespace = 'n' }]"), "file:4: namespace has no");
    }
}
