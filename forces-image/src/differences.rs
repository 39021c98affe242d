//! The kinds of difference between a mirrored FE and Linux, and what the operator wants done about them.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A way in which a mirrored FE may give a frame another fate than Linux would.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum DifferenceKind {
    /// nftables or iptables has rules for packets in transit.
    Netfilter,
    /// A device has a tc filter, or a queueing discipline that shapes.
    Tc,
    /// A BPF program is on a device, or on a netfilter hook.
    Bpf,
    /// An IPsec policy applies to packets in transit.
    Ipsec,
    /// Linux has learnt a gateway or an MTU for one destination from ICMP.
    RouteException,
    /// The FE has no room for all of Linux's tables.
    TableFull,
    /// Linux cannot be read, or has said something that the mirror does not know.
    Unknown,
    /// The FE is of an earlier release, and lacks Ext-Host.
    OldFe,
}

impl DifferenceKind {
    /// Every kind.
    pub const ALL: [Self; 8] = [
        Self::Netfilter,
        Self::Tc,
        Self::Bpf,
        Self::Ipsec,
        Self::RouteException,
        Self::TableFull,
        Self::Unknown,
        Self::OldFe,
    ];

    /// The kind's name in files, in `show fes` and in metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Netfilter => "netfilter",
            Self::Tc => "tc",
            Self::Bpf => "bpf",
            Self::Ipsec => "ipsec",
            Self::RouteException => "route-exception",
            Self::TableFull => "table-full",
            Self::Unknown => "unknown",
            Self::OldFe => "old-fe",
        }
    }

    /// Whether the difference ends if the traffic that it concerns is left to Linux.
    pub fn can_be_left_to_linux(self) -> bool {
        match self {
            Self::Netfilter | Self::Tc | Self::Bpf | Self::Ipsec | Self::RouteException => true,
            Self::TableFull | Self::Unknown | Self::OldFe => false,
        }
    }
}

impl fmt::Display for DifferenceKind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl FromStr for DifferenceKind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::ALL.into_iter().find(|kind| kind.name() == name).ok_or_else(|| {
            let names = Self::ALL.map(Self::name).join(", ");
            format!("{name:?} is no kind of difference; the kinds are {names}")
        })
    }
}

/// What the operator wants done about each kind of difference. Any other kind is reported.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DifferencePolicy {
    /// The kinds that the operator accepts. They are listed, but the FE counts as ready.
    pub acknowledged: BTreeSet<DifferenceKind>,
    /// The kinds whose traffic goes to Linux for as long as they are present. This goes first.
    pub left_to_linux: BTreeSet<DifferenceKind>,
}

impl DifferencePolicy {
    /// What either of two policies asks for.
    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        Self {
            acknowledged: &self.acknowledged | &other.acknowledged,
            left_to_linux: &self.left_to_linux | &other.left_to_linux,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kind_is_read_from_its_name() {
        for kind in DifferenceKind::ALL {
            assert_eq!(kind.name().parse(), Ok(kind));
        }
        assert!("nft".parse::<DifferenceKind>().unwrap_err().contains("netfilter, tc"));
    }
}
