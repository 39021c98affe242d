//! The note that goes in front of a frame on its way to user space.

use bytemuck::{Pod, Zeroable};

/// A frame's metadata, from the same [`Version`](crate::Version) that stopped it.
///
/// It is prepended to the frame because not every driver supports XDP's metadata area.
#[repr(C, align(8))]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Punt {
    /// The [`Reason`](crate::Reason); 0 for a sample, or a packet from RedirectIn that is ready to be sent.
    pub reason: u8,
    /// The ingress port; the egress port of a packet that is ready to be sent.
    pub port: u8,
    /// The [`Class`](crate::Class).
    pub class: u8,
    /// Where the network header starts in the frame.
    pub network_offset: u8,
    /// The [`Queue`].
    pub queue: u32,
    /// The frame's whole length.
    pub length: u32,
    /// LogicalPortID.
    pub logical_port: u32,
    /// The index of the rule that matched, or [`Self::NONE`].
    pub rule: u32,
    /// HopSelector, or [`Self::NONE`].
    pub hop_selector: u32,
    /// L3PortID.
    pub l3_port: u32,
    /// MediaEncapInfoIndex.
    pub encap_index: u32,
    /// L2PortID.
    pub l2_port: u32,
    /// Padding.
    pub unused: u32,
    /// NextHopIPAddr; an IPv4 address takes the first four bytes.
    pub next_hop: [u64; 2],
}

impl Punt {
    /// Stands for a rule or a hop selector that the packet has not got.
    pub const NONE: u32 = u32::MAX;
}

/// A class of redirect, with a rate limit and a queue of its own. The numbers are those of
/// Ext-RedirectControl, and then those of Ext-Host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Queue {
    /// ARP and Neighbor Discovery.
    Neighbour = 0,
    /// Unicast for the router, whatever its TTL or options.
    Local = 1,
    /// Link-local multicast, broadcast, and EtherTypes that are dispatched to the CE.
    Control = 2,
    /// Multicast that is not link-local.
    Multicast = 3,
    /// Frames that EtherClassifier has no row for.
    Unclassified = 4,
    /// Transit packets whose TTL has run out.
    Expired = 5,
    /// Packets that match no prefix.
    NoRoute = 6,
    /// Packets whose encapsulation row is missing.
    Unresolved = 7,
    /// Packets beyond their next hop's MTU.
    TooBig = 8,
    /// Every transit exception that has no class of its own.
    Other = 9,
    /// Packets that a rule redirects.
    Rule = 10,
    /// Copies that a rule samples.
    Sample = 11,
    /// Packets in transit that are left to the host on purpose.
    Transit = 12,
    /// Single-hop BFD from a peer.
    Bfd = 13,
    /// A peer's other sessions, and its ARP and Neighbor Discovery.
    Peer = 14,
    /// Routing protocols that can only have come from the link itself.
    LinkRouting = 15,
}

impl Queue {
    /// How many classes there are.
    pub const COUNT: u32 = Self::LinkRouting as u32 + 1;
    /// The classes that are served before all others.
    pub const URGENT: [Self; 3] = [Self::Bfd, Self::Peer, Self::LinkRouting];
}

/// What the tracepoint programs need in order to tell this FE's failures from others'.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Watch {
    /// The cookie of the FE's network namespace.
    pub namespace: u64,
    /// The IDs of the maps of ports and of sockets.
    pub maps: [u32; 2],
    /// The offsets of `ifindex` and `nd_net` in `struct net_device`, and of `net_cookie` in `struct net`.
    pub offsets: [u64; 3],
}
