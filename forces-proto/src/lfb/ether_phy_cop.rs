//! EtherPHYCop (RFC 6956 section 5.1.1).

use super::setting::{Managed, Owner, Setting};
use crate::model::Table;

crate::lfb_class! {
    /// The physical layer of one port.
    EtherPHYCop = 3, "1.0" ["EtherPHYIn"] -> ["EtherPHYOut"] {
        /// The port's number.
        1 ReadOnly PHYPortID: u32,
        /// Whether the CE wants the port to pass frames.
        2 ReadWrite AdminStatus: PortStatus = PortStatus::Down,
        /// Whether it can.
        3 ReadOnly OperStatus: PortStatus,
        /// The speed that the CE wants.
        4 ReadWrite AdminLinkSpeed: LanSpeed = LanSpeed::Auto,
        /// The link's speed.
        5 ReadOnly OperLinkSpeed: LanSpeed,
        /// The duplex mode that the CE wants.
        6 ReadWrite AdminDuplexMode: Duplex = Duplex::Auto,
        /// The link's duplex mode.
        7 ReadOnly OperDuplexMode: Duplex,
        /// Whether the link has a carrier.
        8 ReadOnly CarrierStatus: bool = false,
        /// The values that AdminLinkSpeed takes.
        30 Capability SupportedLinkSpeed: Table<LanSpeed>,
        /// The values that AdminDuplexMode takes.
        31 Capability SupportedDuplexMode: Table<Duplex>,
        events 60 {
            /// OperStatus has changed.
            1 PHYPortStatusChanged: Changed OperStatus: PortStatus,
            /// OperLinkSpeed has changed.
            2 LinkSpeedChanged: Changed OperLinkSpeed: LanSpeed,
            /// OperDuplexMode has changed.
            3 DuplexModeChanged: Changed OperDuplexMode: Duplex,
        }
    }
}

impl Managed for EtherPHYCop {
    const PER_PORT: bool = true;

    fn settings() -> Vec<Setting> {
        vec![
            Setting::value(Self::AdminStatus, Owner::Routing, PortStatus::Down),
            Setting::transient(Self::AdminLinkSpeed),
            Setting::transient(Self::AdminDuplexMode),
        ]
    }
}

crate::lfb_enum! {
    /// The state of a port.
    PortStatus: u8 = "PortStatusType" {
        /// Out of service.
        Disabled = 0,
        /// Passing frames.
        Up = 1,
        /// Not passing frames.
        Down = 2,
    }

    /// The speed of a link.
    LanSpeed: u32 = "LANSpeedType" {
        /// No link.
        None = 0 as "LAN_SPEED_NONE",
        /// 10 Mbit/s.
        M10 = 1 as "LAN_SPEED_10M",
        /// 100 Mbit/s.
        M100 = 2 as "LAN_SPEED_100M",
        /// 1 Gbit/s.
        G1 = 3 as "LAN_SPEED_1G",
        /// 10 Gbit/s.
        G10 = 4 as "LAN_SPEED_10G",
        /// 40 Gbit/s.
        G40 = 5 as "LAN_SPEED_40G",
        /// 100 Gbit/s.
        G100 = 6 as "LAN_SPEED_100G",
        /// 400 Gbit/s.
        G400 = 7 as "LAN_SPEED_400G",
        /// 1 Tbit/s.
        T1 = 8 as "LAN_SPEED_1T",
        /// Any other speed.
        Other = 9 as "LAN_SPEED_OTHER",
        /// Negotiated.
        Auto = 10 as "LAN_SPEED_AUTO",
    }

    /// The duplex mode of a link.
    Duplex: u32 = "DuplexType" {
        /// Negotiated.
        Auto = 1,
        /// One direction at a time.
        HalfDuplex = 2,
        /// Both at once.
        FullDuplex = 3,
    }
}
