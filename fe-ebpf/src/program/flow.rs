//! What the LFBs need to know of an IP packet, in either family.

use aya_ebpf::programs::XdpContext;
use fe_abi::classifier::{LATER_FRAGMENT, NO_FLAGS, NO_PORT, has_ports};
use fe_abi::{Class, trie};

use super::arena::Arena;
use super::frame::{Frame, Header, load};

const TCP: u8 = 6;
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const AUTHENTICATION: u8 = 51;
const DESTINATION_OPTIONS: u8 = 60;
/// The most IPv6 extension headers that are followed.
const MAX_EXTENSIONS: usize = 6;

#[derive(Clone, Copy)]
pub enum End {
    Source,
    Destination,
}

/// Where a packet's upper layer starts.
pub struct Upper {
    protocol: u8,
    /// From the start of the IP header.
    offset: u32,
    fragment: bool,
    /// In units of eight bytes.
    fragment_offset: u16,
}

/// A packet's upper layer, as the classifier's fields.
#[derive(Clone, Copy)]
pub struct Flow {
    pub protocol: u8,
    pub ports: [u32; 2],
    pub flags: u32,
    pub fragment: bool,
}

/// A validated header.
pub trait Ip: Copy {
    const CLASS: Class;

    fn address(self, end: End) -> [u64; 2];
    /// `WIDE` is true for a trie of rules.
    fn look_up<const WIDE: bool>(self, arena: Arena, root: u32, end: End) -> u32;
    fn dscp(self) -> u8;
    fn set_dscp(self, dscp: u8);
    fn age(self);
    /// `read` gives the first four bytes of an extension header at an offset.
    fn upper(self, read: impl Fn(u32) -> Option<[u8; 4]>) -> Option<Upper>;
}

impl Ip for Header<20> {
    const CLASS: Class = Class::V4;

    #[inline(always)]
    fn address(self, end: End) -> [u64; 2] {
        [self.get::<u32>(12 + end as usize * 4).into(), 0]
    }

    #[inline(always)]
    fn look_up<const WIDE: bool>(self, arena: Arena, root: u32, end: End) -> u32 {
        let address = self.get::<u32>(12 + end as usize * 4).to_ne_bytes();
        trie::lookup_v4::<WIDE>(arena, root, address)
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

    #[inline(always)]
    fn upper(self, _: impl Fn(u32) -> Option<[u8; 4]>) -> Option<Upper> {
        let fragment = self.be16(6) & 0x3fff;
        Some(Upper {
            protocol: self.get(9),
            offset: 20,
            fragment: fragment != 0,
            fragment_offset: fragment & 0x1fff,
        })
    }
}

impl Ip for Header<40> {
    const CLASS: Class = Class::V6;

    #[inline(always)]
    fn address(self, end: End) -> [u64; 2] {
        [self.get(8 + end as usize * 16), self.get(16 + end as usize * 16)]
    }

    #[inline(always)]
    fn look_up<const WIDE: bool>(self, arena: Arena, root: u32, end: End) -> u32 {
        trie::lookup_v6(arena, root, &self.address(end))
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

    #[inline(always)]
    fn upper(self, read: impl Fn(u32) -> Option<[u8; 4]>) -> Option<Upper> {
        let mut upper =
            Upper { protocol: self.get(6), offset: 40, fragment: false, fragment_offset: 0 };
        for followed in 0..=MAX_EXTENSIONS {
            let kind = upper.protocol;
            if upper.fragment_offset != 0
                || !matches!(
                    kind,
                    HOP_BY_HOP | ROUTING | FRAGMENT | AUTHENTICATION | DESTINATION_OPTIONS
                )
            {
                return Some(upper);
            }
            if kind == HOP_BY_HOP || followed == MAX_EXTENSIONS {
                break;
            }
            let [next, size, high, low] = read(upper.offset)?;
            upper.protocol = next;
            upper.offset += match kind {
                FRAGMENT => {
                    (upper.fragment, upper.fragment_offset) =
                        (true, u16::from_be_bytes([high, low]) >> 3);
                    8
                }
                AUTHENTICATION => (u32::from(size) + 2) * 4,
                _ => (u32::from(size) + 1) * 8,
            };
        }
        None
    }
}

/// `None` if the packet hides its ports or flags: its headers are cut short or too many, or it is a
/// TCP fragment that could overwrite the flags of the first.
#[inline(always)]
pub fn parse(
    ctx: &XdpContext,
    header: impl Ip,
    length: u32,
    network_offset: usize,
) -> Option<Flow> {
    let read = |offset: u32, needed: u32| {
        if offset + needed <= length { load(ctx, network_offset as u32 + offset) } else { None }
    };
    fields(header.upper(|offset| read(offset, 8))?, read)
}

/// The same without a call to the kernel, for an untagged packet in one buffer. It is also `None` if
/// there is an extension header.
#[inline(always)]
pub fn parse_plain(frame: Frame, header: impl Ip, length: u32) -> Option<Flow> {
    let read = |offset: u32, needed: u32| {
        frame
            .header::<4>(14 + offset as usize)
            .filter(|_| offset + needed <= length)
            .map(|word| word.get::<u32>(0).to_ne_bytes())
    };
    fields(header.upper(|_| None)?, read)
}

/// `read` gives the four bytes at an offset, if the packet has so many from there.
#[inline(always)]
fn fields(
    Upper { protocol, offset, fragment, fragment_offset }: Upper,
    read: impl Fn(u32, u32) -> Option<[u8; 4]>,
) -> Option<Flow> {
    let mut flow = Flow { protocol, ports: [NO_PORT; 2], flags: NO_FLAGS, fragment };
    if fragment_offset != 0 {
        flow.flags = LATER_FRAGMENT;
        return (protocol != TCP || fragment_offset != 1).then_some(flow);
    }
    if protocol == TCP {
        flow.flags = read(offset + 10, 4)?[3].into();
    }
    if has_ports(protocol) {
        let [a, b, c, d] = read(offset, 4)?;
        flow.ports = [u16::from_be_bytes([a, b]).into(), u16::from_be_bytes([c, d]).into()];
    }
    Some(flow)
}
