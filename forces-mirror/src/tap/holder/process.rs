//! The holder itself.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use forces_image::Link;
use nix::unistd::Uid;
use socket2::Socket;

use super::message::Message;
use super::socket::{Connection, TIMEOUT};
use crate::tap::device::is_deleted;

/// How often a holder without a CE looks whether its devices have been deleted. To poll the devices
/// would wake it for every frame.
const DELETION_POLL: Duration = Duration::from_secs(1);

/// Runs a holder until it is no longer needed. Standard input must be the socket to listen on.
///
/// # Errors
/// If standard input is no such socket.
pub fn run_holder() -> io::Result<()> {
    let listener = Socket::from(io::stdin().as_fd().try_clone_to_owned()?);
    if !listener.is_listener().unwrap_or(false) {
        return Err(io::Error::other("this command is only for `forces ce` to run"));
    }
    nix::unistd::dup2_stdin(File::open("/dev/null")?)?;
    nix::sys::prctl::set_name(c"forces-holder")?;

    let mut holder = Holder::new(Instant::now());
    while !holder.is_finished(Instant::now()) {
        holder.serve(&listener)?;
    }
    Ok(())
}

struct Device {
    link: Option<Link>,
    descriptor: OwnedFd,
}

struct Holder {
    /// `None` until a CE has given the first.
    devices: Option<Vec<Device>>,
    /// The devices that the attached CE has sent since its last `Keep`.
    arriving: Vec<Device>,
    attached: Option<Connection>,
    /// The pidfd of a CE that has the devices, but knows of no holder.
    predecessor: Option<OwnedFd>,
    predecessors_user: Option<Uid>,
    countdown: Countdown,
}

/// When the FE stops forwarding.
///
/// Only a CE that sends `Keep` stops it, so a CE that dies again and again before its FE has come does
/// not keep the carriers up.
#[derive(Clone, Copy)]
enum Countdown {
    Stopped { timeout: Duration },
    Running { deadline: Instant },
}

impl Countdown {
    fn start(&mut self, now: Instant) {
        *self = Self::Running { deadline: now + self.remaining(now) };
    }

    fn remaining(self, now: Instant) -> Duration {
        match self {
            Self::Stopped { timeout } => timeout,
            Self::Running { deadline } => deadline.saturating_duration_since(now),
        }
    }
}

impl Holder {
    fn new(now: Instant) -> Self {
        Self {
            devices: None,
            arriving: Vec::new(),
            attached: None,
            predecessor: None,
            predecessors_user: None,
            // The CE that has started the holder has connected already, unless it has died.
            countdown: Countdown::Running { deadline: now + TIMEOUT },
        }
    }

    fn has_ce(&self) -> bool {
        self.attached.is_some() || self.predecessor.is_some()
    }

    fn is_finished(&self, now: Instant) -> bool {
        if self.has_ce() {
            return false;
        }
        let are_all_deleted = self.devices.as_ref().is_some_and(|devices| {
            devices.iter().all(|device| is_deleted(device.descriptor.as_fd()))
        });
        are_all_deleted || self.countdown.remaining(now).is_zero()
    }

    /// Waits for one thing to happen, and deals with it.
    fn serve(&mut self, listener: &Socket) -> io::Result<()> {
        let now = Instant::now();
        let wake = (!self.has_ce()).then(|| now + self.countdown.remaining(now).min(DELETION_POLL));
        let attached = self.attached.as_ref().map(AsFd::as_fd);
        let ce = attached.or(self.predecessor.as_ref().map(AsFd::as_fd));
        let fds: Vec<_> = [listener.as_fd()].into_iter().chain(ce).collect();

        // A CE's end is noticed before the next CE is answered.
        match forces_tml::wait(&fds, wake)?[..] {
            [_, true] => self.hear_from_ce(),
            [true, ..] => {
                // An error concerns only the one who has connected.
                let _ = self.admit(listener);
            }
            _ => {}
        }
        Ok(())
    }

    fn hear_from_ce(&mut self) {
        match &self.attached {
            Some(connection) => {
                let received = connection.receive();
                if !received.is_ok_and(|(message, descriptor)| self.take(message, descriptor)) {
                    self.attached = None;
                    self.arriving.clear();
                }
            }
            None => self.predecessor = None,
        }
        if !self.has_ce() {
            self.countdown.start(Instant::now());
        }
    }

    /// Returns whether a CE may send such a message.
    fn take(&mut self, message: Message, descriptor: Option<OwnedFd>) -> bool {
        match (message, descriptor) {
            (Message::Device(link), Some(descriptor)) => {
                self.arriving.push(Device { link, descriptor });
            }
            (Message::Keep(timeout), None) => {
                self.devices = Some(std::mem::take(&mut self.arriving));
                self.countdown = Countdown::Stopped { timeout };
            }
            (Message::Predecessor { user }, Some(pidfd)) => {
                self.predecessor = Some(pidfd);
                self.predecessors_user = Some(Uid::from_raw(user));
            }
            _ => return false,
        }
        true
    }

    fn admit(&mut self, listener: &Socket) -> io::Result<()> {
        let connection = Connection::new(listener.accept()?.0)?;
        connection.check_peer(self.predecessors_user)?;
        if self.has_ce() {
            return connection.send(Message::Busy, None);
        }
        for device in self.devices.iter().flatten() {
            connection.send(Message::Device(device.link), Some(device.descriptor.as_fd()))?;
        }
        connection.send(Message::Offer(self.countdown.remaining(Instant::now())), None)?;
        self.attached = Some(connection);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_countdown_that_runs_is_not_started_again() {
        let start = Instant::now();
        let second = Duration::from_secs(1);
        let mut countdown = Countdown::Stopped { timeout: 10 * second };
        assert_eq!(countdown.remaining(start + 99 * second), 10 * second);

        countdown.start(start);
        countdown.start(start + 4 * second);
        assert_eq!(countdown.remaining(start + 7 * second), 3 * second);
        assert!(countdown.remaining(start + 11 * second).is_zero());
    }
}
