//! Accepting associations.

use std::collections::VecDeque;

use std::time::{Duration, Instant};

use forces_proto::Id;
use forces_proto::ce::{Association, Heartbeats};
use forces_tml::{Channel, Link, Listener};

use crate::{Error, Fe, Result};

/// The most links that wait for their Association Setup; beyond it, the host that has most loses
/// its oldest.
const MAX_WAITING: usize = 256;
/// How long one waits.
const SETUP_TIMEOUT: Duration = Duration::from_secs(10);
/// The least time between two warnings about refused links.
const WARNING_INTERVAL: Duration = Duration::from_secs(1);

/// A Control Element.
pub struct Ce {
    id: Id,
    listener: Listener,
    heartbeats: Heartbeats,
    timeout: Duration,
    waiting: VecDeque<(Link, Instant)>,
    warned: Option<Instant>,
}

impl Ce {
    /// A CE that takes its FEs from `listener`.
    pub fn new(id: Id, listener: Listener) -> Self {
        Self {
            id,
            listener,
            heartbeats: Heartbeats::default(),
            timeout: Duration::from_secs(30),
            waiting: VecDeque::new(),
            warned: None,
        }
    }

    /// Sets how long the FEs of later associations have for each response. The default is 30 s.
    #[must_use]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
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
            // Before more are taken in, so that a flood cannot push out one that has spoken.
            for _ in 0..self.waiting.len() {
                if let Some(fe) = self.waiting.pop_front().and_then(|link| self.greet(link, &admit))
                {
                    return fe;
                }
            }
            while self.waiting.len() > MAX_WAITING {
                self.evict();
            }
            let before = self.waiting.len();
            while self.waiting.len() < before + MAX_WAITING
                && let Some(link) = self.listener.accept()?
            {
                self.waiting.push_back((link, Instant::now()));
            }
            if self.waiting.len() > before {
                continue;
            }
            if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                return Err(Error::Timeout);
            }
            let expiry =
                self.waiting.iter().map(|(_, since)| *since + SETUP_TIMEOUT).chain(deadline).min();
            let mut links: Vec<_> =
                self.waiting.iter_mut().map(|(link, _)| (link, &[Channel::High][..])).collect();
            Link::wait_all(&mut links, &self.listener.fds(), expiry)?;
        }
    }

    fn evict(&mut self) {
        let mut hosts = std::collections::HashMap::new();
        for (at, (link, _)) in self.waiting.iter().enumerate() {
            hosts.entry(link.peer()).or_insert((0, std::cmp::Reverse(at))).0 += 1;
        }
        let most = hosts.into_values().max();
        most.map(|(_, oldest)| self.waiting.remove(oldest.0));
    }

    fn refuse(&mut self, link: &Link, cause: impl std::fmt::Display) {
        if self.warned.is_none_or(|last| last.elapsed() > WARNING_INTERVAL) {
            self.warned = Some(Instant::now());
            tracing::warn!("refused an association from {}: {cause}", link.peer());
        }
    }

    /// Answers a link's Association Setup, or puts it back if that has not come.
    fn greet(
        &mut self,
        (mut link, since): (Link, Instant),
        admit: impl Fn(Id) -> Option<Id>,
    ) -> Option<Result<Fe>> {
        let now = Instant::now();
        let received = link
            .wait(&[Channel::High], [], Some(now))
            .and_then(|[]| link.flush())
            .and_then(|()| link.receive(&[Channel::High]));
        let Some(setup) = received.map_err(|error| self.refuse(&link, error)).ok()? else {
            self.waiting.extend((now < since + SETUP_TIMEOUT).then_some((link, since)));
            return None;
        };
        let mut impostor = false;
        let admit = |id| admit(id).inspect(|id| impostor = !link.may_be(*id)).filter(|_| !impostor);
        match Association::accept(self.id, &setup, admit, self.heartbeats, now) {
            Ok(association) => Some(Fe::start(link, association, self.timeout)),
            Err((error, response)) => {
                self.refuse(
                    &link,
                    error.cause
                        + if impostor { ", since its certificate is for another ID" } else { "" },
                );
                response.map(|response| link.send(response));
                link.close();
                None
            }
        }
    }
}
