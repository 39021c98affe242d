//! Opens links on other threads, so that a CE which is away holds nothing up.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use crossbeam_channel::{Receiver, Sender, unbounded};
use forces_tml::{Dialer, Link, Waker};

use crate::options::CeIndex;

/// An attempt to connect that has ended.
pub struct Dialled {
    pub ce: CeIndex,
    pub outcome: io::Result<Link>,
}

/// The attempts to connect that are under way. Each attempt yields exactly one [`Dialled`].
pub struct Dialling {
    reporter: Reporter,
    finished: Receiver<Dialled>,
}

impl Dialling {
    pub fn new() -> io::Result<Self> {
        let (sender, finished) = unbounded();
        let reporter = Reporter { sender, waker: Waker::new()? };
        Ok(Self { reporter, finished })
    }

    /// Starts to connect to a CE, on a new thread.
    pub fn start(&self, ce: CeIndex, dialer: Dialer) {
        let reporter = self.reporter.clone();
        let spawned = std::thread::Builder::new()
            .name("forces-dial".into())
            .spawn(move || reporter.report(ce, dialer.dial()));
        if let Err(error) = spawned {
            self.reporter.report(ce, Err(error));
        }
    }

    /// A descriptor that is readable when [`Self::take_finished`] has something.
    pub fn finished_fd(&self) -> BorrowedFd<'_> {
        self.reporter.waker.as_fd()
    }

    pub fn take_finished(&self) -> Vec<Dialled> {
        // The reset comes first, so that an attempt which ends meanwhile wakes the loop again.
        self.reporter.waker.reset();
        self.finished.try_iter().collect()
    }
}

/// Hands an attempt's outcome to the control thread.
#[derive(Clone)]
struct Reporter {
    sender: Sender<Dialled>,
    waker: Waker,
}

impl Reporter {
    fn report(&self, ce: CeIndex, outcome: io::Result<Link>) {
        // Sending fails only if the FE has stopped.
        let _ = self.sender.send(Dialled { ce, outcome });
        self.waker.wake();
    }
}
