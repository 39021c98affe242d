//! The common header (RFC 5810 section 6.1).

use bytes::Bytes;

use super::{HEADER_SIZE, MAX_MESSAGE, WORD, tlv};
use crate::registry::registry;
use crate::{Code, Id, Result};

const VERSION: u8 = 1;
/// The version is the high half of the first byte.
const VERSION_SHIFT: u8 = 4;
const FIRST_VENDOR_TYPE: u8 = 0x80;

/// A field in the header's word of flags.
#[derive(Clone, Copy)]
struct FlagField {
    shift: u32,
    mask: u32,
}

impl FlagField {
    const ACK: Self = Self { shift: 30, mask: 0b11 };
    const PRIORITY: Self = Self { shift: 27, mask: 0b111 };
    const EXECUTION_MODE: Self = Self { shift: 22, mask: 0b11 };
    const ATOMIC_TRANSACTION: Self = Self { shift: 21, mask: 0b1 };
    const TRANSACTION_PHASE: Self = Self { shift: 19, mask: 0b11 };

    /// The field's value in `flags`.
    fn get(self, flags: u32) -> u32 {
        (flags >> self.shift) & self.mask
    }

    /// A word of flags that has `value` in this field, and is otherwise zero.
    fn with(self, value: u32) -> u32 {
        (value & self.mask) << self.shift
    }
}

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
        self.0 >= FIRST_VENDOR_TYPE
    }

    /// The default priority of RFC 5811 section 4.2.1.
    fn default_priority(self) -> u8 {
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
    /// NoACK: never.
    Never = 0,
    /// SuccessACK: if every operation succeeded.
    Success = 1,
    /// FailureACK: if any operation failed.
    Failure = 2,
    /// AlwaysACK: always.
    Always = 3,
}

impl Ack {
    /// Whether a message with this outcome is answered.
    pub fn wanted(self, success: bool) -> bool {
        match self {
            Self::Never => false,
            Self::Success => success,
            Self::Failure => !success,
            Self::Always => true,
        }
    }

    fn from_flags(flags: u32) -> Self {
        match FlagField::ACK.get(flags) {
            0 => Self::Never,
            1 => Self::Success,
            2 => Self::Failure,
            _ => Self::Always,
        }
    }
}

/// What a failed operation does to the others in its message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExecutionMode {
    /// No operation takes effect.
    AllOrNone = 1,
    /// The operations before the failed one take effect.
    UntilFailure = 2,
    /// All other operations take effect.
    ContinueOnFailure = 3,
}

impl ExecutionMode {
    /// Returns `None` for the reserved value.
    fn from_flags(flags: u32) -> Option<Self> {
        match FlagField::EXECUTION_MODE.get(flags) {
            1 => Some(Self::AllOrNone),
            2 => Some(Self::UntilFailure),
            3 => Some(Self::ContinueOnFailure),
            _ => None,
        }
    }
}

/// A message's place in a transaction, or in a multi-part response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// SOT, the start of a transaction.
    Start = 0,
    /// MOT, the middle of a transaction.
    Middle = 1,
    /// EOT, the end of a transaction.
    End = 2,
    /// ABT, which aborts a transaction.
    Abort = 3,
}

impl Phase {
    /// Returns `None` if the AT flag is clear.
    fn from_flags(flags: u32) -> Option<Self> {
        if FlagField::ATOMIC_TRANSACTION.get(flags) == 0 {
            return None;
        }
        match FlagField::TRANSACTION_PHASE.get(flags) {
            0 => Some(Self::Start),
            1 => Some(Self::Middle),
            2 => Some(Self::End),
            _ => Some(Self::Abort),
        }
    }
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
    /// The priority, from 0 to 7.
    pub priority: u8,
    /// The execution mode. `None` is the reserved value, which is refused only in a Config.
    pub mode: Option<ExecutionMode>,
    /// The transaction phase, or `None` if the AT flag is clear.
    pub phase: Option<Phase>,
}

impl Header {
    /// A stand-alone, all-or-none header at the type's default priority.
    pub fn new(kind: MessageType, source: Id, destination: Id) -> Self {
        let ack = match kind {
            MessageType::SETUP | MessageType::CONFIG | MessageType::QUERY => Ack::Always,
            _ => Ack::Never,
        };
        Self {
            kind,
            source,
            destination,
            correlator: 0,
            ack,
            priority: kind.default_priority(),
            mode: Some(ExecutionMode::AllOrNone),
            phase: None,
        }
    }

    /// The header with which `source` answers this one. The response keeps the request's
    /// correlator, priority, execution mode and phase.
    pub fn response(&self, kind: MessageType, source: Id) -> Self {
        Self { kind, source, destination: self.source, ack: Ack::Never, ..*self }
    }

    /// The length that the message at the start of `bytes` claims, once four bytes have arrived.
    pub fn claimed_length(bytes: &[u8]) -> Option<usize> {
        let [_version, _kind, high, low] = *bytes.first_chunk()?;
        let words = u16::from_be_bytes([high, low]);
        Some(usize::from(words) * WORD)
    }

