//! Frames for tests and benchmarks.

use std::net::IpAddr;
use std::ops::Range;

use etherparse::checksum::Sum16BitWords;
use etherparse::{EtherType, PacketBuilder};

use crate::End;

/// The UDP port of test traffic: discard.
pub const PORT: u16 = 9;
/// The TTL or hop limit that test traffic starts with.
pub const TTL: u8 = 64;

// Offsets in an untagged frame.
const ETHER_TYPE: usize = 12;
const IP_HEADER: usize = 14;
const IPV4_TTL: usize = IP_HEADER + 8;
const IPV4_CHECKSUM: Range<usize> = IP_HEADER + 10..IP_HEADER + 12;
const IPV6_HOP_LIMIT: usize = IP_HEADER + 7;

/// The length of an IPv4 header without options, in words of four bytes.
const MINIMUM_IHL: u8 = 5;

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
    frame[IPV4_CHECKSUM].fill(0);
    let ihl = (frame[IP_HEADER] & 0xf).max(MINIMUM_IHL);
    let header = &frame[IP_HEADER..][..usize::from(ihl) * 4];
    let sum = Sum16BitWords::new().add_slice(header).ones_complement();
    frame[IPV4_CHECKSUM].copy_from_slice(&sum.to_ne_bytes());
}

/// What a router makes of an untagged frame that it forwards to the host on `port`.
pub fn forwarded(frame: &[u8], port: u8) -> Vec<u8> {
    let destination = End::host(port).mac();
    let source = End::router(port).mac();
    let mut frame = [&destination.0, &source.0, &frame[ETHER_TYPE..]].concat();

    if frame[ETHER_TYPE..IP_HEADER] == EtherType::IPV4.0.to_be_bytes() {
        frame[IPV4_TTL] -= 1;
        fix_checksum(&mut frame);
    } else {
        frame[IPV6_HOP_LIMIT] -= 1;
    }
    frame
}

/// An untagged frame with these tags, each an EtherType and a control field, from the outermost.
pub fn tagged(frame: &[u8], tags: impl IntoIterator<Item = (u16, u16)>) -> Vec<u8> {
    let (addresses, rest) = frame.split_at(ETHER_TYPE);
    let mut tagged = addresses.to_vec();
    for (ether_type, control) in tags {
        tagged.extend(ether_type.to_be_bytes());
        tagged.extend(control.to_be_bytes());
    }
    tagged.extend(rest);
    tagged
}

#[cfg(test)]
mod tests {
    use etherparse::Ipv4Header;

    use super::*;

    #[test]
    fn a_forwarded_frame_has_new_addresses_a_lower_ttl_and_a_valid_checksum() {
        let frame = forwarded(&udp(1, End::host(2).v4().into(), b"data"), 2);
        assert_eq!(frame[..12], [2, 0, 0, 0, 2, 2, 2, 0, 0, 0, 2, 1]);
        let (header, _) = Ipv4Header::from_slice(&frame[14..]).unwrap();
        assert_eq!(header.time_to_live, 63);
        assert_eq!(header.header_checksum, header.calc_header_checksum());
    }

    #[test]
    fn tags_follow_the_addresses_from_the_outermost() {
        let frame = tagged(&udp(1, End::host(2).v6().into(), &[]), [(0x88a8, 10), (0x8100, 20)]);
        assert_eq!(frame[12..22], [0x88, 0xa8, 0, 10, 0x81, 0, 0, 20, 0x86, 0xdd]);
    }
}
