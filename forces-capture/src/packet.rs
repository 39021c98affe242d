//! From a link-layer frame to the TCP or SCTP packet in it.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use etherparse::{EtherType, IpNumber, LaxIpPayloadSlice, LaxNetSlice, LaxSlicedPacket};

use crate::file::{LinkType, Record};
use crate::{CaptureError, Origin};

/// The CE's ports (RFC 5811 section 4.2.1).
const CE_PORTS: RangeInclusive<u16> = 6704..=6706;

/// The size of the address family that precedes a packet on BSD's loopback.
const LOOPBACK_HEADER_SIZE: usize = 4;

/// The layout of one of Linux's "cooked" headers.
struct CookedHeader {
    ether_type_offset: usize,
    size: usize,
}

const SLL: CookedHeader = CookedHeader { ether_type_offset: 14, size: 16 };
const SLL2: CookedHeader = CookedHeader { ether_type_offset: 0, size: 20 };

/// What a record holds.
#[derive(Debug, PartialEq, Eq)]
pub enum Content<'a> {
    /// A whole packet to or from one of the CE's ports.
    Forces(Packet<'a>),
    /// A part of such a packet, and the reason why the rest is missing.
    Unreadable(&'static str),
    /// Other traffic.
    Other,
}

/// A TCP segment or an SCTP packet.
#[derive(Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub origin: Origin,
    pub transport: Transport,
    /// The packet, from its TCP or SCTP header on.
    pub bytes: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Tcp,
    Sctp { verification_tag: u32 },
}

struct IpPacket<'a> {
    source: IpAddr,
    destination: IpAddr,
    payload: LaxIpPayloadSlice<'a>,
}

/// The start of a TCP or SCTP header.
struct TransportHeader {
    transport: Transport,
    source_port: u16,
    destination_port: u16,
}

/// Finds out what a record holds. Fails only if the record's link type is not supported.
pub fn dissect<'a>(record: &Record<'a>) -> Result<Content<'a>, CaptureError> {
    let Some(ip) = slice_frame(record)?.and_then(ip_packet) else {
        return Ok(Content::Other);
    };
    let Some(header) = transport_header(&ip.payload) else {
        return Ok(Content::Other);
    };
    if !CE_PORTS.contains(&header.source_port) && !CE_PORTS.contains(&header.destination_port) {
        return Ok(Content::Other);
    }

    if ip.payload.fragmented {
        return Ok(Content::Unreadable("it is an IP fragment"));
    }
    if ip.payload.incomplete {
        return Ok(Content::Unreadable("the capture has only part of it; capture with -s 0"));
    }

    let origin = Origin {
        number: record.number,
        time: record.time,
        source: SocketAddr::new(ip.source, header.source_port),
        destination: SocketAddr::new(ip.destination, header.destination_port),
    };
    Ok(Content::Forces(Packet { origin, transport: header.transport, bytes: ip.payload.payload }))
}

/// Splits a frame into its layers. Returns `None` if the first layer is malformed.
fn slice_frame<'a>(record: &Record<'a>) -> Result<Option<LaxSlicedPacket<'a>>, CaptureError> {
    let frame = record.bytes;
    let layers = match record.link_type {
        LinkType::ETHERNET => LaxSlicedPacket::from_ethernet(frame).ok(),
        LinkType::LINUX_SLL => slice_cooked(frame, &SLL),
        LinkType::LINUX_SLL2 => slice_cooked(frame, &SLL2),
        LinkType::RAW | LinkType::IPV4 | LinkType::IPV6 => LaxSlicedPacket::from_ip(frame).ok(),
        LinkType::NULL | LinkType::LOOP => slice_loopback(frame),
        LinkType(other) => {
            return Err(CaptureError(format!(
                "its link type {other} is not Ethernet, Linux cooked, loopback or raw IP"
            )));
        }
    };
    Ok(layers)
}

fn slice_cooked<'a>(frame: &'a [u8], header: &CookedHeader) -> Option<LaxSlicedPacket<'a>> {
    let ether_type = frame.get(header.ether_type_offset..)?.first_chunk()?;
    let ether_type = EtherType(u16::from_be_bytes(*ether_type));
    Some(LaxSlicedPacket::from_ether_type(ether_type, frame.get(header.size..)?))
}

