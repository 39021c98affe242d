//! Looks up links and network namespaces for the doctor's checks.

use std::fs::{self, File};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use forces_netlink::{Item, Link, Request, Socket};

use crate::ids::IfIndex;

/// The links of the calling thread's namespace; none if they cannot be read.
pub fn links() -> Vec<Link> {
    let Ok(mut socket) = Socket::open() else { return Vec::new() };
    socket.links().unwrap_or_default()
}

pub fn find_link(links: &[Link], index: IfIndex) -> Option<&Link> {
    links.iter().find(|link| link.index == index.get())
}

/// Opens the network namespace that the calling thread's namespace knows by the ID `nsid`.
///
/// A namespace is held by a name, by a process in it, or by a descriptor. They are searched in
/// that order.
pub fn open_namespace(nsid: i32) -> Option<File> {
    let mut socket = Socket::open().ok()?;

    let by_name = entries(Path::new("/run/netns"));
    let by_process = processes().map(|process| process.join("ns/net"));
    let descriptors = processes().flat_map(|process| entries(&process.join("fd")));
    let by_descriptor = descriptors.filter(|descriptor| is_network_namespace(descriptor));

    for path in by_name.into_iter().chain(by_process).chain(by_descriptor) {
        let Ok(namespace) = File::open(path) else { continue };
        let answer = socket.list(&Request::namespace_number(namespace.as_fd()));
        if answer.is_ok_and(|items| items == [Item::Namespace(nsid)]) {
            return Some(namespace);
        }
    }
    None
}

/// The paths of a folder's entries, without any that cannot be read.
fn entries(folder: &Path) -> Vec<PathBuf> {
    let Ok(entries) = fs::read_dir(folder) else { return Vec::new() };
    entries.flatten().map(|entry| entry.path()).collect()
}

/// The folder in `/proc` of each process.
fn processes() -> impl Iterator<Item = PathBuf> {
    entries(Path::new("/proc")).into_iter().filter(|path| path.join("ns").exists())
}

fn is_network_namespace(descriptor: &Path) -> bool {
    fs::read_link(descriptor).is_ok_and(|target| target.to_string_lossy().starts_with("net:["))
}
