//! Sockets. Each stays in the namespace of the thread that opened it.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType, sockopt,
};

use crate::attribute::{ALIGNMENT, to_u32};
use crate::item::{Change, Item, Message};
use crate::link::{Link, service_vlan};
use crate::request::Request;
use crate::uapi::{self, NlMsgHdr, split_header};

/// The kernel puts no more than 32 KiB of a dump into one datagram.
const DATAGRAM: usize = 1 << 16;
/// What a [`Listener`] hears of.
const GROUPS: [u32; 9] = [
    libc::RTNLGRP_LINK,
    libc::RTNLGRP_NEIGH,
    libc::RTNLGRP_IPV4_IFADDR,
    libc::RTNLGRP_IPV4_ROUTE,
    libc::RTNLGRP_IPV4_RULE,
    libc::RTNLGRP_IPV6_IFADDR,
    libc::RTNLGRP_IPV6_ROUTE,
    libc::RTNLGRP_IPV6_RULE,
    uapi::RTNLGRP_NEXTHOP,
];

/// Opens a socket in these groups: bit 0 stands for group 1.
fn open(groups: u32) -> io::Result<OwnedFd> {
    let fd = socket::socket(
        AddressFamily::Netlink,
        SockType::Raw,
        SockFlag::SOCK_CLOEXEC,
        SockProtocol::NetlinkRoute,
    )?;
    socket::bind(fd.as_raw_fd(), &NetlinkAddr::new(0, groups))?;
    Ok(fd)
}

/// The messages of a datagram.
fn messages(mut bytes: &[u8]) -> impl Iterator<Item = Message<'_>> {
    std::iter::from_fn(move || {
        let (header, _) = split_header::<NlMsgHdr>(bytes)?;
        let length = header.length as usize;
        let body = bytes.get(size_of::<NlMsgHdr>()..length)?;
        bytes = bytes.get(length.next_multiple_of(ALIGNMENT)..).unwrap_or_default();
        Some(Message { header, body })
    })
}

/// What the last message of an answer says. Its body starts with 0, or with a negative errno.
fn outcome(last: Message<'_>) -> io::Result<()> {
    match to_u32(last.body).unwrap_or(0) as i32 {
        error @ ..0 => Err(io::Error::from_raw_os_error(error.saturating_neg())),
        _ => Ok(()),
    }
}

/// A socket for requests.
pub struct Socket {
    fd: OwnedFd,
    buffer: Vec<u8>,
}

impl Socket {
    /// Opens a socket.
    pub fn open() -> io::Result<Self> {
        Ok(Self { fd: open(0)?, buffer: vec![0; DATAGRAM] })
    }

    /// Makes a change.
    pub fn change(&mut self, request: &Request) -> io::Result<()> {
        self.exchange(request, |_| {})
    }

    /// The whole answer to a request.
    pub fn list(&mut self, request: &Request) -> io::Result<Vec<Item>> {
        let mut items = Vec::new();
        self.visit(request, |item| items.push(item))?;
        Ok(items)
    }

    /// Every interface.
    pub fn links(&mut self) -> io::Result<Vec<Link>> {
        let mut links = Vec::new();
        for item in self.list(&Request::links())? {
            if let Item::Link(link) = item {
                links.push(link);
            }
        }
        Ok(links)
    }

    /// The index and the VLAN of every 802.1ad device.
    pub fn service_vlans(&mut self) -> io::Result<Vec<(u32, u16)>> {
        let mut vlans = Vec::new();
        self.exchange(&Request::links(), |message| vlans.extend(service_vlan(message.body)))?;
        Ok(vlans)
    }

    /// Passes each item of the answer to `visit`.
    pub fn visit(&mut self, request: &Request, mut visit: impl FnMut(Item)) -> io::Result<()> {
        self.exchange(request, |message| {
            let item = if request.is_dump() { message.item() } else { message.answer() };
            if let Some(item) = item {
                visit(item);
            }
        })
    }

    /// Passes each message of the answer to `visit`.
    fn exchange(
        &mut self,
        request: &Request,
        mut visit: impl FnMut(Message<'_>),
    ) -> io::Result<()> {
        socket::send(self.fd.as_raw_fd(), &request.encode(), MsgFlags::empty())?;
        loop {
            let length =
                match socket::recv(self.fd.as_raw_fd(), &mut self.buffer, MsgFlags::empty()) {
                    Err(Errno::EINTR) => continue,
                    other => other?,
                };
            for message in messages(&self.buffer[..length]) {
                if matches!(message.header.kind.into(), libc::NLMSG_DONE | libc::NLMSG_ERROR) {
                    return outcome(message);
                }
                visit(message);
            }
        }
    }
}

/// A socket that hears of every change.
pub struct Listener(Socket);

impl Listener {
    /// Opens a listener, which holds about `bytes` of changes that have not been read.
    pub fn open(bytes: usize) -> io::Result<Self> {
        let fd = open(GROUPS.iter().map(|group| 1 << (group - 1)).sum())?;
        // The kernel doubles the figure. Without CAP_NET_ADMIN it also caps it at `rmem_max`.
        if socket::setsockopt(&fd, sockopt::RcvBufForce, &(bytes / 2)).is_err() {
            socket::setsockopt(&fd, sockopt::RcvBuf, &(bytes / 2))?;
        }
        Ok(Self(Socket { fd, buffer: vec![0; DATAGRAM] }))
    }

    /// Passes one datagram's changes to `visit`. Returns false if none was waiting.
    ///
    /// # Errors
    /// Changes have been lost.
    pub fn receive(&mut self, mut visit: impl FnMut(Change, Item)) -> io::Result<bool> {
        let Socket { fd, buffer } = &mut self.0;
        let length = match socket::recv(fd.as_raw_fd(), buffer, MsgFlags::MSG_DONTWAIT) {
            Err(Errno::EAGAIN) => return Ok(false),
            Err(Errno::EINTR) => 0,
            other => other?,
        };
        for message in messages(&buffer[..length]) {
            if let Some(item) = message.item() {
                visit(message.change(), item);
            }
        }
        Ok(true)
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.fd.as_fd()
    }
}