fn slice_loopback(frame: &[u8]) -> Option<LaxSlicedPacket<'_>> {
    LaxSlicedPacket::from_ip(frame.get(LOOPBACK_HEADER_SIZE..)?).ok()
}

fn ip_packet(layers: LaxSlicedPacket<'_>) -> Option<IpPacket<'_>> {
    match layers.net? {
        LaxNetSlice::Ipv4(ip) => Some(IpPacket {
            source: ip.header().source().into(),
            destination: ip.header().destination().into(),
            payload: ip.payload().clone(),
        }),
        LaxNetSlice::Ipv6(ip) => Some(IpPacket {
            source: ip.header().source().into(),
            destination: ip.header().destination().into(),
            payload: ip.payload().clone(),
        }),
        _ => None,
    }
}

/// Reads the first eight bytes of a TCP or SCTP header. Both start with the two ports.
fn transport_header(payload: &LaxIpPayloadSlice<'_>) -> Option<TransportHeader> {
    let (source_port, rest) = payload.payload.split_first_chunk()?;
    let (destination_port, rest) = rest.split_first_chunk()?;
    let second_word = u32::from_be_bytes(*rest.first_chunk()?);

    let transport = match payload.ip_number {
        IpNumber::TCP => Transport::Tcp,
        IpNumber::SCTP => Transport::Sctp { verification_tag: second_word },
        _ => return None,
    };
    Some(TransportHeader {
        transport,
        source_port: u16::from_be_bytes(*source_port),
        destination_port: u16::from_be_bytes(*destination_port),
    })
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use etherparse::Ipv4Header;

    use super::*;

    /// A common header from port 40000 to port 6704, with verification tag 9.
    const SCTP: [u8; 12] = [0x9c, 0x40, 0x1a, 0x30, 0, 0, 0, 9, 0, 0, 0, 0];

    fn ip_header(protocol: IpNumber) -> Ipv4Header {
        Ipv4Header::new(12, 64, protocol, [192, 0, 2, 1], [192, 0, 2, 2]).unwrap()
    }

    fn content(link_type: LinkType, bytes: &[u8]) -> Result<Content<'_>, CaptureError> {
        dissect(&Record { number: 1, time: Duration::ZERO, link_type, bytes })
    }

    fn assert_content(ip: &Ipv4Header, payload: &[u8], expected: Content<'_>) {
        let packet = [&ip.to_bytes(), payload].concat();
        assert_eq!(content(LinkType::RAW, &packet).unwrap(), expected);
    }

    #[test]
    fn a_packet_is_found_behind_each_kind_of_link_header() {
        let ipv4: &[u8] = &[0x08, 0x00];
        for (link_type, link_header) in [
            (LinkType::RAW, vec![]),
            (LinkType::NULL, vec![2, 0, 0, 0]),
            (LinkType::ETHERNET, [&[0; 12], ipv4].concat()),
            (LinkType::LINUX_SLL, [&[0; 14], ipv4].concat()),
            (LinkType::LINUX_SLL2, [ipv4, &[0; 18]].concat()),
        ] {
            let frame = [&link_header[..], &ip_header(IpNumber::SCTP).to_bytes(), &SCTP].concat();
            let transport = Transport::Sctp { verification_tag: 9 };
            let packet = Packet { origin: Origin::numbered(1), transport, bytes: &SCTP };
            assert_eq!(content(link_type, &frame).unwrap(), Content::Forces(packet));
        }
        assert!(content(LinkType(105), &[]).is_err());
    }

    #[test]
    fn other_protocols_and_ports_are_ignored() {
        assert_content(&ip_header(IpNumber::UDP), &SCTP, Content::Other);
        assert_content(&ip_header(IpNumber::SCTP), &[1; 12], Content::Other);
    }

    #[test]
    fn a_part_of_a_packet_is_unreadable() {
        let mut ip = ip_header(IpNumber::SCTP);
        let cut_short = Content::Unreadable("the capture has only part of it; capture with -s 0");
        assert_content(&ip, &SCTP[..8], cut_short);

        ip.more_fragments = true;
        assert_content(&ip, &SCTP, Content::Unreadable("it is an IP fragment"));
    }
}
