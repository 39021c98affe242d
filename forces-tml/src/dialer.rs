//! The FE's end: opening a link.

use std::fmt;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use crossbeam_channel::Sender;
use forces_proto::Id;
use socket2::{Domain, Socket, Type};

use crate::channel::{Channel, PerChannel};
use crate::link::Link;
use crate::sctp;
use crate::tls::Credentials;
use crate::wait::Waker;

/// How long the connection of one channel may take to open.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// Binding to this port lets the kernel choose one.
const ANY_PORT: u16 = 0;

/// Opens links to one CE.
#[derive(Clone, Debug)]
pub struct Dialer {
    transport: Transport,
    strict: bool,
    /// The FE's credentials, and the ID that the CE's certificate must name. Only with TCP.
    tls: Option<(Credentials, Id)>,
}

#[derive(Clone, Debug)]
enum Transport {
    Tcp(IpAddr),
    Sctp {
        remote: Vec<IpAddr>,
        local: Vec<IpAddr>,
    },
    /// The queue of a listener in this process, and the descriptor that the listener waits on.
    InProcess {
        listener: Sender<Link>,
        waker: Waker,
    },
}

impl Dialer {
    /// A CE that listens on TCP at `address`.
    pub fn tcp(address: IpAddr) -> Self {
        Self::new(Transport::Tcp(address))
    }

    /// A CE that listens on TLS at `address`, and has a certificate for the ID `ce`.
    pub fn tls(address: IpAddr, credentials: Credentials, ce: Id) -> Self {
        Self { tls: Some((credentials, ce)), ..Self::tcp(address) }
    }

    /// A CE that listens on SCTP at the `remote` addresses. The FE offers the CE the `local`
    /// addresses, or all that the host has if `local` is empty.
    pub fn sctp(remote: &[IpAddr], local: &[IpAddr]) -> Self {
        Self::new(Transport::Sctp { remote: remote.into(), local: local.into() })
    }

    /// A CE in this process, which takes its end of each link from the `listener` queue.
    pub(crate) fn in_process(listener: Sender<Link>, waker: Waker) -> Self {
        Self::new(Transport::InProcess { listener, waker })
    }

    fn new(transport: Transport) -> Self {
        Self { transport, strict: false, tls: None }
    }

    /// Sets whether links drop what RFC 5811 forbids and deployed peers send: PPID 0, heartbeats at
    /// priority 0, and types of message that the RFC does not list.
    #[must_use]
    pub fn strict(self, strict: bool) -> Self {
        Self { strict, ..self }
    }

    /// The CE's addresses.
    pub fn addresses(&self) -> &[IpAddr] {
        match &self.transport {
            Transport::Tcp(address) => std::slice::from_ref(address),
            Transport::Sctp { remote, .. } => remote,
            Transport::InProcess { .. } => &[],
        }
    }

    /// Checks, without sending anything, that this host has the transport.
    ///
    /// # Errors
    /// Names what is missing and the remedy.
    pub fn check(&self) -> io::Result<()> {
        if let Transport::Sctp { remote, .. } = &self.transport {
            sctp::socket(Channel::High, remote)?;
        }
        Ok(())
    }

    /// Opens the three channels, lowest priority first.
    ///
    /// # Errors
    /// The CE cannot be reached.
    pub fn dial(&self) -> io::Result<Link> {
        let sockets = match &self.transport {
            Transport::Tcp(address) => {
                connect_channels(|channel, port| connect_tcp(*address, channel, port))?
            }
            Transport::Sctp { remote, local } => {
                connect_channels(|channel, port| connect_sctp(remote, local, channel, port))?
            }
            Transport::InProcess { listener, waker } => self.connect_in_process(listener, waker)?,
        };

        let mut link = Link::new(sockets, self.to_string(), self.strict)?;
        if let Some((credentials, ce)) = &self.tls {
            link.start_tls(|| credentials.connect(*ce))?;
        }
        Ok(link)
    }

    /// Makes a socket pair for each channel. Gives the listener its ends, and returns the FE's.
    fn connect_in_process(
        &self,
        listener: &Sender<Link>,
        waker: &Waker,
    ) -> io::Result<PerChannel<Socket>> {
        let (fe_low, ce_low) = Socket::pair(Domain::UNIX, Type::STREAM, None)?;
        let (fe_medium, ce_medium) = Socket::pair(Domain::UNIX, Type::STREAM, None)?;
        let (fe_high, ce_high) = Socket::pair(Domain::UNIX, Type::STREAM, None)?;

        let ce_sockets = PerChannel { high: ce_high, medium: ce_medium, low: ce_low };
        let ce_link = Link::new(ce_sockets, self.to_string(), self.strict)?;
        listener.try_send(ce_link).map_err(|_| io::ErrorKind::ConnectionRefused)?;
        waker.wake();

        Ok(PerChannel { high: fe_high, medium: fe_medium, low: fe_low })
    }
}

/// A connected socket, and the port that it is bound to.
struct Connected {
    socket: Socket,
    source_port: u16,
}

/// Calls `connect` with each channel, lowest priority first, and the source port to use.
fn connect_channels(
    connect: impl Fn(Channel, u16) -> io::Result<Connected>,
) -> io::Result<PerChannel<Socket>> {
    // One source port for all three tells the CE which connections belong together.
    let low = connect(Channel::Low, ANY_PORT)?;
    let medium = connect(Channel::Medium, low.source_port)?;
    let high = connect(Channel::High, medium.source_port)?;
    Ok(PerChannel { high: high.socket, medium: medium.socket, low: low.socket })
}

fn connect_tcp(address: IpAddr, channel: Channel, source_port: u16) -> io::Result<Connected> {
    let remote = SocketAddr::new(address, channel.port());
    let local = SocketAddr::new(wildcard_for(&[address]), source_port);

    let socket = Socket::new(Domain::for_address(remote), Type::STREAM, None)?;
    // The three channels bind to one port.
    socket.set_reuse_address(true)?;
    socket.set_tcp_nodelay(true)?;
    socket.bind(&local.into())?;
    socket.connect_timeout(&remote.into(), CONNECT_TIMEOUT)?;

    let source_port = socket.local_addr()?.as_socket().map_or(ANY_PORT, |bound| bound.port());
    Ok(Connected { socket, source_port })
}

fn connect_sctp(
    remote: &[IpAddr],
    local: &[IpAddr],
    channel: Channel,
    source_port: u16,
) -> io::Result<Connected> {
    let all_addresses = [remote, local].concat();
    let socket = sctp::socket(channel, &all_addresses)?;

    let wildcard = [wildcard_for(&all_addresses)];
    let local = if local.is_empty() { &wildcard } else { local };
    let source_port = sctp::bind(&socket, local, source_port)?;

    socket.set_write_timeout(Some(CONNECT_TIMEOUT))?;
    sctp::connect(&socket, remote, channel.port())?;
    Ok(Connected { socket, source_port })
}

/// The unspecified address of a socket that can reach every one of `addresses`.
fn wildcard_for(addresses: &[IpAddr]) -> IpAddr {
    if addresses.iter().all(IpAddr::is_ipv4) {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    }
}

impl fmt::Display for Dialer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.transport {
            Transport::Tcp(address) if self.tls.is_some() => write!(f, "{address} (TLS)"),
            Transport::Tcp(address) => address.fmt(f),
            Transport::Sctp { remote, .. } => {
                let addresses: Vec<_> = remote.iter().map(IpAddr::to_string).collect();
                write!(f, "{} (SCTP)", addresses.join(" and "))
            }
            Transport::InProcess { .. } => f.write_str("this process"),
        }
    }
}
