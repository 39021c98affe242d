//! IPv4UcastLPM and IPv6UcastLPM (RFC 6956 sections 5.3.1 and 5.3.3).

use std::net::{Ipv4Addr, Ipv6Addr};

use super::setting::{Managed, Owner, Setting};
use crate::Result;
use crate::model::{Bounded, Table};

macro_rules! family {
    ($class:ident = $id:literal, $table:ident, $stats:ident: $stats_type:ident = $stats_name:literal,
     $row:ident = $row_name:literal, $field:literal: $address:ty, $bits:literal) => {
        crate::lfb_class! {
            /// Finds the longest prefix that covers a packet's destination.
            $class = $id, "1.0" ["PktsIn"] -> ["NormalOut", "ECMPOut", "ExceptionOut"] {
                /// The prefixes. No two rows have the same one.
                1 ReadWrite $table: Table<$row>,
                /// Lookups and their results.
                2 ReadReset [optional] $stats: $stats_type,
            }
        }

        impl Managed for $class {
            fn settings() -> Vec<Setting> {
                let prefixes = Setting::table(Self::$table, Owner::Routing);
                vec![prefixes.keyed_by::<$row>(&[$field, "Prefixlen"])]
            }
        }

        crate::lfb_struct! {
            /// A route.
            #[derive(Copy)]
            $row = $row_name {
                /// The prefix, with no host bits.
                1 $field address: $address,
                /// Its length.
                2 "Prefixlen" length: Bounded<u8, $bits>,
                /// Whether the selector names a group of next hops.
                3 "ECMPFlag" ecmp: bool,
                /// Marks a route that reverse-path checks must not use.
                4 "DefaultRouteFlag" default_route: bool,
                /// Unused.
                5 "Reserved" reserved: u8,
                /// The index in the next-hop table.
                6 "HopSelector" hop_selector: u32,
            }

            /// An LPM's counters.
            #[derive(Copy, Default)]
            $stats_type = $stats_name {
                /// Packets looked up.
                1 "InRcvdPkts" received: u64,
                /// Those that matched a prefix.
                2 "FwdPkts" forwarded: u64,
                /// Those that did not.
                3 "NoRoutePkts" no_route: u64,
            }
        }

        impl $row {
            /// A route to one next hop.
            ///
            /// # Errors
            /// `E_VALUE_OUT_OF_RANGE` if `length` exceeds the address's.
            pub fn new(address: $address, length: u8, hop_selector: u32) -> Result<Self> {
                let default_route = length == 0;
                let length = Bounded::new(length)?;
                Ok(Self { address, length, ecmp: false, default_route, reserved: 0, hop_selector })
            }
        }
    };
}

family!(IPv4UcastLPM = 10, IPv4PrefixTable, IPv4UcastLPMStats: Ipv4LpmStats = "IPv4UcastLPMStatsType",
    Ipv4Prefix = "IPv4PrefixInfoType", "IPv4Address": Ipv4Addr, 32);
family!(IPv6UcastLPM = 11, IPv6PrefixTable, IPv6UcastLPMStats: Ipv6LpmStats = "IPv6UcastLPMStatsType",
    Ipv6Prefix = "IPv6PrefixInfoType", "IPv6Address": Ipv6Addr, 128);
