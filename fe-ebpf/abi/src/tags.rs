//! VLAN tags, and the identity that they give an interface on its port.

/// The EtherType of an 802.1Q tag.
pub const CUSTOMER: u16 = 0x8100;
/// The EtherType of an 802.1ad tag.
pub const SERVICE: u16 = 0x88a8;
/// The most tags in a frame.
pub const MAX_TAGS: usize = 2;
/// The bytes of an Ethernet header without tags.
pub const UNTAGGED_HEADER: usize = 14;
/// The bytes of a tag.
pub const TAG_SIZE: usize = 4;
/// The bits of a tag's control field that are its VLAN.
pub const VLAN_BITS: u16 = 0xfff;
/// How far a tag's priority is from the low end of its control field.
pub const PRIORITY_SHIFT: u32 = 13;

const OUTER_SHIFT: u32 = 12;
const OUTER_IS_SERVICE: u32 = 1 << 24;
/// An 802.1ad tag inside another tag, which no interface has.
const MISPLACED: u32 = 1 << 25;

/// Whether an EtherType is that of a tag.
#[inline(always)]
pub fn is_tag(ether_type: u16) -> bool {
    ether_type == CUSTOMER || ether_type == SERVICE
}

/// The tags of an interface: an outer one of either type, an 802.1Q one, both or neither.
///
/// A tag of VLAN 0 only carries a priority, and is left out, as it is in Linux.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tags(u32);

impl Tags {
    /// The tags of an untagged frame.
    pub const NONE: Self = Self(0);
    /// [`Self::bits`] of an interface's tags fit in so many bits.
    pub const WIDTH: u32 = 25;

    /// These tags, and then one more. A frame has at most [`MAX_TAGS`].
    #[inline(always)]
    #[must_use]
    pub fn push(self, ether_type: u16, control: u16) -> Self {
        let vlan = u32::from(control & VLAN_BITS);
        Self(match (self.0, ether_type) {
            (0, CUSTOMER) => vlan,
            (outer, _) if vlan == 0 => outer,
            (0, _) => OUTER_IS_SERVICE | vlan << OUTER_SHIFT,
            (outer, CUSTOMER) if outer & OUTER_IS_SERVICE != 0 => outer | vlan,
            (outer, CUSTOMER) => outer << OUTER_SHIFT | vlan,
            _ => MISPLACED,
        })
    }

    /// The tags of a frame, and the length of its header with them. `None` if the frame ends inside
    /// its header, or has over [`MAX_TAGS`].
    pub fn of_frame(frame: &[u8]) -> Option<(Self, usize)> {
        let word = |at: usize| Some(u16::from_be_bytes(*frame.get(at..)?.first_chunk()?));
        let mut tags = Self::NONE;
        for count in 0..=MAX_TAGS {
            let header = UNTAGGED_HEADER + count * TAG_SIZE;
            let ether_type = word(header - 2)?;
            if !is_tag(ether_type) {
                return Some((tags, header));
            }
            tags = tags.push(ether_type, word(header)?);
        }
        None
    }

    /// A number that differs between different tags. For one 802.1Q tag it is the VLAN.
    #[inline(always)]
    pub fn bits(self) -> u32 {
        self.0
    }

    /// The VLAN of the innermost 802.1Q tag, or 0.
    pub fn vlan(self) -> u16 {
        self.0 as u16 & VLAN_BITS
    }

    /// The EtherType and the VLAN of the outer tag, if there is one.
    pub fn outer(self) -> Option<(u16, u16)> {
        let vlan = (self.0 >> OUTER_SHIFT) as u16 & VLAN_BITS;
        let ether_type = if self.0 & OUTER_IS_SERVICE == 0 { CUSTOMER } else { SERVICE };
        (vlan != 0).then_some((ether_type, vlan))
    }

    /// The EtherType and the VLAN of each tag, from the outermost.
    pub fn iter(self) -> impl Iterator<Item = (u16, u16)> {
        let inner = (self.vlan() != 0).then_some((CUSTOMER, self.vlan()));
        self.outer().into_iter().chain(inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(tags: &[(u16, u16)]) -> Vec<u8> {
        let words = tags.iter().flat_map(|&(kind, control)| [kind, control]).chain([0x0800]);
        [0; 12].into_iter().chain(words.flat_map(u16::to_be_bytes)).collect()
    }

    fn identity(tags: &[(u16, u16)]) -> Vec<(u16, u16)> {
        Tags::of_frame(&frame(tags)).unwrap().0.iter().collect()
    }

    #[test]
    fn an_interfaces_tags_come_back_as_they_were_pushed() {
        for tags in [
            &[][..],
            &[(CUSTOMER, 4094)],
            &[(SERVICE, 1)],
            &[(SERVICE, 4094), (CUSTOMER, 7)],
            &[(CUSTOMER, 7), (CUSTOMER, 4094)],
        ] {
            assert_eq!(identity(tags), tags);
        }
    }

    #[test]
    fn priorities_and_tags_of_vlan_0_make_no_difference() {
        assert_eq!(identity(&[(SERVICE, 0xe000), (CUSTOMER, 0)]), []);
        assert_eq!(identity(&[(CUSTOMER, 0), (CUSTOMER, 0xb007)]), [(CUSTOMER, 7)]);
        assert_eq!(identity(&[(CUSTOMER, 7), (SERVICE, 0)]), [(CUSTOMER, 7)]);
        assert_eq!(identity(&[(CUSTOMER, 0), (SERVICE, 7)]), [(SERVICE, 7)]);
    }

    #[test]
    fn other_stacks_belong_to_no_interface() {
        let (tags, _) = Tags::of_frame(&frame(&[(CUSTOMER, 7), (SERVICE, 8)])).unwrap();
        assert!(tags.bits() >= 1 << Tags::WIDTH);
        assert_eq!(Tags::of_frame(&frame(&[(CUSTOMER, 0); 3])), None);
        assert_eq!(Tags::of_frame(&frame(&[(CUSTOMER, 7)])[..17]), None);
    }
}
