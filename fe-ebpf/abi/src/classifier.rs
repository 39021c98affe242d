//! The rule classifier: bit vectors with a summary.
//!
//! Each rule has a bit, in order of priority. Each field of a packet leads to the [`Set`] of rules that
//! accept it, and the lowest bit that all seven sets have is the packet's rule.

use bytemuck::{Pod, Zeroable};

/// Words of 64 bits are stored, and shared between sets, in chunks of this many.
pub const CHUNK: usize = 8;
/// The most chunks in a set.
pub const CHUNKS: usize = 32;
/// The most rules.
pub const MAX_RULES: u32 = (CHUNKS * CHUNK * 64) as u32;

/// The port of a packet that has none.
pub const NO_PORT: u32 = 1 << 16;
/// The flags of a packet that has no TCP header and is no later fragment.
pub const NO_FLAGS: u32 = 256;
/// The flags of a fragment other than the first.
pub const LATER_FRAGMENT: u32 = 257;
/// The most bytes of a frame in a sample.
pub const SAMPLE_BYTES: usize = 256;

const IPPROTO_TCP: u8 = 6;
const IPPROTO_UDP: u8 = 17;
const IPPROTO_DCCP: u8 = 33;
const IPPROTO_SCTP: u8 = 132;
const IPPROTO_UDPLITE: u8 = 136;

/// Whether a protocol's header starts with a source port and a destination port.
#[inline(always)]
pub fn has_ports(protocol: u8) -> bool {
    protocol == IPPROTO_TCP
        || protocol == IPPROTO_UDP
        || matches!(protocol, IPPROTO_DCCP | IPPROTO_SCTP | IPPROTO_UDPLITE)
}

/// A table with a [`Set`] for each value of one field of a packet.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct FieldTable {
    /// Where the sets' offsets are.
    pub table: u32,
    /// Masks the value before the lookup. The mask is 0 if all values have one set.
    pub mask: u32,
}

/// One family's classifier.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Classifier {
    /// For source and destination: the root of a trie whose leaves are sets, and the set for the
    /// addresses that have no leaf.
    pub addresses: [[u32; 2]; 2],
    /// For each protocol, a [`FieldTable`] by destination port.
    pub services: u32,
    /// The tables by source port, by DSCP and by TCP flags.
    pub details: [FieldTable; 3],
    /// Whether any rule asks for a source port, a DSCP or flags.
    pub detailed: u32,
    /// How many words of a set the rules fill.
    pub words: u32,
    /// By [`applicable_index`]: the set of the rules that apply, or 0 if none does.
    pub applicable: u32,
    /// The [`Rule`]s, by [`rule_place`].
    pub rules: u32,
    /// A bit for each port, from port 1, that has a rule which drops or meters. The low word is first.
    pub guarded_ports: [u32; 2],
}

/// What kind of packet meets the rules. A rule drops or meters the link's own protocols only if it
/// names them, so that a last rule which drops everything does not take the link down.
#[repr(u8)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A packet of no other kind.
    Ordinary,
    /// A link's multicast or broadcast in one of [`LINK_PROTOCOLS`].
    LinkProtocol,
    /// A link's multicast or broadcast to one of [`LINK_SERVICES`].
    LinkService,
    /// Neighbor Discovery, and MLD, which it depends on.
    Discovery,
}

impl Kind {
    /// Every kind, by number.
    pub const ALL: [Self; 4] =
        [Self::Ordinary, Self::LinkProtocol, Self::LinkService, Self::Discovery];
}

/// IGMP, ESP and AH (which protect OSPFv3 and VRRP), EIGRP, OSPF, PIM and VRRP.
pub const LINK_PROTOCOLS: [u8; 7] = [2, 50, 51, 88, 89, 103, 112];
/// The UDP ports of DHCP, RIP, RIPng, DHCPv6, LDP, HSRP and Babel.
pub const LINK_SERVICES: [u16; 10] = [67, 68, 520, 521, 546, 547, 646, 1985, 2029, 6696];

/// The place in [`Classifier::applicable`] for an ingress port and the number of a [`Kind`].
#[inline(always)]
pub const fn applicable_index(port: u8, kind: u32) -> u32 {
    port as u32 * Kind::ALL.len() as u32 + kind
}

/// The place of the [`Rule`] for the lowest of `bits`, which are a set's `word`.
///
/// eBPF cannot count trailing zeros. A de Bruijn sequence gives each bit a number of its own in
/// four instructions, and the rules of a word are stored in that order.
#[inline(always)]
pub const fn rule_place(word: u32, bits: u64) -> u32 {
    const DE_BRUIJN: u64 = 0x03f7_9d71_b4cb_0a89;
    let lowest = bits & bits.wrapping_neg();
    word * 64 + (lowest.wrapping_mul(DE_BRUIJN) >> 58) as u32
}

/// A set of rules.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Set {
    /// A bit for each chunk that is not empty.
    pub summary: u32,
    /// Where each chunk is. Only as many are stored as the rules fill.
    pub chunks: [u32; CHUNKS],
}

/// What is done to a packet that matches.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Rule {
    /// The row's index.
    pub index: u32,
    /// The hop selector that replaces the LPM's, or [`Punt::NONE`](crate::Punt::NONE).
    pub selector: u32,
    /// One packet in this many is mirrored; 0 for none.
    pub sample: u32,
    /// The offset of the rule's [`Meter`](crate::meter::Meter).
    pub meter: u32,
    /// The [`Reason`](crate::Reason) for which the packet is stopped, or 0.
    pub stop: u8,
    /// The DSCP to set, or [`KEEP`](crate::meter::KEEP).
    pub dscp: u8,
    /// A bit for each [`Kind`] that the meter applies to.
    pub metered: u8,
    /// Whether the rule sends the packet to the CE or to a next hop of its own.
    pub diverts: u8,
}

impl Rule {
    /// Whether the rule's meter applies to the [`Kind`] with this number.
    #[inline(always)]
    pub fn meters(&self, kind: u8) -> bool {
        u32::from(self.metered) >> (kind % Kind::ALL.len() as u8) & 1 != 0
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::rule_place;

    #[test]
    fn each_bit_of_a_word_has_a_place_of_its_own_whatever_the_higher_bits() {
        let places: BTreeSet<_> = (0..64).map(|bit| rule_place(3, 1 << bit)).collect();
        assert_eq!(places, (192..256).collect());
        for bit in 0..64 {
            assert_eq!(rule_place(3, u64::MAX << bit), rule_place(3, 1 << bit));
        }
    }
}
