//! EtherClassifier (RFC 6956 section 5.1.3).

use super::setting::{Managed, Owner, Setting};
use crate::model::{Bounded, Table};

/// An IEEE 802.1Q VLAN ID; 0 stands for untagged.
pub type VlanId = Bounded<u16, 4095>;

crate::lfb_class! {
    /// Removes the Ethernet header and chooses the next LFB by logical port and EtherType.
    EtherClassifier = 5, "1.0" ["EtherPktsIn"] -> ["ClassifyOut[]", "ExceptionOut"] {
        /// Outputs by logical port and EtherType.
        1 ReadWrite EtherDispatchTable: Table<EtherDispatch>,
        /// Logical ports by physical port and VLAN.
        2 ReadWrite VlanInputTable: Table<VlanInput>,
        /// Frames by EtherType.
        3 ReadReset [optional] EtherClassifyStats: Table<EtherTypeStats>,
    }
}

impl Managed for EtherClassifier {
    fn settings() -> Vec<Setting> {
        vec![
            Setting::table(Self::EtherDispatchTable, Owner::Routing)
                .keyed_by::<EtherDispatch>(&["LogicalPortID", "EtherType"]),
            Setting::table(Self::VlanInputTable, Owner::Routing)
                .keyed_by::<VlanInput>(&["IncomingPortID", "VlanID"])
                .referring_to(super::ExtInterface::OuterVlanTable),
        ]
    }
}

impl EtherClassifier {
    /// The output that leads to IPv4Validator.
    pub const TO_IPV4: u32 = 0;
    /// The output that leads to IPv6Validator.
    pub const TO_IPV6: u32 = 1;
    /// The output that leads to RedirectOut.
    pub const TO_CE: u32 = 2;
}

crate::lfb_struct! {
    /// Where one EtherType of one logical port goes.
    #[derive(Copy, Default)]
    EtherDispatch = "EtherDispatchEntryType" {
        /// The logical port.
        1 "LogicalPortID" logical_port: u32,
        /// The EtherType.
        2 "EtherType" ether_type: u16,
        /// Unused.
        3 "Reserved" reserved: u16,
        /// The index in ClassifyOut.
        4 "LFBOutputSelectIndex" output: u32,
    }

    /// The frames of one EtherType.
    #[derive(Copy, Default)]
    EtherTypeStats = "EtherClassifyStatsType" {
        /// The EtherType.
        1 "EtherType" ether_type: u16,
        /// Unused.
        2 "Reserved" reserved: u16,
        /// How many there were.
        3 "PacketsNum" packets: u64,
    }

    /// The logical port of one VLAN on one physical port.
    #[derive(Copy, Default)]
    VlanInput = "VlanInputTableEntryType" {
        /// The physical port.
        1 "IncomingPortID" port: u32,
        /// The VLAN.
        2 "VlanID" vlan: VlanId,
        /// Unused.
        3 "Reserved" reserved: u16,
        /// The logical port.
        4 "LogicalPortID" logical_port: u32,
    }
}
