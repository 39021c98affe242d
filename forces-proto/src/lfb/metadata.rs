//! Packet metadata (RFC 6956 section 4.4).

use std::net::{Ipv4Addr, Ipv6Addr};

use super::VlanId;
use crate::model::{Bounded, Codec, Mac, MetadataDef, Metadatum};

macro_rules! metadata {
    ($($(#[doc = $doc:literal])+ $id:literal $name:ident: $ty:ty,)+) => {
        $($(#[doc = $doc])+
        #[allow(non_upper_case_globals, reason = "the RFC's name")]
        pub const $name: Metadatum<$ty> = Metadatum::new($id);)+

        pub(crate) fn all() -> Vec<MetadataDef> {
            vec![$(MetadataDef::new($id, stringify!($name), concat!($($doc),+), <$ty>::ty())),+]
        }
    };
}

metadata! {
    /// The port that received the frame.
    1 PHYPortID: u32,
    /// The frame's source.
    2 SrcMAC: Mac,
    /// The frame's destination.
    3 DstMAC: Mac,
    /// The logical port that EtherClassifier gave it.
    4 LogicalPortID: u32,
    /// The frame's EtherType, after any VLAN tag.
    5 EtherType: u16,
    /// The tag's VLAN.
    6 VlanID: VlanId,
    /// The tag's priority.
    7 VlanPriority: Bounded<u8, 7>,
    /// The IPv4 next hop.
    8 NextHopIPv4Addr: Ipv4Addr,
    /// The IPv6 next hop.
    9 NextHopIPv6Addr: Ipv6Addr,
    /// The result of the prefix lookup.
    10 HopSelector: u32,
    /// Why an LFB could not handle the packet.
    11 ExceptionID: Exception,
    /// The next hop's L3PortID.
    13 L3PortID: u32,
    /// The output of RedirectIn that the packet takes.
    14 RedirectIndex: u32,
    /// The index in EtherEncap's table.
    15 MediaEncapInfoIndex: u32,
    /// EtherEncap's port. RFC 6956 gives it no ID, so it has the first of ours.
    0x8000_0001 L2PortID: u32,
    /// The packet's class of redirect.
    0x8000_0002 RedirectClass: super::RedirectClass,
    /// The index of the rule that matched.
    0x8000_0003 RuleIndex: u32,
    /// The length of a sampled packet, of which only the start may be there.
    0x8000_0004 SampledLength: u32,
    /// The outer tag of a frame whose interface has one: its EtherType, then its priority and VLAN.
    0x8000_0005 OuterTag: u32,
    /// A frame's tags as they arrived, where the other metadata may not tell them exactly. The first is
    /// in the high half. The low half is 0 if there is no second.
    0x8000_0006 WireTags: u64,
}

crate::lfb_enum! {
    /// Why an LFB could not handle a packet.
    Exception: u32 = "ExceptionIDType" {
        /// None of the others.
        AnyUnrecognizedExceptionCase = 0,
        /// EtherClassifier has no row for the frame.
        ClassifyNoMatching = 1,
        /// The encapsulation index is beyond the table's capacity.
        MediaEncapInfoIndexInvalid = 2,
        /// The encapsulation row does not exist.
        EncapTableLookupFailed = 3,
        /// The TTL is 0 or 1.
        BadTTL = 4,
        /// The IPv4 header has options.
        IPv4HeaderLengthMismatch = 5,
        /// One of them is Router Alert.
        RouterAlertOptions = 6,
        /// The hop limit is 0 or 1.
        IPv6HopLimitZero = 7,
        /// The packet has a hop-by-hop header.
        IPv6NextHeaderHBH = 8,
        /// The source is unspecified or link-local.
        SrcAddressException = 9,
        /// The destination is link-local or a broadcast.
        DstAddressException = 10,
        /// No prefix matches.
        LPMLookupFailed = 11,
        /// The hop selector is beyond the table's capacity.
        HopSelectorInvalid = 12,
        /// The next-hop row, or the ECMP group, does not exist.
        NextHopLookupFailed = 13,
        /// The packet exceeds the next hop's MTU.
        FragRequired = 14,
        /// BasicMetadataDispatch has no row for the value.
        MetadataNoMatching = 15,
    }
}
