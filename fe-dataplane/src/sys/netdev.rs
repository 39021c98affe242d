//! Network interfaces, by ioctl. Unlike sysfs, this follows the calling thread's namespace.

mod ethtool;

use std::io;
use std::os::fd::AsRawFd;

use bytemuck::{Pod, Zeroable};
use socket2::{Domain, Socket, Type};

use crate::ids::IfIndex;
pub use ethtool::Features;

const SO_NETNS_COOKIE: i32 = 71;

/// An interface, and a socket through which to ask about it.
///
/// The socket of [`Netdev::open`] is a packet socket that receives nothing. That socket holds the
/// interface's receive modes, which therefore end with the process.
pub struct Netdev {
    socket: Socket,
    /// Always ends in a zero.
    name: [libc::c_char; libc::IFNAMSIZ],
    index: IfIndex,
}

/// Frames that an interface passes on in addition to those for its own addresses.
#[derive(Clone, Copy)]
pub enum ReceiveMode {
    Promiscuous,
    AllMulticast,
}

/// `struct ifreq`.
#[repr(C)]
struct IfReq {
    name: [libc::c_char; libc::IFNAMSIZ],
    data: IfReqData,
}

/// The union in `struct ifreq`. Each request has its own type of value at the start.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct IfReqData([u64; 3]);

impl IfReqData {
    fn new<T: Pod>(value: T) -> Self {
        let mut data = Self::zeroed();
        let bytes = bytemuck::bytes_of(&value);
        bytemuck::bytes_of_mut(&mut data)[..bytes.len()].copy_from_slice(bytes);
        data
    }

    fn get<T: Pod>(&self) -> T {
        bytemuck::pod_read_unaligned(&bytemuck::bytes_of(self)[..size_of::<T>()])
    }
}

/// The start of the `struct sockaddr` that holds a hardware address.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct HardwareAddress {
    family: u16,
    address: [u8; 6],
}

/// The result of a system call that returns a negative number when it fails.
fn check(result: i32) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

impl Netdev {
    /// Opens an interface in order to use it as a port.
    pub fn open(name: &str, index: IfIndex) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
        Ok(Self::with_socket(socket, name, index))
    }

    /// Opens an interface only to read its settings, which needs no privilege.
    pub fn inspect(name: &str, index: IfIndex) -> io::Result<Self> {
        let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
        Ok(Self::with_socket(socket, name, index))
    }

    fn with_socket(socket: Socket, name: &str, index: IfIndex) -> Self {
        let mut c_name = [0; libc::IFNAMSIZ];
        for (place, byte) in name.bytes().take(libc::IFNAMSIZ - 1).enumerate() {
            c_name[place] = byte as libc::c_char;
        }
        Self { socket, name: c_name, index }
    }

    /// Makes a request about the interface, and returns `data` as the kernel left it.
    ///
    /// # Safety
    /// If `request` reads an address from `data`, that address must be valid for the request.
    unsafe fn ioctl(&self, request: libc::c_ulong, data: IfReqData) -> io::Result<IfReqData> {
        let mut ifreq = IfReq { name: self.name, data };
        // SAFETY: `IfReq` has the layout of `struct ifreq`.
        check(unsafe { libc::ioctl(self.socket.as_raw_fd(), request as _, &raw mut ifreq) })?;
        Ok(ifreq.data)
    }

    /// The hardware address, if the interface is Ethernet.
    pub fn mac(&self) -> io::Result<Option<[u8; 6]>> {
        // SAFETY: the request takes no address.
        let answer = unsafe { self.ioctl(libc::SIOCGIFHWADDR, IfReqData::zeroed())? };
        let HardwareAddress { family, address } = answer.get();
        Ok((family == libc::ARPHRD_ETHER).then_some(address))
    }

    pub fn mtu(&self) -> io::Result<u32> {
        // SAFETY: the request takes no address.
        let answer = unsafe { self.ioctl(libc::SIOCGIFMTU, IfReqData::zeroed())? };
        Ok(answer.get())
    }

    /// The interface's `IFF_*` flags.
    fn flags(&self) -> io::Result<u16> {
        // SAFETY: the request takes no address.
        let answer = unsafe { self.ioctl(libc::SIOCGIFFLAGS, IfReqData::zeroed())? };
        Ok(answer.get())
    }

    /// Whether the interface is up and has a carrier. An interface that has vanished has none.
    pub fn is_running(&self) -> bool {
        self.flags().is_ok_and(|flags| flags & libc::IFF_RUNNING as u16 != 0)
    }

    /// Brings the interface up.
    pub fn set_up(&self) -> io::Result<()> {
        let flags = self.flags()? | libc::IFF_UP as u16;
        // SAFETY: the request takes no address.
        unsafe { self.ioctl(libc::SIOCSIFFLAGS, IfReqData::new(flags))? };
        Ok(())
    }

    /// The cookie of the interface's network namespace.
    pub fn namespace_cookie(&self) -> io::Result<u64> {
        let fd = self.socket.as_raw_fd();
        let mut cookie = 0_u64;
        let mut size = size_of_val(&cookie) as libc::socklen_t;
        let value = (&raw mut cookie).cast();
        // SAFETY: the kernel writes at most `size` bytes to `cookie`.
        check(unsafe {
            libc::getsockopt(fd, libc::SOL_SOCKET, SO_NETNS_COOKIE, value, &raw mut size)
        })?;
        Ok(cookie)
    }

    /// Turns a receive mode on or off.
    pub fn set_receive_mode(&self, mode: ReceiveMode, on: bool) -> io::Result<()> {
        let mr_type = match mode {
            ReceiveMode::Promiscuous => libc::PACKET_MR_PROMISC,
            ReceiveMode::AllMulticast => libc::PACKET_MR_ALLMULTI,
        };
        let request = libc::packet_mreq {
            mr_ifindex: self.index.get() as i32,
            mr_type: mr_type as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };

        let fd = self.socket.as_raw_fd();
        let option = if on { libc::PACKET_ADD_MEMBERSHIP } else { libc::PACKET_DROP_MEMBERSHIP };
        let value = (&raw const request).cast();
        let size = size_of_val(&request) as libc::socklen_t;
        // SAFETY: the address and size are those of `request`, the type that both options take.
        check(unsafe { libc::setsockopt(fd, libc::SOL_PACKET, option, value, size) })
    }
}
