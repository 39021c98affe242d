//! Addresses of elements and LFBs.

use std::fmt;
use std::ops::RangeInclusive;

const FE_IDS: RangeInclusive<u32> = 0x0000_0000..=0x3fff_ffff;
const CE_IDS: RangeInclusive<u32> = 0x4000_0000..=0x7fff_ffff;
const MULTICAST_IDS: RangeInclusive<u32> = 0xc000_0000..=0xffff_ffef;

/// The ID of an FE, a CE or a group of them (RFC 5810 section 6.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub u32);

impl Id {
    /// The source of an FE that asks to be given an ID.
    pub const UNASSIGNED: Self = Self(0);
    /// Every CE.
    pub const ALL_CES: Self = Self(0xffff_fffd);
    /// Every FE.
    pub const ALL_FES: Self = Self(0xffff_fffe);
    /// Every FE and CE.
    pub const ALL: Self = Self(0xffff_ffff);

    /// Whether the ID is in the FE range.
    pub fn is_fe(self) -> bool {
        FE_IDS.contains(&self.0)
    }

    /// Whether the ID is in the CE range.
    pub fn is_ce(self) -> bool {
        CE_IDS.contains(&self.0)
    }

    /// Whether the ID is in the multicast range.
    pub fn is_multicast(self) -> bool {
        MULTICAST_IDS.contains(&self.0)
    }
}

impl fmt::Display for Id {
    /// Shows an FE's ID in decimal, and any other in hexadecimal.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_fe() { write!(f, "{}", self.0) } else { write!(f, "{:#x}", self.0) }
    }
}

/// An LFB instance within an FE.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lfb {
    /// The class ID.
    pub class: u32,
    /// The instance ID.
    pub instance: u32,
}

impl Lfb {
    /// The FE Protocol Object.
    pub const FEPO: Self = Self { class: 2, instance: 1 };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ranges_end_where_the_rfc_says() {
        assert!(Id(0x3fff_ffff).is_fe());
        assert!(!Id(0x4000_0000).is_fe());

        assert!(Id(0x4000_0000).is_ce());
        assert!(Id(0x7fff_ffff).is_ce());
        assert!(!Id(0x8000_0000).is_ce());

        assert!(Id(0xc000_0000).is_multicast());
        assert!(Id(0xffff_ffef).is_multicast());
        assert!(!Id::ALL_FES.is_multicast());
    }

    #[test]
    fn only_an_fe_is_shown_in_decimal() {
        assert_eq!(Id(17).to_string(), "17");
        assert_eq!(Id(0x4000_0001).to_string(), "0x40000001");
    }
}
