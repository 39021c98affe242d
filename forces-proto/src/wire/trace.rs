//! Our own message, which asks an FE what it would do to a frame.

use bytes::Bytes;

use super::header::MessageType;
use super::message::{Body, Message};
use crate::model::{Codec, Table, Text};
use crate::{Code, Result};

/// The TLV of the question: a 32-bit port, then the frame.
const FRAME_TLV: u16 = 0xf0f0;
/// The TLV of the answer: a table of [`TraceStep`], as FULLDATA.
const STEPS_TLV: u16 = 0xf0f1;

/// A frame that is to be traced. It is neither sent nor counted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    /// The PHYPortID that the frame arrives on.
    pub port: u32,
    /// The whole frame.
    pub frame: Bytes,
}

crate::lfb_struct! {
    /// What one LFB does to a traced frame.
    TraceStep = "TraceStepType" {
        /// The LFB.
        1 "LFB" lfb: Text,
        /// What it does, for people.
        2 "Action" action: Text,
    }
}

impl Trace {
    /// The type, in the vendors' range, of both the question and the answer.
    pub const KIND: MessageType = MessageType(0xf0);

    /// The body of the question.
    pub fn question(&self) -> Body {
        let value = [&self.port.to_be_bytes()[..], &self.frame].concat();
        Body { other: vec![(FRAME_TLV, value.into())], ..Body::default() }
    }

    /// The frame that `message` asks about, if it is such a question.
    pub fn asked_by(message: &Message) -> Option<Self> {
        let value = find_tlv(message, FRAME_TLV)?;
        let port = u32::from_be_bytes(*value.first_chunk()?);
        let frame = value.slice(size_of::<u32>()..);
        Some(Self { port, frame })
    }

    /// The body of the answer.
    ///
    /// # Errors
    /// If a step exceeds a TLV.
    pub fn answer(steps: Vec<TraceStep>) -> Result<Body> {
        let steps: Table<TraceStep> = (0_u32..).zip(steps).collect();
        Ok(Body { other: vec![(STEPS_TLV, steps.to_bytes()?)], ..Body::default() })
    }

    /// The steps of an answer.
    ///
    /// # Errors
    /// If `message` is not the answer to a trace.
    pub fn steps(message: &Message) -> Result<Vec<TraceStep>> {
        let Some(value) = find_tlv(message, STEPS_TLV) else {
            return Err(Code::NOT_SUPPORTED.because("this FE cannot trace"));
        };
        let steps = Table::<TraceStep>::from_bytes(value)?;
        Ok(steps.values().cloned().collect())
    }
}

/// The value of the first TLV of type `wanted`, if `message` is a trace message.
fn find_tlv(message: &Message, wanted: u16) -> Option<&Bytes> {
    if message.header.kind != Trace::KIND {
        return None;
    }
    let (_, value) = message.body.other.iter().find(|(kind, _)| *kind == wanted)?;
    Some(value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Id;
    use crate::wire::{Header, hex};

    #[test]
    fn a_question_counts_only_in_a_trace_message() {
        let trace = Trace { port: 3, frame: hex("aabb") };
        let header = Header::new(Trace::KIND, Id(1), Id(2));
        let mut message = Message { header, body: trace.question() };
        assert_eq!(message.body.other, [(FRAME_TLV, hex("00000003 aabb"))]);
        assert_eq!(Trace::asked_by(&message), Some(trace));
        assert_eq!(Trace::steps(&message).unwrap_err().code, Code::NOT_SUPPORTED);

        message.header.kind = MessageType::HEARTBEAT;
        assert_eq!(Trace::asked_by(&message), None);
    }
}
