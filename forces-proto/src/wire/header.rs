//! The common header (RFC 5810 section 6.1).

use bytes::Bytes;

use super::{HEADER_SIZE, MAX_MESSAGE, tlv};
use crate::error::registry;
use crate::{Code, Id, Result};

const VERSION: u8 = 1;

registry! {
    /// The type of a message.
    MessageType(u8) "" {
        SETUP = 0x01,
        TEARDOWN = 0x02,
        CONFIG = 0x03,
        QUERY = 0x04,
        EVENT = 0x05,
        REDIRECT = 0x06,
        HEARTBEAT = 0x0f,
        SETUP_RESPONSE = 0x11,
        CONFIG_RESPONSE = 0x13,
        QUERY_RESPONSE = 0x14,
    }
}

impl MessageType {
    /// Whether the type is in the range for vendors' own messages (RFC 5810 appendix A.1).
    pub fn is_vendors(self) -> bool {
        self.0 >= 0x80
    }

    /// The default priority of RFC 5811 section 4.2.1.
    fn priority(self) -> u8 {
        match self {
            Self::SETUP | Self::SETUP_RESPONSE | Self::TEARDOWN => 7,
            Self::EVENT => 3,
            Self::REDIRECT => 2,
            Self::HEARTBEAT => 1,
            _ => 4,
        }
    }
}

/// When the sender of a Config or Heartbeat wants a response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ack {
    /// Never.
    Never = 0,
    /// If every operation succeeded.
    Success = 1,
    /// If any failed.
    Failure = 2,
    /// Always.
    Always = 3,
}

impl Ack {
    /// Whether a message with this outcome is answered.
    pub fn wanted(self, success: bool) -> bool {
        self == Self::Always || self == if success { Self::Success } else { Self::Failure }
    }
}

/// What a failed operation does to the others in its message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExecutionMode {
    /// None takes effect.
    AllOrNone = 1,
    /// Those before it take effect.
    UntilFailure = 2,
    /// All the others take effect.
    ContinueOnFailure = 3,
}

/// A message's place in a transaction, or in a multi-part response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// SOT.
    Start = 0,
    /// MOT.
    Middle = 1,
    /// EOT.
    End = 2,
    /// ABT.
    Abort = 3,
}

/// The common header, less the version and length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The message type.
    pub kind: MessageType,
    /// The sender.
    pub source: Id,
    /// The receiver or receivers.
    pub destination: Id,
    /// Matches a response to its request.
    pub correlator: u64,
    /// The ACK indicator.
    pub ack: Ack,
    /// From 0 to 7.
    pub priority: u8,
    /// `None` is the reserved value, which only a Config may not have.
    pub mode: Option<ExecutionMode>,
    /// `None` where the AT flag is clear.
    pub phase: Option<Phase>,
}

impl Header {
    /// A stand-alone, all-or-none header at the type's default priority.
    pub fn new(kind: MessageType, source: Id, destination: Id) -> Self {
        let answered =
            matches!(kind, MessageType::SETUP | MessageType::CONFIG | MessageType::QUERY);
        Self {
            kind,
            source,
            destination,
            correlator: 0,
            ack: if answered { Ack::Always } else { Ack::Never },
            priority: kind.priority(),
            mode: Some(ExecutionMode::AllOrNone),
            phase: None,
        }
    }

    /// The header with which `source` answers this one.
    pub fn response(&self, kind: MessageType, source: Id) -> Self {
        Self { kind, source, destination: self.source, ack: Ack::Never, ..*self }
    }

    /// The length that the message at the start of `bytes` claims, once four bytes have arrived.
    pub fn claimed_length(bytes: &[u8]) -> Option<usize> {
        let [_, _, high, low] = *bytes.first_chunk()?;
        Some(usize::from(u16::from_be_bytes([high, low])) * 4)
    }

    /// Takes the first message off a transport's record, which may hold several. If the lengths do
    /// not add up, it takes all that is left, which then fails to decode.
    pub fn split_record(record: &mut Bytes) -> Option<Bytes> {
        let all = record.len();
        let fits = |length: &usize| *length >= HEADER_SIZE && length + HEADER_SIZE <= all;
        (all > 0).then(|| record.split_to(Self::claimed_length(record).filter(fits).unwrap_or(all)))
    }

    /// Reads the header without judging it, so that even a bad message can be answered.
    pub fn peek(mut frame: &[u8]) -> Option<Self> {
        let input = &mut frame;
        let [_, kind, _, _] = tlv::take(input).ok()?;
        let (source, destination) = (tlv::take_u32(input).ok()?, tlv::take_u32(input).ok()?);
        let correlator = u64::from_be_bytes(tlv::take(input).ok()?);
        let flags = tlv::take_u32(input).ok()?;
        let two_bits = |shift: u32| (flags >> shift & 3) as usize;
        let modes = [
            ExecutionMode::AllOrNone,
            ExecutionMode::UntilFailure,
            ExecutionMode::ContinueOnFailure,
        ];
        let phases = [Phase::Start, Phase::Middle, Phase::End, Phase::Abort];
        Some(Self {
            kind: MessageType(kind),
            source: Id(source),
            destination: Id(destination),
            correlator,
            ack: [Ack::Never, Ack::Success, Ack::Failure, Ack::Always][two_bits(30)],
            priority: (flags >> 27 & 7) as u8,
            mode: two_bits(22).checked_sub(1).map(|mode| modes[mode]),
            phase: (flags >> 21 & 1 == 1).then_some(phases[two_bits(19)]),
        })
    }

    pub(super) fn decode(frame: &[u8]) -> Result<Self> {
        let header = Self::peek(frame)
            .ok_or_else(|| Code::INVALID_HEADER.because("the header is cut short"))?;
        if frame[0] >> 4 != VERSION {
            return Err(
                Code::VERSION_MISMATCH.because(format!("version {} is not 1", frame[0] >> 4))
            );
        }
        if Self::claimed_length(frame) != Some(frame.len()) {
            return Err(Code::LENGTH_MISMATCH.because("the header's length is wrong"));
        }
        Ok(header)
    }

    /// A whole message: this header, then `body`, which is encoded TLVs.
    pub(crate) fn frame(&self, body: &[u8]) -> Bytes {
        let length = HEADER_SIZE + body.len();
        debug_assert!(length <= MAX_MESSAGE && length.is_multiple_of(4));
        let flags = (self.ack as u32) << 30
            | u32::from(self.priority & 7) << 27
            | self.mode.map_or(0, |mode| (mode as u32) << 22)
            | self.phase.map_or(0, |phase| 1 << 21 | (phase as u32) << 19);
        let mut out = Vec::with_capacity(length);
        out.extend_from_slice(&[VERSION << 4, self.kind.0]);
        out.extend_from_slice(&((length / 4) as u16).to_be_bytes());
        out.extend_from_slice(&self.source.0.to_be_bytes());
        out.extend_from_slice(&self.destination.0.to_be_bytes());
        out.extend_from_slice(&self.correlator.to_be_bytes());
        out.extend_from_slice(&flags.to_be_bytes());
        out.extend_from_slice(body);
        out.into()
    }
}
