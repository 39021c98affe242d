//! Addresses of elements and LFBs.

use std::fmt;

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
        self.0 >> 30 == 0
    }

    /// Whether the ID is in the CE range.
    pub fn is_ce(self) -> bool {
        self.0 >> 30 == 1
    }

    /// Whether the ID is in the multicast range.
    pub fn is_multicast(self) -> bool {
        (0xc000_0000..=0xffff_ffef).contains(&self.0)
    }
}

impl fmt::Display for Id {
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
