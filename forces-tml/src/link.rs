//! The three channels to one peer.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use bytes::Bytes;
use forces_proto::Id;
use forces_proto::wire::Header;
use nix::poll::{PollFd, PollFlags};
use socket2::{Protocol, Socket};

use crate::channel::{Channel, PerChannel};
use crate::connection::Connection;
use crate::error::invalid_data;
use crate::framing::Received;
use crate::tls::{self, Session};
use crate::wait::{is_readable, poll_for_input, poll_until};

/// A channel with more unsent bytes than this is congested.
const CONGESTION_THRESHOLD: usize = 1 << 20;
/// The unsent bytes that TCP takes on the low channel. More must wait with the link's owner, who can
/// choose among packets.
const LOW_UNSENT_BYTES: u32 = 32 << 10;
/// The receive buffer of TCP on the low channel. Left to itself, it would grow to megabytes under a
/// flood, and every packet would wait behind those.
const LOW_RECEIVE_BUFFER: usize = 192 << 10;
/// How long closing waits for the last messages to leave.
const LINGER: Duration = Duration::from_millis(500);

/// A transport to one peer.
pub struct Link {
    connections: PerChannel<Connection>,
    /// The peer's address, for messages.
    peer: String,
    /// Whether to drop all that RFC 5811 forbids. See [`Channel::admits`].
    strict: bool,
    /// Whether a dropped message has been logged. Only the first one is.
    warned: bool,
    /// Whether the channels have yet to show, by TLS, that they all have one peer. No message is
    /// received until they have.
    handshaking: bool,
}

/// A connection that [`Link::wait_all`] polls.
struct Polled {
    /// The position of the connection's link among the links that are waited for.
    link: usize,
    channel: Channel,
}

impl Link {
    pub(crate) fn new(sockets: PerChannel<Socket>, peer: String, strict: bool) -> io::Result<Self> {
        if sockets.low.protocol()? == Some(Protocol::TCP) {
            sockets.low.set_tcp_notsent_lowat(LOW_UNSENT_BYTES)?;
            sockets.low.set_recv_buffer_size(LOW_RECEIVE_BUFFER)?;
        }
        let connections = PerChannel {
            high: Connection::new(sockets.high)?,
            medium: Connection::new(sockets.medium)?,
            low: Connection::new(sockets.low)?,
        };
        Ok(Self { connections, peer, strict, warned: false, handshaking: false })
    }

    /// Puts a TLS session on each channel of a new link.
    pub(crate) fn start_tls(
        &mut self,
        new_session: impl Fn() -> io::Result<Session>,
    ) -> io::Result<()> {
        for channel in Channel::ALL {
            self.connections[channel].start_tls(new_session()?);
        }
        self.handshaking = true;
        Ok(())
    }

    /// Whether the peer may act as this element: over TLS, only if its certificate names the ID.
    pub fn may_be(&self, id: Id) -> bool {
        let high = &self.connections.high;
        if !high.has_tls() {
            return true;
        }
        high.peer_certificate().is_some_and(|certificate| tls::names_id(certificate, id))
    }

    /// The peer's address, for messages.
    pub fn peer(&self) -> &str {
        &self.peer
    }

    /// Whether the peer has fallen behind on a channel. Produce no more for that channel until the
    /// congestion clears.
    pub fn is_congested(&self, channel: Channel) -> bool {
        self.connections[channel].backlog() > CONGESTION_THRESHOLD
    }

    /// Whether the socket has taken all that was queued on a channel.
    pub fn is_idle(&self, channel: Channel) -> bool {
        self.connections[channel].backlog() == 0
    }

    /// Queues a message on its channel. Returns false if the message was dropped, which every
    /// channel but [`Channel::High`] does while it is congested.
    pub fn send(&mut self, frame: Bytes) -> bool {
        let channel = match Header::peek(&frame) {
            Some(header) => Channel::of(header.kind),
            None => Channel::High,
        };
        if channel != Channel::High && self.is_congested(channel) {
            return false;
        }
        if !frame.is_empty() {
            self.connections[channel].queue(frame);
        }
        true
    }

    /// Writes what the sockets take.
    ///
    /// # Errors
    /// The link is broken.
    pub fn flush(&mut self) -> io::Result<()> {
        for channel in Channel::ALL {
            self.connections[channel].flush()?;
        }
        Ok(())
    }

    /// The next message that has arrived on the first of `channels` that has one. After `None`,
    /// call [`Self::wait`].
    ///
    /// # Errors
    /// The link is broken or closed.
    pub fn receive(&mut self, channels: &[Channel]) -> io::Result<Option<Bytes>> {
        if self.handshaking {
            self.advance_handshakes()?;
            if self.handshaking {
                return Ok(None);
            }
        }

        for &channel in channels {
            match self.connections[channel].receive() {
                Ok(None) => {}
                Ok(Some(message)) => return Ok(self.admit(channel, message)),
                Err(error) if channel == Channel::High => return Err(error),
                Err(error) => return self.receive_before_failing(channels, error),
            }
        }
        Ok(None)
    }

