//! Whole messages (RFC 5810 sections 7.5 to 7.10).

use bytes::Bytes;

use super::header::{Header, MessageType};
use super::operation::LfbSelect;
use super::redirect::Redirect;
use super::{HEADER_SIZE, MAX_MESSAGE, tlv};
use crate::registry::registry;
use crate::{Code, Result};

registry! {
    /// The CE's answer to Association Setup.
    SetupResult(u32) "" {
        SUCCESS = 0,
        FE_ID_INVALID = 1,
        PERMISSION_DENIED = 2,
    }
}

registry! {
    /// The reason in an Association Teardown.
    TeardownReason(u32) "" {
        NORMAL = 0,
        LOSS_OF_HEARTBEATS = 1,
        OUT_OF_BANDWIDTH = 2,
        OUT_OF_MEMORY = 3,
        APPLICATION_CRASH = 4,
        UNSPECIFIED = 255,
    }
}

/// A protocol-layer message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// The common header.
    pub header: Header,
    /// The top-level TLVs.
    pub body: Body,
}

/// The top-level TLVs of a message. Which fields may be filled depends on the message's type.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Body {
    /// The LFBselects of a Setup, a Config, a Query, a Config or Query Response, or an Event.
    pub selects: Vec<LfbSelect>,
    /// The packets of a Packet Redirect.
    pub redirects: Vec<Redirect>,
    /// The result in a Setup Response.
    pub setup_result: Option<SetupResult>,
    /// The reason in a Teardown.
    pub teardown_reason: Option<TeardownReason>,
    /// Types and values of TLVs that RFC 5810 does not define, which a receiver may ignore
    /// (section 6.2), and every TLV of a message whose type it does not define.
    pub other: Vec<(u16, Bytes)>,
}

impl Message {
    /// Decodes exactly one message. Data is shared with `frame`, not copied.
    ///
    /// # Errors
    /// The result code that RFC 5810 has for the fault.
    pub fn decode(frame: &Bytes) -> Result<Self> {
        let header = Header::decode(frame)?;
        let kind = header.kind;

        let body = Body::decode(frame, &frame[HEADER_SIZE..], kind)?;
        if !body.has_mandatory_tlv(kind) {
            return Err(Code::INVALID_TLV.because(format!("the {kind} message lacks its TLV")));
        }
        Ok(Self { header, body })
    }

    /// Encodes the message, without checking that its body suits its type.
    ///
    /// # Errors
    /// `E_CONTENTS_TOO_LONG` if a TLV or the message exceeds its length field.
    pub fn encode(&self) -> Result<Bytes> {
        let mut body = Vec::new();
        self.body.encode(&mut body)?;
        if HEADER_SIZE + body.len() > MAX_MESSAGE {
            return Err(Code::CONTENTS_TOO_LONG.because("a message exceeds 262,140 bytes"));
        }
        Ok(self.header.frame(&body))
    }
}

impl Body {
    fn decode(frame: &Bytes, mut input: &[u8], kind: MessageType) -> Result<Self> {
        let mut body = Self::default();
        while !input.is_empty() {
            let (tlv_kind, mut value) = tlv::take_tlv(&mut input)?;
            match tlv_kind {
                tlv::LFB_SELECT if needs_select(kind) || kind == MessageType::SETUP => {
                    body.selects.push(LfbSelect::decode(frame, value, kind)?);
                }
                tlv::REDIRECT if kind == MessageType::REDIRECT => {
                    body.redirects.push(Redirect::decode(frame, value)?);
                }
                tlv::AS_RESULT if kind == MessageType::SETUP_RESPONSE => {
                    body.setup_result = Some(SetupResult(tlv::take_u32(&mut value)?));
                }
                tlv::AST_REASON if kind == MessageType::TEARDOWN => {
                    body.teardown_reason = Some(TeardownReason(tlv::take_u32(&mut value)?));
                }
                _ if is_standard_message(kind) && is_standard_tlv(tlv_kind) => {
                    return Err(tlv::misplaced(tlv_kind));
                }
                _ => body.other.push((tlv_kind, frame.slice_ref(value))),
            }
        }
        Ok(body)
    }

    /// Whether the body has the TLV that a message of type `kind` must have, if there is one.
    fn has_mandatory_tlv(&self, kind: MessageType) -> bool {
        match kind {
            MessageType::REDIRECT => !self.redirects.is_empty(),
            MessageType::SETUP_RESPONSE => self.setup_result.is_some(),
            MessageType::TEARDOWN => self.teardown_reason.is_some(),
            _ if needs_select(kind) => {
                self.selects.iter().any(|select| !select.operations.is_empty())
            }
            _ => true,
        }
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result {
        for select in &self.selects {
            select.encode(out)?;
        }
        for redirect in &self.redirects {
            redirect.encode(out)?;
        }
        if let Some(result) = self.setup_result {
            tlv::put(out, tlv::AS_RESULT, &result.0.to_be_bytes())?;
        }
        if let Some(reason) = self.teardown_reason {
            tlv::put(out, tlv::AST_REASON, &reason.0.to_be_bytes())?;
        }
        for (kind, value) in &self.other {
            tlv::put(out, *kind, value)?;
        }
        Ok(())
    }
}

/// Whether a message of this type must have an LFBselect with an operation.
fn needs_select(kind: MessageType) -> bool {
    matches!(
        kind,
        MessageType::CONFIG
            | MessageType::CONFIG_RESPONSE
            | MessageType::QUERY
            | MessageType::QUERY_RESPONSE
            | MessageType::EVENT
    )
}

/// Whether RFC 5810 defines this message type.
fn is_standard_message(kind: MessageType) -> bool {
    match kind {
        MessageType::SETUP
        | MessageType::SETUP_RESPONSE
        | MessageType::TEARDOWN
        | MessageType::REDIRECT
        | MessageType::HEARTBEAT => true,
        _ => needs_select(kind),
    }
}

/// Whether this TLV type is in one of the blocks that the RFCs use. The first block includes the
/// types of the operations.
fn is_standard_tlv(kind: u16) -> bool {
    matches!(kind, 0..=tlv::AST_REASON | tlv::PATH_DATA..=tlv::EXTENDED_RESULT | tlv::LFB_SELECT)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Id;
    use crate::wire::hex;

    fn decode(kind: MessageType, body: &str) -> Result<Body> {
        let frame = Header::new(kind, Id(1), Id(2)).frame(&hex(body));
        Message::decode(&frame).map(|message| message.body)
    }

    #[test]
    fn an_unknown_tlv_is_kept() {
        let body = decode(MessageType::HEARTBEAT, "7777 0005 aa000000").unwrap();
        assert_eq!(body.other, [(0x7777, hex("aa"))]);
    }

    #[test]
    fn a_standard_tlv_is_out_of_place_only_in_a_standard_message() {
        let reason = "0011 0008 00000000";
        assert_eq!(decode(MessageType::HEARTBEAT, reason), Err(tlv::misplaced(tlv::AST_REASON)));

        let body = decode(MessageType(0x80), reason).unwrap();
        assert_eq!(body.other, [(tlv::AST_REASON, hex("00000000"))]);
    }

    #[test]
    fn a_message_needs_its_mandatory_tlv() {
        let error = decode(MessageType::TEARDOWN, "").unwrap_err();
        assert_eq!(error.cause, "the TEARDOWN message lacks its TLV");

        let no_operation = "1000 000c 00000002 00000001";
        let error = decode(MessageType::CONFIG, no_operation).unwrap_err();
        assert_eq!(error.cause, "the CONFIG message lacks its TLV");
    }
}
