//! The CE's end: gathering connections into links.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, bounded};
use socket2::{Domain, Protocol, SockAddr, Socket, Type};

use crate::{Channel, Credentials, Dialer, Link, Waker, sctp};

/// The most connections that wait for their two fellows; beyond it, the host that has most loses
/// its oldest.
const MAX_PENDING: usize = 1024;
/// How long one waits.
const PENDING_TIMEOUT: Duration = Duration::from_secs(10);

/// Accepts links from FEs.
pub struct Listener {
    source: Source,
    strict: bool,
    tls: Option<Credentials>,
}

enum Source {
    /// The listeners, the lone connections, and those that have been gathered.
    Sockets(Vec<Socket>, Vec<Pending>, Vec<([Socket; 3], IpAddr)>),
    InProcess(Receiver<Link>, Waker),
}

struct Pending {
    channel: Channel,
    peer: SocketAddr,
    socket: Socket,
    since: Instant,
}

impl Listener {
    /// Listens on the three TCP ports of `address`.
    ///
    /// # Errors
    /// A port is taken, or the address is not this host's.
    pub fn tcp(address: IpAddr) -> io::Result<Self> {
        Self::listen(|channel| {
            let address = SocketAddr::new(address, channel.port());
            let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
            socket.set_reuse_address(true)?;
            socket.bind(&address.into())?;
            socket.listen(MAX_PENDING as i32).map(|()| socket)
        })
    }

    /// Listens on the same ports for TLS. See [`Link::may_be`].
    ///
    /// # Errors
    /// As [`Self::tcp`].
    pub fn tls(address: IpAddr, credentials: Credentials) -> io::Result<Self> {
        Ok(Self { tls: Some(credentials), ..Self::tcp(address)? })
    }

    /// Listens on the three SCTP ports of all of `addresses`.
    ///
    /// # Errors
    /// The kernel has no SCTP, a port is taken, or an address is not this host's.
    pub fn sctp(addresses: &[IpAddr]) -> io::Result<Self> {
        Self::listen(|channel| {
            let socket = sctp::socket(channel, addresses)?;
            sctp::bind(&socket, addresses, channel.port())?;
            socket.listen(MAX_PENDING as i32).map(|()| socket)
        })
    }

    fn listen(open: impl Fn(Channel) -> io::Result<Socket>) -> io::Result<Self> {
        let sockets = Channel::ALL.into_iter().map(open).collect::<io::Result<Vec<_>>>()?;
        sockets.iter().try_for_each(|socket| socket.set_nonblocking(true))?;
        Ok(Self {
            source: Source::Sockets(sockets, Vec::new(), Vec::new()),
            strict: false,
            tls: None,
        })
    }

    /// As [`Dialer::strict`], for the links that are accepted.
    #[must_use]
    pub fn strict(self, strict: bool) -> Self {
        Self { strict, ..self }
    }

    /// A listener that only the returned dialer can reach, over socket pairs.
    ///
    /// # Errors
    /// The process is out of descriptors.
    pub fn in_process() -> io::Result<(Self, Dialer)> {
        let ((sender, receiver), waker) = (bounded(MAX_PENDING), Waker::new()?);
        let source = Source::InProcess(receiver, waker.clone());
        Ok((Self { source, strict: false, tls: None }, Dialer::in_process(sender, waker)))
    }

