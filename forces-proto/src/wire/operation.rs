//! LFBselect and OPER TLVs (RFC 5810 sections 7.1.5 and 7.1.6).

use bytes::Bytes;

use super::{Data, MessageType, Outcome, PathData, tlv};
use crate::error::registry;
use crate::{Code, Lfb, Result};

registry! {
    /// The type of an operation.
    OpKind(u16) "" {
        SET = 1,
        SET_PROP = 2,
        SET_RESPONSE = 3,
        SET_PROP_RESPONSE = 4,
        DEL = 5,
        DEL_RESPONSE = 6,
        GET = 7,
        GET_PROP = 8,
        GET_RESPONSE = 9,
        GET_PROP_RESPONSE = 10,
        REPORT = 11,
        COMMIT = 12,
        COMMIT_RESPONSE = 13,
        TRCOMP = 14,
    }
}

impl OpKind {
    /// The operation that answers this one.
    pub(crate) fn response(self) -> Option<Self> {
        Some(match self {
            Self::SET => Self::SET_RESPONSE,
            Self::SET_PROP => Self::SET_PROP_RESPONSE,
            Self::DEL => Self::DEL_RESPONSE,
            Self::GET => Self::GET_RESPONSE,
            Self::GET_PROP => Self::GET_PROP_RESPONSE,
            Self::COMMIT => Self::COMMIT_RESPONSE,
            _ => return None,
        })
    }

    /// RFC 5810 table 1.
    fn belongs_in(self, message: MessageType) -> bool {
        message
            == match self {
                Self::SET | Self::SET_PROP | Self::DEL | Self::COMMIT | Self::TRCOMP => {
                    MessageType::CONFIG
                }
                Self::SET_RESPONSE
                | Self::SET_PROP_RESPONSE
                | Self::DEL_RESPONSE
                | Self::COMMIT_RESPONSE => MessageType::CONFIG_RESPONSE,
                Self::GET | Self::GET_PROP => MessageType::QUERY,
                Self::GET_RESPONSE | Self::GET_PROP_RESPONSE => MessageType::QUERY_RESPONSE,
                Self::REPORT if message == MessageType::SETUP => MessageType::SETUP,
                Self::REPORT => MessageType::EVENT,
                _ => return false,
            }
    }

    /// RFC 5810 table 2: what a path of this operation may end in.
    pub(super) fn may_end_in(self, data: &Data) -> bool {
        let content = matches!(data, Data::Full(_) | Data::Sparse(_));
        let (nothing, result) = (matches!(data, Data::None), matches!(data, Data::Result(_)));
        match self {
            Self::SET | Self::SET_PROP => content,
            Self::DEL | Self::REPORT => content || nothing,
            Self::GET | Self::GET_PROP => nothing,
            Self::GET_RESPONSE | Self::GET_PROP_RESPONSE => content || result,
            Self::COMMIT | Self::TRCOMP => false,
            _ => result,
        }
    }
}

/// Operations on one LFB instance.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LfbSelect {
    /// The instance.
    pub lfb: Lfb,
    /// The operations, in order.
    pub operations: Vec<Operation>,
}

/// An OPER TLV.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Operation {
    /// Its type.
    pub kind: OpKind,
    /// Its targets; none in COMMIT and TRCOMP.
    pub paths: Vec<PathData>,
    /// The bare result of a COMMIT-RESPONSE.
    pub result: Option<Outcome>,
}

impl LfbSelect {
    /// A select with one operation.
    pub fn new(lfb: Lfb, kind: OpKind, paths: Vec<PathData>) -> Self {
        Self { lfb, operations: vec![Operation { kind, paths, result: None }] }
    }

    pub(super) fn decode(frame: &Bytes, mut input: &[u8], message: MessageType) -> Result<Self> {
        let lfb = Lfb { class: tlv::take_u32(&mut input)?, instance: tlv::take_u32(&mut input)? };
        let mut operations = Vec::new();
        while !input.is_empty() {
            let (kind, value) = tlv::take_tlv(&mut input)?;
            let kind = OpKind(kind);
            if !kind.belongs_in(message) {
                return Err(
                    Code::INVALID_TLV.because(format!("operation {kind} in a {message} message"))
                );
            }
            operations.push(Operation::decode(frame, kind, value)?);
        }
        Ok(Self { lfb, operations })
    }

    pub(super) fn open(out: &mut Vec<u8>, lfb: Lfb) -> usize {
        let start = tlv::open(out, tlv::LFB_SELECT);
        out.extend_from_slice(&lfb.class.to_be_bytes());
        out.extend_from_slice(&lfb.instance.to_be_bytes());
        start
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) -> Result {
        let start = Self::open(out, self.lfb);
        for operation in &self.operations {
            tlv::put_with(out, operation.kind.0, |out| {
                operation.paths.iter().try_for_each(|path| path.encode(out))?;
                operation.result.iter().try_for_each(|result| result.encode(out))
            })?;
        }
        tlv::close(out, start)
    }
}

impl Operation {
    fn decode(frame: &Bytes, kind: OpKind, mut input: &[u8]) -> Result<Self> {
        let mut operation = Self { kind, paths: Vec::new(), result: None };
        while !input.is_empty() {
            match tlv::take_tlv(&mut input)? {
                (tlv::PATH_DATA, value) => {
                    operation.paths.push(PathData::decode(frame, value, kind, 1)?)
                }
                (found @ (tlv::RESULT | tlv::EXTENDED_RESULT), value)
                    if kind == OpKind::COMMIT_RESPONSE && operation.result.is_none() =>
                {
                    operation.result = Some(Outcome::decode(found, value)?);
                }
                (found, _) => return Err(tlv::misplaced(found)),
            }
        }
        let empty = operation.paths.is_empty() && operation.result.is_none();
        if empty && !matches!(kind, OpKind::COMMIT | OpKind::TRCOMP) {
            return Err(Code::INVALID_TLV.because(format!("operation {kind} is empty")));
        }
        Ok(operation)
    }
}
