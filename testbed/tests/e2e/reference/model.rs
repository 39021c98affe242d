//! A router as the RFCs and the manual describe it: lists, searched from the top.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fe_abi::Reason::{self, *};
use forces_proto::lfb::{
    self, ColourAction, EtherClassifier, MeterAction, PortRange, Rule, RuleAction, RuleFamily,
    hop_output,
};
use forces_proto::model::Table;
use forces_testbed::End;
use ipnet::IpNet;

use crate::meters::RfcMeter;
use crate::probe::Fate;

pub struct Hop {
    pub encap: u32,
    pub mtu: u32,
    pub output: u32,
}

#[derive(Default)]
pub struct Tables {
    pub promiscuous: bool,
    pub mtus: [u32; 2],
    pub vlans: Table<lfb::VlanInput>,
    pub dispatch: Table<lfb::EtherDispatch>,
    pub rules: BTreeMap<u32, Rule>,
    /// The selector, and whether it is a group's.
    pub routes: BTreeMap<IpNet, (u32, bool)>,
    pub groups: Table<lfb::Group>,
    pub hops: BTreeMap<u32, Hop>,
    pub encap: Table<lfb::Encap>,
}

#[derive(Default)]
pub struct Counts {
    pub received: u64,
    /// The IP version of the validator, or 0, for each packet.
    pub stopped: Vec<(u8, Reason)>,
    pub ether_types: BTreeMap<u16, u64>,
    pub lookups: [u64; 2],
    pub out: [lfb::MacOutStats; 2],
}

/// The protocol, and the ports if it has them.
type Transport = (u8, Option<[u16; 2]>);

#[derive(Default)]
pub struct Model {
    pub tables: Tables,
    pub meters: BTreeMap<u32, RfcMeter>,
    pub matched: BTreeMap<u32, lfb::RuleCounts>,
    pub counts: Counts,
    /// The member that each flow has been seen to take.
    pub flows: BTreeMap<([IpAddr; 2], Option<Transport>), u32>,
}

struct Packet<'a> {
    bytes: &'a [u8],
    addresses: [IpAddr; 2],
    dscp: u8,
}

struct Upper {
    transport: Transport,
    flags: Option<u8>,
    /// The offset, if it is a fragment.
    fragment: Option<u16>,
}

fn be16(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

pub fn checksum(header: &[u8]) -> u16 {
    let mut sum: u32 = header.chunks(2).map(|pair| u32::from(be16(pair, 0))).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !sum as u16
}

/// Stops with the first reason whose condition holds.
fn first(checks: &[(bool, Reason)]) -> Result<(), Reason> {
    checks.iter().find(|check| check.0).map_or(Ok(()), |check| Err(check.1))
}

fn validate_v4(bytes: &[u8], to_group: bool) -> Result<Packet<'_>, Reason> {
    first(&[(bytes.len() < 20, ShortHeader)])?;
    let (size, length) = (usize::from(bytes[0] & 15) * 4, usize::from(be16(bytes, 2)));
    first(&[
        (bytes[0] >> 4 != 4, WrongVersion),
        (size < 20, BadHeaderLength),
        (bytes.len() < size, ShortHeader),
    ])?;
    let [from, to] = [12, 16].map(|at| Ipv4Addr::from(*bytes[at..].first_chunk::<4>().unwrap()));
    let martian = |address: Ipv4Addr| matches!(address.octets()[0], 0 | 127 | 224..);
    first(&[
        (checksum(&bytes[..size]) != 0, BadChecksum),
        (length < size || length > bytes.len(), BadTotalLength),
        (martian(from) && !from.is_unspecified(), MartianSource),
        (to.is_multicast(), Multicast),
        (to.is_broadcast() || to.is_link_local(), DestinationException),
        (martian(to), MartianDestination),
        (from.is_unspecified() || from.is_link_local(), SourceException),
        (to_group, DestinationException),
        (bytes[8] <= 1, Expired),
        (size > 20, Options),
    ])?;
    Ok(Packet { bytes: &bytes[..length], addresses: [from.into(), to.into()], dscp: bytes[1] >> 2 })
}

fn validate_v6(bytes: &[u8], to_group: bool) -> Result<Packet<'_>, Reason> {
    first(&[(bytes.len() < 40, ShortHeader)])?;
    let length = usize::from(be16(bytes, 4)) + 40;
    let [from, to] = [8, 24].map(|at| Ipv6Addr::from(*bytes[at..].first_chunk::<16>().unwrap()));
    first(&[
        (bytes[0] >> 4 != 6, WrongVersion),
        (length > bytes.len(), BadTotalLength),
        (from.is_multicast() || from.is_loopback(), MartianSource),
        (to.is_unspecified() || to.is_loopback(), MartianDestination),
        (to.is_multicast(), Multicast),
        (to.is_unicast_link_local(), DestinationException),
        (from.is_unspecified() || from.is_unicast_link_local(), SourceException),
        (to_group, DestinationException),
        (bytes[7] <= 1, Expired),
        (bytes[6] == 0, Options),
    ])?;
    Ok(Packet {
        bytes: &bytes[..length],
        addresses: [from.into(), to.into()],
        dscp: (be16(bytes, 0) >> 6) as u8 & 63,
    })
}

