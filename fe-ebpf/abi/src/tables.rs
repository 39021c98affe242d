//! The records that a packet reads on its way from the root word to an egress port.

use bytemuck::{Pod, Zeroable};

use crate::host::{Claims, Host};
use crate::{Class, Memory, exact};

/// Next hops are stored in pages of this many, so that a change copies one page.
pub const HOPS_PER_PAGE: u32 = 64;

/// One committed configuration.
///
/// The root word holds the offset of a `Version`. A packet reads the word once and reaches every
/// table from here. Nothing reachable from a published `Version` is written again until the word
/// has moved on and an RCU grace period has passed.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Version {
    /// Offset of the [`Ingress`] slots.
    pub ports: u32,
    /// Multiplier of the perfect hash from interface index to slot.
    pub port_multiplier: u32,
    /// Shift of the perfect hash.
    pub port_shift: u32,
    /// Hop selectors from here on are invalid.
    pub hop_limit: u32,
    /// IPv4, then IPv6.
    pub families: [Family; 2],
    /// Further MAC addresses, stations, interfaces with an outer tag, and EtherDispatchTable.
    pub exact: exact::Table,
    /// Offset of each family's [`Classifier`](crate::classifier::Classifier), or 0 if it has no rule.
    pub classifiers: [u32; 2],
    /// Offset of the directory of [ECMP groups](crate::ecmp).
    pub groups: u32,
    /// Length of the directory of groups.
    pub group_count: u32,
    /// Seeds the flow hash.
    pub hash_seed: u32,
    /// Offset of a [`Meter`](crate::meter::Meter) for each [`Queue`](crate::Queue).
    pub redirect_limits: u32,
    /// Offset of the [`Interface`] that packets from RedirectIn come by.
    pub redirect_in: u32,
    /// Zero, which the verifier does not know. The program hides values from it with this.
    pub zero: u32,
    /// Ext-Host.
    pub host: Host,
}

impl Version {
    /// The index, among the [`Ingress`] slots, of the slot for a network device.
    #[inline(always)]
    pub fn port_slot(&self, ifindex: u32) -> u32 {
        ifindex.wrapping_mul(self.port_multiplier) >> (self.port_shift & 31)
    }
}

/// The forwarding tables of one address family.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Family {
    /// The trie's root entry.
    pub trie: u32,
    /// The default route's leaf. It is kept out of the trie so that changing it rewrites no node.
    pub default_route: u32,
    /// Offset of the directory of [`Adjacency`] pages.
    pub hops: u32,
    /// Length of the directory of pages.
    pub hop_pages: u32,
}

impl Family {
    /// The offset of the adjacency for `selector`, unless its page is empty.
    #[inline(always)]
    pub fn adjacency(&self, memory: impl Memory, selector: u32) -> Option<u32> {
        let page = selector / HOPS_PER_PAGE;
        if page >= self.hop_pages {
            return None;
        }
        match *memory.at::<u32>(self.hops + page * 4) {
            0 => None,
            start => Some(start + selector % HOPS_PER_PAGE * size_of::<Adjacency>() as u32),
        }
    }
}

/// EtherPHYCop and EtherMACIn for one port, and the tables that lead to the port's interfaces.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Ingress {
    /// The first local address, by [`exact::mac_bits`]; all ones if there is none.
    pub mac: u64,
    /// The index of the port's network device.
    pub ifindex: u32,
    /// A frame whose first buffer is shorter than this has no other.
    pub single_buffer: u32,
    /// Offset of a table with the offset of an [`Interface`] for each VLAN from `first_vlan` on.
    pub vlans: u32,
    /// The lowest VLAN in the table at `vlans`.
    pub first_vlan: u32,
    /// The length of the table at `vlans`.
    pub vlan_count: u32,
    /// The [`Reason`](crate::Reason) for which every frame is dropped, or 0.
    pub closed: u8,
    /// Whether frames for any MAC address are accepted.
    pub promiscuous: u8,
    /// Whether any of the port's interfaces has a station.
    pub has_stations: u8,
    /// Padding.
    pub unused: u8,
    /// The interface of untagged frames.
    pub untagged: Interface,
    /// Stands for the interface of a frame that has none, or none yet.
    pub unknown: Interface,
}

