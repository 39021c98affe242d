//! The CE's end: accepting links.

mod acceptor;
mod pending;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};

use crossbeam_channel::{Receiver, bounded};
use socket2::{Domain, Socket, Type};

use crate::channel::Channel;
use crate::dialer::Dialer;
use crate::link::Link;
use crate::sctp;
use crate::tls::Credentials;
use crate::wait::Waker;
use acceptor::{Acceptor, MAX_PENDING};

/// Accepts links from FEs.
pub struct Listener {
    source: Source,
    strict: bool,
    tls: Option<Credentials>,
}

/// Where a listener's links come from.
enum Source {
    /// TCP or SCTP.
    Network(Acceptor),
    /// A dialer in this process, which queues each link and then wakes `waker`.
    InProcess { links: Receiver<Link>, waker: Waker },
}

impl Listener {
    /// Listens on the three TCP ports of `address`.
    ///
    /// # Errors
    /// A port is taken, or the address is not this host's.
    pub fn tcp(address: IpAddr) -> io::Result<Self> {
        let acceptor = Acceptor::listen(|channel| bind_tcp(address, channel))?;
        Ok(Self::new(Source::Network(acceptor)))
    }

    /// Listens for TLS on the three TCP ports of `address`. Any certificate from the authority is
    /// accepted, so check the ID that an FE claims with [`Link::may_be`].
    ///
    /// # Errors
    /// A port is taken, or the address is not this host's.
    pub fn tls(address: IpAddr, credentials: Credentials) -> io::Result<Self> {
        Ok(Self { tls: Some(credentials), ..Self::tcp(address)? })
    }

    /// Listens on the three SCTP ports of all of `addresses`.
    ///
    /// # Errors
    /// The kernel has no SCTP, a port is taken, or an address is not this host's.
    pub fn sctp(addresses: &[IpAddr]) -> io::Result<Self> {
        let acceptor = Acceptor::listen(|channel| bind_sctp(addresses, channel))?;
        Ok(Self::new(Source::Network(acceptor)))
    }

    /// A listener that only the returned dialer can reach, over socket pairs.
    ///
    /// # Errors
    /// The process is out of descriptors.
    pub fn in_process() -> io::Result<(Self, Dialer)> {
        let (sender, links) = bounded(MAX_PENDING);
        let waker = Waker::new()?;
        let dialer = Dialer::in_process(sender, waker.clone());
        Ok((Self::new(Source::InProcess { links, waker }), dialer))
    }

    fn new(source: Source) -> Self {
        Self { source, strict: false, tls: None }
    }

    /// Sets whether accepted links drop all that RFC 5811 forbids. See [`Dialer::strict`].
    #[must_use]
    pub fn strict(self, strict: bool) -> Self {
        Self { strict, ..self }
    }

    /// The descriptors to wait on. When one is readable, call [`Self::accept`] until it has no more.
    pub fn fds(&self) -> Vec<BorrowedFd<'_>> {
        match &self.source {
            Source::Network(acceptor) => acceptor.fds(),
            Source::InProcess { waker, .. } => vec![waker.as_fd()],
        }
    }

    /// A link whose three channels have all arrived, in any order.
    ///
    /// # Errors
    /// The system cannot accept a connection.
    pub fn accept(&mut self) -> io::Result<Option<Link>> {
        let acceptor = match &mut self.source {
            Source::Network(acceptor) => acceptor,
            Source::InProcess { links, waker } => {
                // Resetting first keeps the wake-up for a link that is queued during this call.
                waker.reset();
                return Ok(links.try_recv().ok());
            }
        };
        let Some(channels) = acceptor.accept()? else { return Ok(None) };

        let mut link = Link::new(channels.sockets, channels.host.to_string(), self.strict)?;
        if let Some(credentials) = &self.tls {
            link.start_tls(|| credentials.accept())?;
        }
        Ok(Some(link))
    }
}

fn bind_tcp(address: IpAddr, channel: Channel) -> io::Result<Socket> {
    let address = SocketAddr::new(address, channel.port());
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn bind_sctp(addresses: &[IpAddr], channel: Channel) -> io::Result<Socket> {
    let socket = sctp::socket(channel, addresses)?;
    sctp::bind(&socket, addresses, channel.port())?;
    Ok(socket)
}
