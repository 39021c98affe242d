//! Frames from host 1, built byte by byte.

use std::net::IpAddr;

use etherparse::UdpHeader;
use forces_testbed::{End, packet};

pub const CUSTOMER: u16 = 0x8100;
pub const SERVICE: u16 = 0x88a8;
pub const UDP: u8 = 17;

const HOP_BY_HOP: u8 = 0;
const FRAGMENT: u8 = 44;
const DESTINATION_OPTIONS: u8 = 60;

/// A UDP header and a payload, in an IP packet that may claim another protocol.
#[derive(Clone, Copy)]
pub struct Datagram<'a> {
    pub from: IpAddr,
    pub to: IpAddr,
    pub protocol: u8,
    pub ports: [u16; 2],
    pub ttl: u8,
    /// Words of IPv4 options, or IPv6 extension headers. An odd number starts with a hop-by-hop one.
    pub options: usize,
    pub payload: &'a [u8],
}

impl<'a> Datagram<'a> {
    pub fn new(to: IpAddr, port: u16, payload: &'a [u8]) -> Self {
        let from = End::host(1).addresses()[usize::from(to.is_ipv6())];
        Self { from, to, protocol: UDP, ports: [4000, port], ttl: 64, options: 0, payload }
    }

    pub fn frame(&self) -> Vec<u8> {
        let (protocol, body) = self.body();
        self.wrap(protocol, &body, None)
    }

    /// The fragments of at most `size` bytes, a multiple of eight.
    pub fn fragments(&self, id: u16, size: usize) -> Vec<Vec<u8>> {
        let (protocol, body) = self.body();
        let fragment = |(number, part): (usize, &[u8])| {
            let has_more = (number + 1) * size < body.len();
            self.wrap(protocol, part, Some((id, (number * size / 8) as u16, has_more)))
        };
        body.chunks(size).enumerate().map(fragment).collect()
    }

    /// The part that can be fragmented, and its first protocol.
    fn body(&self) -> (u8, Vec<u8>) {
        let [from, to] = self.ports;
        let mut udp = UdpHeader::without_ipv4_checksum(from, to, self.payload.len()).unwrap();
        let mut protocol = self.protocol;
        let mut extensions = Vec::new();
        if let (IpAddr::V6(from), IpAddr::V6(to)) = (self.from, self.to) {
            udp.checksum =
                udp.calc_checksum_ipv6_raw(from.octets(), to.octets(), self.payload).unwrap();
            for _ in 0..self.options / 2 * 2 {
                extensions.splice(..0, padding_header(protocol));
                protocol = DESTINATION_OPTIONS;
            }
        }
        (protocol, [&extensions[..], &udp.to_bytes(), self.payload].concat())
    }

    /// `fragment` has the datagram's ID, the offset in units of eight bytes, and whether more follow.
    fn wrap(&self, mut protocol: u8, body: &[u8], fragment: Option<(u16, u16, bool)>) -> Vec<u8> {
        let mut frame = [self.destination_mac(), End::host(1).mac().0].concat();
        let (id, offset, has_more) = fragment.unwrap_or_default();
        match (self.from, self.to) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let length = (20 + self.options * 4 + body.len()) as u16;
                frame.extend([8, 0, 0x45 + self.options as u8, 0]);
                let fields = [length, id, u16::from(has_more) << 13 | offset];
                frame.extend(fields.map(u16::to_be_bytes).as_flattened());
                frame.extend([self.ttl, protocol, 0, 0]);
                frame.extend([from.octets(), to.octets()].as_flattened());
                // The option that does nothing.
                frame.extend(vec![1; self.options * 4]);
                packet::fix_checksum(&mut frame);
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let mut extensions = Vec::new();
                if fragment.is_some() {
                    let fields =
                        [u16::from(protocol) << 8, offset << 3 | u16::from(has_more), 0, id];
                    extensions.extend(fields.map(u16::to_be_bytes).as_flattened());
                    protocol = FRAGMENT;
                }
                if self.options % 2 == 1 {
                    extensions.splice(..0, padding_header(protocol));
                    protocol = HOP_BY_HOP;
                }
                frame.extend([0x86, 0xdd, 0x60, 0, 0, 0]);
                frame.extend(((extensions.len() + body.len()) as u16).to_be_bytes());
                frame.extend([protocol, self.ttl]);
                frame.extend([from.octets(), to.octets()].as_flattened());
                frame.extend(extensions);
            }
            _ => panic!("the addresses are of different families"),
        }
        frame.extend(body);
        frame
    }

    fn destination_mac(&self) -> [u8; 6] {
        match self.to {
            IpAddr::V4(to) if to.is_broadcast() => [0xff; 6],
            IpAddr::V4(to) if to.is_multicast() => [1, 0, 0x5e, 0, 0, to.octets()[3]],
            IpAddr::V6(to) if to.is_multicast() => [0x33, 0x33, 0, 0, 0, to.octets()[15]],
            _ => End::router(1).mac().0,
        }
    }
}

/// An IPv6 options header with nothing but padding.
fn padding_header(next: u8) -> [u8; 8] {
    [next, 0, 1, 4, 0, 0, 0, 0]
}
