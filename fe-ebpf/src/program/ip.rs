//! The IP header of either family.

use fe_abi::{Class, Scope, trie};

use super::arena::Arena;
use super::frame::{Frame, Header};

pub type Ipv4 = Header<20>;
pub type Ipv6 = Header<40>;

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;

/// The offsets of the fields in an IPv4 header (RFC 791 section 3.1), and some of their values.
pub mod ipv4 {
    pub const TOS: usize = 1;
    pub const TOTAL_LENGTH: usize = 2;
    pub const FRAGMENT: usize = 6;
    pub const TTL: usize = 8;
    pub const PROTOCOL: usize = 9;
    pub const CHECKSUM: usize = 10;
    pub const SOURCE: usize = 12;
    pub const DESTINATION: usize = 16;

    /// The first byte of a header without options: version 4, and a length of five words.
    pub const NO_OPTIONS: u8 = 0x45;
    /// The flag "don't fragment", in the field at [`FRAGMENT`].
    pub const IP_DF: u16 = 0x4000;
    /// The flag "more fragments", in the field at [`FRAGMENT`].
    pub const IP_MF: u16 = 0x2000;
    /// The fragment's offset, in the field at [`FRAGMENT`].
    pub const IP_OFFSET: u16 = 0x1fff;
}

/// The offsets of the fields in an IPv6 header (RFC 8200 section 3).
pub mod ipv6 {
    pub const PAYLOAD_LENGTH: usize = 4;
    pub const NEXT_HEADER: usize = 6;
    pub const HOP_LIMIT: usize = 7;
    pub const SOURCE: usize = 8;
    pub const DESTINATION: usize = 24;
}

/// One of a packet's two addresses. Both families have the destination right after the source.
#[derive(Clone, Copy)]
pub enum End {
    Source,
    Destination,
}

/// The fixed part of an IP header.
pub trait Ip: Copy {
    const CLASS: Class;
    /// The index in arrays that have IPv4 and then IPv6.
    const FAMILY: usize = Self::CLASS as usize;
    const SIZE: u32;
    /// The family's ICMP.
    const ICMP: u8;

    /// The header at `offset`, if the frame has it.
    fn at(frame: Frame, offset: u32) -> Option<Self>;
    /// The header, if it is IPv4's.
    fn as_v4(self) -> Option<Ipv4>;
    /// An address as two words in network order. IPv4 has only the low half of the first.
    fn address(self, end: End) -> [u64; 2];
    fn scope(self, end: End) -> Scope;
    /// An address's leaf in a trie.
    fn look_up(self, root: u32, end: End) -> u32;
    /// The protocol that follows the fixed header.
    fn protocol(self) -> u8;
    /// Whether the packet has no IPv4 options and is no IPv4 fragment.
    fn is_simple(self) -> bool;
    /// The first `N` bytes after the fixed header, if the frame's first buffer has them.
    fn following<const N: usize>(self, frame: Frame) -> Option<Header<N>>;
    fn ttl(self) -> u8;
    fn dscp(self) -> u8;
    fn set_dscp(self, dscp: u8);
    /// Decrements the TTL or the hop limit, which must not be 0.
    fn age(self);
}

impl Ip for Ipv4 {
    const CLASS: Class = Class::V4;
    const SIZE: u32 = 20;
    const ICMP: u8 = 1;

    #[inline(always)]
    fn at(frame: Frame, offset: u32) -> Option<Self> {
        frame.header(offset as usize)
    }

    #[inline(always)]
    fn as_v4(self) -> Option<Ipv4> {
        Some(self)
    }

    #[inline(always)]
    fn address(self, end: End) -> [u64; 2] {
        [self.get::<u32>(ipv4::SOURCE + end as usize * 4).into(), 0]
    }

    #[inline(always)]
    fn scope(self, end: End) -> Scope {
        Scope::of_v4(u32::from_be(self.get(ipv4::SOURCE + end as usize * 4)))
    }

