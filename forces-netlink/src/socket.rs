//! Sockets. Each stays in the namespace of the thread that opened it.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType, sockopt,
};

use crate::attribute::{u16_at, u32_at};
use crate::item::service_vlan;
use crate::{Change, Item, Link, Request};

const HEADER: usize = 16;
/// The kernel puts no more than 32 KiB of a dump into one datagram.
const DATAGRAM: usize = 1 << 16;
/// Links, neighbours, and each family's addresses, routes and rules; next-hop objects.
const GROUPS: [u32; 9] = [1, 3, 5, 7, 8, 9, 11, 19, 32];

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

/// The type, flags and body of each message in a datagram.
fn messages(mut bytes: &[u8]) -> impl Iterator<Item = (u16, u16, &[u8])> {
    std::iter::from_fn(move || {
        let length = u32_at(bytes, 0)? as usize;
        let message = (u16_at(bytes, 4)?, u16_at(bytes, 6)?, bytes.get(HEADER..length)?);
        bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(message)
    })
}

fn is_dump(request: &Request) -> bool {
    i32::from(request.flags) == libc::NLM_F_DUMP
}

/// A socket for requests.
pub struct Socket {
    fd: OwnedFd,
    buffer: Vec<u8>,
}

impl Socket {
    /// Opens one.
    pub fn open() -> io::Result<Self> {
        Ok(Self { fd: open(0)?, buffer: vec![0; DATAGRAM] })
    }

    /// Makes a change.
    pub fn change(&mut self, request: &Request) -> io::Result<()> {
        self.visit(request, drop)
    }

    /// The whole answer to a request.
    pub fn list(&mut self, request: &Request) -> io::Result<Vec<Item>> {
        let mut items = Vec::new();
        self.visit(request, |item| items.push(item)).map(|()| items)
    }

    /// Every interface.
    pub fn links(&mut self) -> io::Result<Vec<Link>> {
        let link = |item| if let Item::Link(link) = item { Some(link) } else { None };
        Ok(self.list(&Request::links())?.into_iter().filter_map(link).collect())
    }

    /// The index and the VLAN of every 802.1ad device.
    pub fn service_vlans(&mut self) -> io::Result<Vec<(u32, u16)>> {
        let mut vlans = Vec::new();
        self.exchange(&Request::links(), |_, _, body| vlans.extend(service_vlan(body)))?;
        Ok(vlans)
    }

    /// Passes each item of the answer to `visit`.
    pub fn visit(&mut self, request: &Request, mut visit: impl FnMut(Item)) -> io::Result<()> {
        self.exchange(request, |kind, flags, body| {
            if let Some((_, item)) = Item::parse(kind, flags, body, !is_dump(request)) {
                visit(item);
            }
        })
    }

    /// Passes the type, flags and body of each message of the answer to `visit`.
    fn exchange(
        &mut self,
        request: &Request,
        mut visit: impl FnMut(u16, u16, &[u8]),
    ) -> io::Result<()> {
        let dump = is_dump(request);
        let flags =
            request.flags | (libc::NLM_F_REQUEST | if dump { 0 } else { libc::NLM_F_ACK }) as u16;
        let length = (HEADER + request.body.len()) as u32;
        let parts: [&[u8]; 5] = [
            &length.to_ne_bytes(),
            &request.kind.to_ne_bytes(),
            &flags.to_ne_bytes(),
            &[0; 8],
            &request.body,
        ];
        socket::send(self.fd.as_raw_fd(), &parts.concat(), MsgFlags::empty())?;
        loop {
            let length =
                match socket::recv(self.fd.as_raw_fd(), &mut self.buffer, MsgFlags::empty()) {
                    Err(Errno::EINTR) => continue,
                    other => other?,
                };
            for (kind, flags, body) in messages(&self.buffer[..length]) {
                if matches!(kind.into(), libc::NLMSG_DONE | libc::NLMSG_ERROR) {
                    return match u32_at(body, 0).unwrap_or(0) as i32 {
                        error @ ..0 => Err(io::Error::from_raw_os_error(error.saturating_neg())),
                        _ => Ok(()),
                    };
                }
                visit(kind, flags, body);
            }
        }
    }
}

/// A socket that hears of every change.
pub struct Listener(Socket);

impl Listener {
    /// Opens one, which holds about `bytes` of changes that have not been read.
    pub fn open(bytes: usize) -> io::Result<Self> {
        let fd = open(GROUPS.iter().map(|group| 1 << (group - 1)).sum())?;
        // The kernel doubles the figure.
        socket::setsockopt(&fd, sockopt::RcvBufForce, &(bytes / 2))
            .or_else(|_| socket::setsockopt(&fd, sockopt::RcvBuf, &(bytes / 2)))?;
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
        let items = messages(&buffer[..length])
            .filter_map(|(kind, flags, body)| Item::parse(kind, flags, body, false));
        items.for_each(|(change, item)| visit(change, item));
        Ok(true)
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.fd.as_fd()
    }
}
