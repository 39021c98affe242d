//! What has become of a probe.

use std::fmt;

use etherparse::{LaxNetSlice, LaxSlicedPacket, TransportSlice};
use forces_proto::model::Mac;

use super::probe::Probe;
use super::step::hex;
use crate::frames::{CUSTOMER, SERVICE};

const VXLAN_PORT: u16 = 4789;
/// After the headers of IPv4, UDP, VXLAN and Ethernet.
const TUNNELLED_PACKET: usize = 20 + 8 + 8 + 14;
const ICMP_REDIRECT: u8 = 5;
const NDISC_REDIRECT: u8 = 137;
/// ICMPv6 types from this one on are no errors.
const ICMPV6_INFORMATIONAL: u8 = 128;
/// How many bytes of a packet a failure shows.
const SHOWN_BYTES: usize = 64;

/// Tells the frames that one sending of one probe has caused from all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Mark(pub u32);

impl Mark {
    const IN_PAYLOAD: [u8; 4] = *b"mark";
    const IN_MAC: [u8; 2] = [6, b'm'];

    /// A payload that repeats the mark, so that each fragment has it, and so has an ICMP error.
    pub fn payload(self, length: usize) -> Vec<u8> {
        [Self::IN_PAYLOAD, self.0.to_be_bytes()].concat().into_iter().cycle().take(length).collect()
    }

    /// ARP and ND have no payload. Their answers are sent to this address.
    pub fn mac(self) -> Mac {
        Mac([&Self::IN_MAC[..], &self.0.to_be_bytes()].concat().try_into().unwrap())
    }

    /// The mark of a frame or of a payload.
    pub fn find(bytes: &[u8]) -> Option<Self> {
        let in_payload = || bytes.windows(8).find_map(|part| part.strip_prefix(&Self::IN_PAYLOAD));
        let number = bytes.strip_prefix(&Self::IN_MAC).or_else(in_payload)?;
        Some(Self(u32::from_be_bytes(*number.first_chunk()?)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    /// A socket of the router has got a datagram of this length.
    Delivered(usize),
    /// A socket behind a macvlan in another namespace has.
    DeliveredToGuest(usize),
    /// A DHCP client's packet socket has seen the frame.
    SeenByDhcpClient,
    /// The router has sent an ICMP error, with its type and code.
    Answered(u8, u8, Departure),
    /// The router has sent any other frame.
    Sent(Departure),
}

/// A frame that has left the router.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Departure {
    pub link: u8,
    /// The MAC addresses, the tags and the EtherType.
    header: Vec<u8>,
    packet: Vec<u8>,
}

impl Event {
    /// What a frame on a link means, for the probe that has caused it. `None` for an ICMP redirect, which the
    /// manual says that the mirror does not send.
    pub fn of_frame(link: u8, frame: &[u8], probe: &Probe) -> Option<Self> {
        let mut length = 14;
        while [CUSTOMER, SERVICE].map(u16::to_be_bytes).contains(frame[..length].last_chunk()?) {
            length += 4;
        }
        let (header, packet) = frame.split_at(length);
        let mut departure = Departure { link, header: header.into(), packet: packet.into() };

        let sliced = LaxSlicedPacket::from_ethernet(frame).unwrap();
        if let Some(LaxNetSlice::Ipv4(ipv4)) = &sliced.net
            && (ipv4.header().source_addr() != probe.from || ipv4.header().protocol().0 == 1)
        {
            // The router's own packets have random IDs, and so random checksums.
            departure.packet[4..6].fill(0);
            departure.packet[10..12].fill(0);
        }
        if let Some(TransportSlice::Udp(udp)) = &sliced.transport
            && udp.destination_port() == VXLAN_PORT
            && let Some(inner) = departure.packet.get_mut(TUNNELLED_PACKET..)
            && let [0x45, _, _, _, _, _, _, _, _, 1, ..] = inner
        {
            // So has its ICMP in a tunnel.
            inner[4..6].fill(0);
            inner[10..12].fill(0);
        }
        if let Some(LaxNetSlice::Ipv6(ipv6)) = &sliced.net
            && ipv6.header().source_addr() != probe.from
            && ipv6.header().next_header() == etherparse::IpNumber::IPV6_FRAGMENTATION_HEADER
        {
            // So have the fragments of its long ICMPv6 errors.
            departure.packet[44..48].fill(0);
        }
        let error = match &sliced.transport {
            Some(TransportSlice::Icmpv4(icmp)) => match icmp.type_u8() {
                ICMP_REDIRECT => return None,
                kind => Some((kind, icmp.code_u8())),
            },
            Some(TransportSlice::Icmpv6(icmp)) => match icmp.type_u8() {
                NDISC_REDIRECT => return None,
                ICMPV6_INFORMATIONAL.. => None,
                kind => Some((kind, icmp.code_u8())),
            },
            _ => None,
        };
        if error.is_some() && matches!(sliced.net, Some(LaxNetSlice::Ipv6(_))) {
            // Which of its addresses Linux answers from depends on how they came and went, and when.
            departure.packet[8..24].fill(0);
            departure.packet[42..44].fill(0);
        }
        Some(match error {
            Some((kind, code)) => Self::Answered(kind, code, departure),
            None => Self::Sent(departure),
        })
    }
}

impl fmt::Debug for Departure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (destination, rest) = self.header.split_at(6);
        let (source, tags) = rest.split_at(6);
        let start = &self.packet[..self.packet.len().min(SHOWN_BYTES)];
        write!(out, "link {}, {} > {}, ", self.link, hex(source), hex(destination))?;
        write!(out, "{}, {} bytes: {}", hex(tags), self.packet.len(), hex(start))
    }
}

/// All that a probe has caused. If that is nothing, the probe was dropped.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fate(Vec<Event>);

impl Fate {
    /// Adds an event. Their order does not count.
    pub fn add(&mut self, event: Event) {
        // A packet socket sees a frame on each device of a stack.
        if event != Event::SeenByDhcpClient || !self.0.contains(&event) {
            self.0.push(event);
            self.0.sort();
        }
    }

    pub fn is_dropped(&self) -> bool {
        self.0.is_empty()
    }

    /// The link by which the probe has left, if that is all.
    pub fn forwarded_by(&self) -> Option<u8> {
        match &self.0[..] {
            [Event::Sent(first), ..] => Some(first.link),
            _ => None,
        }
    }

    pub fn is_too_big(&self) -> bool {
        matches!(self.0[..], [Event::Answered(3, 4, _) | Event::Answered(2, 0, _)])
    }

    /// The sort of fate, for the totals.
    pub fn name(&self) -> &'static str {
        match self.0.last() {
            None => "dropped",
            Some(Event::Sent(_)) => "sent",
            Some(Event::Answered(..)) => "answered with an ICMP error",
            Some(_) => "delivered",
        }
    }
}
