//! Messages and their encoding (RFC 5810 sections 6 and 7).

mod header;
mod message;
mod operation;
mod packer;
mod path;
mod redirect;
pub(crate) mod tlv;
mod trace;

pub use header::{Ack, ExecutionMode, Header, MessageType, Phase};
pub use message::{Body, Message, SetupResult, TeardownReason};
pub use operation::{LfbSelect, OpKind, Operation};
pub(crate) use packer::Packer;
pub use path::{Data, Ids, Outcome, PathData, Selector};
pub use redirect::{MetadataWriter, Redirect, Redirects};
pub use trace::{Trace, TraceStep};

/// The size of the common header.
pub const HEADER_SIZE: usize = 24;
/// The largest message: its length is a 16-bit count of 32-bit words.
pub const MAX_MESSAGE: usize = 0xffff * 4;
/// The deepest nesting of PATH-DATA TLVs that is accepted.
pub const MAX_NESTING: usize = 32;
/// The most IDs in one PATH-DATA TLV.
pub const MAX_PATH_IDS: usize = 64;
