//! What passes over the control socket: a greeting each way, one request, and its replies.
//!
//! A request or a reply is a 32-bit length and then postcard. Postcard has no names, so the order of
//! the fields and variants here is the format. The format changes only together with the greeting.
//!
//! After an upgrade the command meets a CE of version 1 until that is restarted. Version 2 has only added
//! fields at the ends of messages, which version 1 passes over, and which a zero leaves empty.

use std::fmt;
use std::io::{self, Read, Write};
use std::time::Duration;

use forces_image::{DifferenceKind, Place, PlanDifference};
use forces_mirror::{Note, Topic};
use forces_proto::wire::Data;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::refusal::Refusal;

pub const GREETING: &[u8; 8] = b"forces/2";
pub const GREETING_1: &[u8; 8] = b"forces/1";
/// The longest request or reply: some thirty times the Internet's tables.
const MAX_LENGTH: u32 = 1 << 30;
const LENGTH_SIZE: usize = size_of::<u32>();

/// What an FE is to this CE.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// The FE is not associated.
    #[default]
    Away,
    /// The FE is being given its configuration.
    Restoring,
    /// The FE has its configuration.
    Ready,
    /// Another CE is the FE's master.
    Standby,
    /// The FE cannot be given its configuration.
    Failed,
    /// The FE has its configuration, and a difference from Linux that is not acknowledged.
    Differs,
}

impl Role {
    /// Whether this CE has given the FE its configuration.
    pub fn is_configured(self) -> bool {
        matches!(self, Self::Ready | Self::Differs)
    }
}

/// The status of an FE.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FeStatus {
    /// The FE's ID.
    pub id: u32,
    /// What the FE is to this CE.
    pub role: Role,
    /// The FE's address, while it is associated.
    pub peer: Option<String>,
    /// Whether the FE has a Linux mirror.
    pub mirrored: bool,
    /// Only version 1 has a value here.
    pub(crate) unused: Option<u64>,
    /// The number of the FE's last committed change.
    pub revision: u64,
    /// Why the FE is away, has failed, or leaves all forwarding to Linux.
    pub cause: Option<String>,
    /// What the FE's mirror leaves to Linux.
    pub notes: Vec<String>,
    /// How the FE differs from Linux.
    pub differences: Vec<MirrorDifference>,
}

/// A way in which a mirrored FE may give a frame another fate than Linux would.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MirrorDifference {
    /// Its kind.
    pub kind: DifferenceKind,
    /// Whether the operator accepts differences of this kind.
    pub is_acknowledged: bool,
    /// What is the case. It stays the same while the difference lasts.
    pub summary: String,
    /// Counts or examples. It may be empty.
    pub detail: String,
}

impl MirrorDifference {
    /// The difference that a note reports, if it reports one.
    pub fn of(note: &Note) -> Option<Self> {
        let Topic::Difference { kind, is_acknowledged } = note.topic else { return None };
        let Note { summary, detail, .. } = note.clone();
        Some(Self { kind, is_acknowledged, summary, detail })
    }

    /// The settings that an operator can choose from.
    pub fn remedy(&self) -> String {
        let kind = self.kind;
        let accept = format!("to accept this, set acknowledge = [\"{kind}\"]");
        if kind.can_be_left_to_linux() {
            format!(
                "to have Linux forward that traffic, set leave_to_linux = [\"{kind}\"]; {accept}"
            )
        } else {
            accept
        }
    }
}

impl fmt::Display for MirrorDifference {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        Note::forwarding(&self.summary, &self.detail).fmt(out)
    }
}

/// A whole configuration for each of some FEs.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Plan {
    /// Each FE's ID, and its encoded image.
    pub images: Vec<(u32, Vec<u8>)>,
    /// Whether only the difference is wanted.
    pub dry_run: bool,
    /// The time after which the change is reverted unless it is confirmed.
    pub confirm_within: Option<Duration>,
    /// What the files of the mirrored FEs among them ask of Linux.
    pub linux: Vec<LinuxPart>,
}

