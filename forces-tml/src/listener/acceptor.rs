//! The three listening sockets of a CE, and the connections that they have accepted.

use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::libc::{EMFILE, MSG_DONTWAIT, MSG_PEEK};
use socket2::{Protocol, SockAddr, Socket};

use super::pending::{self, ChannelSet, Pending};
use crate::channel::Channel;
use crate::sctp;

/// The most connections that wait for the other channels of their links. Beyond that, the host that
/// has most loses its oldest.
pub const MAX_PENDING: usize = 1024;
/// How long a connection waits for the other channels of its link.
const PENDING_TIMEOUT: Duration = Duration::from_secs(10);

/// Accepts connections, and hands them out in sets of three.
pub struct Acceptor {
    /// The listening socket of each channel, in the order of [`Channel::ALL`].
    listeners: Vec<Socket>,
    /// The connections that are in no set yet, oldest first.
    pending: Vec<Pending<Socket>>,
    /// The sets that have not been handed out yet.
    complete: Vec<ChannelSet<Socket>>,
}

impl Acceptor {
    /// Listens on the socket that `bind` gives for each channel.
    pub fn listen(bind: impl Fn(Channel) -> io::Result<Socket>) -> io::Result<Self> {
        let mut listeners = Vec::new();
        for channel in Channel::ALL {
            let socket = bind(channel)?;
            socket.listen(MAX_PENDING as i32)?;
            socket.set_nonblocking(true)?;
            listeners.push(socket);
        }
        Ok(Self { listeners, pending: Vec::new(), complete: Vec::new() })
    }

    /// The listening sockets.
    pub fn fds(&self) -> Vec<BorrowedFd<'_>> {
        self.listeners.iter().map(AsFd::as_fd).collect()
    }

    /// The sockets of a link whose three channels have all arrived.
    pub fn accept(&mut self) -> io::Result<Option<ChannelSet<Socket>>> {
        if self.complete.is_empty() {
            // High comes first. Our FE connects it last, so the others are then sure to be found.
            for (channel, listener) in Channel::ALL.into_iter().zip(&self.listeners) {
                accept_waiting(listener, channel, &mut self.pending)?;
            }
            self.pending.retain(is_worth_keeping);

            self.complete = pending::take_complete_sets(&mut self.pending);
            while self.pending.len() > MAX_PENDING {
                pending::evict(&mut self.pending);
            }
        }
        Ok(self.complete.pop())
    }
}

/// Moves the connections that wait at `listener` to `pending`. The number of tries is limited, so
/// that a flood of connections cannot hold up the caller.
fn accept_waiting(
    listener: &Socket,
    channel: Channel,
    pending: &mut Vec<Pending<Socket>>,
) -> io::Result<()> {
    for _ in 0..MAX_PENDING {
        match listener.accept() {
            Ok((socket, address)) => {
                if let Some(connection) = set_up(channel, socket, &address) {
                    pending.push(connection);
                }
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => break,
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
            // The process is out of descriptors, and closing a connection frees one.
            Err(error) if error.raw_os_error() == Some(EMFILE) && !pending.is_empty() => {
                pending::evict(pending);
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Sets the options of an accepted socket. Returns `None` if the connection has failed already.
fn set_up(channel: Channel, socket: Socket, address: &SockAddr) -> Option<Pending<Socket>> {
    let mut peer = address.as_socket()?;
    if socket.protocol().ok()? == Some(Protocol::SCTP) {
        sctp::prepare(&socket, channel).ok()?;
        peer = SocketAddr::new(sctp::peer_identity(&socket)?, peer.port());
    } else {
        socket.set_tcp_nodelay(true).ok()?;
    }
    Some(Pending { channel, peer, socket, since: Instant::now() })
}

fn is_worth_keeping(connection: &Pending<Socket>) -> bool {
    connection.since.elapsed() < PENDING_TIMEOUT && is_open(&connection.socket)
}

/// Whether the socket has input, or may get some. Nothing is taken from the socket.
fn is_open(socket: &Socket) -> bool {
    let mut byte = [MaybeUninit::uninit()];
    match socket.recv_with_flags(&mut byte, MSG_PEEK | MSG_DONTWAIT) {
        Ok(count) => count > 0,
        Err(error) => error.kind() == ErrorKind::WouldBlock,
    }
}
