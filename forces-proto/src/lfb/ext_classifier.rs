//! Ext-Classifier.

use std::net::{IpAddr, Ipv6Addr};

use super::setting::{Managed, Owner, Setting};
use crate::model::{Bounded, Table};

/// A DSCP, or [`Rule::NO_DSCP`].
pub type OptionalDscp = Bounded<u8, 64>;

crate::lfb_class! {
    /// Applies the first rule that matches an IP packet. One that matches none passes.
    ExtClassifier as "Ext-Classifier" = 100_001, "1.0" ["PktsIn"] -> ["PassOut", "SampleOut"] {
        /// The rules, which are tried by Priority and then by index, lowest first.
        1 ReadWrite RuleTable: Table<Rule>,
        /// What each rule has matched since its row was created.
        2 ReadReset RuleStats: Table<RuleCounts>,
    }
}

impl Managed for ExtClassifier {
    fn settings() -> Vec<Setting> {
        vec![
            // A rule of zeros would match nothing.
            Setting::table(Self::RuleTable, Owner::Operator)
                .referring_to(super::ExtMeter::MeterTable)
                .with_new_row(&Rule::default()),
        ]
    }
}

crate::lfb_struct! {
    /// A rule. It matches a packet if every one of its conditions holds.
    #[derive(Copy)]
    Rule = "RuleType" {
        /// Its place in the order.
        1 "Priority" priority: u32,
        /// The IP version.
        2 "Family" family: RuleFamily,
        /// The PHYPortID; 0 for any.
        3 "IngressPort" port: u32,
        /// The source prefix. An IPv4 one is written ::ffff:a.b.c.d.
        4 "Source" source: Ipv6Addr,
        /// Its length within its family; 0 for any.
        5 "SourceLength" source_length: u8,
        /// The destination prefix.
        6 "Destination" destination: Ipv6Addr,
        /// Its length within its family; 0 for any.
        7 "DestinationLength" destination_length: u8,
        /// The upper-layer protocol; 256 for any.
        8 "Protocol" protocol: Bounded<u16, 256>,
        /// The source ports. Only the whole range matches a packet without ports.
        9 "SourcePorts" source_ports: PortRange,
        /// The destination ports, likewise.
        10 "DestinationPorts" destination_ports: PortRange,
        /// The DSCP; 64 for any.
        11 "DSCP" dscp: OptionalDscp,
        /// The values of the TCP flags in TCPFlagsMask.
        12 "TCPFlags" tcp_flags: u8,
        /// The flags that are compared. Unless it is 0, only packets with a TCP header match.
        13 "TCPFlagsMask" tcp_flags_mask: u8,
        /// Whether only fragments other than the first match.
        14 "LaterFragment" later_fragment: bool,
        /// Where the packet goes.
        15 "Action" action: RuleAction,
        /// The next hop, for the action NextHop.
        16 "HopSelector" hop_selector: u32,
        /// The row of MeterTable that the packet passes; 0 for none. It must exist.
        17 "Meter" meter: u32,
        /// The DSCP to set, ahead of the meter; 64 for none.
        18 "SetDSCP" set_dscp: OptionalDscp,
        /// One packet in this many, on each CPU, is also copied to the CE; 0 for none.
        19 "SampleOneIn" sample: u32,
    }

    /// Transport ports, inclusive.
    #[derive(Copy)]
    PortRange = "PortRangeType" {
        /// The lowest.
        1 "First" first: u16,
        /// The highest.
        2 "Last" last: u16,
    }

    /// What a rule has matched.
    #[derive(Copy, Default)]
    RuleCounts = "RuleStatsType" {
        /// Packets.
        1 "Packets" packets: u64,
        /// Their bytes, from the IP header on.
        2 "Bytes" bytes: u64,
    }
}

crate::lfb_enum! {
    /// The packets that a rule is for.
    RuleFamily: u8 = "RuleFamilyType" {
        /// Both families. The rule has no prefix.
        Any = 0,
        /// IPv4.
        IPv4 = 4,
        /// IPv6.
        IPv6 = 6,
    }

    /// Where a rule sends a packet.
    RuleAction: u8 = "RuleActionType" {
        /// To the LPM.
        Permit = 0,
        /// Nowhere.
        Drop = 1,
        /// To the rule's next hop, past the LPM.
        NextHop = 2,
        /// To the CE.
        Redirect = 3,
    }
}

impl PortRange {
    /// Every port, and none.
    pub const ANY: Self = Self { first: 0, last: u16::MAX };
}

impl Rule {
    /// Stands for any DSCP, or for none to set.
    pub const NO_DSCP: OptionalDscp = Bounded::<u8, 64>::MAX;
    /// Stands for any protocol.
    pub const ANY_PROTOCOL: Bounded<u16, 256> = Bounded::<u16, 256>::MAX;

    /// An address as a rule holds it.
    pub fn address(address: IpAddr) -> Ipv6Addr {
        match address {
            IpAddr::V4(address) => address.to_ipv6_mapped(),
            IpAddr::V6(address) => address,
        }
    }
}

impl Default for Rule {
    /// Permits everything.
    fn default() -> Self {
        Self {
            priority: 0,
            family: RuleFamily::Any,
            port: 0,
            source: Ipv6Addr::UNSPECIFIED,
            source_length: 0,
            destination: Ipv6Addr::UNSPECIFIED,
            destination_length: 0,
            protocol: Self::ANY_PROTOCOL,
            source_ports: PortRange::ANY,
            destination_ports: PortRange::ANY,
            dscp: Self::NO_DSCP,
            tcp_flags: 0,
            tcp_flags_mask: 0,
            later_fragment: false,
            action: RuleAction::Permit,
            hop_selector: 0,
            meter: 0,
            set_dscp: Self::NO_DSCP,
            sample: 0,
        }
    }
}