/// What the file of a mirrored FE asks of Linux.
#[derive(Debug, Serialize, Deserialize)]
pub struct LinuxPart {
    /// The FE's ID.
    pub fe: u32,
    /// The encoded `HostPlan`.
    pub plan: Vec<u8>,
    /// Whether the file speaks of nothing in Linux, which then keeps what earlier files have given it.
    pub leaves_linux_alone: bool,
}

/// A row, or a value, that a plan changes.
#[derive(Debug, Serialize, Deserialize)]
pub struct RowDifference {
    /// The row's component.
    pub place: Place,
    /// The row's index.
    pub index: u32,
    /// The row's FULLDATA before and after.
    pub data: [Option<Vec<u8>>; 2],
}

/// What a plan changes in one FE.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct FeDifference {
    /// The FE's ID.
    pub id: u32,
    /// How many rows are added, changed and removed.
    pub counts: [u64; 3],
    /// The first of those rows in each component.
    pub rows: Vec<RowDifference>,
    /// What the plan changes in Linux, if the FE is mirrored.
    pub linux: Option<PlanDifference>,
}

/// A report on a plan that is being applied.
#[derive(Debug, Serialize, Deserialize)]
pub enum Applied {
    /// What the plan changes in one FE.
    Difference(FeDifference),
    /// How many messages have been sent, of how many.
    Progress(u64, u64),
}

/// Something that a watcher sees.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Notice {
    /// An Event Notification or a Packet Redirect, encoded.
    Message(Vec<u8>),
    /// An FE has a new role, or other differences from Linux.
    Role(FeStatus),
    /// This many notices were missed, because the watcher was too slow.
    Missed(u64),
    /// The watch has begun, or is still alive.
    Nothing,
}

/// A command for the daemon.
#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    /// Asks for the status of each FE.
    Statuses,
    /// Passes a GET on to an FE.
    Get { fe: u32, class: u32, instance: u32, ids: Vec<u32> },
    /// A SET, or without `data` a DEL.
    Edit { fe: u32, class: u32, instance: u32, ids: Vec<u32>, data: Option<SetData> },
    /// Commits a plan on all of its FEs, or on none.
    Apply(Plan),
    /// Ends the trial.
    Decide(Verdict),
    /// Asks an FE what it would do to a frame.
    Trace { fe: u32, port: u32, frame: Vec<u8> },
    /// Asks for the notices of one FE, or of all, until the client goes.
    Watch { fe: Option<u32> },
}

/// The FULLDATA or SPARSEDATA of a SET.
#[derive(Debug, Serialize, Deserialize)]
pub enum SetData {
    Full(Vec<u8>),
    Sparse(Vec<u8>),
}

impl From<SetData> for Data {
    fn from(data: SetData) -> Self {
        match data {
            SetData::Full(bytes) => Self::Full(bytes.into()),
            SetData::Sparse(bytes) => Self::Sparse(bytes.into()),
        }
    }
}

/// What becomes of the change that is on trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Verdict {
    Revert,
    Confirm,
}

/// A part of the daemon's answer to a request.
#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    Status(FeStatus),
    /// A part of an FE's response.
    Message(Vec<u8>),
    Applied(Applied),
    Notice(Notice),
    /// The last reply to every request.
    End(Result<(), Refusal>),
}

/// Writes a request or a reply.
pub fn send(mut stream: impl Write, value: &impl Serialize) -> io::Result<()> {
    let room_for_length = vec![0; LENGTH_SIZE];
    let mut frame = postcard::to_extend(value, room_for_length).map_err(io::Error::other)?;
    let length = match u32::try_from(frame.len() - LENGTH_SIZE) {
        Ok(length) if length <= MAX_LENGTH => length,
        _ => return Err(too_long()),
    };
    frame[..LENGTH_SIZE].copy_from_slice(&length.to_be_bytes());
    stream.write_all(&frame)
}

