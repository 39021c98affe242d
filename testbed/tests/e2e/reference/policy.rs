//! Rules and reverse-path checks, as the manual describes them.

use std::net::{IpAddr, Ipv6Addr};

use fe_abi::Reason::{self, *};
use forces_proto::lfb::{ExtRpf, PortRange, ReversePathMode, Rule, RuleFamily, hop_output};
use ipnet::IpNet;

use super::packet::{Fields, Packet, UDP, is_link_group, is_link_local};
use super::tables::{Route, Tables};

pub const LINK_SERVICES: [u16; 10] = [67, 68, 520, 521, 546, 547, 646, 1985, 2029, 6696];

/// A link's own protocols, which only a rule that names them drops or meters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LinkTraffic {
    Protocol,
    Service,
    Discovery,
}

/// What a packet with this exception is of those, if any.
pub fn link_traffic(
    tables: &Tables,
    packet: Packet<'_>,
    exception: Option<Reason>,
) -> Option<LinkTraffic> {
    let to = packet.addresses()[1];
    let upper = packet.upper()?;
    let for_link = is_link_group(to) || (to.is_multicast() && packet.ttl() <= 1);
    if !packet.is_v4() && upper.protocol == 58 && upper.fragment.is_none() {
        let for_router = for_link
            || is_link_local(to)
            || (tables.is_local(to) && (exception.is_some() || packet.0[6] == 58));
        let is_unrouted = matches!(exception, Some(ClassifyNoMatching | Classified));
        return match upper.bytes.get(..4)?[0] {
            135 | 136 if packet.ttl() == 255 && is_unrouted && packet.0.len() <= 80 => {
                Some(LinkTraffic::Discovery)
            }
            133..=137 if packet.ttl() == 255 && for_router => Some(LinkTraffic::Discovery),
            130..=132 | 143 if for_link => Some(LinkTraffic::Discovery),
            _ => None,
        };
    }
    match upper.transport().filter(|_| for_link)? {
        (2 | 50 | 51 | 88 | 89 | 103 | 112, _) => Some(LinkTraffic::Protocol),
        (UDP, Some([_, port])) if LINK_SERVICES.contains(&port) => Some(LinkTraffic::Service),
        _ => None,
    }
}

pub fn names(rule: &Rule, traffic: LinkTraffic) -> bool {
    let prefix = IpNet::new(rule.destination.to_canonical(), rule.destination_length).unwrap();
    let for_link = is_link_group(prefix.network()) && is_link_group(prefix.broadcast());
    let mut ports = rule.destination_ports.first..=rule.destination_ports.last;
    match traffic {
        LinkTraffic::Protocol => for_link || rule.protocol != Rule::ANY_PROTOCOL,
        LinkTraffic::Service => for_link || ports.all(|port| LINK_SERVICES.contains(&port)),
        LinkTraffic::Discovery => for_link && rule.protocol.get() == 58,
    }
}

/// Whether a rule is for packets of this IP version from this port.
pub fn applies(rule: &Rule, version: u8, port: u8) -> bool {
    let other_family = if version == 4 { RuleFamily::IPv6 } else { RuleFamily::IPv4 };
    rule.family != other_family && [0, port.into()].contains(&rule.port)
}

pub fn matches(rule: &Rule, packet: Packet<'_>, fields: &Fields) -> bool {
    let within = |address: Ipv6Addr, length, ours: IpAddr| {
        length == 0 || IpNet::new(address.to_canonical(), length).unwrap().contains(&ours)
    };
    let (protocol, ports) = fields.transport;
    let port = |range: PortRange, end: usize| {
        range == PortRange::ANY
            || ports.is_some_and(|ports| (range.first..=range.last).contains(&ports[end]))
    };
    [256, protocol.into()].contains(&rule.protocol.get())
        && [64, packet.dscp()].contains(&rule.dscp.get())
        && port(rule.source_ports, 0)
        && port(rule.destination_ports, 1)
        && (rule.tcp_flags_mask == 0
            || fields.flags.is_some_and(|flags| flags & rule.tcp_flags_mask == rule.tcp_flags))
        && (!rule.later_fragment || fields.fragment.unwrap_or(0) > 0)
        && within(rule.source, rule.source_length, packet.addresses()[0])
        && within(rule.destination, rule.destination_length, packet.addresses()[1])
}

/// What the route to a source says of it.
#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Pass,
    Unknown,
    Own,
    Fail(Reason),
}

/// The operator's check. Returns whether the packet has failed it, but is exempt.
pub fn check_source(
    tables: &Tables,
    logical_port: u32,
    packet: Packet<'_>,
) -> Result<bool, Reason> {
    let Some(check) = tables.checks.get(&logical_port) else { return Ok(false) };
    let mode = if packet.is_v4() { check.ipv4 } else { check.ipv6 };
    if mode == ReversePathMode::Off {
        return Ok(false);
    }
    match judge_source(tables, logical_port, packet, mode, check.use_default_route) {
        Verdict::Pass | Verdict::Unknown => Ok(false),
        _ if is_exempt(tables, packet) => Ok(true),
        Verdict::Own => Err(ReversePathFailed),
        Verdict::Fail(reason) => Err(reason),
    }
}

pub fn judge_source(
    tables: &Tables,
    logical_port: u32,
    packet: Packet<'_>,
    mode: ReversePathMode,
    use_default_route: bool,
) -> Verdict {
    let Some((prefix, route)) = tables.route(packet.addresses()[0]) else {
        return Verdict::Fail(ReversePathFailed);
    };
    if route.is_default && !(use_default_route && prefix.prefix_len() == 0) {
        return Verdict::Fail(ReversePathFailed);
    }
    let mut verdicts = Vec::new();
    for selector in members(tables, route) {
        let Some(hop) = tables.hops.get(&selector) else {
            verdicts.push(Verdict::Unknown);
            continue;
        };
        let way_back = match tables.egress(hop.encap) {
            Ok((_, port, tags)) => tables.interface(port, &tags).map(|(_, row)| row.logical_port),
            Err(_) => Some(hop.l3_port),
        };
        verdicts.push(match hop.output {
            hop_output::LOCAL => Verdict::Own,
            hop_output::DISCARD => Verdict::Fail(SourceDiscarded),
            _ if way_back == Some(ExtRpf::UNREACHABLE) => Verdict::Fail(SourceDiscarded),
            _ if mode == ReversePathMode::Loose || way_back == Some(logical_port) => Verdict::Pass,
            _ => Verdict::Fail(ReversePathFailed),
        });
    }
    let best = [Verdict::Pass, Verdict::Unknown].into_iter().find(|good| verdicts.contains(good));
    best.or(verdicts.pop()).unwrap_or(Verdict::Unknown)
}

fn members(tables: &Tables, route: Route) -> Vec<u32> {
    if !route.is_group {
        return vec![route.selector];
    }
    let group = tables.groups.get(&route.selector).into_iter();
    group.flat_map(|group| group.members.values()).map(|member| member.hop_selector).collect()
}

pub fn is_exempt(tables: &Tables, packet: Packet<'_>) -> bool {
    let [from, to] = packet.addresses();
    if is_link_group(to) || (to.is_ipv6() && is_link_local(to)) {
        return true;
    }
    if from.is_unspecified() || is_link_local(from) {
        return tables.is_local(to) || to.is_multicast();
    }
    let (_, transport) = packet.flow();
    let is_dhcp_reply =
        packet.is_v4() && packet.0[9] == UDP && transport == Some((UDP, Some([67, 68])));
    is_dhcp_reply && (tables.is_local(to) || tables.route(to).is_none())
}
