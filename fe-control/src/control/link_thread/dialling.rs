//! Opens links on other threads, so that a CE which is away holds nothing up.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use forces_tml::{Dialer, Link};

use crate::control::mailbox::{Inbox, Outbox, mailbox};
use crate::options::CeIndex;

/// An attempt to connect that has ended.
pub struct Dialled {
    pub ce: CeIndex,
    pub outcome: io::Result<Link>,
}

/// The attempts to connect that are under way. Each attempt yields exactly one [`Dialled`].
pub struct Dialling {
    outbox: Outbox<Dialled>,
    finished: Inbox<Dialled>,
}

impl Dialling {
    pub fn new() -> io::Result<Self> {
        let (outbox, finished) = mailbox()?;
        Ok(Self { outbox, finished })
    }

    /// Starts to connect to a CE, on a new thread.
    pub fn start(&self, ce: CeIndex, dialer: Dialer) {
        let outbox = self.outbox.clone();
        let spawned = std::thread::Builder::new()
            .name("forces-dial".into())
            .spawn(move || outbox.send(Dialled { ce, outcome: dialer.dial() }));
        if let Err(error) = spawned {
            self.outbox.send(Dialled { ce, outcome: Err(error) });
        }
    }

    /// A descriptor that is readable when [`Self::take_finished`] may have something.
    pub fn finished_fd(&self) -> BorrowedFd<'_> {
        self.finished.as_fd()
    }

    pub fn take_finished(&self) -> Vec<Dialled> {
        self.finished.take().unwrap_or_default()
    }
}
