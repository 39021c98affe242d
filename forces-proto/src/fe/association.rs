//! One association, from the FE's side (RFC 5810 sections 4.2.2, 7.5 and 7.10).

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::wire::{
    Ack, Body, Data, Header, LfbSelect, Message, MessageType, OpKind, Outcome, Packer, PathData,
    Redirects, SetupResult, TeardownReason,
};
use crate::{Code, Error, Id, Lfb, Loss, Result};

/// How long the CE has to answer Association Setup.
const SETUP_TIMEOUT: Duration = Duration::from_secs(10);
/// The priorities that a heartbeat may have (RFC 5811 section 4.2.1.4).
const HEARTBEAT_PRIORITIES: RangeInclusive<u8> = 1..=2;

/// The parts of FEPO that govern an association.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// CEHDI: the silence after which the CE is lost. `None` if the FE does not check.
    pub dead_interval: Option<Duration>,
    /// FEHI: the idle time after which the FE sends a heartbeat. `None` if the FE only answers.
    pub heartbeat_interval: Option<Duration>,
    /// Further IDs that the FE answers to.
    pub multicast: Vec<Id>,
    /// Whether results have causes.
    pub extended_results: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            dead_interval: Some(Duration::from_secs(30)),
            heartbeat_interval: None,
            multicast: Vec::new(),
            extended_results: false,
        }
    }
}

/// What a message or a timeout means for the FE.
#[derive(Debug)]
pub enum Input {
    /// The CE has accepted the FE.
    Established,
    /// A Config, Query, Packet Redirect or vendor's message for this FE.
    Request(Message),
    /// A message was refused, and answered if its sender wanted that.
    Refused(Option<Header>, Error),
    /// The association is over.
    Lost(Loss),
}

/// The FE's association with one CE.
#[derive(Debug)]
pub struct Association {
    /// The FE's ID. May be [`Id::UNASSIGNED`] until the association is established.
    fe: Id,
    ce: Id,
    /// Whether the CE has accepted the FE, and the FE has not torn the association down since.
    established: bool,
    settings: Settings,
    /// When the CE was last heard. Until the CE accepts the FE, this stays at the time of the
    /// Association Setup, so that no other message extends [`SETUP_TIMEOUT`].
    last_received: Instant,
    last_sent: Instant,
    outbox: VecDeque<Bytes>,
}

impl Association {
    /// Sends Association Setup. An `fe` of [`Id::UNASSIGNED`] asks the CE for an ID.
    pub fn new(fe: Id, ce: Id, now: Instant) -> Self {
        let setup = Header { correlator: 1, ..Header::new(MessageType::SETUP, fe, ce) };
        Self {
            fe,
            ce,
            established: false,
            settings: Settings::default(),
            last_received: now,
            last_sent: now,
            outbox: [setup.frame(&[])].into(),
        }
    }

    /// The FE's ID.
    pub fn fe(&self) -> Id {
        self.fe
    }

    /// Whether the CE has accepted the FE.
    pub fn is_established(&self) -> bool {
        self.established
    }

    /// Applies a committed FEPO.
    pub fn configure(&mut self, settings: Settings) {
        self.settings = settings;
    }

    /// Counts the CE's silence from `now`. Call this while the FE's own work keeps it from reading
    /// the CE's messages.
    pub fn restart_dead_interval(&mut self, now: Instant) {
        if self.established {
            self.last_received = now;
        }
    }

    /// Takes one message from the CE.
    pub fn handle_frame(&mut self, frame: &Bytes, now: Instant) -> Option<Input> {
        let Some(header) = Header::peek(frame).filter(|header| header.source == self.ce) else {
            let error = Code::INVALID_HEADER.because("not from this association's CE");
            return Some(Input::Refused(None, error));
        };
        // Even a malformed message shows that the CE is alive.
        if self.established {
            self.last_received = now;
        }

        match self.dispatch(frame, now) {
            Ok(input) => input,
            Err(error) => {
                self.refuse(&header, &error);
                Some(Input::Refused(Some(header), error))
            }
        }
    }

    /// Decodes a message from the CE and acts on it. An error refuses the message as a whole.
    fn dispatch(&mut self, frame: &Bytes, now: Instant) -> Result<Option<Input>> {
        let message = Message::decode(frame)?;
        let Header { kind, destination, .. } = message.header;
        if !self.answers_to(destination) {
            let cause = format!("this is FE {}, not {destination}", self.fe);
            return Err(Code::INVALID_DESTINATION_PID.because(cause));
        }
        if let Some(reason) = message.body.teardown_reason {
            return Ok(Some(Input::Lost(Loss::TornDown(reason))));
        }

        if !self.established {
            let result = message.body.setup_result.ok_or_else(|| unexpected(kind))?;
            return Ok(Some(self.handle_setup_response(result, destination, now)));
        }
        match kind {
            MessageType::HEARTBEAT => {
                self.answer_heartbeat(&message.header);
                Ok(None)
            }
            MessageType::CONFIG | MessageType::QUERY | MessageType::REDIRECT => {
                Ok(Some(Input::Request(message)))
            }
            _ if kind.is_vendors() => Ok(Some(Input::Request(message))),
            _ => Err(unexpected(kind)),
        }
    }

