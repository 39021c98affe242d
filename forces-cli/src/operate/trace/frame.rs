//! Makes up the frame that the arguments of `forces trace` describe.

use std::net::IpAddr;

use anyhow::{Result, bail};
use etherparse::{IpDscp, IpHeaders, IpNumber, Ipv4Header, Ipv6Header, PacketBuilder, TcpHeader};
use forces_proto::model::Mac;

use crate::arguments::TraceArguments;
use crate::operate::interfaces::Tag;

/// The station that the frame comes from.
const SENDER: [u8; 6] = [2, 0, 0, 0, 0, 0];
/// Where a frame has its tags: after its two addresses.
const TAGS_OFFSET: usize = 12;
/// Where a TCP header has its byte of flags.
const TCP_FLAGS_OFFSET: usize = 13;
/// A traffic class has the DSCP above this many bits of ECN.
const ECN_BITS: u8 = 2;

/// Builds a frame to the address `router`. It has `tags`, and inside them the tag of `--vlan`.
pub fn build(packet: &TraceArguments, router: Mac, mut tags: Vec<Tag>) -> Result<Vec<u8>> {
    let protocol = IpNumber(packet.protocol.get() as u8);
    let ip = ip_header(packet, protocol)?;
    // `--size` is at least 60, which leaves room for a TCP header after either IP header.
    let payload = ip_payload(packet, protocol, usize::from(packet.size) - ip.header_len());

    let mut frame = Vec::new();
    PacketBuilder::ethernet2(SENDER, router.0).ip(ip).write(&mut frame, protocol, &payload)?;

    if let Some(vlan) = packet.vlan {
        tags.push(Tag::customer(vlan));
    }
    insert_tags(&mut frame, &tags);
    Ok(frame)
}

/// The IP header. The builder fills in its length and its checksum.
fn ip_header(packet: &TraceArguments, protocol: IpNumber) -> Result<IpHeaders> {
    match (packet.source, packet.destination) {
        (Some(IpAddr::V4(source)), Some(IpAddr::V4(destination))) => {
            let mut header =
                Ipv4Header::new(0, packet.ttl, protocol, source.octets(), destination.octets())?;
            header.dscp = IpDscp::try_new(packet.dscp.get())?;
            Ok(IpHeaders::Ipv4(header, Default::default()))
        }
        (Some(IpAddr::V6(source)), Some(IpAddr::V6(destination))) => {
            let header = Ipv6Header {
                traffic_class: packet.dscp.get() << ECN_BITS,
                hop_limit: packet.ttl,
                source: source.octets(),
                destination: destination.octets(),
                ..Default::default()
            };
            Ok(IpHeaders::Ipv6(header, Default::default()))
        }
        _ => bail!("the addresses are of different families"),
    }
}

/// Zeros, except for the two ports at the start and, for TCP, the header's length and flags.
fn ip_payload(packet: &TraceArguments, protocol: IpNumber, length: usize) -> Vec<u8> {
    let mut payload = vec![0; length];
    if protocol == IpNumber::TCP {
        payload[..TcpHeader::MIN_LEN].copy_from_slice(&TcpHeader::new(0, 0, 0, 0).to_bytes());
        payload[TCP_FLAGS_OFFSET] = packet.tcp_flags.set;
    }
    payload[0..2].copy_from_slice(&packet.source_port.to_be_bytes());
    payload[2..4].copy_from_slice(&packet.destination_port.to_be_bytes());
    payload
}

fn insert_tags(frame: &mut Vec<u8>, tags: &[Tag]) {
    let mut bytes = Vec::new();
    for tag in tags {
        bytes.extend(tag.tpid.to_be_bytes());
        bytes.extend(tag.vlan.to_be_bytes());
    }
    frame.splice(TAGS_OFFSET..TAGS_OFFSET, bytes);
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::values::to_hex;

    #[derive(Parser)]
    struct TraceCommand {
        #[command(flatten)]
        packet: TraceArguments,
    }

    fn frame(arguments: &str, tags: Vec<Tag>) -> Result<Vec<u8>> {
        let command = TraceCommand::try_parse_from(format!("trace p1 {arguments}").split(' '))?;
        build(&command.packet, Mac([2, 0, 0, 0, 0, 1]), tags)
    }

    #[test]
    fn the_tag_of_vlan_is_inside_those_of_the_interface() {
        let service = Tag { tpid: 0x88a8, vlan: 10 };
        let frame = frame("10.0.0.1 10.0.0.2 --vlan 100 --dscp ef", vec![service]).unwrap();

        assert_eq!(frame.len(), 14 + 8 + 100);
        assert_eq!(to_hex(&frame[..12]), "020000000001020000000000");
        assert_eq!(to_hex(&frame[12..26]), "88a8000a81000064080045b80064");
        assert_eq!(to_hex(&frame[34..46]), "0a0000010a000002c0000009");
    }

    #[test]
    fn the_smallest_size_holds_tcp_over_ipv6() {
        let arguments = "::1 ::2 --protocol tcp --size 60 --dscp 1 --tcp-flags syn,ack,!fin";
        let frame = frame(arguments, Vec::new()).unwrap();

        assert_eq!(to_hex(&frame[12..22]), "86dd6040000000140640");
        assert_eq!(to_hex(&frame[54..]), "c000000900000000000000005012000000000000");
    }

    #[test]
    fn both_addresses_are_of_one_family() {
        let error = frame("10.0.0.1 ::2", Vec::new()).unwrap_err();
        assert_eq!(error.to_string(), "the addresses are of different families");
    }
}
