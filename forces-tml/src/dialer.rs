//! The FE's end: opening a link.

use std::fmt;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use crossbeam_channel::Sender;
use forces_proto::Id;
use socket2::{Domain, Socket, Type};

use crate::{Channel, Credentials, Link, Waker, sctp};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// The way to one CE.
#[derive(Clone, Debug)]
pub struct Dialer {
    route: Route,
    strict: bool,
    tls: Option<(Credentials, Id)>,
}

#[derive(Clone, Debug)]
enum Route {
    Tcp(IpAddr),
    Sctp { remote: Vec<IpAddr>, local: Vec<IpAddr> },
    InProcess(Sender<Link>, Waker),
}

fn any_like(addresses: &[IpAddr]) -> IpAddr {
    if addresses.iter().all(IpAddr::is_ipv4) {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    }
}

impl Dialer {
    /// A CE that listens on TCP at `address`.
    pub fn tcp(address: IpAddr) -> Self {
        Self::new(Route::Tcp(address))
    }

    /// A CE that listens on TLS at `address`, and has a certificate for the ID `ce`.
    pub fn tls(address: IpAddr, credentials: Credentials, ce: Id) -> Self {
        Self { tls: Some((credentials, ce)), ..Self::tcp(address) }
    }

    fn new(route: Route) -> Self {
        Self { route, strict: false, tls: None }
    }

    /// The CE's addresses.
    pub fn addresses(&self) -> &[IpAddr] {
        match &self.route {
            Route::Tcp(address) => std::slice::from_ref(address),
            Route::Sctp { remote, .. } => remote,
            Route::InProcess(..) => &[],
        }
    }

    /// A CE that listens on SCTP at the `remote` addresses. The FE offers it the `local` ones, or
    /// all that the host has if there are none.
    pub fn sctp(remote: &[IpAddr], local: &[IpAddr]) -> Self {
        Self::new(Route::Sctp { remote: remote.into(), local: local.into() })
    }

    pub(crate) fn in_process(listener: Sender<Link>, waker: Waker) -> Self {
        Self::new(Route::InProcess(listener, waker))
    }

    /// Drops what RFC 5811 forbids and deployed peers send: PPID 0, heartbeats at priority 0, and
    /// types of message that it does not list.
    #[must_use]
    pub fn strict(self, strict: bool) -> Self {
        Self { strict, ..self }
    }

    /// Checks, without sending anything, that this host has the transport.
    ///
    /// # Errors
    /// Names what is missing and the remedy.
    pub fn check(&self) -> io::Result<()> {
        match &self.route {
            Route::Sctp { remote, .. } => sctp::socket(Channel::High, remote).map(drop),
            _ => Ok(()),
        }
    }

    /// Opens the three channels, lowest priority first.
    ///
    /// # Errors
    /// The CE cannot be reached.
    pub fn dial(&self) -> io::Result<Link> {
        // One source port for all three tells the CE which belong together.
        let mut port = 0;
        let mut connect = |channel| self.connect(channel, &mut port);
        let ((low, their_low), (medium, their_medium), (high, their_high)) =
            (connect(Channel::Low)?, connect(Channel::Medium)?, connect(Channel::High)?);
        if let (Route::InProcess(listener, waker), Some(high), Some(medium), Some(low)) =
            (&self.route, their_high, their_medium, their_low)
        {
            let theirs = Link::new([high, medium, low], self.to_string(), self.strict)?;
            listener.try_send(theirs).map_err(|_| io::ErrorKind::ConnectionRefused)?;
            waker.wake();
        }
        let link = Link::new([high, medium, low], self.to_string(), self.strict)?;
        match &self.tls {
            Some((credentials, ce)) => link.secured(|| credentials.connect(*ce)),
            None => Ok(link),
        }
    }

    /// The channel's socket, and the CE's if that is in this process.
    fn connect(&self, channel: Channel, port: &mut u16) -> io::Result<(Socket, Option<Socket>)> {
        let socket = match &self.route {
            Route::Tcp(address) => {
                let remote = SocketAddr::new(*address, channel.port());
                let socket = Socket::new(Domain::for_address(remote), Type::STREAM, None)?;
                socket.set_reuse_address(true)?;
                socket.set_tcp_nodelay(true)?;
                socket.bind(&SocketAddr::new(any_like(&[*address]), *port).into())?;
                socket.connect_timeout(&remote.into(), CONNECT_TIMEOUT)?;
                *port = socket.local_addr()?.as_socket().map_or(0, |local| local.port());
                socket
            }
            Route::Sctp { remote, local } => {
                let both = [&remote[..], local].concat();
                let socket = sctp::socket(channel, &both)?;
                let any = [any_like(&both)];
                *port = sctp::bind(&socket, if local.is_empty() { &any } else { local }, *port)?;
                socket.set_write_timeout(Some(CONNECT_TIMEOUT))?;
                sctp::connect(&socket, remote, channel.port())?;
                socket
            }
            Route::InProcess(..) => {
                return Socket::pair(Domain::UNIX, Type::STREAM, None)
                    .map(|(ours, theirs)| (ours, Some(theirs)));
            }
        };
        Ok((socket, None))
    }
}

impl fmt::Display for Dialer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.route {
            Route::Tcp(address) if self.tls.is_some() => write!(f, "{address} (TLS)"),
            Route::Tcp(address) => address.fmt(f),
            Route::Sctp { remote, .. } => write!(
                f,
                "{} (SCTP)",
                remote.iter().map(IpAddr::to_string).collect::<Vec<_>>().join(" and ")
            ),
            Route::InProcess(..) => f.write_str("this process"),
        }
    }
}
