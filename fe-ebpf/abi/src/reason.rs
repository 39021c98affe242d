//! Why a packet leaves the fast path, where, and what then becomes of it.
//!
//! To add a reason, add a line to `reasons!`. The XDP program's redirect classes, the rows of
//! Ext-Drops and the statistics of the LFBs follow from that line.

use crate::{Queue, Stage};

/// What becomes of a packet that leaves the fast path. A redirect goes to the CE, within the rate
/// limit of its class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fate {
    /// The packet is dropped.
    Drop,
    /// The packet is redirected, always in this class.
    Redirect(Queue),
    /// The IP packet is redirected. In transit it has this class. If it is for the router or for
    /// the link, its destination decides the class.
    RedirectByDestination(Queue),
    /// The frame is redirected without being routed. It has this class, unless it is ARP.
    RedirectFrame(Queue),
}

/// Declares [`Reason`]. Each line is `Name = number in Stage => Fate`.
macro_rules! reasons {
    ($(
        $(#[$doc:meta])*
        $name:ident = $number:literal in $stage:ident => $fate:ident $(($queue:ident))?,
    )*) => {
        /// Why a packet left the fast path. The numbers of drops are the indices of Ext-Drops' rows.
        #[repr(u8)]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Reason { $($(#[$doc])* $name = $number,)* }

        impl Reason {
            /// Every reason.
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            /// The reason with this number.
            pub fn from_u8(number: u8) -> Option<Self> {
                match number { $($number => Some(Self::$name),)* _ => None }
            }

            /// The LFB that stops the packet.
            pub const fn stage(self) -> Stage {
                match self { $(Self::$name => Stage::$stage,)* }
            }

            const fn fate(self) -> Fate {
                match self { $(Self::$name => Fate::$fate $((Queue::$queue))?,)* }
            }
        }
    };
}

// The numbers are released, and never change. The order of the lines means nothing to a packet.
reasons! {
    /// FEState is not OperEnable.
    FeDisabled = 1 in Phy => Drop,
    /// The ingress EtherPHYCop is administratively down.
    PhyDown = 2 in Phy => Drop,
    /// The ingress EtherMACIn is administratively down.
    MacInDown = 3 in MacIn => Drop,
    /// The frame is for another station.
    NotLocal = 4 in MacIn => Drop,
    /// The frame ends inside its Ethernet header.
    Runt = 5 in MacIn => Drop,
    /// The frame ends inside the IP header.
    ShortHeader = 6 in Validator => Drop,
    /// The IP version does not fit the validator.
    WrongVersion = 7 in Validator => Drop,
    /// The IPv4 header length is below five words.
    BadHeaderLength = 8 in Validator => Drop,
    /// The IP length field does not fit the header or the frame.
    BadTotalLength = 9 in Validator => Drop,
    /// The IPv4 header checksum is wrong.
    BadChecksum = 10 in Validator => Drop,
    /// No packet may have this source.
    MartianSource = 11 in Validator => Drop,
    /// No packet may have this destination.
    MartianDestination = 12 in Validator => Drop,
    /// The next hop discards.
    Discard = 13 in NextHop => Drop,
    /// The egress port is administratively down.
    EgressDown = 14 in MacOut => Drop,
    /// The packet exceeds EtherMACOut's MTU.
    EgressTooLong = 15 in MacOut => Drop,
    /// The driver left no room for a VLAN tag.
    NoHeadroom = 16 in Encap => Drop,
    /// The egress interface is gone.
    EgressGone = 17 in MacOut => Drop,
    /// There are rules, and the packet hides the ports or flags that they may need.
    Unclassifiable = 18 in Rules => Drop,
    /// A rule drops the packet.
    RuleDrop = 19 in Rules => Drop,
    /// A meter drops packets of this packet's colour.
    MeterDrop = 20 in Meter => Drop,
    /// The frame has over two VLAN tags.
    TooManyTags = 21 in Classifier => Drop,
    /// The route to the source is missing, or leads elsewhere.
    ReversePathFailed = 22 in ReversePath => Drop,
    /// The route to the source discards.
    SourceDiscarded = 23 in ReversePath => Drop,
    /// The frame came by an interface that is no port.
    UnknownPort = 24 in Phy => Drop,
    /// There are rules, and the frame may hold an IP packet inside MPLS or PPPoE, where they cannot see it.
    Encapsulated = 25 in Classifier => Drop,

    /// EtherClassifier has no row for the frame.
    ClassifyNoMatching = 32 in Classifier => RedirectFrame(Unclassified),
    /// EtherClassifier sends this EtherType to the CE.
    Classified = 33 in Classifier => RedirectFrame(Control),
    /// An IP multicast packet.
    Multicast = 34 in Validator => RedirectByDestination(Multicast),
    /// The TTL or hop limit is 0 or 1.
    Expired = 35 in Validator => RedirectByDestination(Expired),
    /// IPv4 options or an IPv6 hop-by-hop header.
    Options = 36 in Validator => RedirectByDestination(Other),
    /// A rule sends the packet to the CE.
    RuleRedirect = 37 in Meter => Redirect(Rule),
    /// The source is unspecified or link-local.
    SourceException = 38 in Validator => RedirectByDestination(Other),
    /// The destination is link-local or a broadcast, at either layer.
    DestinationException = 39 in Validator => RedirectByDestination(Other),
    /// No prefix matches.
    NoRoute = 40 in Lpm => Redirect(NoRoute),
    /// The hop selector is beyond the next-hop table's capacity.
    HopSelectorInvalid = 41 in NextHop => Redirect(Other),
    /// The next-hop row does not exist.
    NoNextHop = 42 in NextHop => Redirect(Other),
    /// The packet exceeds the next hop's MTU.
    FragRequired = 43 in NextHop => Redirect(TooBig),
    /// The next hop is the router itself.
    Local = 44 in NextHop => RedirectByDestination(Other),
    /// The encapsulation index is beyond that table's capacity.
    EncapIndexInvalid = 45 in Encap => Redirect(Other),
    /// The encapsulation row does not exist.
    NoEncap = 46 in Encap => Redirect(Unresolved),
    /// BasicMetadataDispatch has no row for the L2 port.
    NoDispatch = 47 in Dispatch => Redirect(Other),
    /// The ECMP group does not exist.
    NoGroup = 48 in Ecmp => Redirect(Other),
    /// Ext-Host leaves the packet to the host.
    LeftToHost = 49 in ReversePath => RedirectByDestination(Transit),
    /// An IPv4 address is reserved or for loopback, but the host may take the packet.
    ReservedAddress = 50 in Validator => Redirect(Other),
    /// Neighbor Discovery that the host may answer for another node.
    ProxyDiscovery = 51 in ReversePath => RedirectByDestination(Neighbour),
}

impl Reason {
    /// Reasons from this number on send the packet to the CE; the others drop it.
    ///
    /// The XDP program tells the two apart by one comparison with this number. The build fails if
    /// a declared fate disagrees.
    pub const FIRST_PUNT: u8 = 32;
    /// Every reason's number is below this power of two.
    pub const LIMIT: usize = 64;

    /// By the number of a reason: the number of the [`Queue`] that the reason declares. It is
    /// [`Queue::Other`] for a drop, and for a number that no reason has.
    pub const QUEUES: [u8; Self::LIMIT] = {
        let mut queues = [Queue::Other as u8; Self::LIMIT];
        let mut index = 0;
        while index < Self::ALL.len() {
            let reason = Self::ALL[index];
            if let Some(queue) = reason.queue() {
                queues[reason as usize] = queue as u8;
            }
            index += 1;
        }
        queues
    };

    /// Whether the packet is dropped. Otherwise it goes to the CE.
    pub const fn is_drop(self) -> bool {
        matches!(self.fate(), Fate::Drop)
    }

    /// The class of redirect that the reason declares. `None` for a drop.
    const fn queue(self) -> Option<Queue> {
        match self.fate() {
            Fate::Drop => None,
            Fate::Redirect(queue)
            | Fate::RedirectByDestination(queue)
            | Fate::RedirectFrame(queue) => Some(queue),
        }
    }
}

const _: () = {
    let mut index = 0;
    while index < Reason::ALL.len() {
        let reason = Reason::ALL[index];
        let number = reason as u8;
        assert!(number != 0, "0 stands for no reason");
        assert!((number as usize) < Reason::LIMIT, "a reason's number must be below LIMIT");
        assert!(
            reason.is_drop() == (number < Reason::FIRST_PUNT),
            "a drop needs a number below FIRST_PUNT, and a redirect needs one from FIRST_PUNT on"
        );
        index += 1;
    }
};

/// A set of reasons, with a bit for each number, so that the XDP program tests it without a branch.
#[derive(Clone, Copy)]
pub struct ReasonSet(u64);

/// The constant [`ReasonSet`] of the reasons for which a condition holds.
macro_rules! reasons_where {
    (|$reason:ident| $condition:expr) => {{
        let mut bits = 0;
        let mut index = 0;
        while index < Reason::ALL.len() {
            let $reason = Reason::ALL[index];
            if $condition {
                bits |= 1 << $reason as u8;
            }
            index += 1;
        }
        ReasonSet(bits)
    }};
}

impl ReasonSet {
    /// The reasons for which a frame goes to the CE without being routed.
    pub const UNROUTED: Self =
        reasons_where!(|reason| matches!(reason.fate(), Fate::RedirectFrame(_)));

    /// The reasons whose declared class of redirect holds only for a packet in transit.
    pub const BY_DESTINATION: Self =
        reasons_where!(|reason| matches!(reason.fate(), Fate::RedirectByDestination(_)));

    /// The drops after a next hop has accepted the packet. They count against the egress port.
    pub const EGRESS_DROPS: Self =
        reasons_where!(|reason| reason.is_drop() && reason.stage().is_after(Stage::NextHop));

    /// Whether the set has the reason with this number, which must be below [`Reason::LIMIT`].
    #[inline(always)]
    pub fn contains(self, number: u8) -> bool {
        self.0.wrapping_shr(number.into()) & 1 != 0
    }
}

#[cfg(test)]
mod tests {
    use super::Reason::*;
    use super::*;

    fn members(set: ReasonSet) -> Vec<Reason> {
        let numbers = (0..Reason::LIMIT as u8).filter(|number| set.contains(*number));
        numbers.map(|number| Reason::from_u8(number).unwrap()).collect()
    }

    #[test]
    fn the_sets_follow_from_the_declaration() {
        assert_eq!(members(ReasonSet::UNROUTED), [ClassifyNoMatching, Classified]);
        assert_eq!(
            members(ReasonSet::BY_DESTINATION),
            [
                Multicast,
                Expired,
                Options,
                SourceException,
                DestinationException,
                Local,
                LeftToHost,
                ProxyDiscovery
            ]
        );
        assert_eq!(
            members(ReasonSet::EGRESS_DROPS),
            [EgressDown, EgressTooLong, NoHeadroom, EgressGone]
        );
    }

    #[test]
    fn the_table_has_each_reasons_class_of_redirect() {
        for (reason, queue) in [
            (ClassifyNoMatching, Queue::Unclassified),
            (Classified, Queue::Control),
            (Multicast, Queue::Multicast),
            (Expired, Queue::Expired),
            (RuleRedirect, Queue::Rule),
            (NoRoute, Queue::NoRoute),
            (NoEncap, Queue::Unresolved),
            (FragRequired, Queue::TooBig),
            (NoGroup, Queue::Other),
            (RuleDrop, Queue::Other),
        ] {
            assert_eq!(Reason::QUEUES[reason as usize], queue as u8, "{reason:?}");
        }
    }
}
