//! EtherPHYCop (RFC 6956 section 5.1.1).

use crate::model::Table;

crate::lfb_class! {
    /// The physical layer of one port.
    EtherPHYCop = 3, "1.0" {
        /// The port's number.
        1 ReadOnly PHYPortID: u32,
        /// Whether the CE wants the port to pass frames.
        2 ReadWrite AdminStatus: PortStatus,
        /// Whether it can.
        3 ReadOnly OperStatus: PortStatus,
        /// The speed that the CE wants.
        4 ReadWrite AdminLinkSpeed: LanSpeed,
        /// The link's speed.
        5 ReadOnly OperLinkSpeed: LanSpeed,
        /// The duplex mode that the CE wants.
        6 ReadWrite AdminDuplexMode: Duplex,
        /// The link's duplex mode.
        7 ReadOnly OperDuplexMode: Duplex,
        /// Whether the link has a carrier.
        8 ReadOnly CarrierStatus: bool,
        /// The values that AdminLinkSpeed takes.
        30 Capability SupportedLinkSpeed: Table<LanSpeed>,
        /// The values that AdminDuplexMode takes.
        31 Capability SupportedDuplexMode: Table<Duplex>,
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
        None = 0,
        /// 10 Mbit/s.
        M10 = 1,
        /// 100 Mbit/s.
        M100 = 2,
        /// 1 Gbit/s.
        G1 = 3,
        /// 10 Gbit/s.
        G10 = 4,
        /// 40 Gbit/s.
        G40 = 5,
        /// 100 Gbit/s.
        G100 = 6,
        /// 400 Gbit/s.
        G400 = 7,
        /// 1 Tbit/s.
        T1 = 8,
        /// Any other speed.
        Other = 9,
        /// Negotiated.
        Auto = 10,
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
