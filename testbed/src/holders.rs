//! Finds the processes that keep a mirror's TAP devices open while no CE runs.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;

use nix::unistd::Pid;

/// How a holder's command line starts.
const COMMAND_LINE: &[u8] = b"forces\0holder\0";

/// The living holders in a namespace.
pub fn find(namespace: &File) -> Vec<Pid> {
    let Ok(namespace) = namespace.metadata() else { return Vec::new() };
    let mut holders = Vec::new();
    for entry in fs::read_dir("/proc").into_iter().flatten().flatten() {
        let Ok(id) = entry.file_name().to_string_lossy().parse() else { continue };
        let folder = entry.path();
        if fs::metadata(folder.join("ns/net")).is_ok_and(|theirs| theirs.ino() == namespace.ino())
            && fs::read(folder.join("cmdline")).is_ok_and(|line| line.starts_with(COMMAND_LINE))
        {
            holders.push(Pid::from_raw(id));
        }
    }
    holders
}
