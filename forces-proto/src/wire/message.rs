//! Whole messages (RFC 5810 sections 7.5 to 7.10).

use bytes::Bytes;

use super::{HEADER_SIZE, Header, LfbSelect, MAX_MESSAGE, MessageType, Redirect, tlv};
use crate::error::registry;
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
    /// In Setup, Config, Query, their responses and Event.
    pub selects: Vec<LfbSelect>,
    /// In Packet Redirect.
    pub redirects: Vec<Redirect>,
    /// In Setup Response.
    pub setup_result: Option<SetupResult>,
    /// In Teardown.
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
        use MessageType as M;
        let header = Header::decode(frame)?;
        let kind = header.kind;
        let needs_select = matches!(
            kind,
            M::CONFIG | M::CONFIG_RESPONSE | M::QUERY | M::QUERY_RESPONSE | M::EVENT
        );
        let known = needs_select
            || matches!(
                kind,
                M::SETUP | M::SETUP_RESPONSE | M::TEARDOWN | M::REDIRECT | M::HEARTBEAT
            );
        let mut body = Body::default();
        let mut input = &frame[HEADER_SIZE..];
        while !input.is_empty() {
            match tlv::take_tlv(&mut input)? {
                (tlv::LFB_SELECT, value) if needs_select || kind == M::SETUP => {
                    body.selects.push(LfbSelect::decode(frame, value, kind)?);
                }
                (tlv::REDIRECT, value) if kind == M::REDIRECT => {
                    body.redirects.push(Redirect::decode(frame, value)?);
                }
                (tlv::AS_RESULT, mut value) if kind == M::SETUP_RESPONSE => {
                    body.setup_result = Some(SetupResult(tlv::take_u32(&mut value)?));
                }
                (tlv::AST_REASON, mut value) if kind == M::TEARDOWN => {
                    body.teardown_reason = Some(TeardownReason(tlv::take_u32(&mut value)?));
                }
                (
                    found @ (0..=tlv::AST_REASON
                    | tlv::PATH_DATA..=tlv::EXTENDED_RESULT
                    | tlv::LFB_SELECT),
                    _,
                ) if known => {
                    return Err(tlv::misplaced(found));
                }
                (found, value) => body.other.push((found, frame.slice_ref(value))),
            }
        }
        let incomplete = match kind {
            M::REDIRECT => body.redirects.is_empty(),
            M::SETUP_RESPONSE => body.setup_result.is_none(),
            M::TEARDOWN => body.teardown_reason.is_none(),
            _ => needs_select && body.selects.iter().all(|select| select.operations.is_empty()),
        };
        if incomplete {
            return Err(Code::INVALID_TLV.because(format!("the {kind} message lacks its TLV")));
        }
        Ok(Self { header, body })
    }

    /// Encodes the message as it stands.
    ///
    /// # Errors
    /// `E_CONTENTS_TOO_LONG` if a TLV or the message exceeds its length field.
    pub fn encode(&self) -> Result<Bytes> {
        let Body { selects, redirects, setup_result, teardown_reason, other } = &self.body;
        let out = &mut Vec::new();
        selects.iter().try_for_each(|select| select.encode(out))?;
        redirects.iter().try_for_each(|redirect| redirect.encode(out))?;
        if let Some(result) = setup_result {
            tlv::put(out, tlv::AS_RESULT, &result.0.to_be_bytes())?;
        }
        if let Some(reason) = teardown_reason {
            tlv::put(out, tlv::AST_REASON, &reason.0.to_be_bytes())?;
        }
        other.iter().try_for_each(|(kind, value)| tlv::put(out, *kind, value))?;
        if HEADER_SIZE + out.len() > MAX_MESSAGE {
            return Err(Code::CONTENTS_TOO_LONG.because("a message exceeds 262,140 bytes"));
        }
        Ok(self.header.frame(out))
    }
}
