//! The kernel's SCTP sockets, set up as RFC 5811 asks.

#![allow(unsafe_code, reason = "no crate wraps these socket options")]

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;

use nix::libc;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use socket2::{Domain, Protocol, SockAddr, Socket, Type};

use crate::Channel;

const RTOINFO: i32 = 0;
const NODELAY: i32 = 3;
const RECVRCVINFO: i32 = 32;
const DEFAULT_SNDINFO: i32 = 34;
const BINDX_ADD: i32 = 100;
const GET_PEER_ADDRS: i32 = 108;
const CONNECTX: i32 = 110;
const PR_SUPPORTED: i32 = 113;
const DEFAULT_PRINFO: i32 = 114;
const PR_TTL: u16 = 0x10;
/// The control message that RECVRCVINFO turns on.
const RCVINFO: i32 = 3;

/// The first, greatest and least retransmission timeout in milliseconds. The kernel's defaults of
/// seconds would hold a commit up that long when a path fails.
const RTO: [u32; 3] = [500, 3000, 200];
/// A message must fit the send buffer whole.
const BUFFER: usize = 1 << 20;

fn set(socket: &Socket, option: i32, value: &[u8]) -> io::Result<()> {
    // SAFETY: the kernel reads `value.len()` bytes from `value`; none of these options holds an address.
    let result = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_SCTP,
            option,
            value.as_ptr().cast(),
            value.len() as u32,
        )
    };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn words<const N: usize>(words: [u32; N]) -> Vec<u8> {
    words.map(u32::to_ne_bytes).concat()
}

/// A socket for `channel` that can reach every one of `addresses`.
pub fn socket(channel: Channel, addresses: &[IpAddr]) -> io::Result<Socket> {
    let domain = if addresses.iter().all(IpAddr::is_ipv4) { Domain::IPV4 } else { Domain::IPV6 };
    let socket = Socket::new(domain, Type::STREAM, Some(Protocol::SCTP)).map_err(|error| match error.raw_os_error() {
        Some(libc::EPROTONOSUPPORT | libc::ESOCKTNOSUPPORT) => io::Error::new(
            io::ErrorKind::Unsupported,
            "this kernel has no SCTP; run `modprobe sctp`, use a kernel with CONFIG_IP_SCTP, or use the TCP transport",
        ),
        _ => error,
    })?;
    socket.set_reuse_address(true)?;
    socket.set_send_buffer_size(BUFFER)?;
    socket.set_recv_buffer_size(BUFFER)?;
    set(&socket, RTOINFO, &words([0, RTO[0], RTO[1], RTO[2]]))?;
    set(&socket, PR_SUPPORTED, &words([0, 1]))?;
    prepare(&socket, channel).map(|()| socket)
}

/// Sets what an accepted socket may not have inherited.
pub fn prepare(socket: &Socket, channel: Channel) -> io::Result<()> {
    set(socket, NODELAY, &words([1]))?;
    set(socket, RECVRCVINFO, &words([1]))?;
    set(socket, DEFAULT_SNDINFO, &words([0, channel.ppid().to_be(), 0, 0]))?;
    channel.lifetime().map_or(Ok(()), |lifetime| {
        set(
            socket,
            DEFAULT_PRINFO,
            &[&words([0, lifetime.as_millis() as u32])[..], &PR_TTL.to_ne_bytes(), &[0; 2]]
                .concat(),
        )
    })
}

/// Socket addresses back to back, as the `x` calls take them.
fn packed(addresses: &[IpAddr], port: u16) -> Vec<u8> {
    let bytes = |address: &IpAddr| {
        let address = SockAddr::from(SocketAddr::new(*address, port));
        // SAFETY: a `SockAddr` holds `len()` initialised bytes.
        unsafe { std::slice::from_raw_parts(address.as_ptr().cast::<u8>(), address.len() as usize) }
            .to_vec()
    };
    addresses.iter().flat_map(bytes).collect()
}

/// Binds to one port on all of `addresses`, of which there is at least one, and returns the port.
pub fn bind(socket: &Socket, addresses: &[IpAddr], port: u16) -> io::Result<u16> {
    let (first, more) = addresses.split_at(addresses.len().min(1));
    set(socket, BINDX_ADD, &packed(first, port))?;
    let port = socket.local_addr()?.as_socket().map_or(port, |address| address.port());
    if more.is_empty() {
        Ok(port)
    } else {
        set(socket, BINDX_ADD, &packed(more, port)).map(|()| port)
    }
}

/// Connects by whichever of `addresses` answers, within the socket's write timeout.
pub fn connect(socket: &Socket, addresses: &[IpAddr], port: u16) -> io::Result<()> {
    set(socket, CONNECTX, &packed(addresses, port)).map_err(|error| match error.raw_os_error() {
        Some(libc::EINPROGRESS) => io::ErrorKind::TimedOut.into(),
        _ => error,
    })
}

/// The least of the peer's addresses, which is the same whichever path each channel came by.
pub fn peer_identity(socket: &Socket) -> Option<IpAddr> {
    let mut buffer = vec![0_u8; 1 << 16];
    let mut length = buffer.len() as u32;
    // SAFETY: the kernel writes at most `length` bytes to `buffer`.
    let result = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_SCTP,
            GET_PEER_ADDRS,
            buffer.as_mut_ptr().cast(),
            &raw mut length,
        )
    };
    let mut rest = buffer.get(8..length as usize).filter(|_| result >= 0)?;
    let next = || match i32::from(u16::from_ne_bytes(*rest.first_chunk()?)) {
        libc::AF_INET => Some(IpAddr::from(*rest.split_off(..16)?[4..].first_chunk::<4>()?)),
        libc::AF_INET6 => {
            Some(IpAddr::from(*rest.split_off(..28)?[8..].first_chunk::<16>()?).to_canonical())
        }
        _ => None,
    };
    std::iter::from_fn(next).min()
}

/// One read: all or part of a user message.
pub struct Piece {
    pub length: usize,
    /// Whether the message ends with it.
    pub last: bool,
    /// The message's stream and sequence number.
    pub message: [u8; 4],
    pub ppid: u32,
}

pub fn receive(socket: &Socket, buffer: &mut [u8]) -> io::Result<Piece> {
    let (mut slices, mut control) = ([IoSliceMut::new(buffer)], nix::cmsg_space!([u32; 8]));
    let received =
        recvmsg::<()>(socket.as_raw_fd(), &mut slices, Some(&mut control), MsgFlags::empty())?;
    let info = received.cmsgs()?.find_map(|message| match message {
        ControlMessageOwned::Unknown(unknown) if unknown.cmsg_header.cmsg_type == RCVINFO => {
            unknown.data_bytes.first_chunk::<12>().copied()
        }
        _ => None,
    });
    let [a, b, c, d, _, _, _, _, ppid @ ..] = info.unwrap_or_default();
    Ok(Piece {
        length: received.bytes,
        last: received.flags.contains(MsgFlags::MSG_EOR),
        message: [a, b, c, d],
        ppid: u32::from_be_bytes(ppid),
    })
}
