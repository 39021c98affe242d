//! FEObject (RFC 5812 section 5).

use crate::model::{Table, Text};

crate::lfb_class! {
    /// Facts about the FE as a whole.
    FEObject = 1, "1.0" {
        /// Every LFB instance.
        2 ReadWrite LFBSelectors: Table<LfbSelector>,
        /// A name of the CE's choosing.
        3 ReadWrite FEName: Text<40>,
        /// The FE's ID.
        4 ReadWrite FEID: u32,
        /// Who made the FE.
        5 ReadOnly FEVendor: Text<40>,
        /// Its model and version.
        6 ReadOnly FEModel: Text<40>,
        /// Whether the FE forwards. Writable by erratum 3487.
        7 ReadWrite FEState: FeState,
        /// Whether the CE can rearrange the LFBs.
        30 Capability ModifiableLFBTopology: bool,
    }
}

crate::lfb_struct! {
    /// An LFB instance.
    #[derive(Copy)]
    LfbSelector = "LFBSelectorType" {
        /// The class.
        1 "LFBClassID" class: u32,
        /// The instance.
        2 "LFBInstanceID" instance: u32,
    }
}

crate::lfb_enum! {
    /// Whether an FE forwards.
    FeState: u8 = "FEStateValues" {
        /// The CE has stopped it.
        AdminDisable = 0,
        /// It cannot.
        OperDisable = 1,
        /// It does.
        OperEnable = 2,
    }
}
