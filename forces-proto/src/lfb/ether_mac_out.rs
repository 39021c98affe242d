//! EtherMACOut (RFC 6956 section 5.1.5).

use super::PortStatus;
use super::setting::{Managed, Owner, Setting};

crate::lfb_class! {
    /// Sends frames out of one port.
    EtherMACOut = 7, "1.0" ["EtherPktsIn"] -> ["EtherPktsOut"] {
        /// An alias of the port's EtherMACIn AdminStatus.
        1 ReadWrite [alias] AdminStatus: PortStatus,
        /// Frames with a longer payload are dropped.
        2 ReadWrite MTU: u32,
        /// An alias of EtherMACIn's.
        3 ReadWrite [optional alias] TxFlowControl: bool,
        /// An alias of EtherMACIn's.
        4 ReadWrite [optional alias] RxFlowControl: bool,
        /// Frames sent and refused.
        5 ReadReset [optional] MACOutStats: MacOutStats,
    }
}

impl Managed for EtherMACOut {
    const PER_PORT: bool = true;

    fn settings() -> Vec<Setting> {
        vec![
            // It is an alias of EtherMACIn's, which is recorded.
            Setting::transient(Self::AdminStatus),
            Setting::port_value(Self::MTU, Owner::Routing, |port| port.mtu),
            Setting::transient(Self::TxFlowControl),
            Setting::transient(Self::RxFlowControl),
        ]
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
