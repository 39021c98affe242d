//! The CE's end: gathering connections into links.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, bounded};
use socket2::Socket;

use crate::dialer::Route;
use crate::{Channel, Dialer, Link, Waker};

/// The most connections that wait for their two fellows; beyond it, the oldest is closed.
const MAX_PENDING: usize = 256;
/// How long one waits.
const PENDING_TIMEOUT: Duration = Duration::from_secs(10);

/// Accepts links from FEs.
pub struct Listener(Source);

enum Source {
    Tcp(Vec<TcpListener>, Vec<Pending>),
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
        let listen = |channel: &Channel| {
            let listener = TcpListener::bind((address, channel.port()))?;
            listener.set_nonblocking(true).map(|()| listener)
        };
        Ok(Self(Source::Tcp(
            Channel::ALL.iter().map(listen).collect::<io::Result<_>>()?,
            Vec::new(),
        )))
    }

    /// A listener that only the returned dialer can reach, over socket pairs.
    ///
    /// # Errors
    /// The process is out of descriptors.
    pub fn in_process() -> io::Result<(Self, Dialer)> {
        let ((sender, receiver), waker) = (bounded(MAX_PENDING), Waker::new()?);
        Ok((
            Self(Source::InProcess(receiver, waker.clone())),
            Dialer(Route::InProcess(sender, waker)),
        ))
    }

    /// Call [`Self::accept`], until it has no more, when any of these is readable.
    pub fn fds(&self) -> Vec<BorrowedFd<'_>> {
        match &self.0 {
            Source::Tcp(listeners, _) => listeners.iter().map(AsFd::as_fd).collect(),
            Source::InProcess(_, waker) => vec![waker.as_fd()],
        }
    }

    /// A link whose three channels have all arrived, in any order.
    ///
    /// # Errors
    /// The system cannot accept a connection.
    pub fn accept(&mut self) -> io::Result<Option<Link>> {
        let (listeners, pending) = match &mut self.0 {
            Source::Tcp(listeners, pending) => (listeners, pending),
            Source::InProcess(receiver, waker) => {
                waker.reset();
                return Ok(receiver.try_recv().ok());
            }
        };
        // High first: our FE connects it last, so its fellows are then sure to be found.
        for (channel, listener) in Channel::ALL.into_iter().zip(listeners) {
            for _ in 0..MAX_PENDING / 3 {
                match listener.accept() {
                    Ok((stream, peer)) if stream.set_nodelay(true).is_ok() => {
                        pending.push(Pending {
                            channel,
                            peer,
                            socket: stream.into(),
                            since: Instant::now(),
                        });
                    }
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error) if error.kind() != ErrorKind::ConnectionAborted => {
                        return Err(error);
                    }
                    _ => {}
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
        )
        .map(Some)
    }
}

impl Pending {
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
