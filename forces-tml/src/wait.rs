//! Waiting for descriptors, and waking a thread that does.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Instant;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::{EfdFlags, EventFd};

/// A descriptor that another thread can make readable.
#[derive(Clone, Debug)]
pub struct Waker(Arc<EventFd>);

impl Waker {
    /// A waker that is not readable.
    ///
    /// # Errors
    /// The process is out of descriptors.
    pub fn new() -> io::Result<Self> {
        let event = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        Ok(Self(Arc::new(event)))
    }

    /// Makes the descriptor readable.
    pub fn wake(&self) {
        // This fails only if the descriptor is readable already.
        let _ = self.0.write(1);
    }

    /// Makes the descriptor unreadable again.
    pub fn reset(&self) {
        // This fails only if the descriptor is unreadable already.
        let _ = self.0.read();
    }
}

impl AsFd for Waker {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Waits until one of `fds` is readable, or until `deadline`, and returns which are readable. A
/// signal may end the wait early.
///
/// # Errors
/// The system cannot wait.
pub fn wait(fds: &[BorrowedFd<'_>], deadline: Option<Instant>) -> io::Result<Vec<bool>> {
    let mut fds = poll_for_input(fds);
    poll_until(&mut fds, deadline)?;
    Ok(fds.iter().map(is_readable).collect())
}

/// A request to poll each of `fds` for input.
pub(crate) fn poll_for_input<'fd>(fds: &[BorrowedFd<'fd>]) -> Vec<PollFd<'fd>> {
    fds.iter().map(|fd| PollFd::new(*fd, PollFlags::POLLIN)).collect()
}

/// Polls `fds` until one has an event, a signal arrives, or `deadline` passes.
pub(crate) fn poll_until(fds: &mut [PollFd<'_>], deadline: Option<Instant>) -> io::Result<()> {
    let timeout =
        deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()).into());
    match ppoll(fds, timeout, None) {
        Ok(_) | Err(Errno::EINTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// Whether a poll found a reason to read `fd`. Errors and hang-ups count, because a read is what
/// reports them.
pub(crate) fn is_readable(fd: &PollFd<'_>) -> bool {
    match fd.revents() {
        Some(events) => !events.difference(PollFlags::POLLOUT).is_empty(),
        // The kernel has set a flag that `nix` does not know.
        None => true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_waker_is_readable_from_a_wake_until_a_reset() {
        let idle = Waker::new().unwrap();
        let woken = Waker::new().unwrap();
        let fds = [idle.as_fd(), woken.as_fd()];

        woken.wake();
        woken.wake();
        assert_eq!(wait(&fds, None).unwrap(), [false, true]);

        woken.reset();
        assert_eq!(wait(&fds, Some(Instant::now())).unwrap(), [false, false]);
    }
}
