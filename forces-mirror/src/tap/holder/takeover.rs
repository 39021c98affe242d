//! Starts a holder for a running CE that knows of none, such as one of release 4471299.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use forces_image::Link;
use nix::sys::socket::{UnixCredentials, getsockopt, sockopt};

use super::client::Client;
use super::sys;
use crate::tap::device::{TUN_PATH, Tap};
use crate::tap::identity::parse_device_name;

/// What [`take_over`] has found.
#[derive(Debug)]
pub enum Takeover {
    /// A holder had the devices already.
    AlreadyHeld,
    /// The CE has no device of that mirror.
    NoDevices,
    /// A new holder has the devices.
    Held {
        /// Those whose names say which port they are for.
        named: Vec<String>,
        /// Those that have been renamed.
        renamed: Vec<String>,
    },
}

/// Has a holder keep a mirror's devices for `timeout` after the CE at the other end of `control` has
/// ended. The devices are in `namespace`, or else in that CE's own.
///
/// # Errors
/// If the CE's descriptors cannot be copied, or the holder cannot be started.
pub fn take_over(
    control: &UnixStream,
    mirror: &str,
    namespace: Option<&File>,
    timeout: Duration,
) -> io::Result<Takeover> {
    let ce = getsockopt(control, sockopt::PeerCredentials)?;
    let ces_namespace = File::open(format!("/proc/{}/ns/net", ce.pid()))?;
    let namespace = namespace.unwrap_or(&ces_namespace);
    forces_netlink::within(namespace.as_fd(), || hold(ce, mirror, timeout))
}

fn hold(ce: UnixCredentials, mirror: &str, timeout: Duration) -> io::Result<Takeover> {
    let idle_holder = match Client::attach(mirror) {
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
            return Ok(Takeover::AlreadyHeld);
        }
        other => other?,
    };

    let pidfd = sys::pidfd_open(ce.pid())?;
    let mut taps = Vec::new();
    let mut named = Vec::new();
    let mut renamed = Vec::new();
    for descriptor in copy_tun_descriptors(ce.pid(), pidfd.as_fd())? {
        let Some(tap) = Tap::inherit(descriptor)? else { continue };
        let name = tap.name()?;
        match parse_device_name(&name) {
            Some((other, _)) if other != mirror => {}
            Some((_, port)) => {
                taps.push((Some(Link::from(port)), tap));
                named.push(name);
            }
            None => {
                taps.push((None, tap));
                renamed.push(name);
            }
        }
    }
    if taps.is_empty() {
        return Ok(Takeover::NoDevices);
    }

    let client = match idle_holder {
        Some((client, _)) => client,
        None => Client::start(mirror)?,
    };
    let devices: Vec<_> = taps.iter().map(|(link, tap)| (*link, tap.as_fd())).collect();
    client.name_predecessor(pidfd.as_fd(), ce.uid())?;
    client.keep(&devices, timeout)?;
    Ok(Takeover::Held { named, renamed })
}

/// Copies of the descriptors that a process has of TAP devices.
fn copy_tun_descriptors(process: libc::pid_t, pidfd: BorrowedFd<'_>) -> io::Result<Vec<OwnedFd>> {
    let mut copies = Vec::new();
    for entry in fs::read_dir(format!("/proc/{process}/fd"))? {
        let entry = entry?;
        // A running CE closes other descriptors all the time.
        let is_tun = fs::read_link(entry.path()).is_ok_and(|file| file == Path::new(TUN_PATH));
        if is_tun && let Ok(number) = entry.file_name().to_string_lossy().parse() {
            copies.push(sys::pidfd_getfd(pidfd, number)?);
        }
    }
    Ok(copies)
}
