//! The link to one CE, and how far that CE's requests have got.

use std::io;

use bytes::Bytes;
use forces_proto::Error;
use forces_proto::wire::{MessageType, Redirects};
use forces_tml::{Channel, Link};

use crate::control::jobs::{Job, Request, SessionId};

/// Drops in one session that are logged as warnings; the rest are logged for debugging.
const MAX_WARNINGS: u32 = 10;

/// What the FE keeps for a CE while there is a link to that CE.
///
/// The control thread has at most one request of a session, and the next one stays in the socket
/// until that is done. So responses and refusals are in order, and each message is checked under
/// the settings and the master that the messages before it have left.
pub struct Session {
    pub id: SessionId,
    pub link: Link,
    /// Whether the control thread has a request, and has yet to report that it is done.
    is_executing: bool,
    next_part: NextPart,
    /// A query that has come during the response to another. While there is one, no request is
    /// read, so that responses begin in order.
    waiting_query: Option<Request>,
    /// How the link broke while the control thread had a request.
    failure: Option<io::Error>,
    /// Packets for the next Packet Redirect message.
    pub packets: Redirects,
    /// How often [`Self::log_dropped`] has been called.
    drops_logged: u32,
}

/// The state of a query's response that has several parts.
#[derive(Clone, Copy, PartialEq)]
enum NextPart {
    /// No such response is under way.
    None,
    /// The control thread is to make the next part when the link has room.
    Due,
    /// The control thread is making the next part.
    Requested,
}

impl Session {
    pub fn new(id: SessionId, link: Link) -> Self {
        Self {
            id,
            link,
            is_executing: false,
            next_part: NextPart::None,
            waiting_query: None,
            failure: None,
            packets: Redirects::default(),
            drops_logged: 0,
        }
    }

    /// The channels that the FE should read now. Requests come by [`Channel::High`], and wait in
    /// the socket while they or their responses could only pile up.
    pub fn channels_to_read(&self) -> &'static [Channel] {
        let has_request = self.is_executing || self.waiting_query.is_some();
        if has_request || self.link.is_congested(Channel::High) {
            &[Channel::Medium, Channel::Low]
        } else {
            &Channel::ALL
        }
    }

    /// The next message that the FE should read now.
    pub fn receive(&mut self) -> io::Result<Option<Bytes>> {
        if self.is_suspended() {
            return Ok(None);
        }
        let frame = self.link.receive(self.channels_to_read())?;
        // The CE's last requests, and its Teardown, count before a deferred failure does.
        match self.failure.take_if(|_| frame.is_none()) {
            Some(failure) => Err(failure),
            None => Ok(frame),
        }
    }

    /// Keeps the link's failure for later if the control thread has a request, and otherwise
    /// returns it. That request may change what the FE does when it loses this CE.
    pub fn defer_failure(&mut self, error: io::Error) -> Option<io::Error> {
        if !self.is_executing {
            return Some(error);
        }
        self.failure.get_or_insert(error);
        None
    }

    /// Whether the link has broken, and is to be left alone until the control thread is done.
    pub fn is_suspended(&self) -> bool {
        self.is_executing && self.failure.is_some()
    }

    /// Whether the FE's own work may be why it does not read the CE's requests.
    pub fn awaits_control_thread(&self) -> bool {
        self.is_executing || self.next_part == NextPart::Requested
    }

    /// Returns the job for a request, unless the request must wait for [`Self::next_query_job`].
    pub fn begin_request(&mut self, request: Request) -> Option<Job> {
        if request.message.header.kind == MessageType::QUERY && self.next_part != NextPart::None {
            self.waiting_query = Some(request);
            return None;
        }
        self.is_executing = true;
        Some(Job::Execute(request))
    }

    /// Returns the job for a refused message of a transaction. It counts as a request.
    pub fn fail_transaction(&mut self, error: Error) -> Job {
        self.is_executing = true;
        Job::FailTransaction { session: self.id, error }
    }

    pub fn end_request(&mut self) {
        self.is_executing = false;
    }

    pub fn handle_response_part(&mut self, has_more: bool) {
        self.next_part = if has_more { NextPart::Due } else { NextPart::None };
    }

    /// The job that makes the next message of a query's response, unless the CE is behind with reading.
    pub fn next_query_job(&mut self) -> Option<Job> {
        if self.link.is_congested(Channel::High) {
            return None;
        }
        match self.next_part {
            NextPart::Requested => None,
            NextPart::Due => {
                self.next_part = NextPart::Requested;
                Some(Job::ContinueQuery(self.id))
            }
            NextPart::None => {
                let query = self.waiting_query.take()?;
                self.begin_request(query)
            }
        }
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
