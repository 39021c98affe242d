//! The kernel's notices of changes to links.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::sys::socket::{
    self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType,
};

/// The most notices that one call of [`Links::acknowledge`] discards.
const NOTICES_PER_CALL: usize = 64;

/// A netlink socket that is readable when some link has changed.
///
/// The notices themselves are not parsed. The ports are asked afresh after any notice, so a lost
/// notice does no harm.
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
        let link_group = NetlinkAddr::new(0, libc::RTMGRP_LINK as u32);
        socket::bind(fd.as_raw_fd(), &link_group)?;
        Ok(Self(fd))
    }

    /// Discards some of the notices that have come.
    pub fn acknowledge(&self) {
        for _ in 0..NOTICES_PER_CALL {
            // Reading one byte of a datagram discards the rest.
            if socket::recv(self.0.as_raw_fd(), &mut [0], MsgFlags::empty()).is_err() {
                break;
            }
        }
    }
}

impl AsFd for Links {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
