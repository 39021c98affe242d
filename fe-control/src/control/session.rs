//! The link to one CE, and the responses that are on their way over it.

use bytes::Bytes;
use forces_proto::Error;
use forces_proto::fe::{Components, Query};
use forces_proto::wire::Redirects;
use forces_tml::{Channel, Link};

use crate::state::State;

/// Drops in one session that are logged as warnings; the rest are logged for debugging.
const MAX_WARNINGS: u32 = 10;

/// What the FE keeps for a CE while there is a link to that CE.
pub struct Session {
    pub link: Link,
    /// The query whose response has begun. Configs are served between the response's parts.
    current_query: Option<Query<State>>,
    /// The query whose response has not begun. While there is one, no request is read, so that
    /// responses begin in order.
    waiting_query: Option<Query<State>>,
    /// Packets for the next Packet Redirect message.
    pub packets: Redirects,
    /// How often [`Self::log_dropped`] has been called.
    drops_logged: u32,
}

impl Session {
    pub fn new(link: Link) -> Self {
        Self {
            link,
            current_query: None,
            waiting_query: None,
            packets: Redirects::default(),
            drops_logged: 0,
        }
    }

    /// The channels that the FE should read now. Requests come by [`Channel::High`], and wait in
    /// the socket while their responses could only pile up.
    pub fn channels_to_read(&self) -> &'static [Channel] {
        if self.waiting_query.is_some() || self.link.is_congested(Channel::High) {
            &[Channel::Medium, Channel::Low]
        } else {
            &Channel::ALL
        }
    }

    /// Queues a query, to be answered after the current query.
    pub fn queue_query(&mut self, query: Query<State>) {
        self.waiting_query = Some(query);
    }

    /// Whether [`Self::next_response_part`] may have something.
    pub fn can_send_response_part(&self) -> bool {
        let has_query = self.current_query.is_some() || self.waiting_query.is_some();
        has_query && !self.link.is_congested(Channel::High)
    }

    /// The next message of a query's response, unless the CE is behind with reading.
    pub fn next_response_part(&mut self, components: &Components<State>) -> Option<Bytes> {
        if !self.can_send_response_part() {
            return None;
        }

        if let Some(query) = &mut self.current_query
            && let Some(part) = query.poll_transmit(components)
        {
            return Some(part);
        }

        self.current_query = self.waiting_query.take();
        self.current_query.as_mut()?.poll_transmit(components)
    }

    /// Logs that something from or for this CE was dropped. `what` is like "a message".
    pub fn log_dropped(&mut self, what: &str, error: &Error) {
        self.drops_logged = self.drops_logged.saturating_add(1);
        if self.drops_logged <= MAX_WARNINGS {
            tracing::warn!(peer = self.link.peer(), "dropped {what}: {error}");
        } else {
            tracing::debug!(peer = self.link.peer(), "dropped {what}: {error}");
        }
    }
}
