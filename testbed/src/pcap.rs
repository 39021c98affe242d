//! Capture files, for other decoders and for our own.

use std::ops::ControlFlow;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use etherparse::{IpNumber, PacketBuilder};
use forces_capture::{Captured, Item};
use forces_proto::wire::Header;
use forces_tml::Channel;

/// A pcap file of Ethernet frames, one a second.
pub fn file(frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 0x40000, 1].map(u32::to_le_bytes).concat();
    for (second, frame) in (0..).zip(frames) {
        file.extend(
            [second, 0, frame.len() as u32, frame.len() as u32].map(u32::to_le_bytes).concat(),
        );
        file.extend(frame);
    }
    file
}

/// A frame with one SCTP DATA chunk. `flags` has 2 if a user message begins in it, and 1 if it ends.
pub fn sctp_frame(channel: Channel, tsn: u32, flags: u32, data: &[u8]) -> Result<Vec<u8>> {
    let (ports, chunk) =
        (40_000 << 16 | u32::from(channel.port()), flags << 16 | (16 + data.len() as u32));
    let sctp = [&[ports, 1, 0, chunk, tsn, 0, channel.ppid()].map(u32::to_be_bytes).concat(), data]
        .concat();
    let mut frame = Vec::new();
    PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([127, 0, 0, 1], [127, 0, 0, 1], 64).write(
        &mut frame,
        IpNumber::SCTP,
        &sctp,
    )?;
    Ok(frame)
}

/// A pcap file with each message in an SCTP packet on its channel.
pub fn over_sctp(messages: &[Bytes]) -> Result<Vec<u8>> {
    let frame = |(tsn, message): (u32, &Bytes)| {
        sctp_frame(Channel::of(Header::peek(message).context("no header")?.kind), tsn, 3, message)
    };
    Ok(file((0..).zip(messages).map(frame).collect::<Result<Vec<_>>>()?))
}

/// The messages in a capture that has no gaps.
pub fn messages(file: &[u8]) -> Result<Vec<Captured>> {
    let (mut messages, mut gaps) = (Vec::new(), Vec::new());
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
