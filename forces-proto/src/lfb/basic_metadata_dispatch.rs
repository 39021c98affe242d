//! BasicMetadataDispatch (RFC 6956 section 5.5.1).

use super::setting::{Managed, Owner, Setting};
use crate::model::Table;

crate::lfb_class! {
    /// Chooses an output by the value of one metadatum.
    BasicMetadataDispatch = 16, "1.0" ["PktsIn"] -> ["PktsOut[]", "ExceptionOut"] {
        /// Which metadatum.
        1 ReadWrite MetadataID: u32,
        /// Outputs by its value.
        2 ReadWrite MetadataDispatchTable: Table<Dispatch>,
    }
}

impl Managed for BasicMetadataDispatch {
    fn settings() -> Vec<Setting> {
        vec![
            Setting::transient(Self::MetadataID),
            Setting::table(Self::MetadataDispatchTable, Owner::Routing)
                .keyed_by::<Dispatch>(&["MetadataValue"])
                .defaulting_to(each_port_to_itself),
        ]
    }
}

crate::lfb_struct! {
    /// The output for one value.
    #[derive(Copy, Default)]
    Dispatch = "MetadataDispatchType" key 1 (1) {
        /// The value.
        1 "MetadataValue" value: u32,
        /// The index in PktsOut.
        2 "OutputIndex" output: u32,
    }
}

/// The rows that send each L2PortID to the port of the same number.
fn each_port_to_itself(ports: u32) -> Table<Dispatch> {
    (1..=ports).map(|port| (port, Dispatch { value: port, output: port })).collect()
}
