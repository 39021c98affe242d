//! Sockets that never wait, and that see frames with their tags.

use std::io::IoSliceMut;
use std::net::{Ipv6Addr, UdpSocket};
use std::os::fd::{AsRawFd, OwnedFd};

use forces_testbed::{Namespace, packet};
use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::{
    self, AddressFamily, ControlMessageOwned, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType,
    sockopt,
};

const RECEIVE_BUFFER: usize = 8 << 20;
const LARGEST_FRAME: usize = 2048;

/// A frame that a device of the namespace has received.
pub struct Arrival {
    pub ifindex: usize,
    /// Whether it is for a MAC address that the device does not have.
    pub is_for_other_host: bool,
    pub frame: Vec<u8>,
}

/// A packet socket on all the devices of a namespace.
pub struct PacketSocket(OwnedFd);

impl PacketSocket {
    pub fn open(namespace: &Namespace) -> Self {
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let open = || {
            Ok(socket::socket(AddressFamily::Packet, SockType::Raw, flags, SockProtocol::EthAll)?)
        };
        let socket = namespace.with(open).unwrap();
        socket::setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER).unwrap();
        ask_for_auxdata(&socket);
        Self(socket)
    }

    /// Sends a frame. As on a wire, it is lost if the link is down.
    pub fn send(&self, device: &LinkAddr, frame: &[u8]) {
        match socket::sendto(self.0.as_raw_fd(), frame, device, MsgFlags::empty()) {
            Ok(_) | Err(Errno::ENETDOWN | Errno::ENOBUFS) => {}
            Err(error) => panic!("cannot send {} bytes: {error}", frame.len()),
        }
    }

    pub fn receive(&self) -> Option<Arrival> {
        loop {
            let mut buffer = [0; LARGEST_FRAME];
            let mut parts = [IoSliceMut::new(&mut buffer)];
            let mut control = nix::cmsg_space!(libc::tpacket_auxdata);
            let fd = self.0.as_raw_fd();
            let flags = MsgFlags::empty();
            let message = match socket::recvmsg(fd, &mut parts, Some(&mut control), flags) {
                Err(Errno::EAGAIN) => return None,
                other => other.unwrap(),
            };
            let from: LinkAddr = message.address.unwrap();
            if from.pkttype() == libc::PACKET_OUTGOING {
                continue;
            }
            let tag = message.cmsgs().unwrap().find_map(outer_tag);
            let length = message.bytes;
            return Some(Arrival {
                ifindex: from.ifindex(),
                is_for_other_host: from.pkttype() == libc::PACKET_OTHERHOST,
                frame: packet::tagged(&buffer[..length], tag),
            });
        }
    }
}

/// Linux takes the outer tag off a frame, and gives it only to a socket that has asked.
#[allow(unsafe_code, reason = "nix lacks this option")]
fn ask_for_auxdata(socket: &OwnedFd) {
    let on: libc::c_int = 1;
    // SAFETY: the pointer and the length are those of `on`, which outlives the call.
    let result = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::SOL_PACKET,
            libc::PACKET_AUXDATA,
            (&raw const on).cast(),
            size_of_val(&on) as libc::socklen_t,
        )
    };
    Errno::result(result).unwrap();
}

/// The EtherType and the control field of the tag in a `tpacket_auxdata`.
fn outer_tag(message: ControlMessageOwned) -> Option<(u16, u16)> {
    let ControlMessageOwned::Unknown(message) = message else { return None };
    let bytes = message.data_bytes;
    let status = u32::from_ne_bytes(*bytes.first_chunk()?);
    let control = u16::from_ne_bytes([bytes[16], bytes[17]]);
    let ether_type = u16::from_ne_bytes([bytes[18], bytes[19]]);
    (status & libc::TP_STATUS_VLAN_VALID != 0).then_some((ether_type, control))
}

/// The address by which a packet socket sends on a device.
pub fn link_address(namespace: &Namespace, name: &str) -> LinkAddr {
    let entries = namespace.with(|| Ok(nix::ifaddrs::getifaddrs()?.collect::<Vec<_>>())).unwrap();
    let mut named = entries.iter().filter(|entry| entry.interface_name == name);
    named.find_map(|entry| entry.address?.as_link_addr().copied()).unwrap()
}

/// A socket for a UDP port of every address of both families.
pub fn listen(namespace: &Namespace, port: u16) -> UdpSocket {
    let socket = namespace.with(|| Ok(UdpSocket::bind((Ipv6Addr::UNSPECIFIED, port))?)).unwrap();
    socket.set_nonblocking(true).unwrap();
    socket::setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER).unwrap();
    socket
}
