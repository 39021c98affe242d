//! What packets read of Ext-Host.

use bytemuck::{Pod, Zeroable};

use crate::ecmp::mix;
use crate::{Memory, exact, trie};

/// The packets of one family that the host takes from an interface, although the FE could route them.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
pub struct Claims(u8);

impl Claims {
    /// No packet.
    pub const NONE: Self = Self(0);
    /// IPv4 packets for a DHCP client. Every interface of the host has this.
    pub const DHCP: Self = Self(1);
    /// IPv4 packets from one of the [`OwnSources`].
    pub const OWN_SOURCES: Self = Self(2);
    /// Neighbor Discovery.
    pub const DISCOVERY: Self = Self(4);
    /// Every packet.
    pub const ALL: Self = Self(8);
    /// Beside [`Self::ALL`]: the host does not route the packets, but bridges them.
    pub const BRIDGED: Self = Self(16);

    /// These claims, and `other` too if `condition` holds.
    #[must_use]
    pub fn with(self, other: Self, condition: bool) -> Self {
        if condition { Self(self.0 | other.0) } else { self }
    }

    /// Whether `claim` is among these.
    #[inline(always)]
    pub fn has(self, claim: Self) -> bool {
        self.0 & claim.0 != 0
    }
}

/// The host's own IPv4 addresses.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct OwnSources {
    /// Offset of 256 bytes. Byte n is 0 if none of the global addresses ends in n.
    ///
    /// A neighbour's address differs from the router's only at its end, so the trie alone would take
    /// all its steps for the most usual sources.
    pub last_bytes: u32,
    /// The trie's root entry.
    pub trie: u32,
    /// The leaf of the prefix of length 0.
    pub default_route: u32,
    /// Padding.
    pub unused: u32,
}

impl OwnSources {
    /// Whether a global address, of which `byte` gives each byte, is the host's.
    #[inline(always)]
    pub fn contains(&self, memory: impl Memory, byte: impl Fn(usize) -> u8) -> bool {
        *memory.at::<u8>(self.last_bytes + u32::from(byte(3))) != 0
            && trie::lookup_v4(memory, self.trie, byte) | self.default_route != trie::NO_ROUTE
    }
}

/// The key in the table of peers for an IPv6 address, given as two words in network order.
///
/// It is a hash. An address that shares a peer's gains only a better class of redirect.
#[inline(always)]
pub fn peer_key([high, low]: [u64; 2]) -> u64 {
    // No key is 0.
    mix(mix(1, high), low) | 1
}

/// The key in the table of peers for an IPv4 address, which is that of ::ffff:a.b.c.d.
#[inline(always)]
pub fn ipv4_peer_key([a, b, c, d]: [u8; 4]) -> u64 {
    peer_key([0, u64::from_ne_bytes([0, 0, 0xff, 0xff, a, b, c, d])])
}

/// The tables of Ext-Host that belong to no interface.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Host {
    /// OwnSourceTable.
    pub own_sources: OwnSources,
    /// PeerTable, by [`peer_key`].
    pub peers: exact::Table,
}
