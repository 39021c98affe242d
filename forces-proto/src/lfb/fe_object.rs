//! FEObject (RFC 5812 section 5).

use super::setting::{Managed, Owner, Setting};
use crate::model::{Table, Text};

crate::lfb_class! {
    /// Facts about the FE as a whole.
    FEObject = 1, "1.0" {
        /// Every link between LFBs.
        1 ReadWrite LFBTopology: Table<LfbLink>,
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
        /// The FEs that this one is wired to.
        8 ReadWrite [optional] FENeighbors: Table<FeNeighbor>,
        /// Whether the CE can rearrange the LFBs.
        30 Capability [optional] ModifiableLFBTopology: bool,
        /// The classes that the FE has.
        31 Capability [optional] SupportedLFBs: Table<SupportedLfb>,
    }
}

impl Managed for FEObject {
    fn settings() -> Vec<Setting> {
        vec![
            Setting::transient(Self::LFBTopology),
            Setting::transient(Self::LFBSelectors),
            Setting::value(Self::FEName, Owner::Operator, Text::default()),
            Setting::transient(Self::FEID),
            Setting::value(Self::FEState, Owner::Operator, FeState::OperEnable),
            Setting::table(Self::FENeighbors, Owner::Operator),
        ]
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

    /// A link from an output of one LFB to an input of another.
    LfbLink = "LFBLinkType" {
        /// The LFB that packets leave.
        1 "FromLFBID" from: LfbSelector,
        /// Its output.
        2 "FromPortGroup" output: Text,
        /// The index in that output, if it is a group.
        3 "FromPortIndex" output_index: u32,
        /// The LFB that they enter.
        4 "ToLFBID" to: LfbSelector,
        /// Its input.
        5 "ToPortGroup" input: Text,
        /// The index in that input, if it is a group.
        6 "ToPortIndex" input_index: u32,
    }

    /// A class that an FE has, and where its instances can stand.
    SupportedLfb = "SupportedLFBType" {
        /// The class's name.
        1 "LFBName" name: Text,
        /// Its ID.
        2 "LFBClassID" class: u32,
        /// Its version.
        3 "LFBVersion" version: Text,
        /// The most instances.
        4 [optional] "LFBOccurrenceLimit" instances: u32,
        /// The sizes of its port groups.
        5 [optional] "PortGroupLimits" groups: Table<PortGroupLimit>,
        /// The classes that can feed it.
        6 [optional] "CanOccurAfters" after: Table<AdjacencyLimit>,
        /// The classes that it can feed.
        7 [optional] "CanOccurBefores" before: Table<AdjacencyLimit>,
        /// Parent classes by whose ID it can be addressed too.
        8 [optional] "UseableParentLFBClasses" parents: Table<u32>,
    }

    /// The size of a port group.
    PortGroupLimit = "PortGroupLimitType" {
        /// The group.
        1 "PortGroupName" name: Text,
        /// Its fewest ports.
        2 [optional] "MinPortCount" least: u32,
        /// Its most ports.
        3 [optional] "MaxPortCount" most: u32,
    }

    /// A class that can stand next to another.
    AdjacencyLimit = "LFBAdjacencyLimitType" {
        /// The neighbouring class.
        1 "NeighborLFB" class: u32,
        /// The ports by which it is joined.
        2 "ViaPorts" ports: Table<Text>,
    }

    /// An FE that this one is wired to.
    FeNeighbor = "FEConfiguredNeighborType" {
        /// Its ID.
        1 "NeighborID" id: u32,
        /// This FE's end of the wire.
        2 [optional] "InterfaceToNeighbor" near: Text,
        /// The other end.
        3 [optional] "NeighborInterface" far: Text,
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
