//! Ext-Host.

use std::net::Ipv6Addr;

use super::setting::{Managed, Owner, Setting};
use super::{Ipv4Prefix, RedirectClass, RedirectCounts, RedirectLimit, ReversePathMode, VlanId};
use crate::model::{Mac, Table, Text};

crate::lfb_class! {
    /// Describes a host, such as Linux, that the CE gives redirected packets to and that routes them
    /// itself. It changes what other LFBs do on the interfaces that it lists. No packet passes it.
    ExtHost as "Ext-Host" = 100_009, "1.0" {
        /// The interfaces that the host has, by LogicalPortID.
        1 ReadWrite InterfaceTable: Table<HostInterface>,
        /// Further MAC addresses that the host listens to, each on one interface alone.
        2 ReadWrite StationTable: Table<Station>,
        /// The host's own IPv4 addresses. Packets from them go to the host. Only the prefixes count.
        3 ReadWrite OwnSourceTable: Table<Ipv4Prefix>,
        /// The routers that the host has a session with. An IPv4 address is written ::ffff:a.b.c.d.
        4 ReadWrite PeerTable: Table<Peer>,
        /// A row for each HostClass, for all ports together. They share it fairly.
        5 ReadWrite LimitTable: Table<RedirectLimit>,
        /// What became of each HostClass's packets.
        6 ReadReset ClassStats: Table<RedirectCounts>,
        /// The next hops whose use the FE notes, by HopSelector. A row's value has no effect.
        7 ReadWrite WatchTable: Table<bool>,
        /// By HopSelector: those of them that have forwarded a packet since their row was made.
        8 ReadOnly UsedHops: Table<bool>,
        /// How the FE's forwarding differs from the host's. The FE only keeps this, for its metrics.
        9 ReadWrite DifferenceTable: Table<HostDifference>,
        /// How many rows the forwarding tables hold.
        30 Capability Capacities: Capacities,
    }
}

impl Managed for ExtHost {
    fn settings() -> Vec<Setting> {
        let settings = [
            Setting::table(Self::InterfaceTable, Owner::Routing),
            Setting::table(Self::StationTable, Owner::Routing)
                .keyed_by::<Station>(&["IncomingPortID", "VlanID", "MAC"])
                .referring_to(super::ExtInterface::OuterVlanTable),
            Setting::table(Self::OwnSourceTable, Owner::Routing)
                .keyed_by::<Ipv4Prefix>(&["IPv4Address", "Prefixlen"]),
            Setting::table(Self::PeerTable, Owner::Routing).keyed_by::<Peer>(&["Address"]),
            Setting::table(Self::LimitTable, Owner::Operator).defaulting_to(|_| default_limits()),
            Setting::table(Self::WatchTable, Owner::Routing),
            Setting::table(Self::DifferenceTable, Owner::Routing),
        ];
        settings.into_iter().map(Setting::optional).collect()
    }
}

crate::lfb_struct! {
    /// What the host wants of the frames of one interface.
    #[derive(Copy)]
    HostInterface = "HostInterfaceType" [non_exhaustive] {
        /// Whether all IPv4 goes to the host, after Ext-RPF and the rules.
        1 "LeaveIPv4" leave_ipv4: bool,
        /// Whether all IPv6 does.
        2 "LeaveIPv6" leave_ipv6: bool,
        /// Whether the host bridges the interface. Every frame then goes to it, and Ext-RPF checks none.
        3 "Bridged" bridged: bool,
        /// The host's own check of IPv4 sources, in which the default route counts. The FE makes it too.
        4 "SourceCheck" source_check: ReversePathMode,
        /// Whether a packet that fails that check goes to the host, which knows more, and is not dropped.
        5 "LeaveFailures" leave_failures: bool,
        /// Whether Neighbor Discovery messages in transit go to the host, which answers for others.
        6 "ProxyND" proxy_nd: bool,
    }

    /// A MAC address that the host listens to. Its frames belong to the interface of the same row of
    /// VlanInputTable, with other settings.
    #[derive(Copy)]
    Station = "StationType" [non_exhaustive] {
        /// The port, as in VlanInputTable.
        1 "IncomingPortID" port: u32,
        /// The VLAN.
        2 "VlanID" vlan: VlanId,
        /// A unicast address. Zeros stand for every address that the port does not otherwise have.
        3 "MAC" mac: Mac,
        /// In place of the interface's row of InterfaceTable.
        4 "Settings" settings: HostInterface,
    }

    /// A router that the host has a session with.
    #[derive(Copy)]
    Peer = "PeerType" [non_exhaustive] {
        /// Its address.
        1 "Address" address: Ipv6Addr,
    }

    /// One kind of difference between the FE's forwarding and the host's.
    HostDifference = "HostDifferenceType" [non_exhaustive] {
        /// The kind's name.
        1 "Kind" kind: Text<40>,
        /// How many there are that the operator has not acknowledged.
        2 "Open" open: u32,
        /// How many there are that the operator has acknowledged.
        3 "Acknowledged" acknowledged: u32,
    }

    /// The sizes of tables.
    #[derive(Copy, Default)]
    Capacities = "CapacitiesType" [non_exhaustive] {
        /// Rows of IPv4PrefixTable.
        1 "IPv4Prefixes" ipv4_prefixes: u32,
        /// Rows of IPv6PrefixTable.
        2 "IPv6Prefixes" ipv6_prefixes: u32,
        /// Every HopSelector is below this.
        3 "NextHops" next_hops: u32,
        /// Every index of GroupTable is below this.
        4 "Groups" groups: u32,
    }
}

