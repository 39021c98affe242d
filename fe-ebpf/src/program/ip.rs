//! The IP header of either family.

use fe_abi::{Class, Scope, trie};

use super::arena::Arena;
use super::frame::{Frame, Header};

pub type Ipv4 = Header<20>;
pub type Ipv6 = Header<40>;

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;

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
    fn address(self, end: End) -> [u64; 2] {
        [self.get::<u32>(12 + end as usize * 4).into(), 0]
    }

    #[inline(always)]
    fn scope(self, end: End) -> Scope {
        Scope::of_v4(u32::from_be(self.get(12 + end as usize * 4)))
    }

    #[inline(always)]
    fn look_up(self, root: u32, end: End) -> u32 {
        trie::lookup_v4(Arena, root, |at| self.get(12 + end as usize * 4 + at))
    }

    #[inline(always)]
    fn protocol(self) -> u8 {
        self.get(9)
    }

    #[inline(always)]
    fn is_simple(self) -> bool {
        self.get::<u8>(0) == 0x45 && self.get::<u16>(6) & 0x3fff_u16.to_be() == 0
    }

    #[inline(always)]
    fn following<const N: usize>(self, frame: Frame) -> Option<Header<N>> {
        frame.after(self)
    }

    #[inline(always)]
    fn ttl(self) -> u8 {
        self.get(8)
    }

    #[inline(always)]
    fn dscp(self) -> u8 {
        self.get::<u8>(1) >> 2
    }

    #[inline(always)]
    fn set_dscp(self, dscp: u8) {
        let old = self.get::<u16>(0);
        self.put(1, dscp << 2 | self.get::<u8>(1) & 3);
        let sum = u32::from(!self.get::<u16>(10)) + u32::from(!old) + u32::from(self.get::<u16>(0));
        let sum = (sum & 0xffff) + (sum >> 16);
        self.put(10, !((sum + (sum >> 16)) as u16));
    }

    #[inline(always)]
    fn age(self) {
        self.decrement_ttl();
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
    fn address(self, end: End) -> [u64; 2] {
        [self.get(8 + end as usize * 16), self.get(16 + end as usize * 16)]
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
        self.get(6)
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
        self.get(7)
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
        self.decrement_hop_limit();
    }
}
