//! A CE's connection to a holder.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use forces_image::Link;

use super::message::Message;
use super::socket::{self, Connection};
use super::sys;

/// The subcommand by which the running program must call [`run_holder`](super::run_holder).
pub const HOLDER_COMMAND: &str = "holder";

/// What a holder gives to a CE that attaches.
pub struct Offer {
    pub devices: Vec<(Option<Link>, OwnedFd)>,
    /// For how much longer the FE forwards.
    pub remaining: Duration,
}

/// The CE is attached for as long as it has this.
pub struct Client(Connection);

impl Client {
    /// Attaches to a mirror's holder in the calling thread's namespace. `None` if there is none.
    ///
    /// # Errors
    /// Of the kind `ResourceBusy`, if another CE is attached.
    pub fn attach(mirror: &str) -> io::Result<Option<(Self, Offer)>> {
        Connection::open(mirror)?.map(Self::read_offer).transpose()
    }

    /// Starts a holder in the calling thread's namespace, and attaches to it.
    pub fn start(mirror: &str) -> io::Result<Self> {
        let listener = socket::listen(mirror)?;
        let connection = Connection::open(mirror)?.ok_or(io::ErrorKind::ConnectionRefused)?;

        // This path leads to the running program even after an upgrade has replaced its file.
        let mut command = Command::new("/proc/self/exe");
        command.arg0("forces").args([HOLDER_COMMAND, mirror]).current_dir("/");
        command.stdin(OwnedFd::from(listener)).stdout(Stdio::null()).stderr(Stdio::null());
        sys::detach(&mut command);
        let mut child = command.spawn()?;
        // The command has a copy of the listener, which would hide a holder's death.
        drop(command);
        // A holder that ends before this process must not stay behind as a zombie.
        thread::Builder::new().name("forces-reap".into()).spawn(move || child.wait())?;

        Ok(Self::read_offer(connection)?.0)
    }

    fn read_offer(connection: Connection) -> io::Result<(Self, Offer)> {
        connection.check_peer(None)?;
        let mut devices = Vec::new();
        loop {
            match connection.receive()? {
                (Message::Device(link), Some(descriptor)) => devices.push((link, descriptor)),
                (Message::Offer(remaining), _) => {
                    return Ok((Self(connection), Offer { devices, remaining }));
                }
                (Message::Busy, _) => {
                    let cause = "another CE has the devices; stop it, or give this one a namespace";
                    return Err(io::Error::new(io::ErrorKind::ResourceBusy, cause));
                }
                (other, _) => return Err(io::Error::other(format!("it has sent {other:?}"))),
            }
        }
    }

    /// Replaces the holder's devices. It keeps them for `timeout` after this CE has gone.
    pub fn keep(
        &self,
        devices: &[(Option<Link>, BorrowedFd<'_>)],
        timeout: Duration,
    ) -> io::Result<()> {
        for (link, descriptor) in devices {
            self.0.send(Message::Device(*link), Some(*descriptor))?;
        }
        self.0.send(Message::Keep(timeout), None)
    }

    /// Has the holder count another process as attached, until that process ends.
    pub fn name_predecessor(&self, pidfd: BorrowedFd<'_>, user: u32) -> io::Result<()> {
        self.0.send(Message::Predecessor { user }, Some(pidfd))
    }

    /// Whether the holder has ended. It says nothing after its offer.
    pub fn has_ended(&self) -> bool {
        self.0.is_readable()
    }
}
