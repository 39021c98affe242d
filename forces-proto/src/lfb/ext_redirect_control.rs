//! Ext-RedirectControl.

use super::setting::{Managed, Owner, Setting};
use crate::model::Table;

crate::lfb_class! {
    /// Sorts packets for the CE into classes, and limits the rate of each in XDP.
    ExtRedirectControl as "Ext-RedirectControl" = 100_004, "1.1" ["PktsIn"] -> ["PktsOut[]"] {
        /// A row for each RedirectClass, for all ports together. They share it fairly.
        1 ReadWrite LimitTable: Table<RedirectLimit>,
        /// What became of each class's packets.
        2 ReadReset ClassStats: Table<RedirectCounts>,
        /// Bit n is set if class n has exceeded its limit within the last second.
        3 ReadOnly FloodedClasses: u32,
        /// Which CEs get each RedirectClass. A class without a row goes to the master alone.
        4 ReadWrite SteeringTable: Table<Steering>,
        events 60 {
            /// A class has begun, or ceased, to be flooded.
            1 FloodChanged: Changed FloodedClasses: u32,
        }
    }
}

impl Managed for ExtRedirectControl {
    fn settings() -> Vec<Setting> {
        vec![
            Setting::table(Self::LimitTable, Owner::Operator).defaulting_to(|_| default_limits()),
            Setting::table(Self::SteeringTable, Owner::Operator),
        ]
    }
}

crate::lfb_struct! {
    /// A token bucket.
    #[derive(Copy)]
    RedirectLimit = "RedirectLimitType" {
        /// Packets a second; 0 lets none through.
        1 "Rate" rate: u32,
        /// Packets; at least 1.
        2 "Burst" burst: u32,
    }

    /// Where one class of redirect goes.
    #[derive(Copy, Default)]
    Steering = "SteeringType" {
        /// The CE that gets it, and may send packets in return. With 0, or while that CE is away, the master.
        1 "CEID" ce: u32,
        /// Whether every other associated CE gets a copy.
        2 "CopyToStandbys" copy: bool,
    }

    /// What became of one class's packets.
    #[derive(Copy, Default)]
    RedirectCounts = "RedirectStatsType" {
        /// Within the limit.
        1 "Passed" passed: u64,
        /// Beyond it, and dropped.
        2 "Limited" limited: u64,
        /// Of those passed, the ones that found the class's queue full.
        3 "Overflowed" overflowed: u64,
    }
}

crate::lfb_enum! {
    /// A class of redirect.
    RedirectClass: u32 = "RedirectClassType" {
        /// ARP and Neighbor Discovery.
        Neighbour = 0,
        /// Unicast for the router, whatever its TTL or options.
        Local = 1,
        /// Link-local multicast, broadcast, and EtherTypes that are dispatched to the CE.
        Control = 2,
        /// Other multicast.
        Multicast = 3,
        /// Frames that EtherClassifier has no row for.
        Unclassified = 4,
        /// Transit packets whose TTL has run out.
        Expired = 5,
        /// Packets that match no prefix.
        NoRoute = 6,
        /// Packets whose encapsulation row is missing.
        Unresolved = 7,
        /// Packets beyond their next hop's MTU.
        TooBig = 8,
        /// Every other transit exception.
        Other = 9,
        /// Packets that a rule redirects.
        Rule = 10,
        /// Copies that a rule samples.
        Sample = 11,
    }
}

impl RedirectClass {
    /// Every class, by number.
    pub const ALL: [Self; 12] = [
        Self::Neighbour,
        Self::Local,
        Self::Control,
        Self::Multicast,
        Self::Unclassified,
        Self::Expired,
        Self::NoRoute,
        Self::Unresolved,
        Self::TooBig,
        Self::Other,
        Self::Rule,
        Self::Sample,
    ];

    /// The limit that a new association has. Together they are a load that one thread takes with ease.
    pub fn default_limit(self) -> RedirectLimit {
        match self {
            Self::Local => RedirectLimit { rate: 20_000, burst: 500 },
            Self::Neighbour | Self::Control => RedirectLimit { rate: 2000, burst: 500 },
            _ => RedirectLimit { rate: 1000, burst: 100 },
        }
    }
}

fn default_limits() -> Table<RedirectLimit> {
    RedirectClass::ALL.into_iter().map(|class| (class as u32, class.default_limit())).collect()
}
