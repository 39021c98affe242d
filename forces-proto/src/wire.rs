//! Messages and their encoding (RFC 5810 sections 6 and 7).
//!
//! A Config, a Query, their responses and an Event have this shape:
//!
//! ```text
//! Message
//! ├── Header
//! └── LfbSelect ...             one LFB instance
//!     └── Operation ...         SET, GET and so on
//!         └── PathData ...      component IDs and row indices
//!             ├── Selector      optional: a content key, or a range of rows
//!             └── Data          nothing, a value, an Outcome, or further PathData
//! ```
//!
//! Decoding does not copy values or packets. A `decode` function takes the whole message as `frame`
//! and its own part of the message as `input`, and returns slices that share the frame's buffer. So
//! `input` must always lie within `frame`.

mod header;
mod message;
mod op_kind;
mod operation;
mod outcome;
mod packer;
mod path;
mod redirect;
mod selector;
pub(crate) mod tlv;
mod trace;

pub use header::{Ack, ExecutionMode, Header, MessageType, Phase};
pub use message::{Body, Message, SetupResult, TeardownReason};
pub use op_kind::OpKind;
pub use operation::{LfbSelect, Operation};
pub use outcome::Outcome;
pub(crate) use packer::Packer;
pub use path::{Data, Ids, PathData};
pub use redirect::{MetadataWriter, Redirect, Redirects};
pub use selector::Selector;
pub use trace::{Trace, TraceStep};

/// The size of a 32-bit word. Messages and TLVs are padded to whole words.
const WORD: usize = 4;
/// The size of the common header.
pub const HEADER_SIZE: usize = 24;
/// The largest message: its length is a 16-bit count of 32-bit words.
pub const MAX_MESSAGE: usize = u16::MAX as usize * WORD;
/// The deepest nesting of PATH-DATA TLVs that is accepted.
pub const MAX_NESTING: usize = 32;
/// The most IDs in one PATH-DATA TLV.
pub const MAX_PATH_IDS: usize = 64;

/// The bytes that `text` spells in hexadecimal. White space is ignored.
#[cfg(test)]
pub(crate) fn hex(text: &str) -> bytes::Bytes {
    let digits: String = text.split_whitespace().collect();
    let starts = (0..digits.len()).step_by(2);
    starts.map(|start| u8::from_str_radix(&digits[start..start + 2], 16).unwrap()).collect()
}
