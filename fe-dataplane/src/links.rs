//! The kernel's notices of changes to links.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::sys::socket::{
    self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType,
};

/// Readable when some link has changed. Ports are then asked afresh, so a lost notice does no harm.
pub struct Links(OwnedFd);

impl Links {
    pub(crate) fn watch() -> io::Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let fd = socket::socket(
            AddressFamily::Netlink,
            SockType::Raw,
            flags,
            SockProtocol::NetlinkRoute,
        )?;
        socket::bind(fd.as_raw_fd(), &NetlinkAddr::new(0, libc::RTMGRP_LINK as u32))?;
        Ok(Self(fd))
    }

    /// Discards some of the notices that have come.
    pub fn acknowledge(&self) {
        let _ = (0..64).try_for_each(|_| {
            socket::recv(self.0.as_raw_fd(), &mut [0], MsgFlags::empty()).map(drop)
        });
    }
}

impl AsFd for Links {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
