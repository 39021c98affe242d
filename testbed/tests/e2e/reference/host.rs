//! Ext-Host and the classes of redirect, as the manual describes them.

use std::net::IpAddr;

use fe_abi::Queue;
use fe_abi::Reason::{self, *};
use forces_proto::lfb::{ExtRpf, HostInterface, Peer, ReversePathMode, Station};
use forces_proto::model::Mac;

use super::packet::{Packet, TCP, UDP, be16, is_link_group, is_link_local};
use super::policy::{self, Verdict};
use super::tables::{Tables, Tags};

pub const IS_IS_GROUPS: [[u8; 6]; 4] = [
    [1, 0x80, 0xc2, 0, 0, 0x14],
    [1, 0x80, 0xc2, 0, 0, 0x15],
    [9, 0, 0x2b, 0, 0, 4],
    [9, 0, 0x2b, 0, 0, 5],
];

/// The stations of a port that have an interface, each with its tags.
pub fn stations(tables: &Tables, port: u8) -> Vec<(Tags, Station)> {
    let mut stations = Vec::new();
    for station in tables.stations.values() {
        let (physical_port, tags) = tables.resolve(station.port, station.vlan);
        let has_row =
            tables.vlans.values().any(|row| (row.port, row.vlan) == (station.port, station.vlan));
        if has_row && physical_port == u32::from(port) {
            stations.push((tags, *station));
        }
    }
    stations
}

/// The settings of the station that takes a frame, if any does.
pub fn station(tables: &Tables, port: u8, tags: &Tags, to: Mac) -> Option<HostInterface> {
    if tables.interface(port, tags).is_none() {
        let bridge = settings(tables, port, tags)?;
        return station(tables, port, &Tags::new(), to).map(|_| bridge);
    }
    let stations = stations(tables, port);
    let with = |mac| stations.iter().find(|(theirs, station)| theirs == tags && station.mac == mac);
    with(to).or(with(Station::ANY)).map(|(_, station)| station.settings)
}

/// The settings for a frame that is for no station.
pub fn settings(tables: &Tables, port: u8, tags: &Tags) -> Option<HostInterface> {
    let of =
        |tags| tables.host_interfaces.get(&tables.interface(port, tags)?.1.logical_port).copied();
    if tables.interface(port, tags).is_some() {
        of(tags)
    } else {
        of(&Tags::new()).filter(|host| host.bridged)
    }
}

/// The exception that the host raises for a packet which the operator's check has passed.
pub fn claim(
    tables: &Tables,
    host: HostInterface,
    logical_port: u32,
    packet: Packet<'_>,
) -> Result<Option<Reason>, Reason> {
    if !packet.is_v4() {
        let is_discovery = matches!(start_of_upper(packet), Some((58, Some([133..=137, ..]))));
        if host.proxy_nd && is_discovery {
            return Ok(Some(ProxyDiscovery));
        }
        return Ok(host.leave_ipv6.then_some(LeftToHost));
    }

    let is_dhcp = matches!(start_of_upper(packet), Some((UDP, Some([_, _, 0, 68]))));
    let is_doubtful = if host.source_check == ReversePathMode::Off {
        tables.own_sources.iter().any(
            |prefix| matches!(packet.addresses()[0], IpAddr::V4(from) if prefix.contains(&from)),
        )
    } else {
        match policy::judge_source(tables, logical_port, packet, host.source_check, true) {
            Verdict::Pass => false,
            Verdict::Fail(reason)
                if !(host.leave_failures || is_dhcp || policy::is_exempt(tables, packet)) =>
            {
                return Err(reason);
            }
            _ => true,
        }
    };
    Ok((host.leave_ipv4 || is_dhcp || is_doubtful).then_some(LeftToHost))
}

/// The protocol, and the first bytes of its header if the packet has them.
fn start_of_upper(packet: Packet<'_>) -> Option<(u8, Option<[u8; 4]>)> {
    let upper = packet.upper()?;
    let start = upper.bytes.first_chunk().filter(|_| upper.fragment.unwrap_or(0) == 0);
    Some((upper.protocol, start.copied()))
}

fn is_peer(tables: &Tables, address: IpAddr) -> bool {
    tables.peers.values().any(|peer| *peer == Peer::from(address))
}

/// A frame for the CE.
pub struct Redirect<'a> {
    pub tables: &'a Tables,
    pub host: Option<HostInterface>,
    pub reason: Reason,
    pub frame: &'a [u8],
    /// The length of the Ethernet header.
    pub header: usize,
    /// If a validator has passed it.
    pub packet: Option<Packet<'a>>,
    pub hop_selector: Option<u32>,
}

