//! BasicMetadataDispatch (RFC 6956 section 5.5.1).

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
