//! The three channels to one peer.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use bytes::Bytes;
use forces_proto::Id;
use forces_proto::wire::{Header, MessageType};
use nix::poll::{PollFd, PollFlags};
use socket2::Socket;

use crate::connection::Connection;
use crate::framing::Received;
use crate::tls::{self, Session};
use crate::{Channel, wait};

/// Unsent bytes on a channel beyond which it is congested.
const BACKLOG: usize = 1 << 20;
/// How long closing waits for the last messages to leave.
const LINGER: Duration = Duration::from_millis(500);

/// A transport to one peer.
pub struct Link {
    connections: [Connection; 3],
    peer: String,
    strict: bool,
    warned: bool,
    /// Whether the channels have yet to show that they all have one peer.
    handshaking: bool,
}

impl Link {
    /// `sockets` are in the order of [`Channel::ALL`].
    pub(crate) fn new(
        [high, medium, low]: [Socket; 3],
        peer: String,
        strict: bool,
    ) -> io::Result<Self> {
        Ok(Self {
            connections: [Connection::new(high)?, Connection::new(medium)?, Connection::new(low)?],
            peer,
            strict,
            warned: false,
            handshaking: false,
        })
    }

    /// The same link, with a TLS session on each channel.
    pub(crate) fn secured(mut self, session: impl Fn() -> io::Result<Session>) -> io::Result<Self> {
        for connection in &mut self.connections {
            connection.tls = Some(session()?);
        }
        Ok(Self { handshaking: true, ..self })
    }

    /// Whether the peer may act as this element: over TLS, only if its certificate names the ID.
    pub fn may_be(&self, id: Id) -> bool {
        let session = self.connections[0].tls.as_ref();
        session.is_none_or(|session| session.peer().is_some_and(|peer| tls::is_for(peer, id)))
    }

    fn shake_hands(&mut self) -> io::Result<()> {
        let mut done = true;
        for connection in &mut self.connections {
            done &= connection.shake_hands()?;
        }
        let [high, medium, low] =
            self.connections.each_ref().map(|one| one.tls.as_ref().and_then(Session::peer));
        if done && (high != medium || high != low) {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "the channels have different certificates",
            ));
        }
        self.handshaking = !done;
        self.connections.iter_mut().for_each(|connection| connection.readable = done);
        Ok(())
    }

    /// The peer's address, for messages.
    pub fn peer(&self) -> &str {
        &self.peer
    }

    /// Whether the peer has fallen behind on a channel. Produce no more for it until it clears.
    pub fn is_congested(&self, channel: Channel) -> bool {
        self.connections[channel as usize].backlog > BACKLOG
    }

    /// Whether the socket has taken all that was queued on a channel.
    pub fn is_idle(&self, channel: Channel) -> bool {
        self.connections[channel as usize].backlog == 0
    }

    /// Queues a message on its channel. Returns false if it was dropped, as all but
    /// [`Channel::High`] do when they are congested.
    pub fn send(&mut self, frame: Bytes) -> bool {
        let channel =
            Channel::of(Header::peek(&frame).map_or(MessageType(0), |header| header.kind));
        let accepted = channel == Channel::High || !self.is_congested(channel);
        if accepted && !frame.is_empty() {
            self.connections[channel as usize].queue(frame);
        }
        accepted
    }

    /// Writes what the sockets take.
    ///
    /// # Errors
    /// The link is broken.
    pub fn flush(&mut self) -> io::Result<()> {
        self.connections.iter_mut().try_for_each(Connection::flush)
    }

    /// The next message that has arrived on the first of `channels` that has one. After `None`,
    /// call [`Self::wait`].
    ///
    /// # Errors
    /// The link is broken or closed.
    pub fn receive(&mut self, channels: &[Channel]) -> io::Result<Option<Bytes>> {
        if self.handshaking {
            self.shake_hands()?;
        }
        let channels = if self.handshaking { &[] } else { channels };
        for channel in channels {
            match self.connections[*channel as usize].receive() {
                Ok(None) => {}
                Ok(Some(frame)) => return Ok(self.admit(*channel, frame)),
                Err(error) if *channel != Channel::High => {
                    // The peer's last words, such as Teardown, may have come just before it closed.
                    let high = &mut self.connections[Channel::High as usize];
                    high.readable = true;
                    let last =
                        high.receive().ok().flatten().filter(|_| channels.contains(&Channel::High));
                    return Ok(self.admit(Channel::High, last.ok_or(error)?));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    fn admit(&mut self, channel: Channel, (frame, ppid): Received) -> Option<Bytes> {
        let header = Header::peek(&frame)?;
        let admitted = channel.admits(&header, ppid, self.strict);
        if !admitted && !std::mem::replace(&mut self.warned, true) {
            let Header { kind, priority, .. } = header;
            tracing::warn!(
                "dropping messages from {} that RFC 5811 forbids on their channel, such as {kind} at priority {priority} on port {}",
                self.peer,
                channel.port()
            );
        }
        admitted.then_some(frame)
    }

    /// Waits until one of `channels` or `others` has input, a backlog can move, or `deadline`.
    /// Returns which of `others` are readable.
    ///
    /// # Errors
    /// The system cannot wait.
    pub fn wait<const N: usize>(
        &mut self,
        channels: &[Channel],
        others: [BorrowedFd<'_>; N],
        deadline: Option<Instant>,
    ) -> io::Result<[bool; N]> {
        let ready = Self::wait_all(&mut [(self, channels)], &others, deadline)?;
        Ok(std::array::from_fn(|index| ready[index]))
    }

    /// [`Self::wait`] for any number of links.
    ///
    /// # Errors
    /// The system cannot wait.
    pub fn wait_all(
        links: &mut [(&mut Self, &[Channel])],
        others: &[BorrowedFd<'_>],
        mut deadline: Option<Instant>,
    ) -> io::Result<Vec<bool>> {
        let mut fds: Vec<_> = others.iter().map(|fd| PollFd::new(*fd, PollFlags::POLLIN)).collect();
        let mut watched = Vec::new();
        for (index, (link, channels)) in links.iter().enumerate() {
            for (channel, connection) in Channel::ALL.iter().zip(&link.connections) {
                let reads = match &connection.tls {
                    Some(tls) if link.handshaking => tls.peer().is_none(),
                    _ => channels.contains(channel),
                };
                if reads && connection.has_input() {
                    deadline = Some(Instant::now());
                }
                let mut flags = PollFlags::empty();
                flags.set(PollFlags::POLLIN, reads);
                flags.set(PollFlags::POLLOUT, connection.has_output());
                if !flags.is_empty() {
                    fds.push(PollFd::new(connection.socket.as_fd(), flags));
                    watched.push((index, *channel as usize));
                }
            }
        }
        wait::poll_until(&mut fds, deadline)?;
        let mut ready: Vec<_> = fds.iter().map(wait::is_readable).collect();
        for ((link, channel), ready) in watched.into_iter().zip(ready.drain(others.len()..)) {
            links[link].0.connections[channel].readable |= ready;
        }
        Ok(ready)
    }

    /// Gives queued messages a moment to leave, then closes.
    pub fn close(mut self) {
        let deadline = Instant::now() + LINGER;
        while self.flush().is_ok()
            && !self.handshaking
            && self.connections[Channel::High as usize].has_output()
            && Instant::now() < deadline
        {
            if self.wait(&[], [], Some(deadline)).is_err() {
                break;
            }
        }
    }
}

impl AsFd for Link {
    /// The high-priority channel.
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.connections[Channel::High as usize].socket.as_fd()
    }
}
