//! The keys that say how a process sits on its host.

use std::fs::File;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::Result;
use fe_control::Attachment;
use nix::sys::statfs::{NSFS_MAGIC, statfs};
use nix::unistd::Group;
use toml::Spanned;

use super::document::{Document, Word};
use super::text::quoted;
use super::words::Parsed;

/// Where a CE listens for commands, unless it is told otherwise.
pub const DEFAULT_SOCKET: &str = "/run/forces/forces.sock";
/// Where an FE with `keep_forwarding` pins its programs, unless it is told otherwise.
pub const DEFAULT_PINS: &str = "/sys/fs/bpf/forces";
const DEFAULT_METRICS_PORT: u16 = 9670;
/// Where `ip netns` keeps the namespaces that have names.
const NETNS_RUN_DIR: &str = "/run/netns";

#[derive(Clone, Copy, PartialEq)]
enum XdpMode {
    Native,
    Generic,
}

const XDP_MODES: [(&str, XdpMode); 2] =
    [("native", XdpMode::Native), ("generic", XdpMode::Generic)];

/// What FE.toml and ROUTER.toml say of the FE's process.
pub struct HostConfig {
    pub attachment: Attachment,
    /// `None` if metrics are off.
    pub metrics: Option<MetricsAddress>,
}

/// Where an FE serves its metrics.
#[derive(Clone, Copy)]
pub struct MetricsAddress {
    pub address: SocketAddr,
    /// Whether the file gives the address. The default one may be taken by another FE.
    pub is_explicit: bool,
}

impl HostConfig {
    /// Reads the keys `xdp_mode` and `metrics`.
    pub fn resolve(
        document: &Document<'_>,
        xdp_mode: &Option<Word>,
        metrics: &Option<Word>,
    ) -> Result<Self> {
        let mode = document.choice(xdp_mode, &XDP_MODES)?.unwrap_or(XdpMode::Native);
        let mut attachment = Attachment::default();
        attachment.generic = mode == XdpMode::Generic;

        let default = MetricsAddress {
            address: SocketAddr::new(Ipv4Addr::LOCALHOST.into(), DEFAULT_METRICS_PORT),
            is_explicit: false,
        };
        let metrics = document.word(metrics, parse_metrics)?.unwrap_or(Some(default));
        Ok(Self { attachment, metrics })
    }
}

/// Reads an address with a port, or `off`.
fn parse_metrics(text: &str) -> Parsed<Option<MetricsAddress>> {
    if text == "off" {
        return Ok(None);
    }
    match text.parse() {
        Ok(address) => Ok(Some(MetricsAddress { address, is_explicit: true })),
        Err(_) => Err(format!(
            "cannot read {}; write \"127.0.0.1:{DEFAULT_METRICS_PORT}\" or \"off\"",
            quoted(text)
        )),
    }
}

/// What CE.toml and ROUTER.toml say of the socket at which the CE takes commands.
pub struct SocketConfig {
    pub path: Option<PathBuf>,
    /// The ID of the group that may use the socket.
    pub group: Option<u32>,
}

impl SocketConfig {
    /// Reads the keys `socket` and `socket_group`.
    pub fn resolve(
        document: &Document<'_>,
        path: &Option<Spanned<String>>,
        group: &Option<Spanned<String>>,
    ) -> Result<Self> {
        let path = path.as_ref().map(|path| document.path(path));
        let group = group.as_ref().map(|group| document.parse(group, group_id)).transpose()?;
        Ok(Self { path, group })
    }
}

/// Reads a group's name, or else its number.
fn group_id(name: &str) -> Parsed<u32> {
    if let Ok(Some(group)) = Group::from_name(name) {
        return Ok(group.gid.as_raw());
    }
    name.parse()
        .map_err(|_| format!("there is no group {}; `getent group` lists them", quoted(name)))
}

/// Opens the network namespace of the key `namespace`, if the key is there.
pub fn open_namespace(
    document: &Document<'_>,
    item: &Option<Spanned<String>>,
) -> Result<Option<File>> {
    item.as_ref().map(|item| document.parse(item, find_namespace)).transpose()
}

/// Fails if the key `namespace` is there. This is for an FE that has no mirror.
pub fn refuse_namespace(document: &Document<'_>, item: &Option<Spanned<String>>) -> Result<()> {
    match item {
        Some(item) => Err(document.error(item, "namespace has no effect without mirror = true")),
        None => Ok(()),
    }
}

/// Opens a namespace by its name for `ip netns`, or by its path.
fn find_namespace(name: &str) -> Parsed<File> {
    // An absolute path replaces the folder that it is joined to.
    let path = Path::new(NETNS_RUN_DIR).join(name);
    let is_namespace = statfs(&path).is_ok_and(|found| found.filesystem_type() == NSFS_MAGIC);
    if is_namespace && let Ok(file) = File::open(path) {
        return Ok(file);
    }
    Err(format!("there is no namespace {}; `ip netns add` makes one", quoted(name)))
}
