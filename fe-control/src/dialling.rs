//! Opens links on other threads, so that a CE which is away holds nothing up.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use crossbeam_channel::{Receiver, Sender, unbounded};
use forces_tml::{Dialer, Link, Waker};

/// A CE's place in the options, and the outcome.
type Dialled = (usize, io::Result<Link>);

pub struct Dialling {
    ends: (Sender<Dialled>, Receiver<Dialled>),
    waker: Waker,
}

impl Dialling {
    pub fn new() -> io::Result<Self> {
        Ok(Self { ends: unbounded(), waker: Waker::new()? })
    }

    pub fn start(&self, ce: usize, dialer: Dialer) {
        let (sender, waker) = (self.ends.0.clone(), self.waker.clone());
        let report = move |outcome| {
            let _ = sender.send((ce, outcome));
            waker.wake();
        };
        let theirs = report.clone();
        let thread = std::thread::Builder::new().name("forces-dial".into());
        if let Err(error) = thread.spawn(move || theirs(dialer.dial())) {
            report(Err(error));
        }
    }

    /// Readable when [`Self::finished`] has something.
    pub fn ready(&self) -> BorrowedFd<'_> {
        self.waker.as_fd()
    }

    pub fn finished(&self) -> Vec<Dialled> {
        self.waker.reset();
        self.ends.1.try_iter().collect()
    }
}
