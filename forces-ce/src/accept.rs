//! Accepting associations.

use std::cmp::Reverse;
use std::collections::{HashMap, VecDeque};
use std::io;
use std::time::{Duration, Instant};

use bytes::Bytes;
use forces_proto::Id;
use forces_proto::ce::{Association, Heartbeats};
use forces_tml::{Channel, Link, Listener};

use crate::{Error, Fe, Result};

/// The most links that wait for their Association Setup; beyond it, the host that has most loses
/// its oldest.
const MAX_WAITING: usize = 256;
/// How long a link has for its Association Setup.
const SETUP_TIMEOUT: Duration = Duration::from_secs(10);
/// The least time between two warnings about refused links.
const WARNING_INTERVAL: Duration = Duration::from_secs(1);

/// A Control Element.
pub struct Ce {
    id: Id,
    listener: Listener,
    heartbeats: Heartbeats,
    timeout: Duration,
    /// The links that have not sent their Association Setup yet, oldest first.
    waiting: VecDeque<WaitingLink>,
    last_warning: Option<Instant>,
}

struct WaitingLink {
    link: Link,
    deadline: Instant,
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
            last_warning: None,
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
            // This comes before more links are taken in, so that a flood cannot push out one that has
            // spoken.
            for _ in 0..self.waiting.len() {
                if let Some(waiting) = self.waiting.pop_front()
                    && let Some(fe) = self.answer_setup(waiting, &admit)?
                {
                    return Ok(fe);
                }
            }
            while self.waiting.len() > MAX_WAITING {
                self.evict();
            }
            if self.take_new_links()? > 0 {
                continue;
            }
            if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                return Err(Error::Timeout);
            }
            self.wait(deadline)?;
        }
    }

    /// Returns how many links have come.
    fn take_new_links(&mut self) -> Result<usize> {
        let mut count = 0;
        while count < MAX_WAITING
            && let Some(link) = self.listener.accept()?
        {
            self.waiting.push_back(WaitingLink { link, deadline: Instant::now() + SETUP_TIMEOUT });
            count += 1;
        }
        Ok(count)
    }

    /// Waits for a new link, for a message on a waiting one, or for the first deadline.
    fn wait(&mut self, deadline: Option<Instant>) -> Result {
        let deadline = self.waiting.iter().map(|waiting| waiting.deadline).chain(deadline).min();
        let mut links = Vec::new();
        for waiting in &mut self.waiting {
            links.push((&mut waiting.link, &[Channel::High][..]));
        }
        Link::wait_all(&mut links, &self.listener.fds(), deadline)?;
        Ok(())
    }

    /// Drops the oldest link of the host that has most.
    fn evict(&mut self) {
        struct Host {
            links: usize,
            oldest: usize,
        }
        let mut hosts = HashMap::new();
        for (position, waiting) in self.waiting.iter().enumerate() {
            let host =
                hosts.entry(waiting.link.peer()).or_insert(Host { links: 0, oldest: position });
            host.links += 1;
        }
        let busiest = hosts.into_values().max_by_key(|host| (host.links, Reverse(host.oldest)));
        if let Some(host) = busiest {
            self.waiting.remove(host.oldest);
        }
    }

    fn warn_of_refusal(&mut self, link: &Link, cause: impl std::fmt::Display) {
        if self.last_warning.is_none_or(|last| last.elapsed() > WARNING_INTERVAL) {
            self.last_warning = Some(Instant::now());
            tracing::warn!("refused an association from {}: {cause}", link.peer());
        }
    }

    /// Answers a link's Association Setup, or puts the link back if that has not come.
    fn answer_setup(
        &mut self,
        WaitingLink { mut link, deadline }: WaitingLink,
        admit: impl Fn(Id) -> Option<Id>,
    ) -> Result<Option<Fe>> {
        let now = Instant::now();
        let setup = match receive_setup(&mut link, now) {
            Ok(Some(setup)) => setup,
            Ok(None) => {
                if now < deadline {
                    self.waiting.push_back(WaitingLink { link, deadline });
                }
                return Ok(None);
            }
            Err(error) => {
                self.warn_of_refusal(&link, error);
                return Ok(None);
            }
        };

        let mut has_wrong_certificate = false;
        let admit_if_certified = |claimed| {
            let id = admit(claimed)?;
            has_wrong_certificate = !link.may_be(id);
            (!has_wrong_certificate).then_some(id)
        };
        match Association::accept(self.id, &setup, admit_if_certified, self.heartbeats, now) {
            Ok(association) => Fe::start(link, association, self.timeout).map(Some),
            Err((error, response)) => {
                let mut cause = error.cause;
                if has_wrong_certificate {
                    cause += ", since its certificate is for another ID";
                }
                self.warn_of_refusal(&link, cause);
                if let Some(response) = response {
                    link.send(response);
                }
                link.close();
                Ok(None)
            }
        }
    }
}

/// A link's first message, if it has come. This does not block.
fn receive_setup(link: &mut Link, now: Instant) -> io::Result<Option<Bytes>> {
    link.wait(&[Channel::High], [], Some(now))?;
    // A TLS handshake may have something to send.
    link.flush()?;
    link.receive(&[Channel::High])
}