    /// Whether a message to `destination` is for this FE.
    fn answers_to(&self, destination: Id) -> bool {
        if destination.is_multicast() && self.settings.multicast.contains(&destination) {
            return true;
        }
        [self.fe, Id::ALL_FES, Id::ALL].contains(&destination) || self.can_adopt(destination)
    }

    /// Whether the FE has asked for an ID, and could take `id`.
    fn can_adopt(&self, id: Id) -> bool {
        self.fe == Id::UNASSIGNED && id.is_fe()
    }

    fn handle_setup_response(
        &mut self,
        result: SetupResult,
        destination: Id,
        now: Instant,
    ) -> Input {
        if result != SetupResult::SUCCESS {
            return Input::Lost(Loss::Refused(result));
        }

        // The CE assigns an ID by sending the response to that ID.
        if self.can_adopt(destination) {
            self.fe = destination;
        }
        if self.fe == Id::UNASSIGNED {
            return Input::Lost(Loss::Refused(SetupResult::FE_ID_INVALID));
        }

        self.established = true;
        self.last_received = now;
        Input::Established
    }

    fn answer_heartbeat(&mut self, heartbeat: &Header) {
        if heartbeat.ack != Ack::Always {
            return;
        }
        let (lowest, highest) = HEARTBEAT_PRIORITIES.into_inner();
        let mut reply = heartbeat.response(MessageType::HEARTBEAT, self.fe);
        reply.priority = reply.priority.clamp(lowest, highest);
        self.outbox.push_back(reply.frame(&[]));
    }

    /// Answers a message that was refused as a whole, if its sender wants that. RFC 5810 has codes
    /// for such a message but no TLV to carry them, so they go on FEPO's empty path.
    pub fn refuse(&mut self, request: &Header, error: &Error) {
        if !self.established || !wants_refusal(request) {
            return;
        }

        let mut header = request.response(MessageType::CONFIG_RESPONSE, self.fe);
        let mut operation = OpKind::SET_RESPONSE;
        if request.kind == MessageType::QUERY {
            header.kind = MessageType::QUERY_RESPONSE;
            // In a Query Response, a phase would announce a response of several parts.
            header.phase = None;
            operation = OpKind::GET_RESPONSE;
        }

        let outcome = Outcome::new(Err(error.clone()), self.settings.extended_results);
        let path = PathData::new(&[], Data::Result(outcome));
        let selects = vec![LfbSelect::new(Lfb::FEPO, operation, vec![path])];
        let body = Body { selects, ..Body::default() };
        // So small a message always encodes.
        if let Ok(frame) = (Message { header, body }).encode() {
            self.send_frame(frame);
        }
    }

    /// Answers a Config, in as many messages as the response needs.
    ///
    /// # Errors
    /// If one path alone exceeds a TLV.
    pub fn respond(&mut self, request: &Header, selects: &[LfbSelect]) -> Result {
        let mut packer = Packer::new(0);
        for select in selects {
            packer.end_select();
            for operation in &select.operations {
                packer.push_operation(select.lfb, operation)?;
            }
        }

        let header = request.response(MessageType::CONFIG_RESPONSE, self.fe);
        for body in packer.finish() {
            self.send_frame(header.frame(&body));
        }
        Ok(())
    }

    /// Queues an unsolicited message.
    ///
    /// # Errors
    /// If `body` exceeds a message.
    pub fn send(&mut self, kind: MessageType, body: Body) -> Result {
        let header = Header::new(kind, self.fe, self.ce);
        let frame = Message { header, body }.encode()?;
        self.send_frame(frame);
        Ok(())
    }

    /// Queues the packets in one message, unless there are none, and empties `packets`.
    pub fn send_packets(&mut self, packets: &mut Redirects) {
        if packets.body().is_empty() {
            return;
        }
        let header = Header::new(MessageType::REDIRECT, self.fe, self.ce);
        self.send_frame(header.frame(packets.body()));
        packets.clear();
    }

    /// Queues an encoded message.
    pub fn send_frame(&mut self, frame: Bytes) {
        self.outbox.push_back(frame);
    }

    /// Queues Association Teardown, if the association is established.
    pub fn tear_down(&mut self, reason: TeardownReason) {
        if !self.established {
            return;
        }
        self.established = false;

        let body = Body { teardown_reason: Some(reason), ..Body::default() };
        // So small a message always encodes.
        let _ = self.send(MessageType::TEARDOWN, body);
    }

