//! Whole frames, sent and seen on a host's link.

use std::io::{ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::sys::socket::{self, sockopt};
use socket2::{Domain, Socket, Type};

use crate::{End, Namespace, Testbed};

/// A packet socket on a host's end of a link.
pub struct Tap(Socket);

impl Tap {
    /// Sends on `port`'s link, and sees the frames of one EtherType that arrive over it.
    /// EtherType 0 sees nothing, and 3 sees everything, the host's own frames too.
    pub fn open(testbed: &Testbed, port: u8, ether_type: u16) -> Result<Self> {
        Self::on(testbed.host(port), &End::host(port).interface(), ether_type)
    }

    /// The same for any interface.
    pub fn on(namespace: &Namespace, name: &str, ether_type: u16) -> Result<Self> {
        namespace.with(|| Self::here(name, ether_type))
    }

    /// The same in the calling thread's namespace.
    pub fn here(name: &str, ether_type: u16) -> Result<Self> {
        let link = |one: nix::ifaddrs::InterfaceAddress| {
            one.address.filter(|_| one.interface_name == name)?.as_link_addr().copied()
        };
        let address = nix::ifaddrs::getifaddrs()?
            .find_map(link)
            .with_context(|| format!("there is no interface {name:?}"))?;
        // An address without a protocol keeps the socket's.
        let socket =
            Socket::new(Domain::PACKET, Type::RAW, Some(i32::from(ether_type.to_be()).into()))?;
        socket::bind(socket.as_raw_fd(), &address)?;
        socket::setsockopt(&socket, sockopt::RcvBufForce, &(32 << 20))?;
        Ok(Self(socket))
    }

    /// Sends a frame to the router. While the link's queue is full it tries again, for ten seconds.
    pub fn send(&self, frame: &[u8]) -> Result<()> {
        let start = Instant::now();
        loop {
            match self.0.send(frame) {
                Err(error)
                    if error.raw_os_error() == Some(nix::libc::ENOBUFS)
                        && start.elapsed().as_secs() < 10 =>
                {
                    std::thread::yield_now()
                }
                result => return Ok(result.map(drop)?),
            }
        }
    }

    /// The next frame that `wanted` accepts, if one comes within `timeout`.
    pub fn receive(
        &self,
        timeout: Duration,
        wanted: impl Fn(&[u8]) -> bool,
    ) -> Result<Option<Vec<u8>>> {
        let deadline = Instant::now() + timeout;
        let mut frame = [0; 16_384];
        while let Some(left) = deadline.checked_duration_since(Instant::now()) {
            self.0.set_read_timeout(Some(left.max(Duration::from_millis(1))))?;
            match (&self.0).read(&mut frame) {
                Ok(length) if wanted(&frame[..length]) => return Ok(Some(frame[..length].into())),
                Err(error)
                    if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
                {
                    return Err(error.into());
                }
                _ => {}
            }
        }
        Ok(None)
    }
}
