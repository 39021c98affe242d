//! Which of a CE's frames go first when more are sent than can leave.

const ADDRESSES_SIZE: usize = 12;
const ETH_P_IP: u16 = 0x0800;
const ETH_P_IPV6: u16 = 0x86dd;
const ETH_P_8021Q: u16 = 0x8100;
const ETH_P_8021AD: u16 = 0x88a8;
const IPPROTO_ICMP: u8 = 1;
const IPPROTO_ICMPV6: u8 = 58;
const IPV6_HEADER_SIZE: usize = 40;
/// The ICMPv6 types from Router Solicitation to Neighbor Advertisement.
const NEIGHBOUR_DISCOVERY: std::ops::RangeInclusive<u8> = 133..=136;
/// The DSCP CS6 as a whole traffic class. Routing daemons send with it (RFC 4594 section 3.2).
const NETWORK_CONTROL: u8 = 0xc0;

/// Whether an Ethernet frame is of the kinds that keep a network up: anything but IP (such as ARP,
/// IS-IS and LACP), Neighbor Discovery, and IP with a DSCP of CS6 or above.
///
/// Other ICMP is not, whatever its DSCP, because anyone can make a router send it.
pub fn is_network_control(frame: &[u8]) -> bool {
    let mut rest = frame.get(ADDRESSES_SIZE..).unwrap_or_default();
    while let Some((ether_type, payload)) = rest.split_first_chunk() {
        match u16::from_be_bytes(*ether_type) {
            ETH_P_8021Q | ETH_P_8021AD => rest = payload.get(2..).unwrap_or_default(),
            ETH_P_IP => return is_ipv4_control(payload),
            ETH_P_IPV6 => return is_ipv6_control(payload),
            _ => return true,
        }
    }
    false
}

fn is_ipv4_control(packet: &[u8]) -> bool {
    let Some(&[_, traffic_class, .., protocol]) = packet.first_chunk::<10>() else { return false };
    traffic_class >= NETWORK_CONTROL && protocol != IPPROTO_ICMP
}

fn is_ipv6_control(packet: &[u8]) -> bool {
    let Some(&[first, second, .., next_header]) = packet.first_chunk::<7>() else { return false };
    if next_header == IPPROTO_ICMPV6 {
        return packet.get(IPV6_HEADER_SIZE).is_some_and(|kind| NEIGHBOUR_DISCOVERY.contains(kind));
    }
    let traffic_class = first << 4 | second >> 4;
    traffic_class >= NETWORK_CONTROL
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::hex;

    #[test]
    fn routing_protocols_and_neighbour_discovery_are_network_control() {
        let icmpv6 = |kind| format!("86dd 6c000000 0008 3a ff {} {kind}", "00".repeat(32));
        for (after_addresses, expected) in [
            ("0806 0001", true),
            ("0800 45c0 0034 00000000 ff 11", true),
            ("88a8 0001 8100 0002 0800 45c0 0034 00000000 ff 11", true),
            ("0800 45b8 0034 00000000 ff 11", false),
            ("0800 45c0 0034 00000000 ff 01", false),
            ("86dd 6c000000 0020 11 ff", true),
            ("86dd 60000000 0020 11 ff", false),
            (&icmpv6("87"), true),
            (&icmpv6("81"), false),
            ("0800 45c0", false),
            ("8100 00", false),
        ] {
            let frame = [&[2; ADDRESSES_SIZE][..], &hex(after_addresses)].concat();
            assert_eq!(is_network_control(&frame), expected, "{after_addresses}");
        }
        assert!(!is_network_control(&[]));
    }
}
