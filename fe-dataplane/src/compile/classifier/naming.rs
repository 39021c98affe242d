//! Which rules may drop or meter a link's own protocols.

use fe_abi::Scope;
use fe_abi::classifier::{Kind, LINK_SERVICES};
use forces_proto::lfb::{PortRange, Rule, RuleFamily};

const IPPROTO_ICMPV6: u16 = 58;
/// The length of 224.0.0.0/24, the shortest IPv4 prefix that holds only a link's groups.
const IPV4_LINK_GROUP_LENGTH: u8 = 24;
/// The length of an IPv6 prefix that fixes the scope of multicast, such as ff02::/16.
const IPV6_LINK_GROUP_LENGTH: u8 = 16;

/// Whether a rule that matches a packet of this kind was evidently written for it.
pub fn names(rule: &Rule, kind: Kind) -> bool {
    let PortRange { first, last } = rule.destination_ports;
    match kind {
        Kind::Ordinary => true,
        Kind::LinkProtocol => is_for_link_group(rule) || rule.protocol != Rule::ANY_PROTOCOL,
        Kind::LinkService => {
            is_for_link_group(rule) || (first..=last).all(|port| LINK_SERVICES.contains(&port))
        }
        // Rules against all ICMPv6, or all multicast, are common and are not meant to end IPv6.
        Kind::Discovery => is_for_link_group(rule) && rule.protocol.get() == IPPROTO_ICMPV6,
    }
}

/// Whether the destination prefix holds nothing but a link's multicast or broadcast.
fn is_for_link_group(rule: &Rule) -> bool {
    let [_, (address, length)] = rule.prefixes();
    match rule.family {
        RuleFamily::IPv4 => {
            length >= IPV4_LINK_GROUP_LENGTH && Scope::of_v4((address >> 96) as u32).is_link_group()
        }
        RuleFamily::IPv6 => {
            length >= IPV6_LINK_GROUP_LENGTH
                && Scope::of_v6((address >> 64) as u64, address as u64).is_link_group()
        }
        RuleFamily::Any => false,
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use forces_proto::model::Bounded;

    use super::*;

    fn named(destination: &str, protocol: u16, (first, last): (u16, u16)) -> [bool; 3] {
        let (address, length) = destination.split_once('/').unwrap();
        let address: IpAddr = address.parse().unwrap();
        let rule = Rule {
            family: if address.is_ipv4() { RuleFamily::IPv4 } else { RuleFamily::IPv6 },
            destination: Rule::address(address),
            destination_length: length.parse().unwrap(),
            protocol: Bounded::new(protocol).unwrap(),
            destination_ports: PortRange { first, last },
            ..Rule::default()
        };
        [Kind::LinkProtocol, Kind::LinkService, Kind::Discovery].map(|kind| names(&rule, kind))
    }

    #[test]
    fn broad_rules_name_nothing_and_narrow_ones_do() {
        const ANY: (u16, u16) = (0, u16::MAX);
        for broad in ["0.0.0.0/0", "224.0.0.0/4", "224.0.0.0/23", "240.0.0.0/4", "ff00::/8"] {
            assert_eq!(named(broad, 256, ANY), [false; 3], "{broad}");
        }
        for narrow in ["224.0.0.0/24", "224.0.0.5/32", "255.255.255.255/32", "ff02::/16"] {
            assert_eq!(named(narrow, 256, ANY), [true, true, false], "{narrow}");
        }
        assert_eq!(named("0.0.0.0/0", 89, ANY), [true, false, false]);
        assert_eq!(named("0.0.0.0/0", 256, (67, 68)), [false, true, false]);
        assert_eq!(named("0.0.0.0/0", 256, (0, 1023)), [false; 3]);
        assert_eq!(named("::/0", 58, ANY), [true, false, false]);
        assert_eq!(named("ff02::1/128", 58, ANY), [true; 3]);
    }
}
