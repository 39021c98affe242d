//! A router as the RFCs and the manual describe it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use fe_abi::Reason::{self, *};
use fe_abi::counters::Traffic;
use forces_proto::lfb::{
    self, ColourAction, EtherClassifier, MeterAction, Rule, RuleAction, hop_output,
};
use forces_proto::model::Mac;
use forces_testbed::End;

use super::host;
use super::packet::{self, Packet, Transport, be16, first};
use super::policy::{self, LinkTraffic};
use super::tables::{PORTS, Tables, Tags};
use crate::meters::RfcMeter;
use crate::probe::{Fate, Outcome};

/// MPLS, and PPPoE's session stage.
const CARRIERS_OF_IP: [u16; 3] = [0x8847, 0x8848, 0x8864];

#[derive(Clone, Copy, Default)]
pub struct PortCounts {
    pub input: lfb::MacInStats,
    pub output: lfb::MacOutStats,
    pub unusual: lfb::PortCounts,
}

#[derive(Default)]
pub struct Counts {
    pub ports: [PortCounts; PORTS as usize],
    /// By port and tags.
    pub interfaces: BTreeMap<(u8, Tags), Traffic>,
    /// The IP version of the validator, or 0, for each packet.
    pub stopped: Vec<(u8, Reason)>,
    pub ether_types: BTreeMap<u16, u64>,
    pub lookups: [u64; 2],
    /// The kinds of a link's own traffic that have met rules.
    pub link_traffic: BTreeSet<LinkTraffic>,
    /// The ICMP errors whose flow had been seen.
    pub errors_followed: u64,
    /// The numbers of the classes that redirects have had.
    pub classes: BTreeSet<u32>,
    /// The frames that a station has taken.
    pub for_stations: u64,
}

#[derive(Default)]
pub struct Model {
    pub tables: Tables,
    pub meters: BTreeMap<u32, RfcMeter>,
    pub matched: BTreeMap<u32, lfb::RuleCounts>,
    pub counts: Counts,
    /// The watched next hops that have forwarded a packet.
    pub used_hops: BTreeSet<u32>,
    /// The member that each flow has been seen to take.
    pub flows: BTreeMap<([IpAddr; 2], Option<Transport>), u32>,
}

/// A frame on its way through the model.
struct Journey<'a> {
    port: u8,
    now: u64,
    /// The flow hash is not specified, so the model takes a group's member from the program's
    /// outcome, and checks that it is a member and that its flow stays with it.
    seen: &'a Fate,
    /// As the CE would get it.
    frame: Vec<u8>,
    /// The IP version of its validator, or 0.
    version: u8,
    /// What the host wants of it.
    host: Option<lfb::HostInterface>,
    /// The length of its Ethernet header.
    header: usize,
    /// The length of its packet, once that is validated.
    length: Option<usize>,
    hop_selector: Option<u32>,
}

/// What EtherClassifier has found.
struct Classification {
    logical_port: Option<u32>,
    priority: u16,
    exception: Option<Reason>,
}

impl Model {
    pub fn run(&mut self, port: u8, frame: &[u8], now: u64, seen: &Fate) -> Outcome {
        let mut journey = Journey {
            port,
            now,
            seen,
            frame: frame.into(),
            version: 0,
            host: None,
            header: 0,
            length: None,
            hop_selector: None,
        };
        let result = self.receive(&mut journey);
        let input = &mut self.counts.ports[usize::from(port) - 1].input;
        input.received += 1;
        input.dropped += u64::from(matches!(result, Err(NotLocal | Runt)));
        self.counts.stopped.extend(result.as_ref().err().map(|reason| (journey.version, *reason)));
        match result {
            Ok(frame) => Outcome { fate: Fate::Sent(frame), for_ce: None, class: None },
            Err(reason) if reason.is_drop() => {
                Outcome { fate: Fate::Dropped, for_ce: None, class: None }
            }
            Err(reason) => {
                let Journey { frame, host, header, length, hop_selector, .. } = journey;
                let packet = length.map(|length| Packet(&frame[header..][..length]));
                let tables = &self.tables;
                let redirect = host::Redirect {
                    tables,
                    host,
                    reason,
                    frame: &frame,
                    header,
                    packet,
                    hop_selector,
                };
                let class = redirect.class() as u32;
                self.counts.classes.insert(class);
                Outcome { fate: Fate::Punted(reason), for_ce: Some(frame), class: Some(class) }
            }
        }
    }

