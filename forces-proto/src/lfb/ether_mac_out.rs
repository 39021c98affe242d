//! EtherMACOut (RFC 6956 section 5.1.5).

use super::PortStatus;

crate::lfb_class! {
    /// Sends frames out of one port.
    EtherMACOut = 7, "1.0" {
        /// An alias of the port's EtherMACIn AdminStatus.
        1 ReadWrite AdminStatus: PortStatus,
        /// Frames with a longer payload are dropped.
        2 ReadWrite MTU: u32,
        /// Frames sent and refused.
        5 ReadReset MACOutStats: MacOutStats,
    }
}

crate::lfb_struct! {
    /// EtherMACOut's counters.
    #[derive(Copy, Default)]
    MacOutStats = "MACOutStatsType" {
        /// Frames handed to the interface.
        1 "NumPacketsTransmitted" transmitted: u64,
        /// Frames dropped.
        2 "NumPacketsDropped" dropped: u64,
    }
}