    /// Holds back the `error` of a lower channel if the high channel has a message. The peer's last
    /// messages, such as Teardown, may have come just before it closed.
    fn receive_before_failing(
        &mut self,
        channels: &[Channel],
        error: io::Error,
    ) -> io::Result<Option<Bytes>> {
        // The message may have arrived since the last wait.
        self.connections.high.set_readable(true);
        if !channels.contains(&Channel::High) {
            // The caller may ask for the message later.
            return Err(error);
        }
        match self.connections.high.receive() {
            Ok(Some(message)) => Ok(self.admit(Channel::High, message)),
            _ => Err(error),
        }
    }

    /// Takes the three TLS handshakes as far as they go, and clears `handshaking` if all are over.
    fn advance_handshakes(&mut self) -> io::Result<()> {
        let mut finished = true;
        for channel in Channel::ALL {
            let connection = &mut self.connections[channel];
            connection.advance_handshake()?;
            if connection.is_handshaking() {
                finished = false;
            }
        }

        if finished {
            self.check_one_certificate()?;
            self.handshaking = false;
        }
        // Messages may have come with the end of a handshake. No poll would show those.
        for channel in Channel::ALL {
            self.connections[channel].set_readable(finished);
        }
        Ok(())
    }

    /// Checks that all channels have one peer, because [`Self::may_be`] asks only the high channel.
    fn check_one_certificate(&self) -> io::Result<()> {
        let PerChannel { high, medium, low } = &self.connections;
        let certificate = high.peer_certificate();
        if medium.peer_certificate() != certificate || low.peer_certificate() != certificate {
            return Err(invalid_data("the channels have different certificates"));
        }
        Ok(())
    }

    /// Passes on a message that has a whole header and may arrive on `channel`, and drops any other.
    fn admit(&mut self, channel: Channel, message: Received) -> Option<Bytes> {
        let header = Header::peek(&message.frame)?;
        if channel.admits(&header, message.ppid, self.strict) {
            return Some(message.frame);
        }

        if !self.warned {
            self.warned = true;
            let Header { kind, priority, .. } = header;
            tracing::warn!(
                "dropping messages from {} that RFC 5811 forbids on their channel, such as {kind} at priority {priority} on port {}",
                self.peer,
                channel.port()
            );
        }
        None
    }

    /// Waits until one of `channels` or `others` has input, a backlog can move, or `deadline`
    /// passes. Returns which of `others` are readable.
    ///
    /// # Errors
    /// The system cannot wait.
    pub fn wait<const N: usize>(
        &mut self,
        channels: &[Channel],
        others: [BorrowedFd<'_>; N],
        deadline: Option<Instant>,
    ) -> io::Result<[bool; N]> {
        let readable = Self::wait_all(&mut [(self, channels)], &others, deadline)?;
        Ok(std::array::from_fn(|index| readable[index]))
    }

    /// Waits until one of `others` or one of the channels listed with a link has input, a link's
    /// backlog can move, or `deadline` passes. Returns which of `others` are readable.
    ///
    /// # Errors
    /// The system cannot wait.
    pub fn wait_all(
        links: &mut [(&mut Self, &[Channel])],
        others: &[BorrowedFd<'_>],
        mut deadline: Option<Instant>,
    ) -> io::Result<Vec<bool>> {
        // `fds` holds `others`, and then one descriptor for each entry of `polled`.
        let mut fds = poll_for_input(others);
        let mut polled = Vec::new();
        for (index, (link, channels)) in links.iter().enumerate() {
            for channel in Channel::ALL {
                let connection = &link.connections[channel];
                let events = link.poll_events(channel, channels);
                if events.is_empty() {
                    continue;
                }
                // A poll cannot see buffered input, so it must not block when there is some.
                if events.contains(PollFlags::POLLIN) && connection.has_input() {
                    deadline = Some(Instant::now());
                }
                fds.push(PollFd::new(connection.as_fd(), events));
                polled.push(Polled { link: index, channel });
            }
        }

        poll_until(&mut fds, deadline)?;

        let mut readable: Vec<_> = fds.iter().map(is_readable).collect();
        for (connection, &has_input) in polled.iter().zip(&readable[others.len()..]) {
            if has_input {
                let (link, _) = &mut links[connection.link];
                link.connections[connection.channel].set_readable(true);
            }
        }
        readable.truncate(others.len());
        Ok(readable)
    }

    /// The events to poll `channel` for, when the caller wants input from the `wanted` channels.
    fn poll_events(&self, channel: Channel, wanted: &[Channel]) -> PollFlags {
        let connection = &self.connections[channel];
        // No channel delivers messages until all three handshakes are over.
        let needs_input =
            if self.handshaking { connection.is_handshaking() } else { wanted.contains(&channel) };

        let mut events = PollFlags::empty();
        events.set(PollFlags::POLLIN, needs_input);
        events.set(PollFlags::POLLOUT, connection.has_output());
        events
    }

    /// Gives queued messages a moment to leave, then closes.
    pub fn close(mut self) {
        let deadline = Instant::now() + LINGER;
        while self.flush().is_ok() {
            let worth_waiting = !self.handshaking && self.connections.high.has_output();
            if !worth_waiting || Instant::now() >= deadline {
                break;
            }
            if self.wait(&[], [], Some(deadline)).is_err() {
                break;
            }
        }
    }
}

impl AsFd for Link {
    /// The socket of the high-priority channel.
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.connections.high.as_fd()
    }
}
