//! The released list of reasons. It stays as it is, while [`fe_abi::Reason`] gains new ones.

/// Declares a `Reason` with these variants of [`fe_abi::Reason`], under the same numbers.
macro_rules! released_reasons {
    ($($name:ident)*) => {
        /// Why a packet left the fast path. Later reasons are not here, so that a `match`
        /// on this stays complete; [`Statistics::drops`](crate::Statistics::drops) has every drop.
        #[repr(u8)]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[allow(missing_docs, reason = "see fe_abi::Reason")]
        pub enum Reason { $($name = fe_abi::Reason::$name as u8,)* }

        impl Reason {
            /// Every reason.
            pub const ALL: &[Self] = &[$(Self::$name,)*];
        }
    };
}

released_reasons! {
    FeDisabled PhyDown MacInDown NotLocal Runt ShortHeader WrongVersion BadHeaderLength
    BadTotalLength BadChecksum MartianSource MartianDestination Discard EgressDown EgressTooLong
    NoHeadroom EgressGone Unclassifiable RuleDrop MeterDrop ClassifyNoMatching Classified Multicast
    Expired Options RuleRedirect SourceException DestinationException NoRoute HopSelectorInvalid
    NoNextHop FragRequired Local EncapIndexInvalid NoEncap NoDispatch NoGroup
}

impl Reason {
    /// Reasons from this number on send the packet to the CE; the others drop it.
    pub const FIRST_PUNT: u8 = fe_abi::Reason::FIRST_PUNT;
    /// Every reason's number is below this power of two.
    pub const LIMIT: usize = fe_abi::Reason::LIMIT;

    /// The reason with this number.
    pub fn from_u8(value: u8) -> Option<Self> {
        Self::ALL.iter().copied().find(|reason| *reason as u8 == value)
    }
}
