//! What makes a row of our own classes possible. A CE can tell before it sends one.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, Ipv6Addr};

use super::{Group, Meter, OuterVlan, PortRange, RedirectLimit, Rule, RuleFamily};
use crate::{Code, Result};

const TCP: u16 = 6;
/// TCP, UDP, DCCP, SCTP and UDP-Lite.
const PROTOCOLS_WITH_PORTS: [u16; 5] = [TCP, 17, 33, 132, 136];
const MAX_METER_RATE: u64 = 1 << 40;
const MAX_GROUP_MEMBERS: usize = 64;

fn require(holds: bool, cause: &str) -> Result {
    if holds { Ok(()) } else { Err(Code::INVALID_PARAMETERS.because(cause)) }
}

fn in_range(holds: bool, cause: &str) -> Result {
    if holds { Ok(()) } else { Err(Code::VALUE_OUT_OF_RANGE.because(cause)) }
}

impl Rule {
    /// The source and destination prefixes, each from the top bit down, with its length.
    pub fn prefixes(&self) -> [(u128, u8); 2] {
        let shift =
            if self.family == RuleFamily::IPv4 { Ipv6Addr::BITS - Ipv4Addr::BITS } else { 0 };
        [(self.source, self.source_length), (self.destination, self.destination_length)]
            .map(|(address, length)| (address.to_bits() << shift, length))
    }

    /// Checks that the rule can match something.
    ///
    /// # Errors
    /// The result code that an FE gives, with the cause.
    pub fn check(&self) -> Result {
        self.check_prefixes()?;
        self.check_transport()
    }

    fn check_prefixes(&self) -> Result {
        let bits = match self.family {
            RuleFamily::Any => 0,
            RuleFamily::IPv4 => Ipv4Addr::BITS,
            RuleFamily::IPv6 => Ipv6Addr::BITS,
        };
        if self.family == RuleFamily::IPv4 {
            for address in [self.source, self.destination] {
                let is_ipv4 = address.is_unspecified() || address.to_ipv4_mapped().is_some();
                require(is_ipv4, "an IPv4 prefix is written ::ffff:a.b.c.d")?;
            }
        }
        for (address, length) in self.prefixes() {
            in_range(u32::from(length) <= bits, "a prefix is longer than its family's addresses")?;
            let host_bits = address.checked_shl(length.into()).unwrap_or(0);
            require(host_bits == 0, "a prefix has host bits set")?;
        }
        Ok(())
    }

    fn check_transport(&self) -> Result {
        let ranges = [self.source_ports, self.destination_ports];
        require(ranges.iter().all(|range| range.first <= range.last), "a port range is reversed")?;
        require(self.tcp_flags & !self.tcp_flags_mask == 0, "a TCP flag is outside the mask")?;

        let has_ports = ranges != [PortRange::ANY; 2];
        let has_flags = self.tcp_flags_mask != 0;
        if self.protocol != Self::ANY_PROTOCOL {
            let protocol = self.protocol.get();
            require(
                !has_ports || PROTOCOLS_WITH_PORTS.contains(&protocol),
                "the protocol has no ports",
            )?;
            require(!has_flags || protocol == TCP, "only TCP has flags")?;
        }
        if self.later_fragment {
            require(!has_ports && !has_flags, "a later fragment has no ports or flags")?;
        }
        Ok(())
    }
}

impl Meter {
    /// Checks the parameters against section 2 of RFC 2697 or RFC 2698.
    ///
    /// # Errors
    /// The result code that an FE gives, with the cause.
    pub fn check(&self) -> Result {
        in_range(
            self.committed_rate.max(self.peak_rate) <= MAX_METER_RATE,
            "a rate is above 2^40 bytes a second",
        )?;
        if self.peak_rate == 0 {
            return in_range(
                self.committed_burst > 0 || self.other_burst > 0,
                "both bursts are zero",
            );
        }
        in_range(self.committed_burst > 0 && self.other_burst > 0, "a burst is zero")?;
        require(self.peak_rate >= self.committed_rate, "the peak rate is below the committed rate")
    }
}

impl Group {
    /// Checks the members.
    ///
    /// # Errors
    /// The result code that an FE gives, with the cause.
    pub fn check(&self) -> Result {
        in_range(
            (1..=MAX_GROUP_MEMBERS).contains(&self.members.len()),
            "a group has from 1 to 64 members",
        )?;
        in_range(self.members.values().all(|member| member.weight > 0), "a weight is zero")?;
        let distinct: BTreeSet<_> =
            self.members.values().map(|member| member.hop_selector).collect();
        require(distinct.len() == self.members.len(), "a next hop is in the group twice")
    }
}

impl RedirectLimit {
    /// Checks the burst.
    ///
    /// # Errors
    /// The result code that an FE gives, with the cause.
    pub fn check(&self) -> Result {
        in_range(self.burst > 0, "the burst is zero")
    }
}

impl OuterVlan {
    /// Checks the tag.
    ///
    /// # Errors
    /// The result code that an FE gives, with the cause.
    pub fn check(&self) -> Result {
        let is_tag = [Self::SERVICE, Self::CUSTOMER].contains(&self.tpid);
        in_range(is_tag, "an outer tag's TPID is 0x88a8 or 0x8100")?;
        in_range(self.vlan.get() != 0, "an outer tag's VLAN is not 0")
    }
}
