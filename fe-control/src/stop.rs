//! The signal that ends the event loop.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use forces_tml::Waker;

/// Ends [`Fe::run`](crate::Fe::run) from another thread.
#[derive(Clone, Debug)]
pub struct Stop(Waker);

impl Stop {
    /// A signal that has not been given.
    ///
    /// # Errors
    /// The process is out of descriptors.
    pub fn new() -> io::Result<Self> {
        Waker::new().map(Self)
    }

    /// Gives the signal.
    pub fn stop(&self) {
        self.0.wake();
    }

    /// Waits up to `timeout` for the signal, and returns whether it has been given.
    pub fn wait(&self, timeout: Duration) -> bool {
        let deadline = Instant::now().checked_add(timeout);
        forces_tml::wait(&[self.fd()], deadline).is_ok_and(|ready| ready[0])
    }

    /// A descriptor that stays readable once the signal has been given.
    pub(crate) fn fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_signal_reaches_every_clone_and_stays_given() {
        let stop = Stop::new().unwrap();
        let clone = stop.clone();
        assert!(!clone.wait(Duration::ZERO));

        stop.stop();
        assert!(clone.wait(Duration::ZERO));
        assert!(stop.wait(Duration::ZERO));
    }
}
