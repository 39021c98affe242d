//! Ext-Interface.

use super::VlanId;
use super::setting::{Managed, Owner, Setting};
use crate::model::Table;

crate::lfb_class! {
    /// Describes logical interfaces: a port with its tags, each a row of VlanInputTable. No packet
    /// passes it.
    ExtInterface as "Ext-Interface" = 100_007, "1.0" {
        /// Outer tags, for QinQ. A row's index is above 64, and is the ID of a port of its own, which
        /// VlanInputTable can have as IncomingPortID and EncapTable as L2PortID.
        1 ReadWrite OuterVlanTable: Table<OuterVlan>,
        /// What has passed each interface, by its index in VlanInputTable. The counts belong to the
        /// port and the tags, so they last when the row moves.
        2 ReadOnly InterfaceStats: Table<InterfaceCounts>,
        /// Unusual frames that were not dropped for it, by PHYPortID.
        3 ReadOnly PortStats: Table<PortCounts>,
    }
}

impl Managed for ExtInterface {
    fn settings() -> Vec<Setting> {
        vec![Setting::table(Self::OuterVlanTable, Owner::Routing).optional()]
    }
}

crate::lfb_struct! {
    /// The frames of a port that have one outer tag.
    #[derive(Copy)]
    OuterVlan = "OuterVlanType" [non_exhaustive] {
        /// The port.
        1 "PHYPortID" port: u32,
        /// The tag's EtherType: 0x88a8 for 802.1ad, or 0x8100.
        2 "TPID" tpid: u16,
        /// The tag's VLAN; not 0.
        3 "VlanID" vlan: VlanId,
    }

    /// An interface and its traffic. Bytes count from the Ethernet header on, without the FCS.
    #[derive(Copy, Default)]
    InterfaceCounts = "InterfaceStatsType" [non_exhaustive] {
        /// Its LogicalPortID.
        1 "LogicalPortID" logical_port: u32,
        /// Its port.
        2 "PHYPortID" port: u32,
        /// The EtherType of its outer tag; 0 for none.
        3 "OuterTPID" outer_tpid: u16,
        /// The VLAN of its outer tag; 0 for none.
        4 "OuterVlanID" outer_vlan: VlanId,
        /// The VLAN of its 802.1Q tag; 0 for none.
        5 "VlanID" vlan: VlanId,
        /// Frames received, whatever became of them.
        6 "InPackets" in_packets: u64,
        /// Their bytes.
        7 "InBytes" in_bytes: u64,
        /// Frames sent, the CE's included.
        8 "OutPackets" out_packets: u64,
        /// Their bytes.
        9 "OutBytes" out_bytes: u64,
    }

    /// A port's unusual frames.
    #[derive(Copy, Default)]
    PortCounts = "PortStatsType" [non_exhaustive] {
        /// Frames from which bytes beyond the IP packet and Ethernet's padding were cut off.
        1 "Trimmed" trimmed: u64,
        /// Frames whose tags, or lack of them, belong to no interface.
        2 "UnknownVlan" unknown_vlan: u64,
    }
}

impl OuterVlan {
    /// The EtherType of an 802.1ad tag.
    pub const SERVICE: u16 = 0x88a8;
    /// The EtherType of an 802.1Q tag.
    pub const CUSTOMER: u16 = 0x8100;

    /// The frames of `port` whose outer tag has this EtherType and VLAN.
    pub fn new(port: u32, tpid: u16, vlan: VlanId) -> Self {
        Self { port, tpid, vlan }
    }
}

impl InterfaceCounts {
    /// The interface's name on a port of this name, such as `eth0.10.100`.
    pub fn name(&self, port: &str) -> String {
        let vlans = [self.outer_vlan.get(), self.vlan.get()].into_iter().filter(|vlan| *vlan != 0);
        vlans.fold(port.to_owned(), |name, vlan| format!("{name}.{vlan}"))
    }
}
