//! Messages that are ready to be sent to any FE.

use bytes::Bytes;

use crate::wire::{Body, HEADER_SIZE, Header, LfbSelect, Message, MessageType, OpKind, Phase};
use crate::{Id, Lfb, Result};

/// A message for the FE, complete but for its addresses and correlator.
#[derive(Clone, Debug)]
pub struct Request {
    /// The header. The IDs and the correlator are filled in when the request is sent.
    pub header: Header,
    /// Encoded TLVs that fit one message.
    pub(super) body: Bytes,
}

impl Request {
    /// A stand-alone message.
    ///
    /// # Errors
    /// If `body` exceeds a message.
    pub fn new(kind: MessageType, body: Body) -> Result<Self> {
        let header = Header::new(kind, Id::UNASSIGNED, Id::UNASSIGNED);
        let frame = Message { header, body }.encode()?;
        Ok(Self { header, body: frame.slice(HEADER_SIZE..) })
    }

    /// An all-or-none Config with an encoded body. Without a phase, the Config stands alone.
    pub(super) fn config(body: Bytes, phase: Option<Phase>) -> Self {
        let mut header = Header::new(MessageType::CONFIG, Id::UNASSIGNED, Id::UNASSIGNED);
        header.phase = phase;
        Self { header, body }
    }

    /// COMMIT in an EOT message: puts the open transaction into effect.
    pub fn commit() -> Self {
        Self::transaction_control(OpKind::COMMIT, Phase::End)
    }

    /// COMMIT in an ABT message: discards an open transaction, or undoes a committed one.
    pub fn abort() -> Self {
        Self::transaction_control(OpKind::COMMIT, Phase::Abort)
    }

    /// TRCOMP: makes a committed transaction final. The FE sends no response.
    pub fn complete() -> Self {
        Self::transaction_control(OpKind::TRCOMP, Phase::End)
    }

    /// A Config whose one operation has no paths.
    fn transaction_control(kind: OpKind, phase: Phase) -> Self {
        let selects = vec![LfbSelect::new(Lfb::FEPO, kind, Vec::new())];
        let request = Self::new(MessageType::CONFIG, Body { selects, ..Body::default() });
        // So small a body always encodes.
        let body = request.map(|request| request.body).unwrap_or_default();
        Self::config(body, Some(phase))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::hex;

    #[test]
    fn commit_and_abort_differ_only_in_their_phase() {
        let commit = hex("1000 0010 00000002 00000001  000c 0004");
        assert_eq!(Request::commit().body, commit);
        assert_eq!(Request::commit().header.phase, Some(Phase::End));
        assert_eq!(Request::abort().body, commit);
        assert_eq!(Request::abort().header.phase, Some(Phase::Abort));
    }
}
