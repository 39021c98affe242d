//! The types of operations (RFC 5810 section 7.1.6).

use super::header::MessageType;
use crate::registry::registry;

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
    /// The operation that answers this one, if any does.
    pub(crate) fn response(self) -> Option<Self> {
        match self {
            Self::SET => Some(Self::SET_RESPONSE),
            Self::SET_PROP => Some(Self::SET_PROP_RESPONSE),
            Self::DEL => Some(Self::DEL_RESPONSE),
            Self::GET => Some(Self::GET_RESPONSE),
            Self::GET_PROP => Some(Self::GET_PROP_RESPONSE),
            Self::COMMIT => Some(Self::COMMIT_RESPONSE),
            _ => None,
        }
    }

    /// Whether a message of this type may hold the operation (RFC 5810 table 1).
    pub(super) fn belongs_in(self, message: MessageType) -> bool {
        match message {
            MessageType::CONFIG => {
                matches!(self, Self::SET | Self::SET_PROP | Self::DEL | Self::COMMIT | Self::TRCOMP)
            }
            MessageType::CONFIG_RESPONSE => matches!(
                self,
                Self::SET_RESPONSE
                    | Self::SET_PROP_RESPONSE
                    | Self::DEL_RESPONSE
                    | Self::COMMIT_RESPONSE
            ),
            MessageType::QUERY => matches!(self, Self::GET | Self::GET_PROP),
            MessageType::QUERY_RESPONSE => {
                matches!(self, Self::GET_RESPONSE | Self::GET_PROP_RESPONSE)
            }
            MessageType::SETUP | MessageType::EVENT => self == Self::REPORT,
            _ => false,
        }
    }
}
