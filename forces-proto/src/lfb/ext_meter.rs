//! Ext-Meter.

use super::setting::{Managed, Owner, Setting};
use crate::model::{Bounded, Table};

crate::lfb_class! {
    /// Colours the packets of rules that have a meter, and passes, re-marks or drops each colour.
    ExtMeter as "Ext-Meter" = 100_002, "1.0" ["PktsIn"] -> ["PassOut[]", "SteeredOut[]", "RedirectOut"] {
        /// The meters, from index 1. A row's tokens belong to its index, and no commit adds any.
        1 ReadWrite MeterTable: Table<Meter>,
        /// What each meter has coloured since its row was created.
        2 ReadReset MeterStats: Table<MeterCounts>,
    }
}

impl Managed for ExtMeter {
    fn settings() -> Vec<Setting> {
        vec![
            // A meter of zeros would pass every colour.
            Setting::table(Self::MeterTable, Owner::Operator).with_new_row(&Meter::policer(0, 0)),
        ]
    }
}

crate::lfb_struct! {
    /// A three-colour meter. It counts bytes from the IP header on.
    #[derive(Copy)]
    Meter = "MeterType" {
        /// Whether packets come yellow (AFx2) or red (AFx3) by their DSCP.
        1 "ColourAware" colour_aware: bool,
        /// Bytes a second, up to 2^40.
        2 "CIR" committed_rate: u64,
        /// Bytes.
        3 "CBS" committed_burst: u32,
        /// Bytes a second, at least CIR, for RFC 2698; 0 for RFC 2697.
        4 "PIR" peak_rate: u64,
        /// PBS for RFC 2698, and EBS for RFC 2697.
        5 "PBSorEBS" other_burst: u32,
        /// What is done to green packets.
        6 "Green" green: ColourAction,
        /// To yellow ones.
        7 "Yellow" yellow: ColourAction,
        /// To red ones.
        8 "Red" red: ColourAction,
    }

    /// What is done to packets of one colour.
    #[derive(Copy)]
    ColourAction = "ColourActionType" {
        /// Which of the three.
        1 "Action" action: MeterAction,
        /// The new DSCP, for Remark.
        2 "DSCP" dscp: Bounded<u8, 63>,
    }

    /// Packets by the colour that a meter gave them.
    #[derive(Copy, Default)]
    MeterCounts = "MeterStatsType" {
        /// Green.
        1 "Green" green: u64,
        /// Yellow.
        2 "Yellow" yellow: u64,
        /// Red.
        3 "Red" red: u64,
    }
}

crate::lfb_enum! {
    /// What a meter does to a packet.
    MeterAction: u8 = "MeterActionType" {
        /// Nothing.
        Pass = 0,
        /// Sets its DSCP.
        Remark = 1,
        /// Drops it.
        Drop = 2,
    }
}

impl From<MeterAction> for ColourAction {
    fn from(action: MeterAction) -> Self {
        Self { action, dscp: Bounded::default() }
    }
}

impl Meter {
    /// A colour-blind, single-rate meter that drops what exceeds it.
    pub fn policer(committed_rate: u64, committed_burst: u32) -> Self {
        let [green, yellow, red] =
            [MeterAction::Pass, MeterAction::Pass, MeterAction::Drop].map(Into::into);
        Self {
            colour_aware: false,
            committed_rate,
            committed_burst,
            peak_rate: 0,
            other_burst: 0,
            green,
            yellow,
            red,
        }
    }
}
