//! The FE's end: opening a link.

use std::fmt;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use crossbeam_channel::Sender;
use socket2::{Domain, Socket, Type};

use crate::{Channel, Link, Waker};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// The way to one CE.
#[derive(Clone, Debug)]
pub struct Dialer(pub(crate) Route);

#[derive(Clone, Debug)]
pub(crate) enum Route {
    Tcp(IpAddr),
    InProcess(Sender<Link>, Waker),
}

impl Dialer {
    /// A CE that listens on TCP at `address`.
    pub fn tcp(address: IpAddr) -> Self {
        Self(Route::Tcp(address))
    }

    /// Opens the three channels, lowest priority first.
    ///
    /// # Errors
    /// The CE cannot be reached.
    pub fn dial(&self) -> io::Result<Link> {
        match &self.0 {
            Route::Tcp(address) => {
                let any = if address.is_ipv4() {
                    IpAddr::from(Ipv4Addr::UNSPECIFIED)
                } else {
                    Ipv6Addr::UNSPECIFIED.into()
                };
                // One source port for all three tells the CE which belong together.
                let mut local = SocketAddr::new(any, 0).into();
                let mut connect = |channel: Channel| {
                    let remote = SocketAddr::new(*address, channel.port());
                    let socket = Socket::new(Domain::for_address(remote), Type::STREAM, None)?;
                    socket.set_reuse_address(true)?;
                    socket.set_tcp_nodelay(true)?;
                    socket.bind(&local)?;
                    socket.connect_timeout(&remote.into(), CONNECT_TIMEOUT)?;
                    local = socket.local_addr()?;
                    io::Result::Ok(socket)
                };
                let (low, medium) = (connect(Channel::Low)?, connect(Channel::Medium)?);
                Link::new([connect(Channel::High)?, medium, low], self.to_string())
            }
            Route::InProcess(listener, waker) => {
                let pair = || Socket::pair(Domain::UNIX, Type::STREAM, None);
                let (high, medium, low) = (pair()?, pair()?, pair()?);
                let theirs = Link::new([high.1, medium.1, low.1], self.to_string())?;
                listener.try_send(theirs).map_err(|_| io::ErrorKind::ConnectionRefused)?;
                waker.wake();
                Link::new([high.0, medium.0, low.0], self.to_string())
            }
        }
    }
}

impl fmt::Display for Dialer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Route::Tcp(address) => address.fmt(f),
            Route::InProcess(..) => f.write_str("this process"),
        }
    }
}