impl Packet<'_> {
    fn upper(&self) -> Option<Upper> {
        let (mut protocol, mut rest, mut fragment) = if self.addresses[0].is_ipv4() {
            let field = be16(self.bytes, 6);
            (self.bytes[9], &self.bytes[20..], (field & 0x3fff != 0).then_some(field & 0x1fff))
        } else {
            (self.bytes[6], &self.bytes[40..], None)
        };
        let mut followed = 0;
        while self.addresses[0].is_ipv6()
            && [0, 43, 44, 51, 60].contains(&protocol)
            && fragment.unwrap_or(0) == 0
        {
            followed += 1;
            if protocol == 0 || followed > 6 || rest.len() < 8 {
                return None;
            }
            let size = match protocol {
                44 => 8,
                51 => usize::from(rest[1]) * 4 + 8,
                _ => usize::from(rest[1]) * 8 + 8,
            };
            fragment = if protocol == 44 { Some(be16(rest, 2) >> 3) } else { fragment };
            (protocol, rest) = (rest[0], rest.get(size..).unwrap_or_default());
        }
        let (ports, flags) = match (fragment.unwrap_or(0), protocol) {
            (1, 6) => return None,
            (0, 6) => (Some(rest.get(..4)?), Some(*rest.get(13)?)),
            (0, 17 | 33 | 132 | 136) => (Some(rest.get(..4)?), None),
            _ => (None, None),
        };
        Some(Upper {
            transport: (protocol, ports.map(|ports| [be16(ports, 0), be16(ports, 2)])),
            flags,
            fragment,
        })
    }

    fn in_family(&self, rule: &Rule) -> bool {
        rule.family != if self.addresses[0].is_ipv4() { RuleFamily::IPv6 } else { RuleFamily::IPv4 }
    }

    fn matches(&self, rule: &Rule, upper: &Upper) -> bool {
        let within = |address: Ipv6Addr, length, ours| {
            length == 0 || IpNet::new(address.to_canonical(), length).unwrap().contains(&ours)
        };
        let (protocol, ports) = upper.transport;
        let port = |range: PortRange, end: usize| {
            range == PortRange::ANY
                || ports.is_some_and(|ports| (range.first..=range.last).contains(&ports[end]))
        };
        self.in_family(rule)
            && rule.port <= 1
            && [256, protocol.into()].contains(&rule.protocol.get())
            && [64, self.dscp].contains(&rule.dscp.get())
            && port(rule.source_ports, 0)
            && port(rule.destination_ports, 1)
            && (rule.tcp_flags_mask == 0
                || upper.flags.is_some_and(|flags| flags & rule.tcp_flags_mask == rule.tcp_flags))
            && (!rule.later_fragment || upper.fragment.unwrap_or(0) > 0)
            && within(rule.source, rule.source_length, self.addresses[0])
            && within(rule.destination, rule.destination_length, self.addresses[1])
    }
}

impl Model {
    /// The fate of a frame on port 1. The flow hash is not specified, so the model takes a group's
    /// member from `seen`, and checks that it is a member and that its flow stays with it.
    pub fn run(&mut self, frame: &[u8], now: u64, seen: &Fate) -> Fate {
        self.counts.received += 1;
        let mut version = 0;
        match self.receive(frame, now, seen, &mut version) {
            Ok(frame) => Fate::Sent(frame),
            Err(reason) => {
                self.counts.stopped.push((version, reason));
                if (reason as u8) < Reason::FIRST_PUNT {
                    Fate::Dropped
                } else {
                    Fate::Punted(reason)
                }
            }
        }
    }

