//! Recognises the routing protocols among the frames that Linux sends.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

const ETH_P_IP: u16 = libc::ETH_P_IP as u16;
const ETH_P_IPV6: u16 = libc::ETH_P_IPV6 as u16;
const ETH_P_ARP: u16 = libc::ETH_P_ARP as u16;
const ETH_P_8021Q: u16 = libc::ETH_P_8021Q as u16;
const ETH_P_8021AD: u16 = libc::ETH_P_8021AD as u16;
/// LACP.
const ETH_P_SLOW: u16 = libc::ETH_P_SLOW as u16;
/// A lower number in the place of an EtherType is a length, as in the frames of IS-IS.
const ETH_P_802_3_MIN: u16 = libc::ETH_P_802_3_MIN as u16;
const MAX_TAGS: usize = 2;

const IPPROTO_TCP: u8 = libc::IPPROTO_TCP as u8;
const IPPROTO_UDP: u8 = libc::IPPROTO_UDP as u8;
const IPPROTO_ICMPV6: u8 = libc::IPPROTO_ICMPV6 as u8;
const IPPROTO_OSPF: u8 = 89;
const IPPROTO_VRRP: u8 = 112;
/// The bits of an IPv4 header's seventh and eighth bytes that hold the fragment's offset.
const IP_OFFSET: u16 = 0x1fff;

/// The ICMPv6 types from Router Solicitation to Neighbor Advertisement.
const ND_TYPES: RangeInclusive<u8> = 133..=136;
/// Single-hop, multihop, and on the members of a LAG.
const BFD_PORTS: [u16; 3] = [3784, 4784, 6784];
const BGP_PORT: u16 = 179;
/// A packet from a lower port is a server's answer, and its destination port is the client's choice.
const FIRST_CLIENT_PORT: u16 = 1024;
const TCP_SYN: u8 = 0x02;
const TCP_RST: u8 = 0x04;
const TCP_ACK: u8 = 0x10;

/// What a frame from Linux is to the router's protocols.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Traffic {
    /// It shows that the router has, or wants, a session with this peer.
    Session(IpAddr),
    /// Sessions depend on it, but it names no peer.
    Control,
    /// Anything else, and all that Linux forwards.
    Other,
}

/// What is needed of an IP packet.
struct Packet<'a> {
    source: IpAddr,
    destination: IpAddr,
    protocol: u8,
    payload: &'a [u8],
}

/// Classifies an Ethernet frame. `own` are the router's addresses.
pub fn classify(frame: &[u8], own: &HashSet<IpAddr>) -> Traffic {
    let packet = match skip_tags(frame) {
        Some((ETH_P_IP, packet)) => ipv4(packet),
        Some((ETH_P_IPV6, packet)) => ipv6(packet),
        Some((ETH_P_ARP | ETH_P_SLOW | ..ETH_P_802_3_MIN, _)) => return Traffic::Control,
        _ => None,
    };
    let Some(packet) = packet else { return Traffic::Other };
    match by_protocol(&packet) {
        // Only the routing protocols cost a lookup.
        Some(traffic) if own.contains(&packet.source) => traffic,
        _ => Traffic::Other,
    }
}

/// What a packet is if it is the router's own. `None` for any other protocol.
fn by_protocol(packet: &Packet<'_>) -> Option<Traffic> {
    let payload = packet.payload;
    let is_session = match packet.protocol {
        IPPROTO_OSPF => true,
        IPPROTO_VRRP => false,
        IPPROTO_ICMPV6 if ND_TYPES.contains(payload.first()?) => false,
        IPPROTO_UDP if is_from_client(payload, &BFD_PORTS) => true,
        IPPROTO_TCP if word(payload, 0)? == BGP_PORT || is_from_client(payload, &[BGP_PORT]) => {
            is_willing(payload)?
        }
        _ => return None,
    };
    let is_unicast =
        !packet.destination.is_multicast() && packet.destination != Ipv4Addr::BROADCAST;
    Some(if is_session && is_unicast {
        Traffic::Session(packet.destination)
    } else {
        Traffic::Control
    })
}

