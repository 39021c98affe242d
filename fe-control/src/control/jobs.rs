//! What the link thread and the control thread tell each other.

use std::time::Instant;

use bytes::Bytes;
use forces_proto::fe::{Availability, Settings};
use forces_proto::lfb::Steering;
use forces_proto::model::Table;
use forces_proto::wire::{Header, LfbSelect, Message};
use forces_proto::{Error, Id};

use crate::options::CeIndex;

/// One link to a CE. What was meant for an earlier link to that CE must not reach a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SessionId {
    pub ce: CeIndex,
    /// Counts the FE's links, to all CEs.
    pub serial: u64,
}

/// A message that a CE's association has accepted.
pub struct Request {
    pub session: SessionId,
    /// The FE's ID in that association.
    pub fe: Id,
    pub message: Message,
    pub received_at: Instant,
}

/// Work for the control thread, which does the jobs in order.
pub enum Job {
    /// Execute a Config, a Query or a vendor's message. Ends with [`Report::Done`].
    Execute(Request),
    /// The association has refused a message of a transaction. Ends with [`Report::Done`].
    FailTransaction { session: SessionId, error: Error },
    /// Make the next [`Report::ResponsePart`] of the session's query.
    ContinueQuery(SessionId),
    /// Discard the query of a CE whose link has closed.
    DiscardQuery(CeIndex),
    /// Show the vendor's handler a Packet Redirect of so many bytes, whose packets have been sent
    /// already. Ends with [`Report::Offered`].
    Offer { request: Request, bytes: usize },
    /// The master has gone: discard its open transaction.
    DiscardTransaction,
    /// Stop forwarding, and discard all that CEs have set.
    Reset,
    /// Obey a new master, which knows the FE as `fe`. If it `inherits`, the state stays.
    FollowMaster { ce: CeIndex, fe: Id, inherits: bool },
}

/// Work for the link thread. It gets all the reports of one job together, and acts on all of them
/// before it sends or reads anything. So a CE that has a response finds its effects in place.
pub enum Report {
    /// Send this response to a Config.
    ConfigResponse { session: SessionId, request: Header, selects: Vec<LfbSelect> },
    /// Send this response to a vendor's message.
    Response { session: SessionId, frame: Bytes },
    /// Send this part of a query's response.
    ResponsePart { session: SessionId, frame: Option<Bytes>, has_more: bool },
    /// Refuse a request as a whole.
    Refuse { session: SessionId, request: Header, error: Error },
    /// Log that a response could not be encoded.
    ResponseDropped { session: SessionId, error: Error },
    /// A Config has put these into effect.
    Committed { settings: Settings, availability: Availability, steering: Table<Steering> },
    /// Send this event to every CE.
    Event(LfbSelect),
    /// The master has named the next master.
    HandOver(Id),
    /// The session's next request may be read.
    Done(SessionId),
    /// The vendor's handler has seen a Packet Redirect of so many bytes.
    Offered { bytes: usize },
}
