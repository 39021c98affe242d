//! Ext-Drops.

use super::setting::{Managed, Setting};
use crate::model::{Table, Text};

crate::lfb_class! {
    /// Counts every packet that the FE drops, by reason. No packet passes it.
    ExtDrops as "Ext-Drops" = 100_005, "1.0" {
        /// A row for each reason, since the FE started.
        1 ReadOnly DropTable: Table<DropCount>,
    }
}

impl Managed for ExtDrops {
    fn settings() -> Vec<Setting> {
        Vec::new()
    }
}

crate::lfb_struct! {
    /// The packets dropped for one reason.
    DropCount = "DropCountType" key 1 (1) {
        /// The reason's name.
        1 "Reason" reason: Text,
        /// How many.
        2 "Packets" packets: u64,
    }
}
