//! `forces trace`.

use std::net::IpAddr;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use etherparse::{IpDscp, IpHeaders, IpNumber, Ipv4Header, Ipv6Header, PacketBuilder, TcpHeader};
use forces_proto::lfb::{EtherMACIn, ExtElement, ExtInterface, OuterVlan};
use forces_proto::model::Bounded;
use serde_json::json;

use super::Element;
use super::show::interfaces;
use crate::config::{shared, words};
use crate::output::Table;

/// The station that a made-up frame comes from.
const SENDER: [u8; 6] = [2, 0, 0, 0, 0, 0];

#[derive(Args)]
pub struct Packet {
    /// The port that it arrives on, by its interface or its number, or a VLAN such as p1.100.
    port: String,
    #[arg(value_parser = shared::address, required_unless_present = "hex")]
    source: Option<IpAddr>,
    #[arg(value_parser = shared::address, required_unless_present = "hex")]
    destination: Option<IpAddr>,
    /// A name or a number.
    #[arg(long, default_value = "udp", value_parser = words::protocol)]
    protocol: Bounded<u16, 256>,
    #[arg(long, value_name = "PORT", default_value_t = 49152)]
    source_port: u16,
    #[arg(long, value_name = "PORT", default_value_t = 9)]
    destination_port: u16,
    /// The flags of a TCP segment.
    #[arg(long, value_name = "FLAGS", default_value = "syn", value_parser = words::tcp_flags)]
    tcp_flags: (u8, u8),
    #[arg(long, default_value = "0", value_parser = words::dscp::<63>)]
    dscp: Bounded<u8, 63>,
    #[arg(long, default_value_t = 64)]
    ttl: u8,
    /// Its length, from the IP header on.
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u16).range(60..=16_000))]
    size: u16,
    /// An 802.1Q tag. For other tags, name the interface, like p1.10.100.
    #[arg(long, value_parser = clap::value_parser!(u16).range(0..=4095))]
    vlan: Option<u16>,
    /// A whole Ethernet frame, in place of all of that.
    #[arg(long, conflicts_with = "source")]
    hex: Option<String>,
}

impl Packet {
    fn build(&self, router: [u8; 6], mut tags: Vec<[u16; 2]>) -> Result<Vec<u8>> {
        let (protocol, dscp) = (IpNumber(self.protocol.get() as u8), self.dscp.get());
        let ip = match self.source.zip(self.destination) {
            Some((IpAddr::V4(from), IpAddr::V4(to))) => {
                let header = Ipv4Header::new(0, self.ttl, protocol, from.octets(), to.octets())?;
                IpHeaders::Ipv4(
                    Ipv4Header { dscp: IpDscp::try_new(dscp)?, ..header },
                    Default::default(),
                )
            }
            Some((IpAddr::V6(from), IpAddr::V6(to))) => {
                let (source, destination) = (from.octets(), to.octets());
                IpHeaders::Ipv6(
                    Ipv6Header {
                        traffic_class: dscp << 2,
                        hop_limit: self.ttl,
                        source,
                        destination,
                        ..Default::default()
                    },
                    Default::default(),
                )
            }
            _ => bail!("the addresses are of different families"),
        };
        let mut payload = vec![0; usize::from(self.size) - ip.header_len()];
        if protocol == IpNumber::TCP {
            payload[..20].copy_from_slice(&TcpHeader::new(0, 0, 0, 0).to_bytes());
            payload[13] = self.tcp_flags.0;
        }
        payload[..4].copy_from_slice(
            [self.source_port, self.destination_port].map(u16::to_be_bytes).as_flattened(),
        );
        let mut frame = Vec::new();
        PacketBuilder::ethernet2(SENDER, router).ip(ip).write(&mut frame, protocol, &payload)?;
        tags.extend(self.vlan.map(|vlan| [OuterVlan::CUSTOMER, vlan]));
        frame.splice(12..12, tags.into_iter().flatten().flat_map(u16::to_be_bytes));
        Ok(frame)
    }
}

/// The port that a name or a number stands for, and the EtherType and the VLAN of each of its tags.
fn ingress(name: &str, fe: &Element) -> Result<(u32, Vec<[u16; 2]>)> {
    let ports = fe.get(ExtElement::Interfaces)?;
    let mut names: Vec<_> = ports
        .iter()
        .map(|(port, interface)| (interface.name.0.clone(), (*port, [[0; 2]; 2])))
        .collect();
    let rows = fe.get_if_known(ExtInterface::InterfaceStats)?.unwrap_or_default();
    for (name, row) in interfaces::named(fe, rows)? {
        let tags = [[row.outer_tpid, row.outer_vlan.get()], [OuterVlan::CUSTOMER, row.vlan.get()]];
        if names.iter().all(|(known, _)| *known != name) {
            names.push((name, (row.port, tags)));
        }
    }
    let (port, tags) = words::choice(name, &names).or_else(|advice| {
        let number = name.parse().ok().filter(|port| ports.contains_key(port));
        number.map(|port| (port, [[0; 2]; 2])).context(advice)
    })?;
    Ok((port, tags.into_iter().filter(|[_, vlan]| *vlan != 0).collect()))
}

pub fn run(packet: &Packet, fe: &Element) -> Result<()> {
    let (port, tags) = ingress(&packet.port, fe)?;
    ensure!(packet.hex.is_none() || tags.is_empty(), "--hex has the frame's tags; name its port");
    let frame = match &packet.hex {
        Some(hex) => crate::values::unhex(hex).map_err(|advice| anyhow!(advice))?,
        None => packet.build(
            fe.get(EtherMACIn::LocalMACAddresses.of(port))?
                .values()
                .next()
                .copied()
                .unwrap_or_default()
                .0,
            tags,
        )?,
    };
    ensure!((14..=16_022).contains(&frame.len()), "a frame has from 14 to 16,022 bytes");
    let mut table = Table::new("lfb action", fe.json);
    fe.client
        .trace(fe.id, port, frame)?
        .into_iter()
        .for_each(|step| table.add(json!([step.lfb.0, step.action.0])));
    Ok(table.print()?)
}