    fn receive(
        &mut self,
        frame: &[u8],
        now: u64,
        seen: &Fate,
        version: &mut u8,
    ) -> Result<Vec<u8>, Reason> {
        let (to_group, tagged) = (frame[0] & 1 == 1, be16(frame, 12) == 0x8100);
        let local = to_group || self.tables.promiscuous || frame[..6] == End::router(1).mac().0;
        first(&[(!local, NotLocal), (tagged && frame.len() < 18, Runt)])?;
        let (tag, start) = if tagged { (be16(frame, 14), 18) } else { (0, 14) };
        let (ether_type, payload) = (be16(frame, start - 2), &frame[start..]);
        let link =
            self.tables.vlans.values().find(|row| (row.port, row.vlan.get()) == (1, tag & 0xfff));
        let key = (link.ok_or(ClassifyNoMatching)?.logical_port, ether_type);
        let row =
            self.tables.dispatch.values().find(|row| (row.logical_port, row.ether_type) == key);
        let output = row.ok_or(ClassifyNoMatching)?.output;
        *self.counts.ether_types.entry(ether_type).or_default() += 1;
        first(&[(output == EtherClassifier::TO_CE, Classified)])?;
        *version = if output == EtherClassifier::TO_IPV4 { 4 } else { 6 };
        let mut packet = if *version == 4 {
            validate_v4(payload, to_group)
        } else {
            validate_v6(payload, to_group)
        }?;

        let selector = match self.filter(&mut packet, now)? {
            Some(selector) => selector,
            None => self.look_up(&packet, seen)?,
        };
        let encap = self.next_hop(selector, packet.bytes.len() as u32)?;
        let mut out = payload.to_vec();
        if *version == 4 {
            (out[1], out[8], out[10], out[11]) = (packet.dscp << 2 | out[1] & 3, out[8] - 1, 0, 0);
            [out[10], out[11]] = checksum(&out[..20]).to_be_bytes();
        } else {
            (out[0], out[1], out[7]) =
                (0x60 | packet.dscp >> 2, packet.dscp << 6 | out[1] & 63, out[7] - 1);
        }
        let tag = match tag & 0xe000 | encap.vlan.get() {
            0 => vec![],
            tag => [[0x81, 0], tag.to_be_bytes()].concat(),
        };
        let ether_type = if *version == 4 { [8, 0] } else { [0x86, 0xdd] };
        Ok([&encap.destination.0[..], &encap.source.0, &tag, &ether_type, &out].concat())
    }

    /// The next hop, if a rule chooses one.
    fn filter(&mut self, packet: &mut Packet<'_>, now: u64) -> Result<Option<u32>, Reason> {
        if !self.tables.rules.values().any(|rule| packet.in_family(rule)) {
            return Ok(None);
        }
        let upper = packet.upper().ok_or(Unclassifiable)?;
        let matching = self.tables.rules.iter().filter(|(_, rule)| packet.matches(rule, &upper));
        let Some((index, rule)) = matching.min_by_key(|(index, rule)| (rule.priority, **index))
        else {
            return Ok(None);
        };
        let (counts, size) = (self.matched.entry(*index).or_default(), packet.bytes.len() as u64);
        (counts.packets, counts.bytes) = (counts.packets + 1, counts.bytes + size);
        first(&[(rule.action == RuleAction::Drop, RuleDrop)])?;
        if rule.set_dscp != Rule::NO_DSCP {
            packet.dscp = rule.set_dscp.get();
        }
        match self.meters.get_mut(&rule.meter).map(|meter| meter.mark(now, size, packet.dscp)) {
            Some(ColourAction { action: MeterAction::Drop, .. }) => return Err(MeterDrop),
            Some(ColourAction { action: MeterAction::Remark, dscp }) => packet.dscp = dscp.get(),
            _ => {}
        }
        first(&[(rule.action == RuleAction::Redirect, RuleRedirect)])?;
        Ok((rule.action == RuleAction::NextHop).then_some(rule.hop_selector))
    }

    fn look_up(&mut self, packet: &Packet<'_>, seen: &Fate) -> Result<u32, Reason> {
        let to = packet.addresses[1];
        self.counts.lookups[usize::from(to.is_ipv6())] += 1;
        let covering = self.tables.routes.iter().filter(|(prefix, _)| prefix.contains(&to));
        let (_, &(selector, ecmp)) =
            covering.max_by_key(|(prefix, _)| prefix.prefix_len()).ok_or(NoRoute)?;
        if !ecmp {
            return Ok(selector);
        }
        let members = &self.tables.groups.get(&selector).ok_or(NoGroup)?.members;
        let chosen = members
            .values()
            .map(|member| member.hop_selector)
            .find(|hop| Some(*hop) == seen.mark());
        let transport =
            packet.upper().filter(|upper| upper.fragment.is_none()).map(|upper| upper.transport);
        Ok(*self.flows.entry((packet.addresses, transport)).or_insert(chosen.unwrap_or(u32::MAX)))
    }

    fn next_hop(&mut self, selector: u32, length: u32) -> Result<lfb::Encap, Reason> {
        let room = crate::small().next_hops;
        let hop = self.tables.hops.get(&selector).ok_or(if selector < room {
            NoNextHop
        } else {
            HopSelectorInvalid
        })?;
        first(&[
            (hop.output == hop_output::LOCAL, Local),
            (hop.output == hop_output::DISCARD, Discard),
            (length > hop.mtu, FragRequired),
            (hop.encap >= room * 2, EncapIndexInvalid),
        ])?;
        let encap = *self.tables.encap.get(&hop.encap).ok_or(NoEncap)?;
        let port = encap.l2_port as usize - 1;
        let out = self.counts.out.get_mut(port).ok_or(NoDispatch)?;
        if length > self.tables.mtus[port] {
            out.dropped += 1;
            return Err(EgressTooLong);
        }
        out.transmitted += 1;
        Ok(encap)
    }
}
