//! Ext-RPF.

use super::setting::{Managed, Owner, Setting};
use crate::model::Table;

crate::lfb_class! {
    /// Drops packets whose source the router would not send to (RFC 3704).
    ExtRpf as "Ext-RPF" = 100_008, "1.0" ["PktsIn"] -> ["PassOut"] {
        /// The checks, by LogicalPortID. An interface without a row has none.
        1 ReadWrite CheckTable: Table<ReversePathCheck>,
    }
}

impl Managed for ExtRpf {
    fn settings() -> Vec<Setting> {
        vec![
            Setting::table(Self::CheckTable, Owner::Operator)
                .with_new_row(&ReversePathCheck::new(ReversePathMode::Off))
                .optional(),
        ]
    }
}

impl ExtRpf {
    /// As the L3PortID of a next hop that has no encapsulation row: its routes are unreachable, so
    /// their addresses are dropped as sources.
    pub const UNREACHABLE: u32 = u32::MAX;
}

crate::lfb_struct! {
    /// One interface's checks.
    #[derive(Copy)]
    ReversePathCheck = "ReversePathCheckType" [non_exhaustive] {
        /// For IPv4.
        1 "IPv4" ipv4: ReversePathMode,
        /// For IPv6.
        2 "IPv6" ipv6: ReversePathMode,
        /// Whether the route of length 0 counts although it has DefaultRouteFlag.
        3 "UseDefaultRoute" use_default_route: bool,
    }
}

crate::lfb_enum! {
    /// What a source needs.
    ReversePathMode: u8 = "ReversePathModeType" [non_exhaustive] {
        /// Nothing.
        Off = 0,
        /// A route that neither discards nor leads to the router itself.
        Loose = 1,
        /// A route by the interface that the packet came in by. Any member of a group will do.
        Strict = 2,
    }
}

impl ReversePathCheck {
    /// The same check for both families, in which the default route counts, as it does in Linux.
    pub fn new(mode: ReversePathMode) -> Self {
        Self { ipv4: mode, ipv6: mode, use_default_route: true }
    }
}
