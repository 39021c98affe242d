//! Network interfaces, by ioctl. Unlike sysfs, this follows the calling thread's namespace.

use std::io;
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};

const ETHTOOL_GSET: u32 = 0x01;
const ETHTOOL_GDRVINFO: u32 = 0x03;
const ETHTOOL_GFEATURES: u32 = 0x3a;
const ETHTOOL_GPAUSEPARAM: u32 = 0x12;
const ETHTOOL_GCHANNELS: u32 = 0x3c;

/// An interface, and a packet socket that receives nothing. The socket holds the interface's
/// receive modes, which therefore end with the process.
pub struct Netdev {
    socket: Socket,
    name: [libc::c_char; libc::IFNAMSIZ],
    pub index: u32,
}

impl Netdev {
    pub fn open(name: &str, index: u32) -> io::Result<Self> {
        Ok(Self::with(Socket::new(Domain::PACKET, Type::RAW, None)?, name, index))
    }

    /// Only to read settings, which needs no privilege.
    pub fn inspect(name: &str, index: u32) -> io::Result<Self> {
        Ok(Self::with(Socket::new(Domain::IPV4, Type::DGRAM, None)?, name, index))
    }

    fn with(socket: Socket, name: &str, index: u32) -> Self {
        let mut bytes = [0; libc::IFNAMSIZ];
        bytes
            .iter_mut()
            .take(libc::IFNAMSIZ - 1)
            .zip(name.bytes())
            .for_each(|(to, from)| *to = from as _);
        Self { socket, name: bytes, index }
    }

    /// Returns the request's 24-byte union as the kernel left it.
    ///
    /// # Safety
    /// If `request` reads an address from `argument`, that address must be valid for it.
    unsafe fn ioctl(&self, request: libc::c_ulong, argument: u64) -> io::Result<[u8; 24]> {
        #[repr(C)]
        struct Request([libc::c_char; libc::IFNAMSIZ], [u64; 3]);
        let mut data = Request(self.name, [argument, 0, 0]);
        // SAFETY: `Request` has the layout of `struct ifreq`.
        if unsafe { libc::ioctl(self.socket.as_raw_fd(), request as _, &raw mut data) } < 0 {
            return Err(io::Error::last_os_error());
        }
        Ok(bytemuck::cast(data.1))
    }

    /// The hardware address, if the interface is Ethernet.
    pub fn mac(&self) -> io::Result<Option<[u8; 6]>> {
        // SAFETY: the request takes no address.
        let [low, high, a, b, c, d, e, f, ..] = unsafe { self.ioctl(libc::SIOCGIFHWADDR, 0)? };
        Ok((u16::from_ne_bytes([low, high]) == libc::ARPHRD_ETHER).then_some([a, b, c, d, e, f]))
    }

    pub fn mtu(&self) -> io::Result<u32> {
        // SAFETY: the request takes no address.
        Ok(bytemuck::pod_read_unaligned(&unsafe { self.ioctl(libc::SIOCGIFMTU, 0)? }[..4]))
    }

    pub fn flags(&self) -> io::Result<i32> {
        // SAFETY: the request takes no address.
        Ok(bytemuck::pod_read_unaligned::<u16>(&unsafe { self.ioctl(libc::SIOCGIFFLAGS, 0)? }[..2])
            .into())
    }

    pub fn set_up(&self) -> io::Result<()> {
        let flags = [(self.flags()? | libc::IFF_UP) as u16, 0, 0, 0];
        // SAFETY: the request takes no address.
        unsafe { self.ioctl(libc::SIOCSIFFLAGS, bytemuck::cast(flags)).map(drop) }
    }

    fn ethtool(&self, command: u32) -> io::Result<[u32; 16]> {
        let mut words = [0_u32; 64];
        // Only the request for features reads the second word: how many blocks of them fit.
        (words[0], words[1]) = (command, 1);
        // SAFETY: `words` outlives the call and is larger than the struct of any command in use.
        unsafe { self.ioctl(libc::SIOCETHTOOL, (&raw mut words).expose_provenance() as u64)? };
        Ok(std::array::from_fn(|index| words[index]))
    }

    /// The name of the driver.
    pub fn driver(&self) -> String {
        let words = self.ethtool(ETHTOOL_GDRVINFO).unwrap_or_default();
        let name = bytemuck::cast_slice::<_, u8>(&words[1..9]).split(|byte| *byte == 0).next();
        String::from_utf8_lossy(name.unwrap_or_default()).into()
    }

    /// Of the first 32 offloads, those that are on, and those that can be changed.
    pub fn features(&self) -> (u32, u32) {
        self.ethtool(ETHTOOL_GFEATURES)
            .map_or((0, 0), |[_, _, changeable, _, on, ..]| (on, changeable))
    }

    /// The cookie of the interface's network namespace.
    pub fn namespace(&self) -> io::Result<u64> {
        const SO_NETNS_COOKIE: i32 = 71;
        let (mut cookie, mut size) = (0_u64, 8);
        // SAFETY: the kernel writes at most `size` bytes to `cookie`.
        match unsafe {
            libc::getsockopt(
                self.socket.as_raw_fd(),
                libc::SOL_SOCKET,
                SO_NETNS_COOKIE,
                (&raw mut cookie).cast(),
                &raw mut size,
            )
        } {
            0 => Ok(cookie),
            _ => Err(io::Error::last_os_error()),
        }
    }

    /// The number of receive queues.
    pub fn queues(&self) -> io::Result<u32> {
        match self.ethtool(ETHTOOL_GCHANNELS) {
            Ok([_, _, _, _, _, receive, _, _, combined, ..]) => Ok((receive + combined).max(1)),
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => Ok(1),
            Err(error) => Err(error),
        }
    }

    /// The speed in Mbit/s and whether the link is full duplex, where the driver knows.
    pub fn speed(&self) -> (Option<u32>, Option<bool>) {
        let Ok(words) = self.ethtool(ETHTOOL_GSET) else { return (None, None) };
        let halves: [u16; 32] = bytemuck::cast(words);
        let speed = u32::from(halves[14]) << 16 | u32::from(halves[6]);
        let duplex = halves[7].to_ne_bytes()[0];
        (
            Some(speed).filter(|speed| ![0, u32::MAX].contains(speed)),
            (duplex <= 1).then_some(duplex == 1),
        )
    }

    /// Whether the link sends pause frames, and whether it obeys them.
    pub fn pause(&self) -> (bool, bool) {
        self.ethtool(ETHTOOL_GPAUSEPARAM)
            .map_or((false, false), |[_, _, receive, transmit, ..]| (transmit != 0, receive != 0))
    }

    /// Turns `PACKET_MR_PROMISC` or `PACKET_MR_ALLMULTI` on or off.
    pub fn receive_mode(&self, mode: i32, on: bool) -> io::Result<()> {
        let request = libc::packet_mreq {
            mr_ifindex: self.index as i32,
            mr_type: mode as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        let option = if on { libc::PACKET_ADD_MEMBERSHIP } else { libc::PACKET_DROP_MEMBERSHIP };
        let (fd, size) = (self.socket.as_raw_fd(), size_of_val(&request) as u32);
        // SAFETY: the address and size are those of `request`, the type that both options take.
        match unsafe {
            libc::setsockopt(fd, libc::SOL_PACKET, option, (&raw const request).cast(), size)
        } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}
