//! Whole frames, sent and seen on a host's link.

use std::io::{ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use nix::errno::Errno;
use nix::sys::socket::{self, LinkAddr, MsgFlags, sockopt};
use socket2::{Domain, Socket, Type};

use crate::{End, Namespace, Testbed};

const RECEIVE_BUFFER: usize = 32 << 20;
const LARGEST_FRAME: usize = 16_384;
/// How long to wait for room in a link's queue.
const SEND_TIMEOUT: Duration = Duration::from_secs(10);

/// A packet socket on a host's end of a link.
pub struct Tap(Socket);

impl Tap {
    /// The EtherType for a tap that only sends.
    pub const NOTHING: u16 = 0;
    /// The EtherType for a tap that sees every frame.
    pub const EVERYTHING: u16 = 3;

    /// Sends on `port`'s link, and sees the frames of one EtherType that arrive over it.
    /// EtherType 0 sees nothing, and 3 sees everything, the host's own frames too.
    pub fn open(testbed: &Testbed, port: u8, ether_type: u16) -> Result<Self> {
        Self::on(testbed.host(port), &End::host(port).interface(), ether_type)
    }

    /// Opens a tap on any interface of a namespace. See [`Tap::open`] for `ether_type`.
    pub fn on(namespace: &Namespace, name: &str, ether_type: u16) -> Result<Self> {
        namespace.with(|| Self::here(name, ether_type))
    }

    /// Opens a tap on an interface of the calling thread's namespace.
    pub fn here(name: &str, ether_type: u16) -> Result<Self> {
        let address = link_address(name)?;
        // An address without a protocol keeps the socket's.
        let socket =
            Socket::new(Domain::PACKET, Type::RAW, Some(i32::from(ether_type.to_be()).into()))?;
        socket::bind(socket.as_raw_fd(), &address)?;
        socket::setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)?;
        Ok(Self(socket))
    }

    /// Sends a frame to the router. While the link's queue is full it tries again, for ten seconds.
    pub fn send(&self, frame: &[u8]) -> Result<()> {
        let start = Instant::now();
        loop {
            let Err(error) = self.0.send(frame) else {
                return Ok(());
            };
            let is_full = error.raw_os_error() == Some(nix::libc::ENOBUFS);
            if !is_full || start.elapsed() >= SEND_TIMEOUT {
                return Err(error.into());
            }
            std::thread::yield_now();
        }
    }

    /// The next frame that `wanted` accepts, if one comes within `timeout`.
    pub fn receive(
        &self,
        timeout: Duration,
        wanted: impl Fn(&[u8]) -> bool,
    ) -> Result<Option<Vec<u8>>> {
        let deadline = Instant::now() + timeout;
        let mut frame = [0; LARGEST_FRAME];
        while let Some(left) = deadline.checked_duration_since(Instant::now()) {
            // A timeout of zero would mean none at all.
            self.0.set_read_timeout(Some(left.max(Duration::from_millis(1))))?;
            match (&self.0).read(&mut frame) {
                Ok(length) if wanted(&frame[..length]) => return Ok(Some(frame[..length].into())),
                Ok(_) => {}
                Err(error) => match error.kind() {
                    ErrorKind::WouldBlock | ErrorKind::Interrupted => {}
                    _ => return Err(error.into()),
                },
            }
        }
        Ok(None)
    }

    /// The frames that have arrived and are yet to be read. It does not wait.
    pub fn drain(&self) -> Result<Vec<Vec<u8>>> {
        let mut frames = Vec::new();
        let mut frame = [0; LARGEST_FRAME];
        loop {
            match socket::recv(self.0.as_raw_fd(), &mut frame, MsgFlags::MSG_DONTWAIT) {
                Ok(length) => frames.push(frame[..length].into()),
                Err(Errno::EAGAIN) => return Ok(frames),
                Err(error) => return Err(error.into()),
            }
        }
    }
}

/// The address by which a packet socket is bound to an interface.
fn link_address(name: &str) -> Result<LinkAddr> {
    for entry in nix::ifaddrs::getifaddrs()? {
        if entry.interface_name == name
            && let Some(address) = entry.address
            && let Some(link) = address.as_link_addr()
        {
            return Ok(*link);
        }
    }
    bail!("there is no interface {name:?}")
}