/// Whether a TCP or UDP header is that of a client of one of these ports.
fn is_from_client(header: &[u8], ports: &[u16]) -> bool {
    word(header, 2).is_some_and(|destination| ports.contains(&destination))
        && word(header, 0).is_some_and(|source| source >= FIRST_CLIENT_PORT)
}

/// Whether a TCP segment comes from a program. The kernel sends the others to any stranger.
fn is_willing(segment: &[u8]) -> Option<bool> {
    let header_length = usize::from(segment.get(12)? >> 4) * 4;
    let flags = segment.get(13)? & (TCP_SYN | TCP_RST | TCP_ACK);
    Some(flags == TCP_SYN || (flags == TCP_ACK && segment.len() > header_length))
}

/// The EtherType after the tags, and what follows it.
fn skip_tags(frame: &[u8]) -> Option<(u16, &[u8])> {
    let mut offset = 12;
    for _ in 0..MAX_TAGS {
        if matches!(word(frame, offset)?, ETH_P_8021Q | ETH_P_8021AD) {
            offset += 4;
        }
    }
    Some((word(frame, offset)?, frame.get(offset + 2..)?))
}

/// `None` for a later fragment too.
fn ipv4(packet: &[u8]) -> Option<Packet<'_>> {
    if word(packet, 6)? & IP_OFFSET != 0 {
        return None;
    }
    let header_length = usize::from(packet.first()? & 0xf) * 4;
    Some(Packet {
        source: Ipv4Addr::from(bytes::<4>(packet, 12)?).into(),
        destination: Ipv4Addr::from(bytes::<4>(packet, 16)?).into(),
        protocol: *packet.get(9)?,
        payload: packet.get(header_length..usize::from(word(packet, 2)?))?,
    })
}

/// An extension header counts as the protocol.
fn ipv6(packet: &[u8]) -> Option<Packet<'_>> {
    Some(Packet {
        source: Ipv6Addr::from(bytes::<16>(packet, 8)?).into(),
        destination: Ipv6Addr::from(bytes::<16>(packet, 24)?).into(),
        protocol: *packet.get(6)?,
        payload: packet.get(40..)?.get(..usize::from(word(packet, 4)?))?,
    })
}

fn bytes<const N: usize>(data: &[u8], offset: usize) -> Option<[u8; N]> {
    data.get(offset..)?.first_chunk().copied()
}

