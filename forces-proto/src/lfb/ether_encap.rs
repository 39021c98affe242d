//! EtherEncap (RFC 6956 section 5.1.4).

use super::VlanId;
use super::setting::{Managed, Owner, Setting};
use crate::model::{Mac, Table};

crate::lfb_class! {
    /// Puts an Ethernet header on a packet.
    EtherEncap = 6, "1.0" ["EncapIn"] -> ["SuccessOut", "ExceptionOut"] {
        /// Headers by MediaEncapInfoIndex.
        1 ReadWrite EncapTable: Table<Encap>,
    }
}

impl Managed for EtherEncap {
    fn settings() -> Vec<Setting> {
        vec![
            Setting::table(Self::EncapTable, Owner::Routing)
                .referring_to(super::ExtInterface::OuterVlanTable),
        ]
    }
}

crate::lfb_struct! {
    /// An Ethernet header and the port that it leaves by.
    #[derive(Copy, Default)]
    Encap = "EncapTableEntryType" {
        /// The neighbour's address.
        1 "DstMac" destination: Mac,
        /// The router's address.
        2 "SrcMac" source: Mac,
        /// The VLAN.
        3 "VlanID" vlan: VlanId,
        /// Unused.
        4 "Reserved" reserved: u16,
        /// What BasicMetadataDispatch chooses the port by.
        5 "L2PortID" l2_port: u32,
    }
}
