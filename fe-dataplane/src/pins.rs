//! The pins by which the XDP program outlives the process.
//!
//! Each port has a folder `v1-NAMESPACE-INTERFACE` in a BPF file system. The folder holds the
//! port's link, pinned under the name of its [`Mode`]. A running FE holds a lock on the folder.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use nix::sys::statfs::{BPF_FS_MAGIC, statfs};

use crate::error::{During, StartError};
use crate::sys::bpf;

/// Starts the name of each port's folder, and is the version of this layout.
const FOLDER_PREFIX: &str = "v1-";

/// Where in Linux the XDP program runs. A link cannot change its mode.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// In the driver.
    Native,
    /// In the network stack, after the driver.
    Generic,
}

impl Mode {
    pub const ALL: [Self; 2] = [Self::Native, Self::Generic];

    /// The mode's name, which is also that of a pin in this mode.
    pub fn name(self) -> &'static str {
        match self {
            Self::Native => "native",
            Self::Generic => "generic",
        }
    }
}

/// One port's folder of pins. It is locked for as long as this value lives.
pub struct PinFolder {
    path: PathBuf,
    lock: File,
}

impl PinFolder {
    /// Locks the folder of an interface in `pins`, after making the folder if it is missing.
    pub fn create(pins: &Path, namespace_cookie: u64, interface: &str) -> Result<Self, StartError> {
        let path = pins.join(folder_name(namespace_cookie, interface));
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&path)
            .during(format!("make {path:?}"))?;
        Self::lock(path, interface)
    }

    fn lock(path: PathBuf, interface: &str) -> Result<Self, StartError> {
        let lock = File::open(&path).during(format!("open {path:?}"))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                return Err(StartError(format!(
                    "{interface} belongs to a running FE; stop that first"
                )));
            }
            result => result.during(format!("lock {path:?}"))?,
        }
        Ok(Self { path, lock })
    }

    /// The path of the pin for a mode.
    pub fn pin(&self, mode: Mode) -> PathBuf {
        self.path.join(mode.name())
    }

    /// The path of the pin for a mode, by way of the folder's descriptor. Use this after start-up,
    /// when the folder's own path may need privileges that are gone.
    pub fn pin_by_descriptor(&self, mode: Mode) -> PathBuf {
        format!("/proc/self/fd/{}/{}", self.lock.as_raw_fd(), mode.name()).into()
    }

    /// Detaches the folder's links and removes the folder. Returns whether it had a link.
    fn remove(self) -> Result<bool, StartError> {
        let mut had_link = false;
        for mode in Mode::ALL {
            // Removing a pin would detach its link only after a while.
            if bpf::detach_pinned(&self.pin(mode)).is_ok() {
                had_link = true;
            }
        }
        fs::remove_dir_all(&self.path).during(format!("remove {:?}", self.path))?;
        Ok(had_link)
    }
}

fn folder_name(namespace_cookie: u64, interface: &str) -> String {
    // A BPF file system allows no dot in a name, and an interface's name has no colon.
    format!("{FOLDER_PREFIX}{namespace_cookie}-{}", interface.replace('.', ":"))
}

/// The interface that a folder belongs to, if the folder's name is one of ours.
fn interface_of(folder_name: &str) -> Option<String> {
    let rest = folder_name.strip_prefix(FOLDER_PREFIX)?;
    let (_namespace_cookie, interface) = rest.split_once('-')?;
    Some(interface.replace(':', "."))
}

/// Fails unless `pins` is, or can be made, in a BPF file system.
pub fn check_file_system(pins: &Path) -> Result<(), StartError> {
    let nearest_existing = pins.ancestors().find_map(|path| statfs(path).ok());
    if nearest_existing.is_some_and(|found| found.filesystem_type() == BPF_FS_MAGIC) {
        return Ok(());
    }
    Err(StartError(format!(
        "{pins:?} is not in a BPF file system; run `mount -t bpf bpf /sys/fs/bpf`"
    )))
}

/// Detaches every program that FEs have left pinned in `pins`. Returns their interfaces.
///
/// # Errors
/// If one of those FEs is running; then nothing is detached.
pub fn detach(pins: &Path) -> Result<Vec<String>, StartError> {
    let entries = match fs::read_dir(pins) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        result => result.during(format!("read {pins:?}"))?,
    };
    check_file_system(pins)?;

    // Every folder is locked before any is touched, in case one belongs to a running FE.
    let mut folders = Vec::new();
    for entry in entries.flatten() {
        if let Some(interface) = interface_of(&entry.file_name().to_string_lossy()) {
            let folder = PinFolder::lock(entry.path(), &interface)?;
            folders.push((interface, folder));
        }
    }

    let mut detached = Vec::new();
    for (interface, folder) in folders {
        let had_link = folder.remove()?;
        if had_link {
            detached.push(interface);
        }
    }
    // The folder stays if it holds anything else.
    let _ = fs::remove_dir(pins);

    detached.sort();
    Ok(detached)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_interfaces_name_comes_back_from_its_folders() {
        assert_eq!(folder_name(4096, "up-link.7"), "v1-4096-up-link:7");
        assert_eq!(interface_of("v1-4096-up-link:7").as_deref(), Some("up-link.7"));
    }

    #[test]
    fn other_folders_belong_to_no_interface() {
        assert_eq!(interface_of("v2-4096-eth0"), None);
        assert_eq!(interface_of("v1-4096"), None);
    }
}
