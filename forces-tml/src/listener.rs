//! The CE's end: gathering connections into links.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, bounded};
use socket2::{Protocol, SockAddr, Socket};

use crate::{Channel, Dialer, Link, Waker, sctp};

/// The most connections that wait for their two fellows; beyond it, the oldest is closed.
const MAX_PENDING: usize = 256;
/// How long one waits.
const PENDING_TIMEOUT: Duration = Duration::from_secs(10);

/// Accepts links from FEs.
pub struct Listener {
    source: Source,
    strict: bool,
}

enum Source {
    Sockets(Vec<Socket>, Vec<Pending>),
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
        Self::listen(|channel| TcpListener::bind((address, channel.port())).map(Socket::from))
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
        Ok(Self { source: Source::Sockets(sockets, Vec::new()), strict: false })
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
        Ok((Self { source, strict: false }, Dialer::in_process(sender, waker)))
    }

    /// Call [`Self::accept`], until it has no more, when any of these is readable.
    pub fn fds(&self) -> Vec<BorrowedFd<'_>> {
        match &self.source {
            Source::Sockets(listeners, _) => listeners.iter().map(AsFd::as_fd).collect(),
            Source::InProcess(_, waker) => vec![waker.as_fd()],
        }
    }

    /// A link whose three channels have all arrived, in any order.
    ///
    /// # Errors
    /// The system cannot accept a connection.
    pub fn accept(&mut self) -> io::Result<Option<Link>> {
        let (listeners, pending) = match &mut self.source {
            Source::Sockets(listeners, pending) => (listeners, pending),
            Source::InProcess(receiver, waker) => {
                waker.reset();
                return Ok(receiver.try_recv().ok());
            }
        };
        // High first: our FE connects it last, so its fellows are then sure to be found.
        for (channel, listener) in Channel::ALL.into_iter().zip(listeners) {
            for _ in 0..MAX_PENDING / 3 {
                match listener.accept() {
                    Ok((socket, peer)) => pending.extend(Pending::new(channel, socket, &peer)),
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error) if error.kind() != ErrorKind::ConnectionAborted => {
                        return Err(error);
                    }
                    Err(_) => {}
                }
            }
        }
        pending.retain(|one| one.since.elapsed() < PENDING_TIMEOUT && one.is_open());
        pending.drain(..pending.len().saturating_sub(MAX_PENDING));
        let Some(peers) = group(pending) else { return Ok(None) };
        let mut take = |channel: Channel| {
            let at = pending
                .iter()
                .position(|one| one.channel == channel && one.peer == peers[channel as usize]);
            at.map(|at| pending.remove(at).socket).ok_or(ErrorKind::NotFound)
        };
        Link::new(
            [take(Channel::High)?, take(Channel::Medium)?, take(Channel::Low)?],
            peers[0].ip().to_string(),
            self.strict,
        )
        .map(Some)
    }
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

/// The peers of three connections that make a link. Those with one source port belong together;
/// of the rest, the oldest from one address do.
fn group(pending: &[Pending]) -> Option<[SocketAddr; 3]> {
    let shares_port = |one: &Pending| pending.iter().filter(|other| other.peer == one.peer).count();
    if let Some(one) = pending.iter().find(|one| shares_port(one) == 3) {
        return Some([one.peer; 3]);
    }
    let loose: Vec<_> = pending.iter().filter(|one| shares_port(one) == 1).collect();
    let oldest = |channel, address| {
        loose
            .iter()
            .find(|one| one.channel == channel && one.peer.ip() == address)
            .map(|one| one.peer)
    };
    loose.iter().find_map(|one| {
        let address = one.peer.ip();
        Some([
            oldest(Channel::High, address)?,
            oldest(Channel::Medium, address)?,
            oldest(Channel::Low, address)?,
        ])
    })
}
