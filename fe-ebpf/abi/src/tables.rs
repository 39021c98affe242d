//! The records that a packet reads on its way from the root word to an egress port.

use bytemuck::{Pod, Zeroable};

use crate::{Memory, exact};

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
    /// Shift of that hash.
    pub port_shift: u32,
    /// Hop selectors from here on are invalid.
    pub hop_limit: u32,
    /// IPv4, then IPv6.
    pub families: [Family; 2],
    /// Further MAC addresses and the classifier's tables.
    pub exact: exact::Table,
    /// Offset of each family's [`Classifier`](crate::classifier::Classifier), or 0 if it has no rule.
    pub classifiers: [u32; 2],
    /// Offset of the directory of [ECMP groups](crate::ecmp).
    pub groups: u32,
    /// Length of that directory.
    pub group_count: u32,
    /// Seeds the flow hash.
    pub hash_seed: u32,
    /// Offset of a [`Meter`](crate::meter::Meter) for each [`Queue`](crate::Queue).
    pub redirect_limits: u32,
}

impl Version {
    /// The slot of an interface.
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
    /// Length of that directory.
    pub hop_pages: u32,
}

impl Family {
    /// The offset of the adjacency for `selector`, or 0 if its page is empty.
    #[inline(always)]
    pub fn adjacency(&self, memory: impl Memory, selector: u32) -> u32 {
        let page = selector / HOPS_PER_PAGE;
        if page >= self.hop_pages {
            return 0;
        }
        match *memory.at::<u32>(self.hops + page * 4) {
            0 => 0,
            start => start + selector % HOPS_PER_PAGE * size_of::<Adjacency>() as u32,
        }
    }
}

/// EtherPHYCop, EtherMACIn and the untagged part of EtherClassifier for one port.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Ingress {
    /// The first local address, by [`exact::mac_bits`]; all ones if there is none.
    pub mac: u64,
    /// The interface's index.
    pub ifindex: u32,
    /// The logical port of untagged frames.
    pub logical_port: u32,
    /// The socket map's index for receive queue 0.
    pub first_socket: u32,
    /// How many receive queues have a socket.
    pub queues: u32,
    /// PHYPortID.
    pub port: u8,
    /// The [`Reason`](crate::Reason) for which every frame is dropped, or 0.
    pub closed: u8,
    /// Whether frames for any MAC address are accepted.
    pub promiscuous: u8,
    /// For untagged IPv4 and IPv6: [`Self::ROUTED`], [`Self::FILTERED`], or 0 to look the frame up.
    pub untagged: [u8; 2],
    /// Padding.
    pub unused: [u8; 3],
}

impl Ingress {
    /// The frame goes to its family's validator, and then meets no rule.
    pub const ROUTED: u8 = 1;
    /// The frame goes to its family's validator, and then to Ext-Classifier.
    pub const FILTERED: u8 = 2;
}

/// A next hop joined with its encapsulation, dispatch row and egress port at commit time.
///
/// Forwarding reads the first 20 bytes; the rest is for packets that go to the CE.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Adjacency {
    /// Destination and source MAC address.
    pub macs: [u8; 12],
    /// The longest packet that is forwarded; 0 if none is.
    pub limit: u16,
    /// The egress port.
    pub port: u8,
    /// The [`Reason`](crate::Reason) for a packet longer than `limit` and no longer than `mtu`.
    pub otherwise: u8,
    /// The egress VLAN, or 0.
    pub vlan: u32,
    /// Longer packets raise FragRequired.
    pub mtu: u32,
    /// L3PortID.
    pub l3_port: u32,
    /// MediaEncapInfoIndex.
    pub encap_index: u32,
    /// L2PortID.
    pub l2_port: u32,
    /// Padding, to keep records aligned.
    pub unused: [u32; 3],
    /// NextHopIPAddr; an IPv4 address takes the first four bytes.
    pub next_hop: [u64; 2],
}
