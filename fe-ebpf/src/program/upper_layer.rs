//! Finds a packet's upper layer, behind IPv4 options or IPv6 extension headers.

use aya_ebpf::bindings::xdp_md;
use fe_abi::Class;

use super::frame;
use super::ip::{Ip, Ipv6, ipv4, ipv6};

pub const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const AUTHENTICATION: u8 = 51;
const DESTINATION_OPTIONS: u8 = 60;
/// The most IPv6 extension headers that are followed.
const MAX_EXTENSIONS: usize = 6;
/// Stands for the bits of an [`Upper`] that cannot be found.
const HIDDEN: u64 = u64::MAX;

/// An IP packet in the frame: the frame's own, or one that an ICMP error quotes. It is read through
/// the kernel, so it may be anywhere, in any buffer.
#[derive(Clone, Copy)]
pub struct Span {
    pub ctx: *mut xdp_md,
    pub start: u32,
    pub length: u32,
}

impl Span {
    /// The four bytes at an offset, if the packet has them.
    #[inline(always)]
    pub fn read(self, offset: u32) -> Option<[u8; 4]> {
        if offset + 4 <= self.length { frame::load(self.ctx, self.start + offset) } else { None }
    }

    /// The source and the destination port of an upper layer that starts at `offset`.
    #[inline(always)]
    pub fn ports(self, offset: u32) -> Option<[u32; 2]> {
        let both = u32::from_be_bytes(self.read(offset)?);
        Some([both >> 16, both & 0xffff])
    }

    /// `None` if the headers are cut short, too many or out of order.
    #[inline(always)]
    pub fn upper_layer(self, class: u8) -> Option<Upper> {
        let bits = find_upper_layer(self.ctx, self.start, self.length, class.into());
        (bits != HIDDEN).then(|| Upper::from_bits(bits))
    }
}

/// Where a packet's upper layer starts.
#[derive(Clone, Copy)]
pub struct Upper {
    pub protocol: u8,
    /// From the start of the IP header.
    pub offset: u32,
    pub is_fragment: bool,
    /// In units of eight bytes.
    pub fragment_offset: u16,
}

impl Upper {
    /// An exported function can return only a number.
    #[inline(always)]
    fn to_bits(self) -> u64 {
        u64::from(self.offset)
            | u64::from(self.fragment_offset) << 32
            | u64::from(self.protocol) << 48
            | u64::from(self.is_fragment) << 56
    }

    #[inline(always)]
    fn from_bits(bits: u64) -> Self {
        Self {
            offset: bits as u32,
            fragment_offset: (bits >> 32) as u16,
            protocol: (bits >> 48) as u8,
            is_fragment: bits >> 56 != 0,
        }
    }
}

/// [`Span::upper_layer`], as bits or [`HIDDEN`].
#[allow(unsafe_code, reason = "an exported symbol")]
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn find_upper_layer(ctx: *mut xdp_md, start: u32, length: u32, class: u32) -> u64 {
    let span = Span { ctx, start, length };
    let upper =
        if class == Class::V4 as u32 { behind_options(span) } else { behind_extensions(span) };
    upper.map_or(HIDDEN, Upper::to_bits)
}

#[inline(always)]
fn behind_options(span: Span) -> Option<Upper> {
    let [first, ..] = span.read(0)?;
    let [high, low, _, protocol] = span.read(ipv4::FRAGMENT as u32)?;
    let fragment = u16::from_be_bytes([high, low]) & (ipv4::IP_MF | ipv4::IP_OFFSET);
    Some(Upper {
        protocol,
        offset: u32::from(first & 0xf) * 4,
        is_fragment: fragment != 0,
        fragment_offset: fragment & ipv4::IP_OFFSET,
    })
}

/// Whether an IPv6 next header is one of the extension headers that are followed.
#[inline(always)]
pub fn is_extension(kind: u8) -> bool {
    matches!(kind, HOP_BY_HOP | ROUTING | FRAGMENT | AUTHENTICATION | DESTINATION_OPTIONS)
}

#[inline(always)]
fn behind_extensions(span: Span) -> Option<Upper> {
    let [protocol, ..] = span.read(ipv6::NEXT_HEADER as u32)?;
    let mut upper = Upper { protocol, offset: Ipv6::SIZE, is_fragment: false, fragment_offset: 0 };
    for followed in 0..=MAX_EXTENSIONS {
        let kind = upper.protocol;
        if upper.fragment_offset != 0 || !is_extension(kind) {
            return Some(upper);
        }
        let is_misplaced = kind == HOP_BY_HOP && followed != 0;
        if is_misplaced || followed == MAX_EXTENSIONS || upper.offset + 8 > span.length {
            break;
        }
        let [next, size, high, low] = span.read(upper.offset)?;
        upper.protocol = next;
        upper.offset += match kind {
            FRAGMENT => 8,
            AUTHENTICATION => (u32::from(size) + 2) * 4,
            _ => (u32::from(size) + 1) * 8,
        };
        if kind == FRAGMENT {
            upper.is_fragment = true;
            upper.fragment_offset = u16::from_be_bytes([high, low]) >> 3;
        }
    }
    None
}
