//! Why a packet leaves the fast path, and where.

/// The LFBs, in the order that a frame meets them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs, reason = "the LFBs' names")]
pub enum Stage {
    Phy,
    MacIn,
    Classifier,
    Validator,
    ReversePath,
    Rules,
    Meter,
    Lpm,
    Ecmp,
    NextHop,
    Encap,
    Dispatch,
    MacOut,
}

impl Stage {
    /// Every stage, in order.
    pub const ALL: [Self; 13] = [
        Self::Phy,
        Self::MacIn,
        Self::Classifier,
        Self::Validator,
        Self::ReversePath,
        Self::Rules,
        Self::Meter,
        Self::Lpm,
        Self::Ecmp,
        Self::NextHop,
        Self::Encap,
        Self::Dispatch,
        Self::MacOut,
    ];
}

macro_rules! reasons {
    ($($(#[$doc:meta])* $name:ident = $value:literal in $stage:ident,)*) => {
        /// Why a packet left the fast path. The numbers of drops are the indices of Ext-Drops' rows.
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

            /// The LFB that finds it.
            pub fn stage(self) -> Stage {
                match self { $(Self::$name => Stage::$stage,)* }
            }
        }
    };
}

reasons! {
    /// FEState is not OperEnable.
    FeDisabled = 1 in Phy,
    /// The ingress EtherPHYCop is administratively down.
    PhyDown = 2 in Phy,
    /// The ingress EtherMACIn is administratively down.
    MacInDown = 3 in MacIn,
    /// The frame is for another station.
    NotLocal = 4 in MacIn,
    /// The frame ends inside its Ethernet header.
    Runt = 5 in MacIn,
    /// The frame ends inside the IP header.
    ShortHeader = 6 in Validator,
    /// The IP version does not fit the validator.
    WrongVersion = 7 in Validator,
    /// The IPv4 header length is below five words.
    BadHeaderLength = 8 in Validator,
    /// The IP length field does not fit the header or the frame.
    BadTotalLength = 9 in Validator,
    /// The IPv4 header checksum is wrong.
    BadChecksum = 10 in Validator,
    /// No packet may have this source.
    MartianSource = 11 in Validator,
    /// No packet may have this destination.
    MartianDestination = 12 in Validator,
    /// The next hop discards.
    Discard = 13 in NextHop,
    /// The egress port is administratively down.
    EgressDown = 14 in MacOut,
    /// The packet exceeds EtherMACOut's MTU.
    EgressTooLong = 15 in MacOut,
    /// The driver left no room for a VLAN tag.
    NoHeadroom = 16 in Encap,
    /// The egress interface is gone.
    EgressGone = 17 in MacOut,
    /// There are rules, and the packet hides the ports or flags that they may need.
    Unclassifiable = 18 in Rules,
    /// A rule drops it.
    RuleDrop = 19 in Rules,
    /// A meter drops its colour.
    MeterDrop = 20 in Meter,
    /// The frame has over two VLAN tags.
    TooManyTags = 21 in Classifier,
    /// The route to the source is missing, or leads elsewhere.
    ReversePathFailed = 22 in ReversePath,
    /// The route to the source discards.
    SourceDiscarded = 23 in ReversePath,
    /// The frame came by an interface that is no port.
    UnknownPort = 24 in Phy,
    /// There are rules, and the frame may hold an IP packet inside MPLS or PPPoE, where they cannot see it.
    Encapsulated = 25 in Classifier,

    /// EtherClassifier has no row for the frame.
    ClassifyNoMatching = 32 in Classifier,
    /// EtherClassifier sends this EtherType to the CE.
    Classified = 33 in Classifier,
    /// An IP multicast packet.
    Multicast = 34 in Validator,
    /// The TTL or hop limit is 0 or 1.
    Expired = 35 in Validator,
    /// IPv4 options or an IPv6 hop-by-hop header.
    Options = 36 in Validator,
    /// A rule sends it to the CE.
    RuleRedirect = 37 in Meter,
    /// The source is unspecified or link-local.
    SourceException = 38 in Validator,
    /// The destination is link-local or a broadcast, at either layer.
    DestinationException = 39 in Validator,
    /// No prefix matches.
    NoRoute = 40 in Lpm,
    /// The hop selector is beyond the next-hop table's capacity.
    HopSelectorInvalid = 41 in NextHop,
    /// The next-hop row does not exist.
    NoNextHop = 42 in NextHop,
    /// The packet exceeds the next hop's MTU.
    FragRequired = 43 in NextHop,
    /// The next hop is the router itself.
    Local = 44 in NextHop,
    /// The encapsulation index is beyond that table's capacity.
    EncapIndexInvalid = 45 in Encap,
    /// The encapsulation row does not exist.
    NoEncap = 46 in Encap,
    /// BasicMetadataDispatch has no row for the L2 port.
    NoDispatch = 47 in Dispatch,
    /// The ECMP group does not exist.
    NoGroup = 48 in Ecmp,
}

impl Reason {
    /// Reasons from this number on send the packet to the CE; the others drop it.
    pub const FIRST_PUNT: u8 = Self::ClassifyNoMatching as u8;
    /// Every reason's number is below this power of two.
    pub const LIMIT: usize = 64;

    /// Whether the packet is dropped. Otherwise it goes to the CE.
    pub fn is_drop(self) -> bool {
        (self as u8) < Self::FIRST_PUNT
    }
}
