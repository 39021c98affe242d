//! Result codes (RFC 5810 section 7.1.7, RFC 7391 section 3.2.1).

use std::fmt;

use crate::registry::registry;

registry! {
    /// The value of a RESULT or EXTENDEDRESULT TLV.
    Code(u32) "E_" {
        SUCCESS = 0x00,
        INVALID_HEADER = 0x01,
        LENGTH_MISMATCH = 0x02,
        VERSION_MISMATCH = 0x03,
        INVALID_DESTINATION_PID = 0x04,
        LFB_UNKNOWN = 0x05,
        LFB_NOT_FOUND = 0x06,
        LFB_INSTANCE_ID_NOT_FOUND = 0x07,
        INVALID_PATH = 0x08,
        COMPONENT_DOES_NOT_EXIST = 0x09,
        EXISTS = 0x0a,
        NOT_FOUND = 0x0b,
        READ_ONLY = 0x0c,
        INVALID_ARRAY_CREATION = 0x0d,
        VALUE_OUT_OF_RANGE = 0x0e,
        CONTENTS_TOO_LONG = 0x0f,
        INVALID_PARAMETERS = 0x10,
        INVALID_MESSAGE_TYPE = 0x11,
        INVALID_FLAGS = 0x12,
        INVALID_TLV = 0x13,
        EVENT_ERROR = 0x14,
        NOT_SUPPORTED = 0x15,
        MEMORY_ERROR = 0x16,
        INTERNAL_ERROR = 0x17,
        TIMED_OUT = 0x18,
        INVALID_TFLAGS = 0x19,
        INVALID_OP = 0x1a,
        CONGEST_NT = 0x1b,
        COMPONENT_NOT_A_TABLE = 0x1c,
        PERM = 0x1d,
        BUSY = 0x1e,
        EMPTY = 0x1f,
        UNKNOWN = 0x20,
        UNSPECIFIED_ERROR = 0xff,
    }
}

impl Code {
    /// An error with this code, and a cause for people to read.
    #[cold]
    pub fn because(self, cause: impl Into<String>) -> Error {
        Error { code: self, cause: cause.into() }
    }
}

/// A refusal: the code that goes on the wire, and the cause that an extended result adds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// The result code.
    pub code: Code,
    /// What went wrong, for people to read. May be empty.
    pub cause: String,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.cause.is_empty() {
            return write!(f, "{}", self.code);
        }

        // The cause may be a peer's text, which must not steer a terminal or forge a log line.
        let cause = self.cause.replace(char::is_control, "\u{fffd}");
        write!(f, "{cause} ({})", self.code)
    }
}

impl std::error::Error for Error {}

/// A result whose error has a ForCES code.
pub type Result<T = ()> = std::result::Result<T, Error>;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_is_shown_by_name_or_else_by_number() {
        assert_eq!(Code::BUSY.to_string(), "E_BUSY");
        assert_eq!(Code(0x42).to_string(), "0x42");
    }

    #[test]
    fn a_cause_is_shown_without_control_characters() {
        assert_eq!(Code::BUSY.because("").to_string(), "E_BUSY");
        assert_eq!(Code::BUSY.because("a\nb").to_string(), "a\u{fffd}b (E_BUSY)");
    }
}
