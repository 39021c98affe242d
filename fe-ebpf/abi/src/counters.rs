//! What can become of a packet, and the counters that record it.

use bytemuck::{Pod, Zeroable};

use crate::MAX_PORTS;

macro_rules! reasons {
    ($($(#[$doc:meta])* $name:ident = $value:literal,)*) => {
        /// Why a packet left the fast path. In each group, those that follow the LPM are together.
        #[repr(u8)]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Reason { $($(#[$doc])* $name = $value,)* }

        impl Reason {
            /// Every reason.
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            /// The reason with this number.
            pub fn from_u8(value: u8) -> Option<Self> {
                match value { $($value => Some(Self::$name),)* _ => None }
            }
        }
    };
}

reasons! {
    /// FEState is not OperEnable.
    FeDisabled = 1,
    /// The ingress EtherPHYCop is administratively down.
    PhyDown = 2,
    /// The ingress EtherMACIn is administratively down.
    MacInDown = 3,
    /// The frame is for another station.
    NotLocal = 4,
    /// The frame ends inside its Ethernet header.
    Runt = 5,
    /// The frame ends inside the IP header.
    ShortHeader = 6,
    /// The IP version does not fit the validator.
    WrongVersion = 7,
    /// The IPv4 header length is below five words.
    BadHeaderLength = 8,
    /// The IP length field does not fit the header or the frame.
    BadTotalLength = 9,
    /// The IPv4 header checksum is wrong.
    BadChecksum = 10,
    /// No packet may have this source.
    MartianSource = 11,
    /// No packet may have this destination.
    MartianDestination = 12,
    /// The next hop discards.
    Discard = 13,
    /// The egress port is administratively down.
    EgressDown = 14,
    /// The packet exceeds EtherMACOut's MTU.
    EgressTooLong = 15,
    /// The driver left no room for a VLAN tag.
    NoHeadroom = 16,
    /// The egress interface is gone.
    EgressGone = 17,
    /// There are rules, and the packet hides the ports or flags that they may need.
    Unclassifiable = 18,
    /// A rule drops it.
    RuleDrop = 19,
    /// A meter drops its colour.
    MeterDrop = 20,

    /// EtherClassifier has no row for the frame.
    ClassifyNoMatching = 32,
    /// EtherClassifier sends this EtherType to the CE.
    Classified = 33,
    /// An IP multicast packet.
    Multicast = 34,
    /// The TTL or hop limit is 0 or 1.
    Expired = 35,
    /// IPv4 options or an IPv6 hop-by-hop header.
    Options = 36,
    /// A rule sends it to the CE.
    RuleRedirect = 37,
    /// The source is unspecified or link-local.
    SourceException = 38,
    /// The destination is link-local or a broadcast, at either layer.
    DestinationException = 39,
    /// No prefix matches.
    NoRoute = 40,
    /// The hop selector is beyond the next-hop table's capacity.
    HopSelectorInvalid = 41,
    /// The next-hop row does not exist.
    NoNextHop = 42,
    /// The packet exceeds the next hop's MTU.
    FragRequired = 43,
    /// The next hop is the router itself.
    Local = 44,
    /// The encapsulation index is beyond that table's capacity.
    EncapIndexInvalid = 45,
    /// The encapsulation row does not exist.
    NoEncap = 46,
    /// BasicMetadataDispatch has no row for the L2 port.
    NoDispatch = 47,
    /// The ECMP group does not exist.
    NoGroup = 48,
}

impl Reason {
    /// Reasons from this number on send the packet to the CE; the others drop it.
    pub const FIRST_PUNT: u8 = Self::ClassifyNoMatching as u8;
    /// Every reason's number is below this power of two.
    pub const LIMIT: usize = 64;
}

/// Which validator a packet was sent to, if any.
#[repr(u8)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// IPv4Validator.
    V4 = 0,
    /// IPv6Validator.
    V6 = 1,
    /// Neither.
    Other = 2,
}

/// The fates of one ingress port's packets on one CPU; port 0 is RedirectIn.
///
/// A packet adds to one of `forwarded` and `stopped`. Every LFB statistic is a sum of these.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Counters {
    /// By [`Class`] and egress port, less one.
    pub forwarded: [[u64; MAX_PORTS]; 2],
    /// By [`Class`] and [`Reason`].
    pub stopped: [[u64; Reason::LIMIT]; 3],
    /// Of the stopped packets, those that an egress port refused, by that port less one.
    pub refused: [u64; MAX_PORTS],
    /// Of the stopped packets, those for the CE that could not be handed to a socket.
    pub unpunted: u64,
    /// By [`Class`]: the packets for which EtherClassifier looked up a row, and counted their EtherType.
    pub looked_up: [u64; 2],
    /// By [`Class`]: the packets for which a rule chose the next hop, and which so met no LPM.
    pub steered: [u64; 2],
    /// In entry 0: of all ports' forwarded packets, those that the kernel then dropped, by egress
    /// port less one.
    pub lost: [u64; MAX_PORTS],
}
