//! Just enough pcap and SCTP to carry whole ForCES messages.

use bytes::Bytes;
use etherparse::{IpNumber, PacketBuilder, SlicedPacket};
use forces_proto::wire::Header;
use forces_tml::Channel;

const LINUX_COOKED: u32 = 113;
const ETHERNET: u32 = 1;

fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap())
}

/// The payload of every DATA chunk.
pub fn read(file: &[u8]) -> Vec<Bytes> {
    assert_eq!((word(file, 0), word(file, 20)), (0xa1b2_c3d4, LINUX_COOKED));
    let (mut records, mut messages) = (&file[24..], Vec::new());
    while !records.is_empty() {
        let (record, rest) = records[16..].split_at(word(records, 8) as usize);
        records = rest;
        let packet = SlicedPacket::from_ip(&record[16..]).unwrap();
        let mut chunks = &packet.ip_payload().unwrap().payload[12..];
        while let [kind, flags, high, low, ..] = *chunks {
            let length = usize::from(u16::from_be_bytes([high, low]));
            if kind == 0 {
                assert_eq!(flags & 3, 3, "not a fragment");
                messages.push(Bytes::copy_from_slice(&chunks[16..length]));
            }
            chunks = &chunks[length.next_multiple_of(4)..];
        }
    }
    messages
}

/// A capture with each message in a DATA chunk on its channel.
pub fn write(messages: &[Bytes]) -> Vec<u8> {
    let mut file =
        [0xa1b2_c3d4, 0x0004_0002, 0, 0, 0x40000, ETHERNET].map(u32::to_le_bytes).concat();
    for (number, message) in (0..).zip(messages) {
        let channel = Channel::of(Header::peek(message).unwrap().kind);
        let (ports, chunk) =
            (40_000 << 16 | u32::from(channel.port()), 3 << 16 | (16 + message.len() as u32));
        let sctp = [
            &[ports, 1, 0, chunk, number, 0, 21 + channel as u32].map(u32::to_be_bytes).concat(),
            &message[..],
        ]
        .concat();
        let mut frame = Vec::new();
        PacketBuilder::ethernet2([2; 6], [4; 6])
            .ipv4([127, 0, 0, 1], [127, 0, 0, 1], 64)
            .write(&mut frame, IpNumber::SCTP, &sctp)
            .unwrap();
        file.extend(
            [number, 0, frame.len() as u32, frame.len() as u32].map(u32::to_le_bytes).concat(),
        );
        file.extend(frame);
    }
    file
}
