//! Our own message, which asks an FE what it would do to a frame.

use bytes::Bytes;

use super::{Body, Message, MessageType};
use crate::model::{Codec, Table, Text};
use crate::{Code, Result};

/// The TLVs of the question and of the answer.
const FRAME: u16 = 0xf0f0;
const STEPS: u16 = 0xf0f1;

/// A frame that is to be traced. It is neither sent nor counted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    /// The PHYPortID that it arrives on.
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
        Body { other: vec![(FRAME, value.into())], ..Body::default() }
    }

    /// The frame that `message` asks about, if it is such a question.
    pub fn asked_by(message: &Message) -> Option<Self> {
        let value = find(message, FRAME)?;
        Some(Self { port: u32::from_be_bytes(*value.first_chunk()?), frame: value.slice(4..) })
    }

    /// The body of the answer.
    ///
    /// # Errors
    /// If a step exceeds a TLV.
    pub fn answer(steps: Vec<TraceStep>) -> Result<Body> {
        let steps: Table<TraceStep> = (0_u32..).zip(steps).collect();
        Ok(Body { other: vec![(STEPS, steps.to_bytes()?)], ..Body::default() })
    }

    /// The steps of an answer.
    ///
    /// # Errors
    /// If `message` is none.
    pub fn steps(message: &Message) -> Result<Vec<TraceStep>> {
        let value = find(message, STEPS)
            .ok_or_else(|| Code::NOT_SUPPORTED.because("this FE cannot trace"))?;
        Ok(Table::<TraceStep>::from_bytes(value)?.values().cloned().collect())
    }
}

fn find(message: &Message, tlv: u16) -> Option<&Bytes> {
    let found = message.body.other.iter().find(|(kind, _)| *kind == tlv);
    found.filter(|_| message.header.kind == Trace::KIND).map(|(_, value)| value)
}