/// A logical interface: what a port and a frame's tags lead to. All that differs between
/// interfaces is reached from here.
#[repr(C, align(8))]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Interface {
    /// LogicalPortID.
    pub logical_port: u32,
    /// The offset of the interface's [`Traffic`](crate::counters::Traffic).
    pub counters: u32,
    /// PHYPortID; 0 for RedirectIn.
    pub port: u8,
    /// Whether VlanInputTable has a row for the interface.
    pub exists: u8,
    /// A shortcut for IPv4 and IPv6: whether EtherDispatchTable sends the family to its validator.
    pub routed: [u8; 2],
    /// For IPv4 and IPv6: how sources are checked.
    pub source_checks: [SourceChecks; 2],
    /// For IPv4 and IPv6: what the host takes.
    pub claims: [Claims; 2],
}

impl Interface {
    /// The claims on IPv4, which also say whether the interface is the host's, and bridged.
    #[inline(always)]
    pub fn ipv4_claims(&self) -> &Claims {
        &self.claims[Class::V4 as usize]
    }

    /// Whether the host bridges the interface.
    #[inline(always)]
    pub fn is_bridged(&self) -> bool {
        self.ipv4_claims().has(Claims::BRIDGED)
    }
}

/// The reverse-path checks of one family on one interface: the operator's, and the host's.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
pub struct SourceChecks(u8);

impl SourceChecks {
    /// A source needs no route.
    pub const NONE: Self = Self(0);
    /// The operator wants a route to the source.
    pub const OPERATOR: Self = Self(1);
    /// The operator wants that route to lead by this interface.
    pub const OPERATOR_STRICT: Self = Self(2);
    /// The host wants a route to the source.
    pub const HOST: Self = Self(4);
    /// The host wants that route to lead by this interface.
    pub const HOST_STRICT: Self = Self(8);
    /// Either check is strict.
    pub const ANY_STRICT: Self = Self(Self::OPERATOR_STRICT.0 | Self::HOST_STRICT.0);
    /// The default route counts. It always does for the host, but the operator's check comes first.
    pub const DEFAULT_ROUTE: Self = Self(16);
    /// A packet that fails the host's check goes to the host.
    pub const LEAVE_FAILURES: Self = Self(32);

    /// These flags, and `other` too if `condition` holds.
    #[must_use]
    pub fn with(self, other: Self, condition: bool) -> Self {
        if condition { Self(self.0 | other.0) } else { self }
    }

    /// Whether any of `flags` is among these.
    #[inline(always)]
    pub fn has(self, flags: Self) -> bool {
        self.0 & flags.0 != 0
    }
}

/// What a next hop says of a packet whose *source* is routed to it.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
pub struct ReversePath(u8);

impl ReversePath {
    /// The next hop has no row, so only the CE knows where the route leads.
    pub const UNKNOWN: Self = Self(0);
    /// The next hop leads out of [`Adjacency::logical_port`].
    pub const BY_INTERFACE: Self = Self(1);
    /// The next hop leads out of an interface that receives nothing.
    pub const ELSEWHERE: Self = Self(2);
    /// The next hop discards, or answers that the address is unreachable.
    pub const DISCARDED: Self = Self(3);
    /// The next hop is the router itself.
    pub const OWN: Self = Self(4);
}

/// A next hop joined with its encapsulation, dispatch row and egress interface at commit time.
///
/// Forwarding reads the first 32 bytes; the rest is for packets that go to the CE.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Adjacency {
    /// Destination and source MAC address.
    pub macs: [u8; 12],
    /// The tags as they are sent, with priority 0. Without any, the first is that of VLAN 0.
    pub tags: [u32; 2],
    /// The longest packet that is forwarded; 0 if none is.
    pub limit: u16,
    /// The egress port.
    pub port: u8,
    /// The [`Reason`](crate::Reason) for a packet longer than `limit` and no longer than `mtu`.
    pub stop_reason: u8,
    /// The offset of the egress interface's [`Traffic`](crate::counters::Traffic), in units of its size.
    pub counters: u16,
    /// The length of the Ethernet header, with the tags.
    pub header_length: u8,
    /// What the next hop means for reverse-path checks.
    pub reverse_path: ReversePath,
    /// The LogicalPortID of the egress interface, with [`ReversePath::BY_INTERFACE`].
    pub logical_port: u32,
    /// Longer packets raise FragRequired.
    pub mtu: u16,
    /// For a next hop whose use is noted: its limit. `limit` is then 0, so that only such a next
    /// hop's packets take the branch that notes them.
    pub watched_limit: u16,
    /// L3PortID.
    pub l3_port: u32,
    /// MediaEncapInfoIndex.
    pub encap_index: u32,
    /// L2PortID.
    pub l2_port: u32,
    /// NextHopIPAddr; an IPv4 address takes the first four bytes.
    pub next_hop: [u64; 2],
}
