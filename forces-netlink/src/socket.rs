//! Sockets. Each stays in the namespace of the thread that opened it.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType, sockopt,
};

use crate::attribute::{ALIGNMENT, to_u32};
use crate::item::{Change, Item};
use crate::link::Link;
use crate::message::{Message, Object};
use crate::request::Request;
use crate::uapi::{self, NlMsgHdr, split_header};

/// The kernel puts no more than 32 KiB of a dump into one datagram.
const DATAGRAM: usize = 1 << 16;
/// How often a dump is started before its interruptions count as an error.
const DUMP_ATTEMPTS: usize = 8;
/// What a [`Listener`] hears of.
const GROUPS: [u32; 11] = [
    libc::RTNLGRP_IPV4_NETCONF,
    libc::RTNLGRP_IPV6_NETCONF,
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
pub(crate) fn open(protocol: SockProtocol, groups: u32) -> io::Result<OwnedFd> {
    let fd =
        socket::socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, protocol)?;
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

/// The error for an answer that lacks what it must have.
pub(crate) fn malformed() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "Linux's answer has an unknown form")
}

/// A socket for requests.
pub struct Socket {
    fd: OwnedFd,
    protocol: SockProtocol,
    buffer: Vec<u8>,
}

impl Socket {
    /// Opens a socket.
    pub fn open() -> io::Result<Self> {
        Self::with_protocol(SockProtocol::NetlinkRoute)
    }

    pub(crate) fn with_protocol(protocol: SockProtocol) -> io::Result<Self> {
        Ok(Self { fd: open(protocol, 0)?, protocol, buffer: vec![0; DATAGRAM] })
    }

    /// Makes a change.
    pub fn change(&mut self, request: &Request) -> io::Result<()> {
        self.exchange(request, |_| {})
    }

    /// The whole answer to a request.
    pub fn list(&mut self, request: &Request) -> io::Result<Vec<Item>> {
        self.collect(
            request,
            |message| if request.is_dump() { message.item() } else { message.answer() },
        )
    }

    /// The whole answer to a dump.
    pub fn objects(&mut self, request: &Request) -> io::Result<Vec<Object>> {
        self.collect(request, |message| message.object())
    }