crate::lfb_enum! {
    /// A class of redirect that only the interfaces of InterfaceTable have. The numbers follow those of
    /// RedirectClass.
    HostClass: u32 = "HostClassType" [non_exhaustive] {
        /// Packets in transit that are left to the host on purpose.
        Transit = 12,
        /// Single-hop BFD from a peer.
        Bfd = 13,
        /// BGP, multihop BFD, unicast OSPF, and answers to ARP and ND, from a peer.
        Peer = 14,
        /// OSPF, IS-IS, VRRP and LACP that can only have come from the link itself.
        LinkRouting = 15,
    }
}

impl ExtHost {
    /// The most rows of PeerTable.
    pub const MAX_PEERS: u32 = 16_384;
    /// The most rows of StationTable.
    pub const MAX_STATIONS: u32 = 4096;
    /// The most rows of OwnSourceTable.
    pub const MAX_OWN_SOURCES: u32 = 65_536;
}

impl Default for HostInterface {
    /// An interface on which the FE forwards all that it can.
    fn default() -> Self {
        Self {
            leave_ipv4: false,
            leave_ipv6: false,
            bridged: false,
            source_check: ReversePathMode::Off,
            leave_failures: false,
            proxy_nd: false,
        }
    }
}

impl Station {
    /// As a station's MAC address: every address that the port does not otherwise have.
    pub const ANY: Mac = Mac([0; 6]);

    /// The frames to `mac` on one interface.
    pub fn new(port: u32, vlan: VlanId, mac: Mac, settings: HostInterface) -> Self {
        Self { port, vlan, mac, settings }
    }
}

impl From<std::net::IpAddr> for Peer {
    fn from(address: std::net::IpAddr) -> Self {
        Self { address: super::Rule::address(address) }
    }
}

impl HostDifference {
    /// A kind of which there is no difference.
    pub fn none(kind: &str) -> Self {
        Self { kind: kind.into(), open: 0, acknowledged: 0 }
    }
}

impl HostClass {
    /// Every class, by number.
    pub const ALL: &[Self] = &[Self::Transit, Self::Bfd, Self::Peer, Self::LinkRouting];

    /// The limit that a new association has.
    pub fn default_limit(self) -> RedirectLimit {
        match self {
            Self::Transit => RedirectLimit { rate: 100_000, burst: 1000 },
            Self::Bfd | Self::Peer => RedirectLimit { rate: 20_000, burst: 1000 },
            Self::LinkRouting => RedirectLimit { rate: 5000, burst: 1000 },
        }
    }

    /// The class that the packets have in their metadata, and by which SteeringTable steers them.
    pub fn redirect_class(self) -> RedirectClass {
        match self {
            Self::Transit => RedirectClass::Other,
            Self::Bfd | Self::Peer => RedirectClass::Local,
            Self::LinkRouting => RedirectClass::Control,
        }
    }
}

fn default_limits() -> Table<RedirectLimit> {
    HostClass::ALL.iter().map(|class| (*class as u32, class.default_limit())).collect()
}
