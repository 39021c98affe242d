//! One TAP device.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;

use crate::linux::IfIndex;

pub struct Tap {
    file: File,
    pub index: IfIndex,
}

impl Tap {
    /// Makes the device, or takes the one that an earlier CE has left.
    #[allow(unsafe_code, reason = "TAP devices are made by ioctl")]
    pub fn open(name: &str, persistent: bool) -> io::Result<Self> {
        let file = OpenOptions::new()
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK)
            .open("/dev/net/tun")?;

        let mut request = ifreq(name, libc::IFF_TAP | libc::IFF_NO_PI);
        // SAFETY: TUNSETIFF reads and writes one `ifreq`, which is the size of `request`.
        if unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()) } < 0 {
            return Err(io::Error::last_os_error());
        }
        let persistent = libc::c_ulong::from(persistent);
        // SAFETY: TUNSETPERSIST takes a number, and touches no memory.
        if unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETPERSIST, persistent) } < 0 {
            return Err(io::Error::last_os_error());
        }
        Ok(Self { file, index: IfIndex(nix::net::if_::if_nametoindex(name)?) })
    }

    /// Whether the device has not been deleted.
    pub fn exists(&self) -> bool {
        match self.receive(&mut []) {
            Ok(_) => true,
            Err(error) => error.raw_os_error() != Some(libc::EBADFD),
        }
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

/// A `struct ifreq`: the name, which ends in a zero, and then the flags.
fn ifreq(name: &str, flags: libc::c_int) -> [u8; size_of::<libc::ifreq>()] {
    let mut request = [0; size_of::<libc::ifreq>()];
    let length = name.len().min(libc::IFNAMSIZ - 1);
    request[..length].copy_from_slice(&name.as_bytes()[..length]);
    request[libc::IFNAMSIZ..][..2].copy_from_slice(&(flags as u16).to_ne_bytes());
    request
}
