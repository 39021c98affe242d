//! Accepting associations.

use std::collections::VecDeque;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use forces_proto::Id;
use forces_proto::ce::{Association, Heartbeats};
use forces_tml::{Channel, Link, Listener};

use crate::{Error, Fe, Result};

/// The most links that wait for their Association Setup; beyond it, the oldest is closed.
const MAX_WAITING: usize = 64;

/// A Control Element.
pub struct Ce {
    id: Id,
    listener: Listener,
    heartbeats: Heartbeats,
    waiting: VecDeque<Link>,
}

impl Ce {
    /// A CE that takes its FEs from `listener`.
    pub fn new(id: Id, listener: Listener) -> Self {
        Self { id, listener, heartbeats: Heartbeats::default(), waiting: VecDeque::new() }
    }

    /// Sets the timers of later associations.
    #[must_use]
    pub fn with_heartbeats(self, heartbeats: Heartbeats) -> Self {
        Self { heartbeats, ..self }
    }

    /// Waits for an FE that `admit` accepts. It gets the ID that the FE claims, which may be
    /// [`Id::UNASSIGNED`], and returns the one that the FE is to have.
    ///
    /// # Errors
    /// [`Error::Timeout`] if none comes in time.
    pub fn accept(&mut self, admit: impl Fn(Id) -> Option<Id>, timeout: Duration) -> Result<Fe> {
        let deadline = Instant::now().checked_add(timeout);
        loop {
            while let Some(link) = self.listener.accept()? {
                self.waiting.push_back(link);
                self.waiting.drain(..self.waiting.len().saturating_sub(MAX_WAITING));
            }
            for _ in 0..self.waiting.len() {
                if let Some(fe) = self.waiting.pop_front().and_then(|link| self.greet(link, &admit))
                {
                    return fe;
                }
            }
            if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                return Err(Error::Timeout);
            }
            let mut fds = self.listener.fds();
            fds.extend(self.waiting.iter().map(AsFd::as_fd));
            forces_tml::wait(&fds, deadline)?;
        }
    }

    /// Answers a link's Association Setup, or puts it back if that has not come.
    fn greet(&mut self, mut link: Link, admit: impl Fn(Id) -> Option<Id>) -> Option<Result<Fe>> {
        let now = Instant::now();
        link.wait(&[Channel::High], [], Some(now)).ok()?;
        let Some(setup) = link.receive(&[Channel::High]).ok()? else {
            self.waiting.push_back(link);
            return None;
        };
        match Association::accept(self.id, &setup, admit, self.heartbeats, now) {
            Ok(association) => Some(Fe::start(link, association)),
            Err((error, response)) => {
                tracing::warn!("refused an association from {}: {}", link.peer(), error.cause);
                response.map(|response| link.send(response));
                link.close();
                None
            }
        }
    }
}
