//! One association, from the CE's side (RFC 5810 sections 4.2.2, 7.5 and 7.10).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::request::Request;
use crate::wire::{Ack, Body, Header, Message, MessageType, SetupResult, TeardownReason};
use crate::{Code, Error, Id, Loss};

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
    /// When the last well-formed, correctly addressed message arrived.
    last_received: Instant,
    /// When the last message left the outbox.
    last_sent: Instant,
    /// When the last heartbeat was queued.
    last_heartbeat: Instant,
    outbox: VecDeque<Bytes>,
}

impl Association {
    /// Answers an Association Setup. `admit` gets the ID that the FE claims, which may be
    /// [`Id::UNASSIGNED`], and returns the ID that the FE is to have, or `None` to refuse the FE.
    ///
    /// # Errors
    /// Why the FE was not accepted, with the response to send it if there is one.
    pub fn accept(
        ce: Id,
        setup: &Bytes,
        admit: impl FnOnce(Id) -> Option<Id>,
        heartbeats: Heartbeats,
        now: Instant,
    ) -> Result<Self, (Error, Option<Bytes>)> {
        let header = match Message::decode(setup) {
            Ok(message) => message.header,
            Err(error) => return Err((error, None)),
        };
        if header.kind != MessageType::SETUP {
            let cause = "the first message is not Association Setup";
            return Err((Code::INVALID_MESSAGE_TYPE.because(cause), None));
        }

        let claimed = header.source;
        if !claimed.is_fe() {
            let cause = format!("{claimed} is not an FE ID");
            return Err(refuse_setup(ce, &header, SetupResult::FE_ID_INVALID, cause));
        }
        if !is_addressed_to(ce, &header) {
            let cause = format!("the FE wants CE {}, and this is {ce}", header.destination);
            return Err(refuse_setup(ce, &header, SetupResult::PERMISSION_DENIED, cause));
        }
        let Some(fe) = admit(claimed) else {
            let cause = format!("FE {claimed} is not admitted");
            return Err(refuse_setup(ce, &header, SetupResult::PERMISSION_DENIED, cause));
        };

        let mut outbox = VecDeque::new();
        if let Some(response) = setup_response(ce, fe, &header, SetupResult::SUCCESS) {
            outbox.push_back(response);
        }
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
        let message = match Message::decode(frame) {
            Ok(message) => message,
            Err(error) => return Input::Refused(error),
        };
        if message.header.source != self.fe {
            return Input::Refused(Code::INVALID_HEADER.because("not from this association's FE"));
        }
        if !is_addressed_to(self.ce, &message.header) {
            return Input::Refused(Code::INVALID_DESTINATION_PID.because("not for this CE"));
        }

        self.last_received = now;
        match message.body.teardown_reason {
            Some(reason) => Input::Lost(Loss::TornDown(reason)),
            None => Input::Message(message),
        }
    }

    /// Queues a message.
    pub fn send(&mut self, request: &Request, correlator: u64) {
        let header = Header { source: self.ce, destination: self.fe, correlator, ..request.header };
        self.outbox.push_back(header.frame(&request.body));
    }

    /// Queues Association Teardown.
    pub fn tear_down(&mut self, reason: TeardownReason) {
        let body = Body { teardown_reason: Some(reason), ..Body::default() };
        if let Ok(request) = Request::new(MessageType::TEARDOWN, body) {
            self.send(&request, 0);
        }
    }

    /// The next message for the FE.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Bytes> {
        let frame = self.outbox.pop_front()?;
        self.last_sent = now;
        Some(frame)
    }

    /// When the next heartbeat is due.
    fn heartbeat_at(&self) -> Instant {
        // Silence in either direction calls for a heartbeat. The FE needs to hear from the CE, and
        // the CE needs to hear from an FE that only answers.
        let silent_since = self.last_sent.min(self.last_received);
        // An unanswered heartbeat is repeated only after a whole interval.
        silent_since.max(self.last_heartbeat) + self.heartbeats.interval
    }

    /// When the FE counts as lost, unless a message arrives.
    fn dead_at(&self) -> Instant {
        self.last_received + self.heartbeats.dead_interval
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Instant {
        self.heartbeat_at().min(self.dead_at())
    }

    /// Sends a heartbeat or gives the FE up, if it is time.
    pub fn handle_timeout(&mut self, now: Instant) -> Option<Loss> {
        if self.dead_at() <= now {
            self.tear_down(TeardownReason::LOSS_OF_HEARTBEATS);
            return Some(Loss::Silent);
        }

        if self.heartbeat_at() <= now {
            self.last_heartbeat = now;
            let mut header = Header::new(MessageType::HEARTBEAT, self.ce, self.fe);
            header.ack = Ack::Always;
            self.outbox.push_back(header.frame(&[]));
        }
        None
    }
}

fn is_addressed_to(ce: Id, header: &Header) -> bool {
    [ce, Id::ALL_CES, Id::ALL].contains(&header.destination)
}

/// The response to `setup`. An FE that asked for an ID learns it from the destination, `fe`.
fn setup_response(ce: Id, fe: Id, setup: &Header, result: SetupResult) -> Option<Bytes> {
    let mut header = setup.response(MessageType::SETUP_RESPONSE, ce);
    header.destination = fe;
    let body = Body { setup_result: Some(result), ..Body::default() };
    Message { header, body }.encode().ok()
}

/// The error and the response with which [`Association::accept`] refuses `setup`.
fn refuse_setup(
    ce: Id,
    setup: &Header,
    result: SetupResult,
    cause: String,
) -> (Error, Option<Bytes>) {
    let response = setup_response(ce, setup.source, setup, result);
    (Code::PERM.because(cause), response)
}

#[cfg(test)]
mod tests {
    use super::*;

    const CE: Id = Id(0x4000_0001);
    const FE: Id = Id(2);

    fn setup(source: Id, destination: Id) -> Bytes {
        Header::new(MessageType::SETUP, source, destination).frame(&[])
    }

    /// The result with which a CE that admits no FE answers `setup`.
    fn refusal(setup: &Bytes) -> Option<SetupResult> {
        let accepted =
            Association::accept(CE, setup, |_| None, Heartbeats::default(), Instant::now());
        let (_, response) = accepted.unwrap_err();
        Message::decode(&response?).unwrap().body.setup_result
    }

    #[test]
    fn a_refused_fe_is_told_why_unless_its_message_is_malformed() {
        assert_eq!(refusal(&setup(CE, CE)), Some(SetupResult::FE_ID_INVALID));
        assert_eq!(refusal(&setup(FE, CE)), Some(SetupResult::PERMISSION_DENIED));
        assert_eq!(refusal(&setup(FE, CE).slice(1..)), None);
    }

    #[test]
    fn a_silent_fe_gets_a_heartbeat_each_interval_until_it_is_lost() {
        let start = Instant::now();
        let mut association =
            Association::accept(CE, &setup(FE, CE), Some, Heartbeats::default(), start).unwrap();
        association.poll_transmit(start).unwrap();

        for seconds in [5, 10, 15, 20, 25] {
            let now = association.poll_timeout();
            assert_eq!(now - start, Duration::from_secs(seconds));
            assert_eq!(association.handle_timeout(now), None);
            let sent = association.poll_transmit(now).unwrap();
            assert_eq!(Header::peek(&sent).unwrap().kind, MessageType::HEARTBEAT);
        }
        assert_eq!(association.handle_timeout(association.poll_timeout()), Some(Loss::Silent));
    }
}
