//! The FE's rules, for the packets that a validator has stopped before they met them. Linux would
//! otherwise forward, or take, what an IP option or a low TTL has carried past a filter.

use forces_proto::lfb::metadata::{self as md, Exception};
use forces_proto::lfb::{PortRange, RedirectClass, Rule, RuleAction, RuleFamily};
use forces_proto::wire::Redirect;

const TCP: u8 = 6;
const WITH_PORTS: [u8; 5] = [TCP, 17, 33, 132, 136];
const FRAGMENT: u8 = 44;
const AUTHENTICATION: u8 = 51;
const EXTENSIONS: [u8; 5] = [0, 43, FRAGMENT, AUTHENTICATION, 60];

/// Rules, in the order in which they are tried.
#[derive(Default)]
pub struct Filter(Vec<Rule>);

struct Fields {
    /// Source and destination, from the top bit down.
    addresses: [u128; 2],
    dscp: u8,
    protocol: u8,
    ports: Option<[u16; 2]>,
    flags: Option<u8>,
    later_fragment: bool,
}

impl Filter {
    /// Takes the rules by index.
    pub fn new(rules: impl Iterator<Item = Rule>) -> Self {
        let mut rules: Vec<_> = rules.collect();
        rules.sort_by_key(|rule| rule.priority);
        Self(rules)
    }

    /// Whether Linux may have the packet.
    pub fn passes(&self, packet: &Redirect) -> bool {
        use {Exception as E, RedirectClass as C};
        let unfiltered = matches!(
            packet.get(md::ExceptionID),
            Some(
                E::BadTTL
                    | E::IPv4HeaderLengthMismatch
                    | E::RouterAlertOptions
                    | E::IPv6HopLimitZero
                    | E::IPv6NextHeaderHBH
                    | E::SrcAddressException
                    | E::DstAddressException
            )
        );
        match packet.get(md::RedirectClass) {
            Some(C::Sample) => return false,
            Some(C::Neighbour | C::Control | C::Multicast) => return true,
            _ if !unfiltered => return true,
            _ => {}
        }
        let family = if packet.get(md::EtherType) == Some(0x0800) {
            RuleFamily::IPv4
        } else {
            RuleFamily::IPv6
        };
        let mut rules = self
            .0
            .iter()
            .filter(|rule| [family, RuleFamily::Any].contains(&rule.family))
            .peekable();
        let Some(fields) = Fields::parse(&packet.packet, family) else {
            return rules.peek().is_none();
        };
        let port = packet.get(md::PHYPortID).unwrap_or(0);
        rules
            .find(|rule| [0, port].contains(&rule.port) && fields.meet(rule))
            .is_none_or(|rule| rule.action != RuleAction::Drop)
    }
}

impl Fields {
    /// `None` if the packet hides its ports or flags.
    fn parse(packet: &[u8], family: RuleFamily) -> Option<Self> {
        let word =
            |bytes: &[u8], at: usize| Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?));
        let (addresses, dscp, mut protocol, mut offset, mut rest);
        if family == RuleFamily::IPv4 {
            let address = |at: usize| {
                Some(u128::from(u32::from_be_bytes(*packet.get(at..)?.first_chunk()?)) << 96)
            };
            (addresses, dscp, protocol) = ([address(12)?, address(16)?], packet[1] >> 2, packet[9]);
            (offset, rest) = (
                word(packet, 6)? & 0x1fff,
                packet.get(usize::from(packet[0] & 0xf) * 4..word(packet, 2)?.into())?,
            );
        } else {
            let address = |at: usize| Some(u128::from_be_bytes(*packet.get(at..)?.first_chunk()?));
            (addresses, dscp, protocol) =
                ([address(8)?, address(24)?], (word(packet, 0)? >> 6) as u8 & 0x3f, packet[6]);
            (offset, rest) = (0, packet.get(40..40 + usize::from(word(packet, 4)?))?);
            while offset == 0 && EXTENSIONS.contains(&protocol) {
                let &[next, size, ..] = rest else { return None };
                let length = match protocol {
                    FRAGMENT => word(rest, 2).map(|field| offset = field >> 3).map(|()| 8)?,
                    AUTHENTICATION => (usize::from(size) + 2) * 4,
                    _ => (usize::from(size) + 1) * 8,
                };
                (protocol, rest) = (next, rest.get(length..)?);
            }
        }
        let ports = if offset == 0 && WITH_PORTS.contains(&protocol) {
            Some([word(rest, 0)?, word(rest, 2)?])
        } else {
            None
        };
        let flags = if offset == 0 && protocol == TCP { Some(*rest.get(13)?) } else { None };
        ((protocol, offset) != (TCP, 1)).then_some(Self {
            addresses,
            dscp,
            protocol,
            ports,
            flags,
            later_fragment: offset != 0,
        })
    }

    fn meet(&self, rule: &Rule) -> bool {
        let covers = |((prefix, length), address): ((u128, u8), u128)| {
            (prefix ^ address).leading_zeros() >= length.into()
        };
        let within = |(end, range): (usize, PortRange)| {
            range == PortRange::ANY
                || self.ports.is_some_and(|ports| (range.first..=range.last).contains(&ports[end]))
        };
        rule.prefixes().into_iter().zip(self.addresses).all(covers)
            && [rule.source_ports, rule.destination_ports].into_iter().enumerate().all(within)
            && (rule.protocol == Rule::ANY_PROTOCOL
                || rule.protocol.get() == u16::from(self.protocol))
            && (rule.dscp == Rule::NO_DSCP || rule.dscp.get() == self.dscp)
            && (rule.tcp_flags_mask == 0
                || self.flags.is_some_and(|flags| flags & rule.tcp_flags_mask == rule.tcp_flags))
            && (self.later_fragment || !rule.later_fragment)
    }
}
