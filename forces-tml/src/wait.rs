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
        Ok(Self(Arc::new(EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?)))
    }

    /// Makes it readable.
    pub fn wake(&self) {
        // This fails only if it is readable already.
        let _ = self.0.write(1);
    }

    /// Makes it unreadable again.
    pub fn reset(&self) {
        let _ = self.0.read();
    }
}

impl AsFd for Waker {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Waits until one of `fds` is readable, or `deadline`, and returns which are. A signal may end the
/// wait early.
///
/// # Errors
/// The system cannot wait.
pub fn wait(fds: &[BorrowedFd<'_>], deadline: Option<Instant>) -> io::Result<Vec<bool>> {
    let mut fds: Vec<_> = fds.iter().map(|fd| PollFd::new(*fd, PollFlags::POLLIN)).collect();
    poll_until(&mut fds, deadline)?;
    Ok(fds.iter().map(is_readable).collect())
}

pub(crate) fn poll_until(fds: &mut [PollFd<'_>], deadline: Option<Instant>) -> io::Result<()> {
    let timeout =
        deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()).into());
    match ppoll(fds, timeout, None) {
        Ok(_) | Err(Errno::EINTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// Errors count, because a read is what reports them.
pub(crate) fn is_readable(fd: &PollFd<'_>) -> bool {
    fd.revents().is_none_or(|events| !(events - PollFlags::POLLOUT).is_empty())
}