impl Redirect<'_> {
    pub fn class(&self) -> Queue {
        let is_bridged = self.host.is_some_and(|host| host.bridged);
        let is_unrouted = matches!(self.reason, Classified | ClassifyNoMatching);
        let Some(packet) = self.packet.filter(|_| is_bridged || !is_unrouted) else {
            return self.class_of_frame(is_bridged);
        };
        match self.reason {
            ReservedAddress => return Queue::Other,
            RuleRedirect => return Queue::Rule,
            _ => {}
        }
        // A rule's next hop takes no notice of the destination.
        if (self.hop_selector.is_none() || self.reason == Local)
            && let Some(usual) = self.class_of_own(packet)
        {
            return self.host.and_then(|_| self.urgent_class(packet)).unwrap_or(usual);
        }

        let has_host = self.host.is_some();
        match self.reason {
            _ if is_bridged => Queue::Transit,
            LeftToHost => Queue::Transit,
            NoNextHop if has_host => Queue::Transit,
            EncapIndexInvalid
                if has_host
                    && self.tables.hops[&self.hop_selector.unwrap()].l3_port
                        != ExtRpf::UNREACHABLE =>
            {
                Queue::Transit
            }
            FragRequired if has_host && packet.is_v4() && packet.0[6] & 0x40 == 0 => Queue::Transit,
            FragRequired => Queue::TooBig,
            ProxyDiscovery => Queue::Neighbour,
            Multicast => Queue::Multicast,
            Expired => Queue::Expired,
            NoRoute => Queue::NoRoute,
            NoEncap => Queue::Unresolved,
            _ => Queue::Other,
        }
    }

    fn class_of_frame(&self, is_bridged: bool) -> Queue {
        let ether_type = be16(self.frame, self.header - 2);
        let payload = &self.frame[self.header..];
        let sender = payload.get(14..).and_then(|rest| rest.first_chunk::<4>());
        let is_from_peer = sender.is_some_and(|sender| is_peer(self.tables, IpAddr::from(*sender)));
        let is_is_is = matches!(payload, [0xfe, 0xfe, 3, _, ..])
            && IS_IS_GROUPS.iter().any(|group| self.frame.starts_with(group));
        let has_host = self.host.is_some();
        match ether_type {
            0x0806 if has_host && is_from_peer => Queue::Peer,
            0x0806 => Queue::Neighbour,
            0x8809 if has_host => Queue::LinkRouting,
            ..=1500 | 0x8870 if has_host && is_is_is => Queue::LinkRouting,
            _ if self.reason == Classified => Queue::Control,
            _ if is_bridged => Queue::Transit,
            _ => Queue::Unclassified,
        }
    }

    /// `None` for a packet in transit.
    fn class_of_own(&self, packet: Packet<'_>) -> Option<Queue> {
        let to = packet.addresses()[1];
        if !is_link_group(to)
            && !is_link_local(to)
            && (to.is_multicast() || !self.tables.is_local(to))
        {
            return None;
        }
        let is_discovery = !packet.is_v4()
            && (packet.0[6], packet.ttl()) == (58, 255)
            && matches!(self.frame.get(self.header + 40), Some(133..=137));
        Some(if is_discovery {
            Queue::Neighbour
        } else if is_link_group(to) {
            Queue::Control
        } else {
            Queue::Local
        })
    }

    fn urgent_class(&self, packet: Packet<'_>) -> Option<Queue> {
        let [from, to] = packet.addresses();
        let (protocol, start) = start_of_upper(packet)?;
        let ports = start.map(|start| [be16(&start, 0), be16(&start, 2)]);
        match (protocol, ports, packet.ttl()) {
            (89, ..) if to.is_multicast() => Some(Queue::LinkRouting),
            (112, _, 255) => Some(Queue::LinkRouting),
            (UDP, Some([_, 3785]), 254) if !is_link_group(to) && self.tables.is_local(from) => {
                Some(Queue::Bfd)
            }
            _ if !is_peer(self.tables, from) => None,
            (UDP, Some([_, 3784 | 6784]), 255) => Some(Queue::Bfd),
            (UDP, Some([_, 4784]), _) | (TCP, Some([179, _] | [_, 179]), _) | (89, ..) => {
                Some(Queue::Peer)
            }
            (58, _, 255) if !packet.is_v4() && matches!(start?, [135 | 136, ..]) => {
                Some(Queue::Peer)
            }
            _ => None,
        }
    }
}
