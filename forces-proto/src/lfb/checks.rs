//! What makes a row of our own classes possible. A CE can tell before it sends one.

use std::collections::BTreeSet;
use std::net::Ipv6Addr;

use super::{Group, Meter, OuterVlan, PortRange, RedirectLimit, Rule, RuleFamily};
use crate::{Code, Result};

fn require(holds: bool, cause: &str) -> Result {
    if holds { Ok(()) } else { Err(Code::INVALID_PARAMETERS.because(cause)) }
}

fn in_range(holds: bool, cause: &str) -> Result {
    if holds { Ok(()) } else { Err(Code::VALUE_OUT_OF_RANGE.because(cause)) }
}

impl Rule {
    /// The source and destination prefixes, each from the top bit down, with its length.
    pub fn prefixes(&self) -> [(u128, u8); 2] {
        let shift = if self.family == RuleFamily::IPv4 { 96 } else { 0 };
        [(self.source, self.source_length), (self.destination, self.destination_length)]
            .map(|(address, length)| (address.to_bits() << shift, length))
    }

    /// Checks that the rule can match something.
    ///
    /// # Errors
    /// The result code that an FE gives, with the cause.
    pub fn check(&self) -> Result {
        let bits = match self.family {
            RuleFamily::Any => 0,
            RuleFamily::IPv4 => 32,
            RuleFamily::IPv6 => 128,
        };
        let is_v4 =
            |address: Ipv6Addr| address.is_unspecified() || address.to_ipv4_mapped().is_some();
        require(
            bits != 32 || (is_v4(self.source) && is_v4(self.destination)),
            "an IPv4 prefix is written ::ffff:a.b.c.d",
        )?;
        for (address, length) in self.prefixes() {
            in_range(length <= bits, "a prefix is longer than its family's addresses")?;
            require(
                address.checked_shl(length.into()).unwrap_or(0) == 0,
                "a prefix has host bits set",
            )?;
        }
        let ranges = [self.source_ports, self.destination_ports];
        require(ranges.iter().all(|range| range.first <= range.last), "a port range is reversed")?;
        require(self.tcp_flags & !self.tcp_flags_mask == 0, "a TCP flag is outside the mask")?;
        let (ports, flags) = (ranges != [PortRange::ANY; 2], self.tcp_flags_mask != 0);
        require(
            !ports || matches!(self.protocol.get(), 6 | 17 | 33 | 132 | 136 | 256),
            "the protocol has no ports",
        )?;
        require(!flags || matches!(self.protocol.get(), 6 | 256), "only TCP has flags")?;
        require(!self.later_fragment || !(ports || flags), "a later fragment has no ports or flags")
    }
}

impl Meter {
    /// Checks the parameters against section 2 of RFC 2697 or RFC 2698.
    ///
    /// # Errors
    /// The result code that an FE gives, with the cause.
    pub fn check(&self) -> Result {
        in_range(
            self.committed_rate.max(self.peak_rate) <= 1 << 40,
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
        in_range((1..=64).contains(&self.members.len()), "a group has from 1 to 64 members")?;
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
