//! EtherMACIn (RFC 6956 section 5.1.2).

use super::PortStatus;
use super::setting::{Managed, Owner, Setting};
use crate::model::{Mac, Table};

crate::lfb_class! {
    /// Accepts the frames that are meant for one port.
    EtherMACIn = 4, "1.0" ["EtherPktsIn"] -> ["NormalPathOut", "L2BridgingPathOut"] {
        /// Whether the port receives and sends.
        1 ReadWrite AdminStatus: PortStatus = PortStatus::Down,
        /// The unicast addresses that it accepts.
        2 ReadWrite LocalMACAddresses: Table<Mac>,
        /// Whether frames are bridged too.
        3 ReadWrite L2BridgingPathEnable: bool = false,
        /// Whether it accepts any address.
        4 ReadWrite PromiscuousMode: bool = false,
        /// Whether the port sends pause frames.
        5 ReadWrite [optional] TxFlowControl: bool = false,
        /// Whether it obeys them.
        6 ReadWrite [optional] RxFlowControl: bool = false,
        /// Frames seen and refused.
        7 ReadReset [optional] MACInStats: MacInStats,
    }
}

impl Managed for EtherMACIn {
    const PER_PORT: bool = true;

    fn settings() -> Vec<Setting> {
        vec![
            Setting::value(Self::AdminStatus, Owner::Routing, PortStatus::Down),
            Setting::table(Self::LocalMACAddresses, Owner::Routing)
                .defaulting_to_port(|port| port.mac),
            Setting::transient(Self::L2BridgingPathEnable),
            Setting::value(Self::PromiscuousMode, Owner::Operator, false),
            Setting::transient(Self::TxFlowControl),
            Setting::transient(Self::RxFlowControl),
        ]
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
