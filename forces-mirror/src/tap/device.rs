//! One TAP device.

#![allow(unsafe_code, reason = "TAP devices are made and asked by ioctl")]

use std::ffi::{CStr, CString};
use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

use nix::errno::Errno;
use nix::net::if_::{if_indextoname, if_nametoindex};

use crate::linux::IfIndex;

/// The file by which TAP devices are opened.
pub const TUN_PATH: &str = "/dev/net/tun";

type IfReq = [u8; size_of::<libc::ifreq>()];

pub struct Tap {
    file: File,
    pub index: IfIndex,
}

impl Tap {
    /// Makes a device, which has no carrier yet.
    pub fn create(name: &str) -> io::Result<Self> {
        Self::attach(name, libc::IFF_TUN_EXCL)
    }

    /// Opens a device that an earlier CE has left, and that nobody has open. It has no carrier yet.
    pub fn open(name: &str) -> io::Result<Self> {
        Self::attach(name, 0)
    }

    fn attach(name: &str, flags: libc::c_int) -> io::Result<Self> {
        let file = OpenOptions::new()
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK)
            .open(TUN_PATH)?;

        let flags = flags | libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_NO_CARRIER;
        let mut request = ifreq(name, flags);
        // SAFETY: TUNSETIFF reads and writes one `ifreq`, which is the size of `request`.
        Errno::result(unsafe {
            libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr())
        })?;
        Ok(Self { file, index: IfIndex(if_nametoindex(name)?) })
    }

    /// Takes a descriptor of [`TUN_PATH`] that another process has opened. `None` if its device has been
    /// deleted, or is not in the calling thread's namespace.
    pub fn inherit(descriptor: OwnedFd) -> io::Result<Option<Self>> {
        if is_deleted(descriptor.as_fd()) {
            return Ok(None);
        }
        let theirs = namespace(descriptor.as_fd())?.metadata()?;
        let ours = fs::metadata("/proc/thread-self/ns/net")?;
        if theirs.ino() != ours.ino() {
            return Ok(None);
        }
        let index = IfIndex(if_nametoindex(name(descriptor.as_fd())?.as_c_str())?);
        Ok(Some(Self { file: descriptor.into(), index }))
    }

    /// The name that the device has now.
    pub fn name(&self) -> io::Result<String> {
        Ok(name(self.as_fd())?.to_string_lossy().into())
    }

    /// Says whether the device outlives its last descriptor.
    pub fn set_persistent(&self, persistent: bool) -> io::Result<()> {
        let persistent = libc::c_ulong::from(persistent);
        // SAFETY: TUNSETPERSIST takes a number, and touches no memory.
        Errno::result(unsafe {
            libc::ioctl(self.file.as_raw_fd(), libc::TUNSETPERSIST, persistent)
        })?;
        Ok(())
    }

    /// Whether the device has been neither deleted, nor moved out of the calling thread's namespace.
    pub fn exists(&self) -> bool {
        let has_moved = matches!(if_indextoname(self.index.0), Err(Errno::ENXIO | Errno::ENODEV));
        !is_deleted(self.as_fd()) && !has_moved
    }

    /// Takes a frame that Linux has sent, and returns its length.
    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<usize> {
        (&self.file).read(buffer)
    }

    /// Has Linux receive a frame.
    pub fn deliver(&self, frame: &[u8]) {
        // This fails while the device is down, and Linux counts that.
        let _ = (&self.file).write(frame);
    }
}

impl AsFd for Tap {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

/// Whether a descriptor's device has been deleted. A read of no bytes takes no frame.
pub fn is_deleted(descriptor: BorrowedFd<'_>) -> bool {
    nix::unistd::read(descriptor, &mut []) == Err(Errno::EBADFD)
}

fn name(descriptor: BorrowedFd<'_>) -> io::Result<CString> {
    let mut answer = ifreq("", 0);
    // SAFETY: TUNGETIFF writes one `ifreq`, which is the size of `answer`.
    Errno::result(unsafe {
        libc::ioctl(descriptor.as_raw_fd(), libc::TUNGETIFF, answer.as_mut_ptr())
    })?;
    Ok(CStr::from_bytes_until_nul(&answer).map_err(io::Error::other)?.into())
}

/// The namespace that a descriptor's device is in.
fn namespace(descriptor: BorrowedFd<'_>) -> io::Result<File> {
    // SAFETY: TUNGETDEVNETNS takes no argument.
    let fd = Errno::result(unsafe { libc::ioctl(descriptor.as_raw_fd(), libc::TUNGETDEVNETNS) })?;
    // SAFETY: the call has returned a new descriptor, which nothing else owns.
    Ok(unsafe { File::from_raw_fd(fd) })
}

/// A `struct ifreq`: the name, which ends in a zero, and then the flags.
fn ifreq(name: &str, flags: libc::c_int) -> IfReq {
    let mut request = [0; size_of::<IfReq>()];
    let length = name.len().min(libc::IFNAMSIZ - 1);
    request[..length].copy_from_slice(&name.as_bytes()[..length]);
    request[libc::IFNAMSIZ..][..2].copy_from_slice(&(flags as u16).to_ne_bytes());
    request
}