    /// The next message for the CE.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Bytes> {
        let frame = self.outbox.pop_front()?;
        self.last_sent = now;
        Some(frame)
    }

    /// When the CE counts as lost, unless a message arrives.
    fn dead_at(&self) -> Option<Instant> {
        let interval = if self.established { self.settings.dead_interval? } else { SETUP_TIMEOUT };
        Some(self.last_received + interval)
    }

    /// When the next heartbeat is due, unless another message is sent.
    fn heartbeat_at(&self) -> Option<Instant> {
        if !self.established {
            return None;
        }
        Some(self.last_sent + self.settings.heartbeat_interval?)
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        match (self.dead_at(), self.heartbeat_at()) {
            (Some(dead_at), Some(heartbeat_at)) => Some(dead_at.min(heartbeat_at)),
            (dead_at, heartbeat_at) => dead_at.or(heartbeat_at),
        }
    }

    /// Sends a heartbeat or gives the CE up, if it is time.
    pub fn handle_timeout(&mut self, now: Instant) -> Option<Input> {
        if self.dead_at().is_some_and(|at| at <= now) {
            self.tear_down(TeardownReason::LOSS_OF_HEARTBEATS);
            return Some(Input::Lost(Loss::Silent));
        }

        if self.heartbeat_at().is_some_and(|at| at <= now) {
            // Count the heartbeat as sent, or it would stay due for as long as it is queued.
            self.last_sent = now;
            let header = Header::new(MessageType::HEARTBEAT, self.fe, self.ce);
            self.send_frame(header.frame(&[]));
        }
        None
    }
}

fn unexpected(kind: MessageType) -> Error {
    Code::INVALID_MESSAGE_TYPE.because(format!("message {kind} is not expected"))
}

/// Whether the sender of a message wants to be told that the message was refused.
fn wants_refusal(request: &Header) -> bool {
    match request.kind {
        MessageType::QUERY => true,
        MessageType::TEARDOWN
        | MessageType::REDIRECT
        | MessageType::HEARTBEAT
        | MessageType::EVENT
        | MessageType::SETUP_RESPONSE
        | MessageType::CONFIG_RESPONSE
        | MessageType::QUERY_RESPONSE => false,
        _ => request.ack.wanted(false),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Phase;

    const CE: Id = Id(0x4000_0001);
    const FE: Id = Id(2);

    /// An association that asked for an ID, and whose CE has sent its acceptance to `destination`.
    fn accepted_as(destination: Id, now: Instant) -> Association {
        let mut association = Association::new(Id::UNASSIGNED, CE, now);
        association.poll_transmit(now).unwrap();

        let header = Header::new(MessageType::SETUP_RESPONSE, CE, destination);
        let body = Body { setup_result: Some(SetupResult::SUCCESS), ..Body::default() };
        association.handle_frame(&Message { header, body }.encode().unwrap(), now);
        association
    }

    /// The header of the FE's reply to a message with no body.
    fn reply_to(header: Header) -> Option<Header> {
        let now = Instant::now();
        let mut association = accepted_as(FE, now);
        association.handle_frame(&header.frame(&[]), now);
        Header::peek(&association.poll_transmit(now)?)
    }

    #[test]
    fn an_fe_without_an_id_needs_one_from_the_ce() {
        let now = Instant::now();
        assert_eq!(accepted_as(FE, now).fe(), FE);
        assert!(!accepted_as(Id::ALL_FES, now).is_established());
    }

    #[test]
    fn silence_counts_from_the_restart_of_the_dead_interval() {
        let start = Instant::now();
        let mut association = accepted_as(FE, start);
        let later = start + Duration::from_secs(100);
        association.restart_dead_interval(later);
        assert!(association.handle_timeout(later).is_none());
        assert_eq!(association.poll_timeout(), Some(later + Duration::from_secs(30)));
    }

    #[test]
    fn a_heartbeat_is_answered_on_request_at_a_low_priority() {
        let heartbeat = Header::new(MessageType::HEARTBEAT, CE, FE);
        assert_eq!(reply_to(heartbeat), None);

        let reply = reply_to(Header { ack: Ack::Always, priority: 7, ..heartbeat });
        assert_eq!(reply.unwrap().priority, 2);
    }

    #[test]
    fn a_malformed_query_is_always_answered_and_a_config_only_on_request() {
        let mut query = Header::new(MessageType::QUERY, CE, FE);
        query.ack = Ack::Never;
        query.phase = Some(Phase::Middle);
        let reply = reply_to(query).unwrap();
        assert_eq!(reply.kind, MessageType::QUERY_RESPONSE);
        assert_eq!(reply.phase, None);

        let config = Header { kind: MessageType::CONFIG, ..query };
        assert_eq!(reply_to(config), None);
        let reply = reply_to(Header { ack: Ack::Failure, ..config }).unwrap();
        assert_eq!(reply.kind, MessageType::CONFIG_RESPONSE);
        assert_eq!(reply.phase, Some(Phase::Middle));
    }
}