    fn receive(&mut self, journey: &mut Journey<'_>) -> Result<Vec<u8>, Reason> {
        let received = journey.frame.clone();
        let to_group = received[0] & 1 == 1;
        let Classification { logical_port, priority, exception } = self.classify(journey)?;

        let header = journey.header;
        let (packet, raised) = packet::validate(
            journey.version,
            &received[header..],
            to_group,
            journey.host.is_some(),
        )?;
        journey.length = Some(packet.0.len());
        let mut exception = exception.or(raised);
        let longest = header + packet.0.len().max(46);
        if received.len() > longest {
            journey.frame.truncate(longest);
            self.counts.ports[usize::from(journey.port) - 1].unusual.trimmed += 1;
        }
        exception = exception.or(self.check_source(journey.host, logical_port, packet)?);

        let mut dscp = packet.dscp();
        let rule = self.filter(journey, packet, exception, &mut dscp)?;
        if let Some(rule) = rule {
            if dscp != packet.dscp() {
                packet::rewrite(&mut journey.frame[header..], dscp, 0);
            }
            exception = exception.or((rule.action == RuleAction::Redirect).then_some(RuleRedirect));
        }
        self.counts.lookups[0] += u64::from(exception == Some(NoRoute));
        exception.map_or(Ok(()), Err)?;
        let selector = match rule {
            Some(rule) if rule.action == RuleAction::NextHop => rule.hop_selector,
            _ => self.look_up(packet, journey.seen)?,
        };

        journey.hop_selector = Some(selector);
        let (encap, port, tags) = self.next_hop(selector, packet.0.len() as u32)?;
        if self.tables.watched.contains_key(&selector) {
            self.used_hops.insert(selector);
        }
        let mut payload = journey.frame[header..].to_vec();
        packet::rewrite(&mut payload, dscp, 1);
        let mut frame = [encap.destination.0, encap.source.0].concat();
        let bare_priority = (tags.is_empty() && priority != 0).then_some((0x8100, 0));
        for (tpid, vlan) in tags.iter().copied().chain(bare_priority) {
            frame.extend([tpid, priority | vlan].map(u16::to_be_bytes).as_flattened());
        }
        frame.extend(if packet.is_v4() { [8, 0] } else { [0x86, 0xdd] });
        frame.extend(payload);
        if self.tables.interface(port, &tags).is_some() {
            let traffic = self.counts.interfaces.entry((port, tags)).or_default();
            traffic.out_packets += 1;
            traffic.out_bytes += frame.len() as u64;
        }
        Ok(frame)
    }

    /// The exception that Ext-RPF or Ext-Host raises.
    fn check_source(
        &self,
        host: Option<lfb::HostInterface>,
        logical_port: Option<u32>,
        packet: Packet<'_>,
    ) -> Result<Option<Reason>, Reason> {
        let Some(logical_port) = logical_port else { return Ok(None) };
        if host.is_some_and(|host| host.bridged) {
            return Ok(Some(LeftToHost));
        }
        let is_exempt = policy::check_source(&self.tables, logical_port, packet)?;
        let Some(mut host) = host else {
            return Ok((is_exempt && self.tables.route(packet.addresses()[1]).is_none())
                .then_some(NoRoute));
        };
        host.leave_ipv4 |= is_exempt;
        host::claim(&self.tables, host, logical_port, packet)
    }

    /// EtherMACIn and EtherClassifier. Also sets the journey's IP version, host and header.
    fn classify(&mut self, journey: &mut Journey<'_>) -> Result<Classification, Reason> {
        let frame = &journey.frame;
        let to = Mac(*frame.first_chunk().unwrap());
        let is_for_port = to.0[0] & 1 == 1 || to == End::router(journey.port).mac();
        let is_accepted = is_for_port || self.tables.promiscuous[usize::from(journey.port) - 1];
        first(&[(
            !is_accepted && host::stations(&self.tables, journey.port).is_empty(),
            NotLocal,
        )])?;

        let mut tags = Tags::new();
        let mut header = 14;
        while [0x8100, 0x88a8].contains(&be16(frame, header - 2)) {
            first(&[(header == 22, TooManyTags), (frame.len() < header + 4, Runt)])?;
            tags.push((be16(frame, header - 2), be16(frame, header) & 0xfff));
            header += 4;
        }
        let priority = if header > 14 { be16(frame, 14) & 0xe000 } else { 0 };
        let ether_type = be16(frame, header - 2);
        tags.retain(|(_, vlan)| *vlan != 0);

        let station = host::station(&self.tables, journey.port, &tags, to).filter(|_| !is_for_port);
        first(&[(!is_accepted && station.is_none(), NotLocal)])?;
        self.counts.for_stations += u64::from(station.is_some());
        journey.host = station.or(host::settings(&self.tables, journey.port, &tags));
        journey.header = header;
        let is_bridged = journey.host.is_some_and(|host| host.bridged);

        let logical_port =
            self.tables.interface(journey.port, &tags).map(|(_, row)| row.logical_port);
        if logical_port.is_some() {
            let traffic = self.counts.interfaces.entry((journey.port, tags)).or_default();
            traffic.in_packets += 1;
            traffic.in_bytes += frame.len() as u64;
        } else {
            self.counts.ports[usize::from(journey.port) - 1].unusual.unknown_vlan += 1;
        }
        let mut rows = self.tables.dispatch.values();
        let row =
            rows.find(|row| (Some(row.logical_port), row.ether_type) == (logical_port, ether_type));
        if row.is_some() {
            *self.counts.ether_types.entry(ether_type).or_default() += 1;
        }

        let has_rules = |version| {
            self.tables.rules.values().any(|rule| policy::applies(rule, version, journey.port))
        };
        let is_guarded = self.tables.rules.values().any(|rule| {
            [0, journey.port.into()].contains(&rule.port)
                && (rule.action == RuleAction::Drop || rule.meter != 0)
        });
        let reason = if row.is_some() { Classified } else { ClassifyNoMatching };
        let (version, exception) = match (row.map(|row| row.output), ether_type) {
            (Some(EtherClassifier::TO_IPV4), _) => (4, None),
            (Some(EtherClassifier::TO_IPV6), _) => (6, None),
            (_, 0x0800) if is_bridged || has_rules(4) => (4, Some(reason)),
            (_, 0x86dd) if is_bridged || has_rules(6) => (6, Some(reason)),
            (None, _) if CARRIERS_OF_IP.contains(&ether_type) && is_guarded => {
                return Err(Encapsulated);
            }
            _ => return Err(reason),
        };
        journey.version = version;
        Ok(Classification { logical_port, priority, exception })
    }

