//! Finds ForCES messages in pcap and pcapng files, over SCTP or TCP, and reassembles them.

#![forbid(unsafe_code)]

mod file;
mod packet;
mod sctp;
mod tcp;

use std::io::Read;
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::time::Duration;

use bytes::Bytes;

/// The CE's ports.
const PORTS: std::ops::RangeInclusive<u16> = 6704..=6706;
/// The most flows that are followed at once; beyond it, the one with the oldest packet is forgotten.
const MAX_FLOWS: usize = 256;
/// The most bytes that one flow holds while it waits for a missing packet.
const MAX_HELD: usize = 2 << 20;

/// One message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Captured {
    /// The packet that completed it.
    pub origin: Origin,
    /// Its SCTP payload protocol ID; `None` over TCP.
    pub ppid: Option<u32>,
    /// Its bytes, which need not be well formed.
    pub frame: Bytes,
}

/// A packet in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Origin {
    /// Its number, from 1.
    pub number: u64,
    /// Its time since 1970.
    pub time: Duration,
    /// Its sender.
    pub source: SocketAddr,
    /// Its receiver.
    pub destination: SocketAddr,
}

/// What is found in a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    /// A message.
    Message(Captured),
    /// ForCES traffic that could not be made into messages: the packet's number, and why.
    Gap(u64, &'static str),
}

/// Why a file cannot be read further.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct CaptureError(String);

/// Passes everything in the file to `visit`, in order, until it breaks.
///
/// # Errors
/// If the file is no capture, or is damaged; what came before has been visited.
pub fn read(
    input: impl Read,
    mut visit: impl FnMut(Item) -> ControlFlow<()>,
) -> Result<(), CaptureError> {
    let (mut reader, mut flows, mut items) =
        (file::Reader::new(input)?, packet::Flows::default(), Vec::new());
    let result = loop {
        match reader.next() {
            Ok(Some(record)) => flows.take(&record, &mut items)?,
            end => break end.map(drop),
        }
        if items.drain(..).try_for_each(&mut visit).is_break() {
            return Ok(());
        }
    };
    flows.finish(&mut items);
    let _ = items.into_iter().try_for_each(visit);
    result
}
