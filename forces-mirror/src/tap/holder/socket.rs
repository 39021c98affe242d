//! The socket between a CE and a holder.

use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::sys::socket::{ControlMessage, MsgFlags, UnixAddr, getsockopt, sendmsg, sockopt};
use nix::unistd::{Uid, geteuid};
use socket2::{Domain, SockAddr, Socket, Type};

use super::message::{LENGTH, Message};
use super::sys;

/// How long either side waits for the other.
pub const TIMEOUT: Duration = Duration::from_secs(5);
const LISTEN_BACKLOG: i32 = 16;

/// The abstract name of a mirror's holder, as `ss -x` shows it.
pub fn socket_name(mirror: &str) -> String {
    format!("@forces/holder/{mirror}")
}

fn address(mirror: &str) -> io::Result<SockAddr> {
    SockAddr::unix(socket_name(mirror).replacen('@', "\0", 1))
}

/// The socket on which a new holder is to listen, in the calling thread's namespace.
pub fn listen(mirror: &str) -> io::Result<Socket> {
    let listener = Socket::new(Domain::UNIX, Type::SEQPACKET, None)?;
    listener.bind(&address(mirror)?)?;
    listener.listen(LISTEN_BACKLOG)?;
    Ok(listener)
}

pub struct Connection(Socket);

impl Connection {
    /// Connects to a mirror's holder in the calling thread's namespace. `None` if there is none.
    pub fn open(mirror: &str) -> io::Result<Option<Self>> {
        let socket = Socket::new(Domain::UNIX, Type::SEQPACKET, None)?;
        // A listener that accepts nobody must not hold the mirror up.
        socket.set_nonblocking(true)?;
        match socket.connect(&address(mirror)?) {
            Ok(()) => Self::new(socket).map(Some),
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub fn new(socket: Socket) -> io::Result<Self> {
        socket.set_nonblocking(false)?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        socket.set_write_timeout(Some(TIMEOUT))?;
        Ok(Self(socket))
    }

    /// Fails unless the other side is root, this process's own user, or `other_user`. Anyone in the
    /// namespace can use an abstract name.
    pub fn check_peer(&self, other_user: Option<Uid>) -> io::Result<()> {
        let peer = getsockopt(&self.0, sockopt::PeerCredentials)?;
        let user = Uid::from_raw(peer.uid());
        if user.is_root() || user == geteuid() || Some(user) == other_user {
            return Ok(());
        }
        let cause = format!("it belongs to process {} of user {user}", peer.pid());
        Err(io::Error::new(io::ErrorKind::PermissionDenied, cause))
    }

    pub fn send(&self, message: Message, descriptor: Option<BorrowedFd<'_>>) -> io::Result<()> {
        let fds = descriptor.map(|descriptor| [descriptor.as_raw_fd()]);
        let rights = fds.as_ref().map(|fds| ControlMessage::ScmRights(fds));
        sendmsg::<UnixAddr>(
            self.0.as_raw_fd(),
            &[IoSlice::new(&message.encode())],
            rights.as_slice(),
            MsgFlags::MSG_NOSIGNAL,
            None,
        )?;
        Ok(())
    }

    pub fn receive(&self) -> io::Result<(Message, Option<OwnedFd>)> {
        // One more byte shows a message that is too long.
        let mut buffer = [0; LENGTH + 1];
        let (length, descriptor) = loop {
            match sys::receive(self.as_fd(), &mut buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    return Err(io::Error::new(io::ErrorKind::TimedOut, "it does not answer"));
                }
                other => break other?,
            }
        };
        if length == 0 {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it has hung up"));
        }
        Ok((Message::decode(&buffer[..length])?, descriptor))
    }

    /// Whether a message waits, or the other side has gone.
    pub fn is_readable(&self) -> bool {
        forces_tml::wait(&[self.as_fd()], Some(Instant::now())).is_ok_and(|ready| ready[0])
    }
}

impl AsFd for Connection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
