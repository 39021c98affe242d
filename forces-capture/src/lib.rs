//! Finds ForCES messages in pcap and pcapng files, over SCTP or TCP, and reassembles them.
//!
//! Each packet passes through three steps:
//!
//! 1. `file` reads the packet's record from the file.
//! 2. `packet` finds the TCP or SCTP packet in the record.
//! 3. `flows` gives that packet to its flow, where `tcp` or `sctp` puts messages together.

#![forbid(unsafe_code)]

mod error;
mod file;
mod flows;
mod item;
mod packet;
mod sctp;
mod tcp;

use std::io::Read;
use std::ops::ControlFlow;

pub use error::CaptureError;
use flows::Flows;
pub use item::{Captured, Item, Origin};
use packet::Content;

/// The most bytes that one flow holds while it waits for a missing packet.
const MAX_HELD: usize = 2 << 20;

/// Passes everything in the file to `visit`, in order, until `visit` breaks.
///
/// # Errors
/// If the file is no capture, or is damaged. What came before the damage has been visited.
pub fn read(
    input: impl Read,
    mut visit: impl FnMut(Item) -> ControlFlow<()>,
) -> Result<(), CaptureError> {
    let mut reader = file::Reader::new(input)?;
    let mut flows = Flows::default();
    let mut items = Vec::new();

    let result = loop {
        let record = match reader.next_record() {
            Ok(Some(record)) => record,
            Ok(None) => break Ok(()),
            Err(error) => break Err(error),
        };
        match packet::dissect(&record)? {
            Content::Forces(packet) => flows.add(&packet, &mut items),
            Content::Unreadable(reason) => items.push(Item::Gap(record.number, reason)),
            Content::Other => {}
        }
        for item in items.drain(..) {
            if visit(item).is_break() {
                return Ok(());
            }
        }
    };

    // Even in a damaged file, the flows may hold messages that were waiting for a missing packet.
    flows.finish(&mut items);
    for item in items {
        if visit(item).is_break() {
            break;
        }
    }
    result
}