fn word(data: &[u8], offset: usize) -> Option<u16> {
    bytes(data, offset).map(u16::from_be_bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TCP_FIN: u8 = 0x01;
    /// The router, a peer and a host, in each family.
    const FAMILIES: [[&str; 3]; 2] =
        [["198.18.1.1", "198.18.1.2", "198.18.2.2"], ["2001:2::1", "2001:2::2", "2001:db8::2"]];

    fn own() -> HashSet<IpAddr> {
        FAMILIES.iter().map(|[router, ..]| router.parse().unwrap()).collect()
    }

    fn frame(source: &str, destination: &str, protocol: u8, payload: &[u8]) -> Vec<u8> {
        let mut frame = vec![2; 12];
        let length = payload.len() as u8;
        match (source.parse().unwrap(), destination.parse().unwrap()) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                frame.extend([8, 0, 0x45, 0, 0, 20 + length, 0, 0, 0x40, 0, 64, protocol, 0, 0]);
                frame.extend([source.octets(), destination.octets()].concat());
            }
            (IpAddr::V6(source), IpAddr::V6(destination)) => {
                frame.extend([0x86, 0xdd, 0x60, 0, 0, 0, 0, length, protocol, 64]);
                frame.extend([source.octets(), destination.octets()].concat());
            }
            _ => panic!("two families"),
        }
        frame.extend(payload);
        // Padding is no payload.
        frame.extend([0; 6]);
        frame
    }

    fn transport(ports: [u16; 2], flags: u8, data: usize) -> Vec<u8> {
        let mut header = ports.map(u16::to_be_bytes).concat();
        header.extend([0; 8]);
        header.extend([0x50, flags]);
        header.resize(20 + data, 0);
        header
    }

    #[test]
    fn only_the_routers_own_sessions_name_a_peer() {
        for [router, peer, host] in FAMILIES {
            let session = Traffic::Session(peer.parse().unwrap());
            for (protocol, payload, expected) in [
                (IPPROTO_UDP, transport([49152, 3784], 0, 0), session),
                (IPPROTO_UDP, transport([49152, 4784], 0, 0), session),
                (IPPROTO_UDP, transport([49152, 6784], 0, 0), session),
                (IPPROTO_UDP, transport([53, 3784], 0, 0), Traffic::Other),
                (IPPROTO_UDP, transport([3784, 49152], 0, 0), Traffic::Other),
                (IPPROTO_TCP, transport([40000, 179], TCP_SYN, 0), session),
                (IPPROTO_TCP, transport([40000, 179], TCP_ACK, 19), session),
                (IPPROTO_TCP, transport([179, 40000], TCP_ACK, 19), session),
                (IPPROTO_TCP, transport([179, 40000], TCP_SYN | TCP_ACK, 1), Traffic::Control),
                (IPPROTO_TCP, transport([179, 40000], TCP_RST | TCP_ACK, 1), Traffic::Control),
                (IPPROTO_TCP, transport([179, 40000], TCP_FIN | TCP_ACK, 0), Traffic::Control),
                (IPPROTO_TCP, transport([179, 40000], TCP_ACK, 0), Traffic::Control),
                (IPPROTO_TCP, transport([22, 179], TCP_ACK, 19), Traffic::Other),
                (IPPROTO_OSPF, vec![2; 24], session),
                (IPPROTO_VRRP, vec![2; 24], Traffic::Control),
            ] {
                let mut sent = frame(router, peer, protocol, &payload);
                for tag in [[0x81, 0, 0, 5], [0x88, 0xa8, 0, 6], [0x81, 0, 0, 7]] {
                    assert_eq!(classify(&sent, &own()), expected, "{sent:?}");
                    sent.splice(12..12, tag);
                }
                assert_eq!(classify(&sent, &own()), Traffic::Other);
                let forwarded = frame(host, peer, protocol, &payload);
                assert_eq!(classify(&forwarded, &own()), Traffic::Other);
            }
        }
    }

    #[test]
    fn what_is_for_the_whole_link_names_no_peer() {
        for frame in [
            frame("198.18.1.1", "224.0.0.5", IPPROTO_OSPF, &[2; 24]),
            frame("2001:2::1", "ff02::1:ff00:2", IPPROTO_ICMPV6, &[135; 24]),
            [&[2; 12][..], &[8, 6, 0, 1]].concat(),
            [&[2; 12][..], &[5, 0xdc, 0xfe, 0xfe]].concat(),
        ] {
            assert_eq!(classify(&frame, &own()), Traffic::Control);
        }
    }

    #[test]
    fn a_later_fragment_has_no_ports() {
        let mut sent = frame("198.18.1.1", "198.18.1.2", IPPROTO_UDP, &transport([3784; 2], 0, 0));
        sent[21] = 1;
        assert_eq!(classify(&sent, &own()), Traffic::Other);
    }

    #[test]
    fn no_damage_panics() {
        let mut rng = fastrand::Rng::with_seed(1);
        let own = own();
        for [router, peer, _] in FAMILIES {
            let whole = frame(router, peer, IPPROTO_TCP, &transport([179, 40000], TCP_ACK, 4));
            for _ in 0..10_000 {
                let mut damaged = whole.clone();
                damaged[rng.usize(..whole.len())] = rng.u8(..);
                classify(&damaged[..rng.usize(..=whole.len())], &own);
            }
        }
    }
}
