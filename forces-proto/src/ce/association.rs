//! One association, from the CE's side (RFC 5810 sections 4.2.2, 7.5 and 7.10).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::wire::{Ack, Body, Header, Message, MessageType, Phase, SetupResult, TeardownReason};
use crate::{Code, Error, Id, Loss, Result};

/// How the CE shows and checks liveness.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Heartbeats {
    /// A heartbeat is sent after this long with no message in either direction.
    pub interval: Duration,
    /// The FE is lost after this long with no message from it.
    pub dead_interval: Duration,
}

impl Default for Heartbeats {
    fn default() -> Self {
        Self { interval: Duration::from_secs(5), dead_interval: Duration::from_secs(30) }
    }
}

/// A message for the FE, complete but for its addresses and correlator.
#[derive(Clone, Debug)]
pub struct Request {
    /// Its header; the IDs and the correlator are filled in when it is sent.
    pub header: Header,
    pub(super) body: Bytes,
}

impl Request {
    /// A stand-alone message.
    ///
    /// # Errors
    /// If `body` exceeds a message.
    pub fn new(kind: MessageType, body: Body) -> Result<Self> {
        let header = Header::new(kind, Id::UNASSIGNED, Id::UNASSIGNED);
        let body = Message { header, body }.encode()?.slice(crate::wire::HEADER_SIZE..);
        Ok(Self { header, body })
    }

    pub(super) fn config(body: Bytes, phase: Option<Phase>) -> Self {
        Self {
            header: Header {
                phase,
                ..Header::new(MessageType::CONFIG, Id::UNASSIGNED, Id::UNASSIGNED)
            },
            body,
        }
    }
}

/// What a message or a timeout means for the CE.
#[derive(Debug)]
pub enum Input {
    /// A message from the FE.
    Message(Message),
    /// A message was malformed or misaddressed.
    Refused(Error),
    /// The association is over.
    Lost(Loss),
}

/// The CE's association with one FE.
#[derive(Debug)]
pub struct Association {
    ce: Id,
    fe: Id,
    heartbeats: Heartbeats,
    last_received: Instant,
    last_sent: Instant,
    last_heartbeat: Instant,
    outbox: VecDeque<Bytes>,
}

impl Association {
    /// Answers an Association Setup. `admit` gets the ID that the FE claims, which may be
    /// [`Id::UNASSIGNED`], and returns the one that it is to have.
    ///
    /// # Errors
    /// Why the FE was not accepted, with the response to send it if there is one.
    pub fn accept(
        ce: Id,
        setup: &Bytes,
        admit: impl FnOnce(Id) -> Option<Id>,
        heartbeats: Heartbeats,
        now: Instant,
    ) -> std::result::Result<Self, (Error, Option<Bytes>)> {
        let header = Message::decode(setup).map_err(|error| (error, None))?.header;
        if header.kind != MessageType::SETUP {
            return Err((
                Code::INVALID_MESSAGE_TYPE.because("the first message is not Association Setup"),
                None,
            ));
        }
        let respond = |destination, result| {
            let header = Header { destination, ..header.response(MessageType::SETUP_RESPONSE, ce) };
            Message { header, body: Body { setup_result: Some(result), ..Body::default() } }
                .encode()
                .ok()
        };
        let refuse = |result, cause: String| {
            Err((Code::PERM.because(cause), respond(header.source, result)))
        };
        if !header.source.is_fe() {
            return refuse(
                SetupResult::FE_ID_INVALID,
                format!("{} is not an FE ID", header.source),
            );
        }
        if !is_for(ce, &header) {
            return refuse(
                SetupResult::PERMISSION_DENIED,
                format!("the FE wants CE {}, and this is {ce}", header.destination),
            );
        }
        let Some(fe) = admit(header.source) else {
            return refuse(
                SetupResult::PERMISSION_DENIED,
                format!("FE {} is not admitted", header.source),
            );
        };
        let outbox = respond(fe, SetupResult::SUCCESS).into_iter().collect();
        Ok(Self {
            ce,
            fe,
            heartbeats,
            last_received: now,
            last_sent: now,
            last_heartbeat: now,
            outbox,
        })
    }

    /// The FE's ID.
    pub fn fe(&self) -> Id {
        self.fe
    }

    /// Takes one message from the FE.
    pub fn handle_frame(&mut self, frame: &Bytes, now: Instant) -> Input {
        match Message::decode(frame) {
            Err(error) => Input::Refused(error),
            Ok(message) if message.header.source != self.fe => {
                Input::Refused(Code::INVALID_HEADER.because("not from this association's FE"))
            }
            Ok(message) if !is_for(self.ce, &message.header) => {
                Input::Refused(Code::INVALID_DESTINATION_PID.because("not for this CE"))
            }
            Ok(message) => {
                self.last_received = now;
                message
                    .body
                    .teardown_reason
                    .map_or(Input::Message(message), |reason| Input::Lost(Loss::TornDown(reason)))
            }
        }
    }

    /// Queues a message.
    pub fn send(&mut self, request: &Request, correlator: u64) {
        let header = Header { source: self.ce, destination: self.fe, correlator, ..request.header };
        self.outbox.push_back(header.frame(&request.body));
    }

    /// Queues Association Teardown.
    pub fn tear_down(&mut self, reason: TeardownReason) {
        if let Ok(request) = Request::new(
            MessageType::TEARDOWN,
            Body { teardown_reason: Some(reason), ..Body::default() },
        ) {
            self.send(&request, 0);
        }
    }

    /// The next message for the FE.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Bytes> {
        self.outbox.pop_front().inspect(|_| self.last_sent = now)
    }

    /// The FE needs to hear from the CE, and the CE needs to hear from an FE that only answers.
    fn heartbeat_at(&self) -> Instant {
        self.last_sent.min(self.last_received).max(self.last_heartbeat) + self.heartbeats.interval
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Instant {
        self.heartbeat_at().min(self.last_received + self.heartbeats.dead_interval)
    }

    /// Sends a heartbeat or gives the FE up, if it is time.
    pub fn handle_timeout(&mut self, now: Instant) -> Option<Loss> {
        if self.last_received + self.heartbeats.dead_interval <= now {
            self.tear_down(TeardownReason::LOSS_OF_HEARTBEATS);
            return Some(Loss::Silent);
        }
        if self.heartbeat_at() <= now {
            self.last_heartbeat = now;
            let header = Header {
                ack: Ack::Always,
                ..Header::new(MessageType::HEARTBEAT, self.ce, self.fe)
            };
            self.outbox.push_back(header.frame(&[]));
        }
        None
    }
}

fn is_for(ce: Id, header: &Header) -> bool {
    [ce, Id::ALL_CES, Id::ALL].contains(&header.destination)
}
