//! The keys that say how a process sits on its host.

use std::fs::File;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::Result;
use fe_control::Attachment;
use toml::Spanned;

use super::document::{Document, Word};
use super::text::quoted;
use super::words;

pub const SOCKET: &str = "/run/forces/forces.sock";
pub const PINS: &str = "/sys/fs/bpf/forces";
const METRICS_PORT: u16 = 9670;

/// What FE.toml and ROUTER.toml say of the FE's process.
pub struct Host {
    pub attachment: Attachment,
    /// Where metrics are served, and whether the file has asked for that.
    pub metrics: Option<(SocketAddr, bool)>,
}

impl Host {
    pub fn resolve(
        document: &Document<'_>,
        xdp_mode: &Option<Word>,
        metrics: &Option<Word>,
    ) -> Result<Self> {
        let mut attachment = Attachment::default();
        attachment.generic = document
            .word(xdp_mode, |mode| words::choice(mode, &[("native", false), ("generic", true)]))?
            == Some(true);
        let parse = |text: &str| match text {
            "off" => Ok(None),
            _ => text.parse().map(|address| Some((address, true))).map_err(|_| {
                format!(
                    "cannot read {}; write \"127.0.0.1:{METRICS_PORT}\" or \"off\"",
                    quoted(text)
                )
            }),
        };
        let metrics = document
            .word(metrics, parse)?
            .unwrap_or(Some(((Ipv4Addr::LOCALHOST, METRICS_PORT).into(), false)));
        Ok(Self { attachment, metrics })
    }
}

/// Where the command line finds a CE.
pub struct Socket {
    pub path: Option<PathBuf>,
    pub group: Option<u32>,
}

impl Socket {
    pub fn resolve(
        document: &Document<'_>,
        path: &Option<Spanned<String>>,
        group: &Option<Spanned<String>>,
    ) -> Result<Self> {
        let find = |name: &str| {
            let known =
                nix::unistd::Group::from_name(name).ok().flatten().map(|group| group.gid.as_raw());
            known.or(name.parse().ok()).ok_or_else(|| {
                format!("there is no group {}; `getent group` lists them", quoted(name))
            })
        };
        let group = group.as_ref().map(|group| document.parse(group, find)).transpose()?;
        Ok(Self { path: path.as_ref().map(|path| document.relative(path)), group })
    }
}

/// Opens a network namespace, by its name for `ip netns` or by its path.
pub fn namespace(document: &Document<'_>, item: &Option<Spanned<String>>) -> Result<Option<File>> {
    let open = |name: &str| {
        let path = Path::new("/run/netns").join(name);
        let is_namespace = nix::sys::statfs::statfs(&path)
            .is_ok_and(|found| found.filesystem_type() == nix::sys::statfs::NSFS_MAGIC);
        is_namespace.then(|| File::open(path).ok()).flatten().ok_or_else(|| {
            format!("there is no namespace {}; `ip netns add` makes one", quoted(name))
        })
    };
    item.as_ref().map(|item| document.parse(item, open)).transpose()
}
