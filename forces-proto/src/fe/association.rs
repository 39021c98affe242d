//! One association, from the FE's side (RFC 5810 sections 4.2.2, 7.5 and 7.10).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::wire::{
    Ack, Body, Data, Header, LfbSelect, Message, MessageType, OpKind, Outcome, Packer, PathData,
    SetupResult, TeardownReason,
};
use crate::{Code, Error, Id, Lfb, Loss, Result};

/// How long the CE has to answer Association Setup.
const SETUP_TIMEOUT: Duration = Duration::from_secs(10);

/// The parts of FEPO that govern an association.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// Silence after which the CE is lost, if the FE checks.
    pub dead_interval: Option<Duration>,
    /// Idleness after which the FE sends a heartbeat, if it does.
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
    fe: Id,
    ce: Id,
    established: bool,
    settings: Settings,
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

    /// Takes one message from the CE.
    pub fn handle_frame(&mut self, frame: &Bytes, now: Instant) -> Option<Input> {
        let header = Header::peek(frame);
        if header.is_none_or(|header| header.source != self.ce) {
            return Some(Input::Refused(
                None,
                Code::INVALID_HEADER.because("not from this association's CE"),
            ));
        }
        if self.established {
            self.last_received = now;
        }
        Message::decode(frame).and_then(|message| self.dispatch(message, now)).unwrap_or_else(
            |error| {
                header.inspect(|header| self.refuse(header, &error));
                Some(Input::Refused(header, error))
            },
        )
    }

    fn dispatch(&mut self, message: Message, now: Instant) -> Result<Option<Input>> {
        let header = message.header;
        let to = header.destination;
        let assigned = self.fe == Id::UNASSIGNED && to.is_fe();
        let group = to.is_multicast() && self.settings.multicast.contains(&to);
        if !(to == self.fe || to == Id::ALL_FES || to == Id::ALL || group || assigned) {
            return Err(
                Code::INVALID_DESTINATION_PID.because(format!("this is FE {}, not {to}", self.fe))
            );
        }
        if let Some(reason) = message.body.teardown_reason {
            return Ok(Some(Input::Lost(Loss::TornDown(reason))));
        }
        match (self.established, header.kind, message.body.setup_result) {
            (false, _, Some(SetupResult::SUCCESS)) => {
                if assigned {
                    self.fe = to;
                }
                if self.fe == Id::UNASSIGNED {
                    return Ok(Some(Input::Lost(Loss::Refused(SetupResult::FE_ID_INVALID))));
                }
                (self.established, self.last_received) = (true, now);
                Ok(Some(Input::Established))
            }
            (false, _, Some(refusal)) => Ok(Some(Input::Lost(Loss::Refused(refusal)))),
            (true, MessageType::HEARTBEAT, _) => {
                if header.ack == Ack::Always {
                    let mut reply = header.response(MessageType::HEARTBEAT, self.fe);
                    reply.priority = reply.priority.clamp(1, 2);
                    self.outbox.push_back(reply.frame(&[]));
                }
                Ok(None)
            }
            (true, MessageType::CONFIG | MessageType::QUERY | MessageType::REDIRECT, _) => {
                Ok(Some(Input::Request(message)))
            }
            (true, kind, _) if kind.is_vendors() => Ok(Some(Input::Request(message))),
            (_, kind, _) => {
                Err(Code::INVALID_MESSAGE_TYPE.because(format!("message {kind} is not expected")))
            }
        }
    }

    /// Answers a message that was refused as a whole, if its sender wants that. RFC 5810 has codes
    /// for such a message but no TLV to carry them, so they go on FEPO's empty path.
    pub fn refuse(&mut self, request: &Header, error: &Error) {
        use MessageType as M;
        let (kind, operation) = match request.kind {
            _ if !self.established => return,
            M::QUERY => (M::QUERY_RESPONSE, OpKind::GET_RESPONSE),
            M::TEARDOWN
            | M::REDIRECT
            | M::HEARTBEAT
            | M::EVENT
            | M::SETUP_RESPONSE
            | M::CONFIG_RESPONSE
            | M::QUERY_RESPONSE => return,
            _ if request.ack.wanted(false) => (M::CONFIG_RESPONSE, OpKind::SET_RESPONSE),
            _ => return,
        };
        let outcome = Outcome::new(Err(error.clone()), self.settings.extended_results);
        let select =
            LfbSelect::new(Lfb::FEPO, operation, vec![PathData::new(&[], Data::Result(outcome))]);
        let mut header = request.response(kind, self.fe);
        header.phase = header.phase.filter(|_| kind == M::CONFIG_RESPONSE);
        self.outbox.extend(
            Message { header, body: Body { selects: vec![select], ..Body::default() } }.encode(),
        );
    }

    /// Answers a Config, in as many messages as the response needs.
    ///
    /// # Errors
    /// If one path alone exceeds a TLV.
    pub fn respond(&mut self, request: &Header, selects: &[LfbSelect]) -> Result {
        let mut packer = Packer::new(0);
        for select in selects {
            packer.end_select();
            select
                .operations
                .iter()
                .try_for_each(|operation| packer.push_operation(select.lfb, operation))?;
        }
        let header = request.response(MessageType::CONFIG_RESPONSE, self.fe);
        self.outbox.extend(packer.finish().iter().map(|body| header.frame(body)));
        Ok(())
    }

    /// Queues an unsolicited message.
    ///
    /// # Errors
    /// If `body` exceeds a message.
    pub fn send(&mut self, kind: MessageType, body: Body) -> Result {
        self.send_frame(Message { header: Header::new(kind, self.fe, self.ce), body }.encode()?);
        Ok(())
    }

    /// Queues the packets in one message, unless there are none, and empties `packets`.
    pub fn send_packets(&mut self, packets: &mut crate::wire::Redirects) {
        if !packets.0.is_empty() {
            self.send_frame(Header::new(MessageType::REDIRECT, self.fe, self.ce).frame(&packets.0));
            packets.0.clear();
        }
    }

    /// Queues an encoded message.
    pub fn send_frame(&mut self, frame: Bytes) {
        self.outbox.push_back(frame);
    }

    /// Queues Association Teardown.
    pub fn tear_down(&mut self, reason: TeardownReason) {
        if std::mem::take(&mut self.established) {
            let body = Body { teardown_reason: Some(reason), ..Body::default() };
            self.outbox.extend(
                Message { header: Header::new(MessageType::TEARDOWN, self.fe, self.ce), body }
                    .encode(),
            );
        }
    }

    /// The next message for the CE.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Bytes> {
        self.outbox.pop_front().inspect(|_| self.last_sent = now)
    }

    fn dead_at(&self) -> Option<Instant> {
        let interval =
            if self.established { self.settings.dead_interval } else { Some(SETUP_TIMEOUT) };
        interval.map(|interval| self.last_received + interval)
    }

    fn heartbeat_at(&self) -> Option<Instant> {
        self.settings
            .heartbeat_interval
            .filter(|_| self.established)
            .map(|interval| self.last_sent + interval)
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.dead_at().into_iter().chain(self.heartbeat_at()).min()
    }

    /// Sends a heartbeat or gives the CE up, if it is time.
    pub fn handle_timeout(&mut self, now: Instant) -> Option<Input> {
        if self.dead_at().is_some_and(|at| at <= now) {
            self.tear_down(TeardownReason::LOSS_OF_HEARTBEATS);
            return Some(Input::Lost(Loss::Silent));
        }
        if self.heartbeat_at().is_some_and(|at| at <= now) {
            self.last_sent = now;
            self.outbox.push_back(Header::new(MessageType::HEARTBEAT, self.fe, self.ce).frame(&[]));
        }
        None
    }
}
