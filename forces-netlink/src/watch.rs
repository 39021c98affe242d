//! Tells that something has changed, for a caller that then reads all of it again.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::socket::{self, MsgFlags, SockProtocol};

use crate::socket::open;
use crate::xfrm::{NETLINK_XFRM, XFRMNLGRP_EXPIRE, XFRMNLGRP_POLICY};

/// The most announcements that one call takes, so that a stream of them cannot hold the caller.
const BATCH: usize = 4096;

/// A socket that hears of changes, and does not read them.
pub struct Watch(OwnedFd);

impl Watch {
    /// Watches qdiscs and filters. It watches devices too, since their default qdiscs come unannounced.
    pub fn tc() -> io::Result<Self> {
        Self::open(SockProtocol::NetlinkRoute, [libc::RTNLGRP_TC, libc::RTNLGRP_LINK])
    }

    /// Watches the host's addresses.
    pub fn addresses() -> io::Result<Self> {
        let groups = [libc::RTNLGRP_IPV4_IFADDR, libc::RTNLGRP_IPV6_IFADDR];
        Self::open(SockProtocol::NetlinkRoute, groups)
    }

    /// Watches IPsec's policies.
    pub fn ipsec_policies() -> io::Result<Self> {
        Self::open(NETLINK_XFRM, [XFRMNLGRP_POLICY, XFRMNLGRP_EXPIRE])
    }

    fn open(protocol: SockProtocol, groups: [u32; 2]) -> io::Result<Self> {
        open(protocol, groups.iter().map(|group| 1 << (group - 1)).sum()).map(Self)
    }

    /// Whether anything has been announced since the last call.
    pub fn has_changed(&mut self) -> io::Result<bool> {
        for taken in 0..BATCH {
            match socket::recv(self.0.as_raw_fd(), &mut [], MsgFlags::MSG_DONTWAIT) {
                Err(Errno::EAGAIN) => return Ok(taken > 0),
                // A lost announcement says as much as any other.
                Ok(_) | Err(Errno::ENOBUFS | Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(true)
    }
}