    /// Takes the first message off a transport's record, which may hold several. If the lengths do
    /// not add up, it takes all that is left, which then fails to decode.
    pub fn split_record(record: &mut Bytes) -> Option<Bytes> {
        if record.is_empty() {
            return None;
        }

        // Split only where both parts are long enough to be messages.
        let length = match Self::claimed_length(record) {
            Some(length) if length >= HEADER_SIZE && length + HEADER_SIZE <= record.len() => length,
            _ => record.len(),
        };
        Some(record.split_to(length))
    }

    /// Reads the header without checking its version or length, so that even a bad message can be
    /// answered. Returns `None` if `frame` is shorter than a header.
    pub fn peek(mut frame: &[u8]) -> Option<Self> {
        let input = &mut frame;
        let [_version, kind, _length_high, _length_low] = tlv::take(input).ok()?;
        let source = tlv::take_u32(input).ok()?;
        let destination = tlv::take_u32(input).ok()?;
        let correlator = u64::from_be_bytes(tlv::take(input).ok()?);
        let flags = tlv::take_u32(input).ok()?;

        Some(Self {
            kind: MessageType(kind),
            source: Id(source),
            destination: Id(destination),
            correlator,
            ack: Ack::from_flags(flags),
            priority: FlagField::PRIORITY.get(flags) as u8,
            mode: ExecutionMode::from_flags(flags),
            phase: Phase::from_flags(flags),
        })
    }

    /// Reads the header of `frame`, which must be exactly one message of this protocol version.
    pub(super) fn decode(frame: &[u8]) -> Result<Self> {
        let Some(header) = Self::peek(frame) else {
            return Err(Code::INVALID_HEADER.because("the header is cut short"));
        };

        let version = frame[0] >> VERSION_SHIFT;
        if version != VERSION {
            return Err(Code::VERSION_MISMATCH.because(format!("version {version} is not 1")));
        }
        if Self::claimed_length(frame) != Some(frame.len()) {
            return Err(Code::LENGTH_MISMATCH.because("the header's length is wrong"));
        }
        Ok(header)
    }

    /// A whole message: this header, then `body`, which is encoded TLVs that fit one message.
    pub(crate) fn frame(&self, body: &[u8]) -> Bytes {
        let length = HEADER_SIZE + body.len();
        debug_assert!(length <= MAX_MESSAGE && length.is_multiple_of(WORD));
        let words = (length / WORD) as u16;

        let mut out = Vec::with_capacity(length);
        out.extend_from_slice(&[VERSION << VERSION_SHIFT, self.kind.0]);
        out.extend_from_slice(&words.to_be_bytes());
        out.extend_from_slice(&self.source.0.to_be_bytes());
        out.extend_from_slice(&self.destination.0.to_be_bytes());
        out.extend_from_slice(&self.correlator.to_be_bytes());
        out.extend_from_slice(&self.flags().to_be_bytes());
        out.extend_from_slice(body);
        out.into()
    }

    fn flags(&self) -> u32 {
        let mut flags = FlagField::ACK.with(self.ack as u32);
        flags |= FlagField::PRIORITY.with(self.priority.into());
        if let Some(mode) = self.mode {
            flags |= FlagField::EXECUTION_MODE.with(mode as u32);
        }
        if let Some(phase) = self.phase {
            flags |= FlagField::ATOMIC_TRANSACTION.with(1);
            flags |= FlagField::TRANSACTION_PHASE.with(phase as u32);
        }
        flags
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::hex;

    fn config() -> Header {
        Header::new(MessageType::CONFIG, Id(0x4000_0001), Id(2))
    }

    #[test]
    fn each_field_is_where_the_rfc_draws_it() {
        let header = Header { correlator: 7, phase: Some(Phase::End), ..config() };
        let frame = hex("10 03 0006 40000001 00000002 0000000000000007 e0700000");
        assert_eq!(header.frame(&[]), frame);
        assert_eq!(Header::decode(&frame), Ok(header));
    }

    #[test]
    fn every_value_of_the_flags_is_read_back() {
        use ExecutionMode::{AllOrNone, ContinueOnFailure, UntilFailure};
        use Phase::{Abort, End, Middle, Start};

        for ack in [Ack::Never, Ack::Success, Ack::Failure, Ack::Always] {
            for mode in [None, Some(AllOrNone), Some(UntilFailure), Some(ContinueOnFailure)] {
                for phase in [None, Some(Start), Some(Middle), Some(End), Some(Abort)] {
                    let header = Header { ack, mode, phase, priority: 7, ..config() };
                    assert_eq!(Header::peek(&header.frame(&[])), Some(header));
                }
            }
        }
    }

    #[test]
    fn a_record_is_split_only_into_possible_messages() {
        let message = config().frame(&[]);
        let mut record = Bytes::from([&message[..], &message, &[0; 4]].concat());

        assert_eq!(Header::split_record(&mut record), Some(message));
        let rest = Header::split_record(&mut record).unwrap();
        assert_eq!(Header::decode(&rest).unwrap_err().code, Code::LENGTH_MISMATCH);
        assert_eq!(Header::split_record(&mut record), None);
    }
}