    #[inline(always)]
    fn look_up(self, root: u32, end: End) -> u32 {
        trie::lookup_v4(Arena, root, |at| self.get(ipv4::SOURCE + end as usize * 4 + at))
    }

    #[inline(always)]
    fn protocol(self) -> u8 {
        self.get(ipv4::PROTOCOL)
    }

    #[inline(always)]
    fn is_simple(self) -> bool {
        self.get::<u8>(0) == ipv4::NO_OPTIONS
            && self.get::<u16>(ipv4::FRAGMENT) & (ipv4::IP_MF | ipv4::IP_OFFSET).to_be() == 0
    }

    #[inline(always)]
    fn following<const N: usize>(self, frame: Frame) -> Option<Header<N>> {
        frame.after(self)
    }

    #[inline(always)]
    fn ttl(self) -> u8 {
        self.get(ipv4::TTL)
    }

    #[inline(always)]
    fn dscp(self) -> u8 {
        self.get::<u8>(ipv4::TOS) >> 2
    }

    #[inline(always)]
    fn set_dscp(self, dscp: u8) {
        let old = self.get::<u16>(0);
        self.put(ipv4::TOS, dscp << 2 | self.get::<u8>(ipv4::TOS) & 3);
        // The incremental update of RFC 1624, equation 3.
        let sum = u32::from(!self.get::<u16>(ipv4::CHECKSUM))
            + u32::from(!old)
            + u32::from(self.get::<u16>(0));
        let sum = (sum & 0xffff) + (sum >> 16);
        self.put(ipv4::CHECKSUM, !((sum + (sum >> 16)) as u16));
    }

    #[inline(always)]
    fn age(self) {
        self.put(ipv4::TTL, self.ttl() - 1);
        // One's-complement addition that never yields 0xffff, as a full recomputation never does.
        let sum = u32::from(self.get::<u16>(ipv4::CHECKSUM)) + u32::from(0x0100_u16.to_be());
        self.put(ipv4::CHECKSUM, (sum + ((sum + 1) >> 16)) as u16);
    }
}

impl Ip for Ipv6 {
    const CLASS: Class = Class::V6;
    const SIZE: u32 = 40;
    const ICMP: u8 = 58;

    #[inline(always)]
    fn at(frame: Frame, offset: u32) -> Option<Self> {
        frame.header(offset as usize)
    }

    #[inline(always)]
    fn as_v4(self) -> Option<Ipv4> {
        None
    }

    #[inline(always)]
    fn address(self, end: End) -> [u64; 2] {
        let start = ipv6::SOURCE + end as usize * 16;
        [self.get(start), self.get(start + 8)]
    }

    #[inline(always)]
    fn scope(self, end: End) -> Scope {
        let [high, low] = self.address(end);
        Scope::of_v6(u64::from_be(high), u64::from_be(low))
    }

    #[inline(always)]
    fn look_up(self, root: u32, end: End) -> u32 {
        trie::lookup_v6(Arena, root, &self.address(end))
    }

    #[inline(always)]
    fn protocol(self) -> u8 {
        self.get(ipv6::NEXT_HEADER)
    }

    #[inline(always)]
    fn is_simple(self) -> bool {
        true
    }

    #[inline(always)]
    fn following<const N: usize>(self, frame: Frame) -> Option<Header<N>> {
        frame.after(self)
    }

    #[inline(always)]
    fn ttl(self) -> u8 {
        self.get(ipv6::HOP_LIMIT)
    }

    #[inline(always)]
    fn dscp(self) -> u8 {
        (self.be16(0) >> 6) as u8 & 0x3f
    }

    #[inline(always)]
    fn set_dscp(self, dscp: u8) {
        self.put(0, (self.be16(0) & 0xf03f | u16::from(dscp) << 6).to_be());
    }

    #[inline(always)]
    fn age(self) {
        self.put(ipv6::HOP_LIMIT, self.ttl() - 1);
    }
}
