//! Answers ARP and Neighbor Solicitations, so that hosts can find a static router.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};

use etherparse::{Icmpv6Slice, Icmpv6Type, IpNumber, Ipv6HeaderSlice, PacketBuilder, icmpv6};
use forces_proto::lfb::{RedirectIn, metadata};
use forces_proto::model::Mac;
use forces_proto::wire::Redirect;

use crate::Link;

const ARP: u16 = 0x0806;
const IPV6: u16 = 0x86dd;
/// Ethernet, IPv4, their address lengths, and the high byte of the operation.
const ARP_PREAMBLE: [u8; 7] = [0, 1, 8, 0, 6, 4, 0];
const NEIGHBOR_SOLICITATION: u8 = 135;
/// Proves that a message was not routed.
const ON_LINK: u8 = 255;
const ALL_NODES: (Ipv6Addr, Mac) =
    (Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1), Mac([0x33, 0x33, 0, 0, 0, 1]));

/// The MAC address behind each of a router's addresses, by link.
#[derive(Clone, Debug)]
pub struct Responder(HashMap<(Link, IpAddr), Mac>);

impl Responder {
    pub(crate) fn new(own: HashMap<(Link, IpAddr), Mac>) -> Self {
        Self(own)
    }

    /// The packet to send back, if `packet` asks for one of the router's addresses.
    pub fn answer(&self, packet: &Redirect) -> Option<Redirect> {
        let (port, asker) = (packet.get(metadata::PHYPortID)?, packet.get(metadata::SrcMAC)?);
        // A sample is a copy of a packet that has gone its own way.
        if packet.get(metadata::SampledLength).is_some() {
            return None;
        }
        let link = Link::of_packet(packet)?;
        let mut frame = match packet.get(metadata::EtherType)? {
            ARP => self.arp(link, asker, &packet.packet),
            IPV6 => self.solicitation(link, asker, &packet.packet),
            _ => None,
        }?;
        frame.splice(12..12, link.tag_bytes());
        Some(Redirect::new(frame).with(metadata::RedirectIndex, RedirectIn::to_port(port)))
    }

    fn arp(&self, link: Link, asker: Mac, packet: &[u8]) -> Option<Vec<u8>> {
        let request = packet.strip_prefix(&ARP_PREAMBLE)?.strip_prefix(&[1])?;
        let (sender, rest) = request.split_first_chunk::<10>()?;
        let wanted = *rest.get(6..)?.first_chunk::<4>()?;
        let own = self.0.get(&(link, wanted.into()))?;
        Some(
            [
                &asker.0[..],
                &own.0,
                &ARP.to_be_bytes(),
                &ARP_PREAMBLE,
                &[2],
                &own.0,
                &wanted,
                sender,
            ]
            .concat(),
        )
    }

    fn solicitation(&self, link: Link, asker: Mac, packet: &[u8]) -> Option<Vec<u8>> {
        let header = Ipv6HeaderSlice::from_slice(packet).ok()?;
        let message =
            Icmpv6Slice::from_slice(packet.get(40..40 + usize::from(header.payload_length()))?)
                .ok()?;
        let valid = (header.next_header(), header.hop_limit()) == (IpNumber::IPV6_ICMP, ON_LINK)
            && (message.type_u8(), message.code_u8()) == (NEIGHBOR_SOLICITATION, 0)
            && message.is_checksum_valid(header.source(), header.destination());
        let wanted = *message.payload().first_chunk::<16>().filter(|_| valid)?;
        let own = self.0.get(&(link, wanted.into()))?;
        // A host that is checking for a duplicate has no address to be answered at.
        let solicited = !header.source_addr().is_unspecified();
        let (to, to_mac) = if solicited { (header.source_addr(), asker) } else { ALL_NODES };
        let flags =
            icmpv6::NeighborAdvertisementHeader { router: true, solicited, r#override: true };
        // The target, then the Target Link-Layer Address option.
        let payload = [&wanted[..], &[2, 1], &own.0].concat();
        let mut frame = Vec::new();
        let builder = PacketBuilder::ethernet2(own.0, to_mac.0).ipv6(wanted, to.octets(), ON_LINK);
        builder
            .icmpv6(Icmpv6Type::NeighborAdvertisement(flags))
            .write(&mut frame, &payload)
            .ok()?;
        Some(frame)
    }
}
