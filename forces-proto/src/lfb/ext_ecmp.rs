//! Ext-ECMP.

use super::setting::{Managed, Owner, Setting};
use crate::model::Table;

crate::lfb_class! {
    /// Spreads the flows of routes that have ECMPFlag over groups of next hops.
    ExtEcmp as "Ext-ECMP" = 100_003, "1.0" ["PktsIn"] -> ["SuccessOut[]", "ExceptionOut"] {
        /// Groups, by the route's HopSelector. Both families share them.
        1 ReadWrite GroupTable: Table<Group>,
        /// Seeds the flow hash. Routers in series need different seeds, or the later ones get no spread.
        2 ReadWrite HashSeed: u32 = 0,
    }
}

impl Managed for ExtEcmp {
    fn settings() -> Vec<Setting> {
        vec![
            Setting::table(Self::GroupTable, Owner::Routing),
            Setting::value(Self::HashSeed, Owner::Operator, 0),
        ]
    }
}

crate::lfb_struct! {
    /// Next hops that share a route's flows.
    #[derive(Default)]
    Group = "GroupType" {
        /// From 1 to 64 members. Their indices have no effect.
        1 "Members" members: Table<Member>,
    }

    /// A next hop in a group.
    #[derive(Copy)]
    Member = "MemberType" key 1 (1) {
        /// Its index in the next-hop table of the packet's family.
        1 "HopSelector" hop_selector: u32,
        /// Its share of the flows; at least 1.
        2 "Weight" weight: u32,
    }
}