    /// Call [`Self::accept`], until it has no more, when any of these is readable.
    pub fn fds(&self) -> Vec<BorrowedFd<'_>> {
        match &self.source {
            Source::Sockets(listeners, ..) => listeners.iter().map(AsFd::as_fd).collect(),
            Source::InProcess(_, waker) => vec![waker.as_fd()],
        }
    }

    /// A link whose three channels have all arrived, in any order.
    ///
    /// # Errors
    /// The system cannot accept a connection.
    pub fn accept(&mut self) -> io::Result<Option<Link>> {
        let (listeners, pending, gathered) = match &mut self.source {
            Source::Sockets(listeners, pending, gathered) => (listeners, pending, gathered),
            Source::InProcess(receiver, waker) => {
                waker.reset();
                return Ok(receiver.try_recv().ok());
            }
        };
        if gathered.is_empty() {
            admit(listeners, pending)?;
            pending.retain(|one| one.since.elapsed() < PENDING_TIMEOUT && one.is_open());
            gathered.extend(gather(pending));
            while pending.len() > MAX_PENDING {
                evict(pending);
            }
        }
        let Some((sockets, peer)) = gathered.pop() else { return Ok(None) };
        let link = Link::new(sockets, peer.to_string(), self.strict)?;
        match &self.tls {
            Some(credentials) => link.secured(|| credentials.accept()).map(Some),
            None => Ok(Some(link)),
        }
    }
}

fn admit(listeners: &[Socket], pending: &mut Vec<Pending>) -> io::Result<()> {
    // High first: our FE connects it last, so its fellows are then sure to be found.
    for (channel, listener) in Channel::ALL.into_iter().zip(listeners) {
        for _ in 0..MAX_PENDING {
            match listener.accept() {
                Ok((socket, peer)) => pending.extend(Pending::new(channel, socket, &peer)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error)
                    if error.raw_os_error() == Some(nix::libc::EMFILE) && !pending.is_empty() =>
                {
                    evict(pending)
                }
                Err(error) if error.kind() != ErrorKind::ConnectionAborted => return Err(error),
                Err(_) => {}
            }
        }
    }
    Ok(())
}

/// Closes the oldest connection of the host that has most, so that no host can crowd another out.
fn evict(pending: &mut Vec<Pending>) {
    let mut hosts = HashMap::new();
    for (at, one) in pending.iter().enumerate() {
        hosts.entry(one.peer.ip()).or_insert((0, std::cmp::Reverse(at))).0 += 1;
    }
    hosts.into_values().max().map(|(_, oldest)| pending.remove(oldest.0));
}

impl Pending {
    /// `None` if the connection has failed already.
    fn new(channel: Channel, socket: Socket, peer: &SockAddr) -> Option<Self> {
        let mut peer = peer.as_socket()?;
        if socket.protocol().ok()? == Some(Protocol::SCTP) {
            sctp::prepare(&socket, channel).ok()?;
            peer = SocketAddr::new(sctp::peer_identity(&socket)?, peer.port());
        } else {
            socket.set_tcp_nodelay(true).ok()?;
        }
        Some(Self { channel, peer, socket, since: Instant::now() })
    }

    fn is_open(&self) -> bool {
        let flags = nix::libc::MSG_PEEK | nix::libc::MSG_DONTWAIT;
        match self.socket.recv_with_flags(&mut [std::mem::MaybeUninit::uninit()], flags) {
            Ok(count) => count > 0,
            Err(error) => error.kind() == ErrorKind::WouldBlock,
        }
    }
}

/// Takes out the connections that make links. Those with one source port belong together; of the
/// rest, the oldest from one address do.
fn gather(pending: &mut Vec<Pending>) -> Vec<([Socket; 3], IpAddr)> {
    let mut shares = HashMap::<_, u32>::new();
    pending.iter().for_each(|one| *shares.entry(one.peer).or_default() += 1);
    let mut groups = HashMap::<_, [Vec<Pending>; 3]>::new();
    for one in pending.drain(..).rev() {
        let port = (shares[&one.peer] > 1).then_some(one.peer.port());
        groups.entry((one.peer.ip(), port)).or_default()[one.channel as usize].push(one);
    }
    let mut links = Vec::new();
    for ((address, _), mut group) in groups {
        while group.iter().all(|channel| !channel.is_empty())
            && let [Some(high), Some(medium), Some(low)] = group.each_mut().map(Vec::pop)
        {
            links.push(([high.socket, medium.socket, low.socket], address));
        }
        pending.extend(group.into_iter().flatten());
    }
    pending.sort_by_key(|one| one.since);
    links
}
