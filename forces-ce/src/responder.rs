//! Answers ARP and Neighbor Solicitations, so that hosts can find a static router.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};

use etherparse::{
    Icmpv6Slice, Icmpv6Type, IpNumber, Ipv6Header, Ipv6HeaderSlice, PacketBuilder, icmpv6,
};
use forces_image::Link;
use forces_proto::lfb::{RedirectIn, metadata};
use forces_proto::model::Mac;
use forces_proto::wire::Redirect;

const ETH_P_ARP: u16 = 0x0806;
const ETH_P_IPV6: u16 = 0x86dd;
/// The start of an ARP packet: the hardware is Ethernet, the protocol is IPv4, and their address lengths.
const ARP_FOR_IPV4: [u8; 6] = [0, 1, 8, 0, 6, 4];
const ARPOP_REQUEST: [u8; 2] = [0, 1];
const ARPOP_REPLY: [u8; 2] = [0, 2];
const NEIGHBOR_SOLICITATION: u8 = 135;
/// The type of the Target Link-Layer Address option, and its length in units of eight bytes.
const TARGET_ADDRESS_OPTION: [u8; 2] = [2, 1];
/// The hop limit that proves that a message was not routed.
const ON_LINK: u8 = 255;
const ALL_NODES: (Ipv6Addr, Mac) =
    (Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1), Mac([0x33, 0x33, 0, 0, 0, 1]));

/// The MAC address behind each of a router's addresses, by link.
#[derive(Clone, Debug)]
pub struct Responder(HashMap<(Link, IpAddr), Mac>);

impl FromIterator<(Link, IpAddr, Mac)> for Responder {
    /// A responder that answers for each address, on its link, with its MAC address.
    fn from_iter<I: IntoIterator<Item = (Link, IpAddr, Mac)>>(own: I) -> Self {
        Self(own.into_iter().map(|(link, address, mac)| ((link, address), mac)).collect())
    }
}

impl Responder {
    /// The packet to send back, if `packet` asks for one of the router's addresses.
    pub fn answer(&self, packet: &Redirect) -> Option<Redirect> {
        // A sample is a copy of a packet that has gone its own way.
        if packet.get(metadata::SampledLength).is_some() {
            return None;
        }
        let link = Link::of_packet(packet)?;
        let asker = packet.get(metadata::SrcMAC)?;
        let mut frame = match packet.get(metadata::EtherType)? {
            ETH_P_ARP => self.answer_arp(link, asker, &packet.packet)?,
            ETH_P_IPV6 => self.answer_solicitation(link, asker, &packet.packet)?,
            _ => return None,
        };
        link.insert_tags(&mut frame);
        let output = RedirectIn::to_port(packet.get(metadata::PHYPortID)?);
        Some(Redirect::new(frame).with(metadata::RedirectIndex, output))
    }

    fn answer_arp(&self, link: Link, asker: Mac, packet: &[u8]) -> Option<Vec<u8>> {
        let rest = packet.strip_prefix(&ARP_FOR_IPV4)?.strip_prefix(&ARPOP_REQUEST)?;
        let (sender_mac, rest) = rest.split_first_chunk::<6>()?;
        let (sender, rest) = rest.split_first_chunk::<4>()?;
        let (_target_mac, rest) = rest.split_first_chunk::<6>()?;
        let target = rest.first_chunk::<4>()?;
        let own = self.0.get(&(link, IpAddr::from(*target)))?;

        let ethernet = [&asker.0[..], &own.0, &ETH_P_ARP.to_be_bytes()].concat();
        let arp = [&ARP_FOR_IPV4[..], &ARPOP_REPLY, &own.0, target, sender_mac, sender].concat();
        Some([ethernet, arp].concat())
    }

    fn answer_solicitation(&self, link: Link, asker: Mac, packet: &[u8]) -> Option<Vec<u8>> {
        let header = Ipv6HeaderSlice::from_slice(packet).ok()?;
        let payload = packet.get(Ipv6Header::LEN..)?.get(..header.payload_length().into())?;
        let message = Icmpv6Slice::from_slice(payload).ok()?;
        let is_solicitation = header.next_header() == IpNumber::IPV6_ICMP
            && header.hop_limit() == ON_LINK
            && message.type_u8() == NEIGHBOR_SOLICITATION
            && message.code_u8() == 0
            && message.is_checksum_valid(header.source(), header.destination());
        if !is_solicitation {
            return None;
        }
        let target = *message.payload().first_chunk::<16>()?;
        let own = self.0.get(&(link, target.into()))?;

        // A host that is checking for a duplicate has no address to be answered at.
        let solicited = !header.source_addr().is_unspecified();
        let (to, to_mac) = if solicited { (header.source_addr(), asker) } else { ALL_NODES };
        let flags =
            icmpv6::NeighborAdvertisementHeader { router: true, solicited, r#override: true };
        let payload = [&target[..], &TARGET_ADDRESS_OPTION, &own.0].concat();
        let mut frame = Vec::new();
        PacketBuilder::ethernet2(own.0, to_mac.0)
            .ipv6(target, to.octets(), ON_LINK)
            .icmpv6(Icmpv6Type::NeighborAdvertisement(flags))
            .write(&mut frame, &payload)
            .ok()?;
        Some(frame)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OWN: Mac = Mac([2, 0, 0, 0, 0, 1]);
    const ASKER: Mac = Mac([2, 0, 0, 0, 0, 2]);

    fn arp_request(port: u32, target: [u8; 4]) -> Redirect {
        let request =
            [&ARP_FOR_IPV4[..], &ARPOP_REQUEST, &ASKER.0, &[198, 18, 1, 2], &[0; 6], &target];
        Redirect::new(request.concat())
            .with(metadata::PHYPortID, port)
            .with(metadata::SrcMAC, ASKER)
            .with(metadata::EtherType, ETH_P_ARP)
    }

    #[test]
    fn arp_is_answered_only_for_an_address_of_the_same_link() {
        let own = [198, 18, 1, 1];
        let responder = Responder::from_iter([(Link::from(1), own.into(), OWN)]);
        let reply = responder.answer(&arp_request(1, own)).unwrap();
        assert_eq!(reply.packet[..12], [ASKER.0, OWN.0].concat());
        assert_eq!(reply.packet[20..32], [&ARPOP_REPLY[..], &OWN.0, &own].concat());

        assert!(responder.answer(&arp_request(2, own)).is_none());
        assert!(responder.answer(&arp_request(1, [198, 18, 1, 9])).is_none());
    }
}
