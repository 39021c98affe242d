//! The kernel's SCTP sockets, set up as RFC 5811 asks.

mod abi;
mod sys;

use std::io::{self, ErrorKind, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;

use nix::libc;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use socket2::{Domain, Protocol, SockAddr, Socket, Type};

use crate::channel::Channel;
use abi::{RcvInfo, RtoInfo};

/// The retransmission timeouts. The kernel's defaults of seconds would hold a commit up that long
/// when a path fails.
const RTO: RtoInfo = RtoInfo { initial_ms: 500, max_ms: 3000, min_ms: 200 };
/// The size of the send and receive buffers. A message must fit the send buffer whole.
const SOCKET_BUFFER: usize = 1 << 20;
/// The space for the list of a peer's addresses.
const PEER_ADDRESSES_BUFFER: usize = 1 << 16;

/// A socket for `channel` that can reach every one of `addresses`.
pub fn socket(channel: Channel, addresses: &[IpAddr]) -> io::Result<Socket> {
    let domain = if addresses.iter().all(IpAddr::is_ipv4) { Domain::IPV4 } else { Domain::IPV6 };
    let socket =
        Socket::new(domain, Type::STREAM, Some(Protocol::SCTP)).map_err(explain_missing_sctp)?;

    socket.set_reuse_address(true)?;
    socket.set_send_buffer_size(SOCKET_BUFFER)?;
    socket.set_recv_buffer_size(SOCKET_BUFFER)?;
    sys::set_option(&socket, abi::SCTP_RTOINFO, &RTO.to_bytes())?;
    sys::set_option(&socket, abi::SCTP_PR_SUPPORTED, &abi::assoc_value(1))?;
    prepare(&socket, channel)?;
    Ok(socket)
}

fn explain_missing_sctp(error: io::Error) -> io::Error {
    match error.raw_os_error() {
        Some(libc::EPROTONOSUPPORT | libc::ESOCKTNOSUPPORT) => io::Error::new(
            ErrorKind::Unsupported,
            "this kernel has no SCTP; run `modprobe sctp`, use a kernel with CONFIG_IP_SCTP, or use the TCP transport",
        ),
        _ => error,
    }
}

/// Sets the options that an accepted socket may not have inherited from its listener.
pub fn prepare(socket: &Socket, channel: Channel) -> io::Result<()> {
    sys::set_option(socket, abi::SCTP_NODELAY, &abi::ENABLED)?;
    sys::set_option(socket, abi::SCTP_RECVRCVINFO, &abi::ENABLED)?;
    sys::set_option(socket, abi::SCTP_DEFAULT_SNDINFO, &abi::sndinfo(channel.ppid()))?;
    if let Some(lifetime) = channel.lifetime() {
        sys::set_option(socket, abi::SCTP_DEFAULT_PRINFO, &abi::default_prinfo(lifetime))?;
    }
    Ok(())
}

/// Binds to one port on all of `addresses`, of which there is at least one, and returns the port.
pub fn bind(socket: &Socket, addresses: &[IpAddr], port: u16) -> io::Result<u16> {
    // If `port` is 0, the kernel chooses the port when the first address is bound.
    let (first, others) = addresses.split_at(addresses.len().min(1));
    sys::set_option(socket, abi::SCTP_SOCKOPT_BINDX_ADD, &pack_addresses(first, port))?;
    let port = socket.local_addr()?.as_socket().map_or(port, |bound| bound.port());

    if !others.is_empty() {
        sys::set_option(socket, abi::SCTP_SOCKOPT_BINDX_ADD, &pack_addresses(others, port))?;
    }
    Ok(port)
}

/// Connects by whichever of `addresses` answers, within the socket's write timeout.
pub fn connect(socket: &Socket, addresses: &[IpAddr], port: u16) -> io::Result<()> {
    match sys::set_option(socket, abi::SCTP_SOCKOPT_CONNECTX, &pack_addresses(addresses, port)) {
        Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => {
            Err(ErrorKind::TimedOut.into())
        }
        result => result,
    }
}

/// Socket addresses back to back, as `sctp_bindx` and `sctp_connectx` take them.
fn pack_addresses(addresses: &[IpAddr], port: u16) -> Vec<u8> {
    let mut packed = Vec::new();
    for &address in addresses {
        let address = SockAddr::from(SocketAddr::new(address, port));
        packed.extend_from_slice(sys::address_bytes(&address));
    }
    packed
}

/// The least of the peer's addresses, which is the same whichever path each channel came by.
pub fn peer_identity(socket: &Socket) -> Option<IpAddr> {
    let mut buffer = vec![0; PEER_ADDRESSES_BUFFER];
    let length = sys::get_option(socket, abi::SCTP_GET_PEER_ADDRS, &mut buffer).ok()?;
    abi::parse_getaddrs(buffer.get(..length)?).into_iter().min()
}

/// Tells a user message from the ones before and after it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecordId {
    pub stream: u16,
    /// The stream sequence number.
    pub sequence: u16,
}

/// What one read has delivered: all or part of a user message.
pub struct Piece {
    /// The number of bytes. It is 0 when the peer has closed the association.
    pub length: usize,
    /// Whether this is the last piece of its user message.
    pub ends_record: bool,
    pub record: RecordId,
    pub ppid: u32,
}

/// Reads once into `buffer`.
pub fn receive(socket: &Socket, buffer: &mut [u8]) -> io::Result<Piece> {
    let mut slices = [IoSliceMut::new(buffer)];
    let mut control = nix::cmsg_space!([u8; RcvInfo::BUFFER_SIZE]);
    let received =
        recvmsg::<()>(socket.as_raw_fd(), &mut slices, Some(&mut control), MsgFlags::empty())?;

    let info = received.cmsgs()?.find_map(as_rcvinfo).unwrap_or_default();
    Ok(Piece {
        length: received.bytes,
        ends_record: received.flags.contains(MsgFlags::MSG_EOR),
        record: RecordId { stream: info.sid, sequence: info.ssn },
        ppid: info.ppid,
    })
}

fn as_rcvinfo(message: ControlMessageOwned) -> Option<RcvInfo> {
    match message {
        ControlMessageOwned::Unknown(raw) if raw.cmsg_header.cmsg_type == abi::SCTP_RCVINFO => {
            RcvInfo::parse(&raw.data_bytes)
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packed_addresses_are_read_back_and_mapped_ones_become_ipv4() {
        let addresses = ["2001:db8::1", "192.0.2.7", "::ffff:192.0.2.1"];
        let addresses = addresses.map(|text| text.parse::<IpAddr>().unwrap());
        let getaddrs = [vec![0; 8], pack_addresses(&addresses, 6704)].concat();

        assert_eq!(abi::parse_getaddrs(&getaddrs), addresses.map(|address| address.to_canonical()));
    }
}