/// Reads a request or a reply.
pub fn receive<T: DeserializeOwned>(stream: impl Read) -> io::Result<T> {
    postcard::from_bytes(&receive_frame(stream)?).map_err(io::Error::other)
}

/// Reads a reply from a CE of version 1.
pub fn receive_version_1(stream: impl Read) -> io::Result<Reply> {
    let mut frame = receive_frame(stream)?;
    frame.push(0);
    postcard::from_bytes(&frame).map_err(io::Error::other)
}

fn receive_frame(mut stream: impl Read) -> io::Result<Vec<u8>> {
    let mut length = [0; LENGTH_SIZE];
    stream.read_exact(&mut length)?;
    let length = u32::from_be_bytes(length);
    if length > MAX_LENGTH {
        return Err(too_long());
    }

    // The buffer grows with what arrives, so a false length takes no memory.
    let mut frame = Vec::new();
    stream.take(length.into()).read_to_end(&mut frame)?;
    if frame.len() < length as usize {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(frame)
}

fn too_long() -> io::Error {
    io::Error::other("the message is over the limit of 1 GiB")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encode(value: &impl Serialize) -> Vec<u8> {
        let mut bytes = Vec::new();
        send(&mut bytes, value).unwrap();
        bytes
    }

    fn edit(data: Option<SetData>) -> Request {
        Request::Edit { fe: 2, class: 10, instance: 1, ids: vec![7], data }
    }

    #[test]
    fn the_format_is_that_of_the_greeting() {
        assert_eq!(GREETING, b"forces/2");
        assert_eq!(encode(&Request::Statuses), [0, 0, 0, 1, 0]);
        assert_eq!(encode(&Request::Decide(Verdict::Revert)), [0, 0, 0, 2, 4, 0]);
        assert_eq!(encode(&Request::Decide(Verdict::Confirm)), [0, 0, 0, 2, 4, 1]);
        assert_eq!(encode(&edit(None)), [0, 0, 0, 7, 2, 2, 10, 1, 1, 7, 0]);
        assert_eq!(encode(&edit(Some(SetData::Full(vec![9]))))[10..], [1, 0, 1, 9]);
        assert_eq!(encode(&edit(Some(SetData::Sparse(vec![9]))))[10..], [1, 1, 1, 9]);

        let refused = Reply::End(Err(Refusal::unreachable("x")));
        assert_eq!(encode(&refused), [0, 0, 0, 5, 4, 1, 1, 1, b'x']);
    }

    #[test]
    fn replies_of_version_1_are_read() {
        let status = [0, 0, 0, 12, 0, 2, 2, 0, 1, 1, 9, 7, 0, 1, 1, b'x'];
        let Ok(Reply::Status(status)) = receive_version_1(&status[..]) else { panic!() };
        assert_eq!((status.role, status.revision), (Role::Ready, 7));
        assert_eq!((status.notes.len(), status.differences.len()), (1, 0));

        let difference = receive_version_1(&[0, 0, 0, 7, 2, 0, 2, 1, 0, 0, 0][..]);
        assert!(matches!(difference, Ok(Reply::Applied(Applied::Difference(_)))));
    }

    #[test]
    fn a_request_that_is_cut_short_or_too_long_is_an_error() {
        let bytes = encode(&edit(Some(SetData::Full(vec![1, 2, 3]))));
        assert!(matches!(receive(&bytes[..]), Ok(Request::Edit { fe: 2, .. })));
        for end in 0..bytes.len() {
            assert!(receive::<Request>(&bytes[..end]).is_err());
        }

        let error = receive::<Request>(&(MAX_LENGTH + 1).to_be_bytes()[..]).unwrap_err();
        assert_eq!(error.to_string(), "the message is over the limit of 1 GiB");
    }
}
