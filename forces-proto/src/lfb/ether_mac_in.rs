//! EtherMACIn (RFC 6956 section 5.1.2).

use super::PortStatus;
use crate::model::{Mac, Table};

crate::lfb_class! {
    /// Accepts the frames that are meant for one port.
    EtherMACIn = 4, "1.0" {
        /// Whether the port receives and sends.
        1 ReadWrite AdminStatus: PortStatus,
        /// The unicast addresses that it accepts.
        2 ReadWrite LocalMACAddresses: Table<Mac>,
        /// Whether frames are bridged too.
        3 ReadWrite L2BridgingPathEnable: bool,
        /// Whether it accepts any address.
        4 ReadWrite PromiscuousMode: bool,
        /// Frames seen and refused.
        7 ReadReset MACInStats: MacInStats,
    }
}

crate::lfb_struct! {
    /// EtherMACIn's counters.
    #[derive(Copy, Default)]
    MacInStats = "MACInStatsType" {
        /// Frames that reached the LFB.
        1 "NumPacketsReceived" received: u64,
        /// Those that it dropped.
        2 "NumPacketsDropped" dropped: u64,
    }
}
