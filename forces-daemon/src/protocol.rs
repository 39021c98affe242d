//! What passes over the Unix socket: a greeting, one request, and its replies. Each is a 32-bit
//! length and then postcard. Both ends are the same program, so the form may change with the greeting.

use std::io::{self, Read, Write};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Place;

pub const GREETING: &[u8; 8] = b"forces/1";
/// Some thirty times the Internet's tables.
const MAX_FRAME: u32 = 1 << 30;

/// What an FE is to this CE.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// It is not associated.
    #[default]
    Away,
    /// It is being given its configuration.
    Restoring,
    /// It has its configuration.
    Ready,
    /// Another CE is its master.
    Standby,
    /// It cannot be given its configuration.
    Failed,
}

/// How an FE is.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FeStatus {
    /// Its ID.
    pub id: u32,
    /// What it is to this CE.
    pub role: Role,
    /// Its address, while it is associated.
    pub peer: Option<String>,
    /// Whether it has a Linux mirror.
    pub mirrored: bool,
    /// The digest of what the mirror was given at first.
    pub plan: Option<u64>,
    /// The number of its last committed change.
    pub revision: u64,
    /// Why it is away or has failed.
    pub cause: Option<String>,
    /// What its mirror leaves to Linux.
    pub notes: Vec<String>,
}

/// A whole configuration for each of some FEs.
#[derive(Debug, Serialize, Deserialize)]
pub struct Plan {
    /// IDs and images.
    pub images: Vec<(u32, Vec<u8>)>,
    /// Whether only the difference is wanted.
    pub dry_run: bool,
    /// The time after which it is reverted unless confirmed.
    pub confirm_within: Option<Duration>,
}

/// A row, or a value, that a plan changes.
#[derive(Debug, Serialize, Deserialize)]
pub struct RowDifference {
    /// Its component.
    pub place: Place,
    /// Its index.
    pub index: u32,
    /// Its FULLDATA before and after.
    pub data: [Option<Vec<u8>>; 2],
}

/// What a plan changes in one FE.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct FeDifference {
    /// The FE.
    pub id: u32,
    /// How many rows are added, changed and removed.
    pub counts: [u64; 3],
    /// The first of them in each component.
    pub rows: Vec<RowDifference>,
}

/// News of a plan.
#[derive(Debug, Serialize, Deserialize)]
pub enum Applied {
    /// What it changes.
    Difference(FeDifference),
    /// How many messages have been sent, of how many.
    Progress(u64, u64),
}

/// Something that a watcher sees.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Notice {
    /// An Event Notification or a Packet Redirect, encoded.
    Message(Vec<u8>),
    /// An FE has a new role.
    Role(FeStatus),
    /// This many were missed, because the watcher was too slow.
    Missed(u64),
    /// The watch has begun, or is still alive.
    Nothing,
}

/// Why a command has failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum RefusalKind {
    /// It makes no sense, or the CE could not carry it out.
    Other,
    /// The CE or an FE cannot be reached.
    Unreachable,
    /// An FE has refused it.
    Refused,
}

/// A failed command.
#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    /// For scripts.
    pub kind: RefusalKind,
    /// For people.
    pub message: String,
}

impl Refusal {
    pub(crate) fn new(kind: RefusalKind, message: impl ToString) -> Self {
        Self { kind, message: message.to_string() }
    }

    pub(crate) fn other(message: impl ToString) -> Self {
        Self::new(RefusalKind::Other, message)
    }

    pub(crate) fn by(fe: forces_proto::Id, error: &forces_ce::Error) -> Self {
        let kind = match error {
            forces_ce::Error::Refused(_) => RefusalKind::Refused,
            forces_ce::Error::Timeout | forces_ce::Error::Lost(_) => RefusalKind::Unreachable,
            _ => RefusalKind::Other,
        };
        Self::new(kind, format!("FE {fe}: {error}"))
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Statuses,
    Get {
        fe: u32,
        class: u32,
        instance: u32,
        ids: Vec<u32>,
    },
    /// `data` is sparse or full. Without it, this is a DEL.
    Edit {
        fe: u32,
        class: u32,
        instance: u32,
        ids: Vec<u32>,
        data: Option<(bool, Vec<u8>)>,
    },
    Apply(Plan),
    /// Confirms the change that is on trial, or reverts it.
    Decide {
        keep: bool,
    },
    Trace {
        fe: u32,
        port: u32,
        frame: Vec<u8>,
    },
    Watch {
        fe: Option<u32>,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    Status(FeStatus),
    /// A part of an FE's response.
    Message(Vec<u8>),
    Applied(Applied),
    Notice(Notice),
    /// The last one.
    End(Result<(), Refusal>),
}

pub fn send(mut stream: impl Write, value: &impl Serialize) -> io::Result<()> {
    let mut frame = postcard::to_extend(value, vec![0; 4]).map_err(io::Error::other)?;
    let length = u32::try_from(frame.len() - 4)
        .ok()
        .filter(|length| *length <= MAX_FRAME)
        .ok_or_else(too_long)?;
    frame[..4].copy_from_slice(&length.to_be_bytes());
    stream.write_all(&frame)
}

pub fn receive<T: DeserializeOwned>(mut stream: impl Read) -> io::Result<T> {
    let (mut length, mut frame) = ([0; 4], Vec::new());
    stream.read_exact(&mut length)?;
    let length = Some(u32::from_be_bytes(length))
        .filter(|length| *length <= MAX_FRAME)
        .ok_or_else(too_long)?;
    stream.take(length.into()).read_to_end(&mut frame)?;
    postcard::from_bytes(&frame).map_err(io::Error::other)
}

fn too_long() -> io::Error {
    io::Error::other("the message is over the limit of 1 GiB")
}
