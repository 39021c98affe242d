//! Frames for tests and benchmarks.

use std::net::IpAddr;

use etherparse::PacketBuilder;

use crate::End;

/// The UDP port of test traffic: discard.
pub const PORT: u16 = 9;
/// The TTL or hop limit that test traffic starts with.
pub const TTL: u8 = 64;

/// A UDP frame from the host on `port` to the router, for `destination`.
pub fn udp(port: u8, destination: IpAddr, payload: &[u8]) -> Vec<u8> {
    let host = End::host(port);
    let ethernet = PacketBuilder::ethernet2(host.mac().0, End::router(port).mac().0);
    let ip = match destination {
        IpAddr::V4(to) => ethernet.ipv4(host.v4().octets(), to.octets(), TTL),
        IpAddr::V6(to) => ethernet.ipv6(host.v6().octets(), to.octets(), TTL),
    };
    let mut frame = Vec::new();
    let written = ip.udp(PORT, PORT).write(&mut frame, payload);
    assert!(written.is_ok(), "the payload exceeds a packet");
    frame
}

/// Recomputes the header checksum of an untagged IPv4 frame.
pub fn fix_checksum(frame: &mut [u8]) {
    frame[24..26].fill(0);
    let header = &frame[14..14 + usize::from(frame[14] & 0xf).max(5) * 4];
    let sum = etherparse::checksum::Sum16BitWords::new().add_slice(header).ones_complement();
    frame[24..26].copy_from_slice(&sum.to_ne_bytes());
}

/// What a router makes of an untagged frame that it forwards to the host on `port`.
pub fn forwarded(frame: &[u8], port: u8) -> Vec<u8> {
    let mut frame = [&End::host(port).mac().0, &End::router(port).mac().0, &frame[12..]].concat();
    if frame[12] == 0x08 {
        frame[22] -= 1;
        fix_checksum(&mut frame);
    } else {
        frame[21] -= 1;
    }
    frame
}

/// An untagged frame with these tags, each an EtherType and a control field, from the outermost.
pub fn tagged(frame: &[u8], tags: impl IntoIterator<Item = (u16, u16)>) -> Vec<u8> {
    let tags = tags.into_iter().flat_map(|(kind, control)| [kind, control]);
    let mut frame = frame.to_vec();
    frame.splice(12..12, tags.flat_map(u16::to_be_bytes));
    frame
}