    /// What `read` makes of each message of an answer. A dump that is interrupted is started again.
    pub(crate) fn collect<T>(
        &mut self,
        request: &Request,
        read: impl Fn(Message<'_>) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        let mut attempts = 1;
        loop {
            let mut all = Vec::new();
            match self.exchange(request, |message| all.extend(read(message))) {
                Ok(()) => return Ok(all),
                Err(error)
                    if error.kind() == io::ErrorKind::Interrupted && attempts < DUMP_ATTEMPTS =>
                {
                    attempts += 1
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// What `parse` makes of each body of an answer. A body that it cannot read is an error.
    pub(crate) fn parse_all<T>(
        &mut self,
        request: &Request,
        parse: impl Fn(&[u8]) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        let parsed = self.collect(request, |message| Some(parse(message.body)))?;
        parsed.into_iter().collect::<Option<_>>().ok_or_else(malformed)
    }

    /// Whether a dump has any entry. Linux makes only the start of a long one.
    pub(crate) fn has_any(&mut self, request: &Request) -> io::Result<bool> {
        socket::send(self.fd.as_raw_fd(), &request.encode(), MsgFlags::empty())?;
        let datagram = loop {
            match self.receive(MsgFlags::empty()) {
                Err(Errno::EINTR) => {}
                other => break other?,
            }
        };
        let mut has_entry = false;
        match read_answer(datagram, &mut false, &mut |_| has_entry = true) {
            Some(outcome) if !has_entry => outcome?,
            Some(_) => {}
            // Only closing its socket ends a dump early.
            None => self.fd = open(self.protocol, 0)?,
        }
        Ok(has_entry)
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
    ///
    /// # Errors
    /// Of the kind `Interrupted`, if Linux has changed the list during a dump, which may then lack entries.
    pub fn exchange(
        &mut self,
        request: &Request,
        mut visit: impl FnMut(Message<'_>),
    ) -> io::Result<()> {
        socket::send(self.fd.as_raw_fd(), &request.encode(), MsgFlags::empty())?;
        let mut is_interrupted = false;
        loop {
            let datagram = match self.receive(MsgFlags::empty()) {
                Err(Errno::EINTR) => continue,
                other => other?,
            };
            if let Some(outcome) = read_answer(datagram, &mut is_interrupted, &mut visit) {
                return outcome;
            }
        }
    }

    /// The next datagram, whole.
    fn receive(&mut self, flags: MsgFlags) -> nix::Result<&[u8]> {
        let length =
            socket::recv(self.fd.as_raw_fd(), &mut self.buffer, flags | MsgFlags::MSG_TRUNC)?;
        self.buffer.get(..length).ok_or(Errno::EMSGSIZE)
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

/// Passes on the messages of one datagram of an answer. Returns the answer's outcome if it ends here.
fn read_answer(
    datagram: &[u8],
    is_interrupted: &mut bool,
    visit: &mut impl FnMut(Message<'_>),
) -> Option<io::Result<()>> {
    for message in messages(datagram) {
        *is_interrupted |= i32::from(message.header.flags) & libc::NLM_F_DUMP_INTR != 0;
        if !matches!(message.header.kind.into(), libc::NLMSG_DONE | libc::NLMSG_ERROR) {
            visit(message);
        } else if *is_interrupted {
            let cause = "Linux changed a list while it was being read";
            return Some(Err(io::Error::new(io::ErrorKind::Interrupted, cause)));
        } else {
            return Some(outcome(message));
        }
    }
    None
}

/// A socket that hears of every change.
pub struct Listener(Socket);

impl Listener {
    /// Opens a listener, which holds about `bytes` of changes that have not been read.
    pub fn open(bytes: usize) -> io::Result<Self> {
        Self::for_groups(&GROUPS, bytes)
    }

    /// Opens a listener that hears only of addresses.
    pub fn for_addresses(bytes: usize) -> io::Result<Self> {
        Self::for_groups(&[libc::RTNLGRP_IPV4_IFADDR, libc::RTNLGRP_IPV6_IFADDR], bytes)
    }

    fn for_groups(groups: &[u32], bytes: usize) -> io::Result<Self> {
        let fd =
            open(SockProtocol::NetlinkRoute, groups.iter().map(|group| 1 << (group - 1)).sum())?;
        // The kernel doubles the figure. Without CAP_NET_ADMIN it also caps it at `rmem_max`.
        if socket::setsockopt(&fd, sockopt::RcvBufForce, &(bytes / 2)).is_err() {
            socket::setsockopt(&fd, sockopt::RcvBuf, &(bytes / 2))?;
        }
        Ok(Self(Socket { fd, protocol: SockProtocol::NetlinkRoute, buffer: vec![0; DATAGRAM] }))
    }

    /// Passes one datagram's changes to `visit`. Returns false if none was waiting.
    ///
    /// # Errors
    /// Changes have been lost.
    pub fn receive(&mut self, mut visit: impl FnMut(Change, Item)) -> io::Result<bool> {
        self.receive_messages(|message| {
            if let Some(item) = message.item() {
                visit(message.change(), item);
            }
        })
    }

    /// Passes one datagram's messages to `visit`. Returns false if none was waiting.
    ///
    /// # Errors
    /// Changes have been lost.
    pub fn receive_messages(&mut self, mut visit: impl FnMut(Message<'_>)) -> io::Result<bool> {
        let datagram = match self.0.receive(MsgFlags::MSG_DONTWAIT) {
            Err(Errno::EAGAIN) => return Ok(false),
            Err(Errno::EINTR) => &[],
            other => other?,
        };
        for message in messages(datagram) {
            visit(message);
        }
        Ok(true)
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.fd.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message(kind: u16, flags: i32) -> Vec<u8> {
        let header = NlMsgHdr { length: 20, kind, flags: flags as u16, ..NlMsgHdr::default() };
        [bytemuck::bytes_of(&header), &[0; 4]].concat()
    }

    #[test]
    fn a_dump_fails_if_any_of_its_messages_is_marked_as_interrupted() {
        for (first, last, is_whole) in
            [(0, 0, true), (libc::NLM_F_DUMP_INTR, 0, false), (0, libc::NLM_F_DUMP_INTR, false)]
        {
            let mut is_interrupted = false;
            let part = message(libc::RTM_NEWLINK, first);
            assert!(read_answer(&part, &mut is_interrupted, &mut |_| {}).is_none());
            let end = message(libc::NLMSG_DONE as u16, last);
            let outcome = read_answer(&end, &mut is_interrupted, &mut |_| {}).unwrap();
            assert_eq!(outcome.is_ok(), is_whole);
        }
    }
}
