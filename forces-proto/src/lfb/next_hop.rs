//! IPv4NextHop and IPv6NextHop (RFC 6956 sections 5.3.2 and 5.3.4).

use std::net::{Ipv4Addr, Ipv6Addr};

use super::setting::{Managed, Owner, Setting};
use crate::model::Table;

macro_rules! family {
    ($class:ident = $id:literal, $table:ident, $row:ident = $row_name:literal, $address:ty) => {
        crate::lfb_class! {
            /// Applies a packet's next hop and ages the packet.
            $class = $id, "1.0" ["PktsIn"] -> ["SuccessOut[]", "ExceptionOut"] {
                /// Next hops by HopSelector.
                1 ReadWrite $table: Table<$row>,
            }
        }

        impl Managed for $class {
            fn settings() -> Vec<Setting> {
                vec![Setting::table(Self::$table, Owner::Routing)]
            }
        }

        crate::lfb_struct! {
            /// A next hop.
            #[derive(Copy)]
            $row = $row_name {
                /// Passed on as metadata.
                1 "L3PortID" l3_port: u32,
                /// Longer packets raise FragRequired.
                2 "MTU" mtu: u32,
                /// The neighbour.
                3 "NextHopIPAddr" address: $address,
                /// The index in EtherEncap's table.
                4 "MediaEncapInfoIndex" encap_index: u32,
                /// The index in SuccessOut.
                5 "LFBOutputSelectIndex" output: u32,
            }
        }
    };
}

family!(IPv4NextHop = 12, IPv4NextHopTable, Ipv4Hop = "IPv4NextHopInfoType", Ipv4Addr);
family!(IPv6NextHop = 13, IPv6NextHopTable, Ipv6Hop = "IPv6NextHopInfoType", Ipv6Addr);

/// Where the outputs of both next-hop classes lead.
pub mod hop_output {
    /// To EtherEncap.
    pub const FORWARD: u32 = 0;
    /// To RedirectOut: the packet is for the router.
    pub const LOCAL: u32 = 1;
    /// Nowhere.
    pub const DISCARD: u32 = 2;
}
