//! RESULT and EXTENDEDRESULT TLVs (RFC 5810 section 7.1.7, RFC 7391 section 3.2).

use super::{WORD, tlv};
use crate::{Code, Result};

/// Longer causes are cut, so that a response's size is bounded by its request's.
const MAX_CAUSE: usize = 128;

/// A RESULT or EXTENDEDRESULT TLV.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// The code.
    pub code: Code,
    /// The cause, which may be empty, of an extended result; `None` in a plain one.
    pub cause: Option<String>,
}

impl Outcome {
    /// The encoded size of a RESULT TLV.
    pub(crate) const PLAIN_SIZE: usize = tlv::TLV_HEADER + WORD;

    /// The TLV that reports `result`: an EXTENDEDRESULT if `extended`, and otherwise a RESULT.
    pub fn new(result: Result, extended: bool) -> Self {
        let (code, mut cause) = match result {
            Ok(()) => (Code::SUCCESS, String::new()),
            Err(error) => (error.code, error.cause),
        };
        cause.truncate(cause.floor_char_boundary(MAX_CAUSE));
        Self { code, cause: extended.then_some(cause) }
    }

    /// What the TLV reports.
    ///
    /// # Errors
    /// Any code but `E_SUCCESS`.
    pub fn to_result(&self) -> Result {
        match self.code {
            Code::SUCCESS => Ok(()),
            code => Err(code.because(self.cause.clone().unwrap_or_default())),
        }
    }

    /// Decodes the value of a TLV whose type, `kind`, is RESULT or EXTENDEDRESULT.
    pub(super) fn decode(kind: u16, mut value: &[u8]) -> Result<Self> {
        if kind == tlv::RESULT {
            let [code, _, _, _] = tlv::take(&mut value)?;
            return Ok(Self { code: Code(code.into()), cause: None });
        }

        let code = Code(tlv::take_u32(&mut value)?);
        let cause = String::from_utf8_lossy(value).into_owned();
        Ok(Self { code, cause: Some(cause) })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) -> Result {
        let Some(cause) = &self.cause else {
            // A RESULT has only one byte for the code.
            let code = u8::try_from(self.code.0).unwrap_or(Code::UNSPECIFIED_ERROR.0 as u8);
            return tlv::put(out, tlv::RESULT, &[code, 0, 0, 0]);
        };

        let start = tlv::open(out, tlv::EXTENDED_RESULT);
        out.extend_from_slice(&self.code.0.to_be_bytes());
        out.extend_from_slice(cause.as_bytes());
        tlv::close(out, start)
    }

    /// The encoded size, with padding.
    pub(super) fn size(&self) -> usize {
        match &self.cause {
            None => Self::PLAIN_SIZE,
            Some(cause) => tlv::size(size_of::<u32>() + cause.len()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::hex;

    fn encode(result: Result, extended: bool) -> Vec<u8> {
        let outcome = Outcome::new(result, extended);
        let mut out = Vec::new();
        outcome.encode(&mut out).unwrap();
        assert_eq!(outcome.size(), out.len());
        out
    }

    #[test]
    fn only_an_extended_result_has_a_cause() {
        let busy = Err(Code::BUSY.because("no"));
        assert_eq!(encode(busy.clone(), false), hex("0114 0008 1e000000"));
        assert_eq!(encode(busy, true), hex("0118 000a 0000001e 6e6f0000"));
    }

    #[test]
    fn a_code_that_exceeds_a_plain_result_is_unspecified() {
        assert_eq!(encode(Err(Code(0x100).because("")), false), hex("0114 0008 ff000000"));
    }

    #[test]
    fn a_long_cause_is_cut_between_characters() {
        let outcome = Outcome::new(Err(Code::BUSY.because("€".repeat(50))), true);
        assert_eq!(outcome.cause, Some("€".repeat(42)));
    }
}
