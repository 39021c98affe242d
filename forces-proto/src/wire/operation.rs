//! LFBselect and OPER TLVs (RFC 5810 sections 7.1.5 and 7.1.6).

use bytes::Bytes;

use super::header::MessageType;
use super::op_kind::OpKind;
use super::outcome::Outcome;
use super::path::PathData;
use super::tlv;
use crate::{Code, Lfb, Result};

/// An LFBselect TLV: operations on one LFB instance.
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
    /// The operation's type.
    pub kind: OpKind,
    /// The operation's targets. COMMIT and TRCOMP have none.
    pub paths: Vec<PathData>,
    /// The result of a COMMIT-RESPONSE, which is not inside a path.
    pub result: Option<Outcome>,
}

impl LfbSelect {
    /// The size of an LFBselect with no operations: a TLV header, a class ID and an instance ID.
    pub(super) const HEADER_SIZE: usize = tlv::TLV_HEADER + 2 * size_of::<u32>();

    /// A select with one operation.
    pub fn new(lfb: Lfb, kind: OpKind, paths: Vec<PathData>) -> Self {
        Self { lfb, operations: vec![Operation { kind, paths, result: None }] }
    }

    pub(super) fn decode(frame: &Bytes, mut input: &[u8], message: MessageType) -> Result<Self> {
        let class = tlv::take_u32(&mut input)?;
        let instance = tlv::take_u32(&mut input)?;

        let mut operations = Vec::new();
        while !input.is_empty() {
            let (kind, value) = tlv::take_tlv(&mut input)?;
            let kind = OpKind(kind);
            if !kind.belongs_in(message) {
                let cause = format!("operation {kind} in a {message} message");
                return Err(Code::INVALID_TLV.because(cause));
            }
            operations.push(Operation::decode(frame, value, kind)?);
        }
        Ok(Self { lfb: Lfb { class, instance }, operations })
    }

    /// Starts an LFBselect TLV and returns its position, for [`tlv::close`].
    pub(super) fn open(out: &mut Vec<u8>, lfb: Lfb) -> usize {
        let start = tlv::open(out, tlv::LFB_SELECT);
        out.extend_from_slice(&lfb.class.to_be_bytes());
        out.extend_from_slice(&lfb.instance.to_be_bytes());
        start
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) -> Result {
        let start = Self::open(out, self.lfb);
        for operation in &self.operations {
            operation.encode(out)?;
        }
        tlv::close(out, start)
    }
}

impl Operation {
    fn decode(frame: &Bytes, mut input: &[u8], kind: OpKind) -> Result<Self> {
        let mut paths = Vec::new();
        let mut result = None;
        while !input.is_empty() {
            let (tlv_kind, value) = tlv::take_tlv(&mut input)?;
            match tlv_kind {
                tlv::PATH_DATA => paths.push(PathData::decode(frame, value, kind, 1)?),
                tlv::RESULT | tlv::EXTENDED_RESULT
                    if kind == OpKind::COMMIT_RESPONSE && result.is_none() =>
                {
                    result = Some(Outcome::decode(tlv_kind, value)?);
                }
                _ => return Err(tlv::misplaced(tlv_kind)),
            }
        }

        let is_empty = paths.is_empty() && result.is_none();
        if is_empty && !matches!(kind, OpKind::COMMIT | OpKind::TRCOMP) {
            return Err(Code::INVALID_TLV.because(format!("operation {kind} is empty")));
        }
        Ok(Self { kind, paths, result })
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        let start = tlv::open(out, self.kind.0);
        for path in &self.paths {
            path.encode(out)?;
        }
        if let Some(result) = &self.result {
            result.encode(out)?;
        }
        tlv::close(out, start)
    }
}
