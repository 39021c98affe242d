//! Capture files, for other decoders and for our own.

use std::ops::ControlFlow;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use etherparse::{IpNumber, PacketBuilder};
use forces_capture::{Captured, Item};
use forces_proto::wire::Header;
use forces_tml::Channel;

use crate::packet;

const PCAP_MAGIC: u32 = 0xa1b2_c3d4;
const PCAP_VERSION: [u16; 2] = [2, 4];
const SNAPSHOT_LENGTH: u32 = 0x40000;
const LINKTYPE_ETHERNET: u32 = 1;

const SOURCE_PORT: u16 = 40_000;
const VERIFICATION_TAG: u32 = 1;
const DATA_CHUNK_HEADER: u32 = 16;
/// The flags of a DATA chunk in which a user message both begins and ends.
const UNFRAGMENTED: u32 = 3;

/// A pcap file of Ethernet frames, one a second.
pub fn file(frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let mut file = PCAP_MAGIC.to_le_bytes().to_vec();
    file.extend(PCAP_VERSION.map(u16::to_le_bytes).concat());
    file.extend([0; 8]); // Two reserved words.
    file.extend(SNAPSHOT_LENGTH.to_le_bytes());
    file.extend(LINKTYPE_ETHERNET.to_le_bytes());

    for (second, frame) in (0_u32..).zip(frames) {
        let length = frame.len() as u32;
        file.extend(second.to_le_bytes());
        file.extend([0; 4]); // Microseconds.
        file.extend(length.to_le_bytes()); // As captured.
        file.extend(length.to_le_bytes()); // As on the link.
        file.extend(frame);
    }
    file
}

/// A frame with one SCTP DATA chunk. `flags` has 2 if a user message begins in it, and 1 if it ends.
pub fn sctp_frame(channel: Channel, tsn: u32, flags: u32, data: &[u8]) -> Result<Vec<u8>> {
    let mut sctp = SOURCE_PORT.to_be_bytes().to_vec();
    sctp.extend(channel.port().to_be_bytes());
    sctp.extend(VERIFICATION_TAG.to_be_bytes());
    sctp.extend([0; 4]); // The checksum is left out.

    // The type of a DATA chunk is 0.
    let type_flags_and_length = flags << 16 | (DATA_CHUNK_HEADER + data.len() as u32);
    sctp.extend(type_flags_and_length.to_be_bytes());
    sctp.extend(tsn.to_be_bytes());
    sctp.extend([0; 4]); // The stream, and the sequence number in it.
    sctp.extend(channel.ppid().to_be_bytes());
    sctp.extend(data);

    let loopback = [127, 0, 0, 1];
    let ip = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4(loopback, loopback, packet::TTL);
    let mut frame = Vec::new();
    ip.write(&mut frame, IpNumber::SCTP, &sctp)?;
    Ok(frame)
}

/// A pcap file with each message in an SCTP packet on its channel.
pub fn over_sctp(messages: &[Bytes]) -> Result<Vec<u8>> {
    let mut frames = Vec::new();
    for (tsn, message) in (0..).zip(messages) {
        let header = Header::peek(message).context("no header")?;
        frames.push(sctp_frame(Channel::of(header.kind), tsn, UNFRAGMENTED, message)?);
    }
    Ok(file(frames))
}

/// The messages in a capture that has no gaps.
pub fn messages(file: &[u8]) -> Result<Vec<Captured>> {
    let mut messages = Vec::new();
    let mut gaps = Vec::new();
    forces_capture::read(file, |item| {
        match item {
            Item::Message(captured) => messages.push(captured),
            gap => gaps.push(gap),
        }
        ControlFlow::Continue(())
    })?;
    ensure!(gaps.is_empty(), "the capture has gaps: {gaps:?}");
    Ok(messages)
}
