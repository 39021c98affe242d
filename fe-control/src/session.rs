//! The link to one CE, and the responses that are on their way over it.

use bytes::Bytes;
use forces_proto::Error;
use forces_proto::fe::{Components, Query};
use forces_tml::{Channel, Link};

use crate::state::State;

/// Refusals in one association that are logged as warnings; the rest are for debugging.
const WARNINGS: u32 = 10;

pub struct Session {
    pub link: Link,
    /// The query whose response has begun. Configs are served between its parts.
    query: Option<Query<State>>,
    /// The query whose response has not. Later requests wait, so that responses begin in order.
    pub next_query: Option<Query<State>>,
    /// Packets for the next message.
    pub packets: forces_proto::wire::Redirects,
    refusals: u32,
}

impl Session {
    pub fn new(link: Link) -> Self {
        Self { link, query: None, next_query: None, packets: Default::default(), refusals: 0 }
    }

    /// Requests wait in the socket while their responses could only pile up.
    pub fn channels(&self) -> &'static [Channel] {
        let busy = self.next_query.is_some() || self.link.is_congested(Channel::High);
        &Channel::ALL[usize::from(busy)..]
    }

    /// Whether [`Self::next_part`] may have something.
    pub fn has_more(&self) -> bool {
        (self.query.is_some() || self.next_query.is_some())
            && !self.link.is_congested(Channel::High)
    }

    pub fn next_part(&mut self, components: &Components<State>) -> Option<Bytes> {
        if !self.has_more() {
            return None;
        }
        self.query.as_mut().and_then(|query| query.poll_transmit(components)).or_else(|| {
            self.query = self.next_query.take();
            self.query.as_mut()?.poll_transmit(components)
        })
    }

    pub fn complain(&mut self, what: &str, error: &Error) {
        self.refusals = self.refusals.saturating_add(1);
        if self.refusals <= WARNINGS {
            tracing::warn!(peer = self.link.peer(), "dropped {what}: {error}")
        } else {
            tracing::debug!(peer = self.link.peer(), "dropped {what}: {error}")
        }
    }
}