    /// The rule of a packet that it and its meter pass. They may change `dscp`.
    fn filter(
        &mut self,
        journey: &Journey<'_>,
        packet: Packet<'_>,
        exception: Option<Reason>,
        dscp: &mut u8,
    ) -> Result<Option<Rule>, Reason> {
        let rules = self.tables.rules.iter();
        let mut rules = rules
            .filter(|(_, rule)| policy::applies(rule, journey.version, journey.port))
            .peekable();
        if rules.peek().is_none() {
            return Ok(None);
        }
        let fields = packet.fields().ok_or(Unclassifiable)?;
        let traffic = policy::link_traffic(&self.tables, packet, exception);
        self.counts.link_traffic.extend(traffic);
        let spares = |rule: &Rule| traffic.is_some_and(|traffic| !policy::names(rule, traffic));
        let matching = rules.filter(|(_, rule)| {
            policy::matches(rule, packet, &fields)
                && !(rule.action == RuleAction::Drop && spares(rule))
        });
        let Some((index, rule)) = matching.min_by_key(|(index, rule)| (rule.priority, **index))
        else {
            return Ok(None);
        };

        let size = packet.0.len() as u64;
        let counts = self.matched.entry(*index).or_default();
        counts.packets += 1;
        counts.bytes += size;
        first(&[(rule.action == RuleAction::Drop, RuleDrop)])?;
        if rule.set_dscp != Rule::NO_DSCP {
            *dscp = rule.set_dscp.get();
        }
        let meter = self.meters.get_mut(&rule.meter).filter(|_| !spares(rule));
        match meter.map(|meter| meter.mark(journey.now, size, *dscp)) {
            Some(ColourAction { action: MeterAction::Drop, .. }) => return Err(MeterDrop),
            Some(ColourAction { action: MeterAction::Remark, dscp: new }) => *dscp = new.get(),
            _ => {}
        }
        Ok(Some(*rule))
    }

    fn look_up(&mut self, packet: Packet<'_>, seen: &Fate) -> Result<u32, Reason> {
        let to = packet.addresses()[1];
        self.counts.lookups[usize::from(to.is_ipv6())] += 1;
        let (_, route) = self.tables.route(to).ok_or(NoRoute)?;
        if !route.is_group {
            return Ok(route.selector);
        }
        let members = &self.tables.groups.get(&route.selector).ok_or(NoGroup)?.members;
        let mut members = members.values().map(|member| member.hop_selector);
        // Only a member without a row forwards nothing.
        let chosen =
            members.find(|hop| self.tables.hops.contains_key(hop).then_some(*hop) == seen.mark());
        let flow = packet.flow();
        if flow.0 != packet.addresses() && self.flows.contains_key(&flow) {
            self.counts.errors_followed += 1;
        }
        Ok(*self.flows.entry(flow).or_insert(chosen.unwrap_or(u32::MAX)))
    }

    fn next_hop(&mut self, selector: u32, length: u32) -> Result<(lfb::Encap, u8, Tags), Reason> {
        let missing =
            if selector < crate::small().next_hops { NoNextHop } else { HopSelectorInvalid };
        let hop = self.tables.hops.get(&selector).ok_or(missing)?;
        first(&[
            (hop.output == hop_output::LOCAL, Local),
            (hop.output == hop_output::DISCARD, Discard),
            (length > hop.mtu, FragRequired),
        ])?;
        let egress @ (_, port, _) = &self.tables.egress(hop.encap)?;
        let output = &mut self.counts.ports[usize::from(*port) - 1].output;
        if length > self.tables.mtus[usize::from(*port) - 1] {
            output.dropped += 1;
            return Err(EgressTooLong);
        }
        output.transmitted += 1;
        Ok(egress.clone())
    }
}
