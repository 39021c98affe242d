//! The stages of the pipeline.

/// Declares [`Stage`] and [`Stage::ALL`] from one list.
macro_rules! stages {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// An LFB of the pipeline. A stage compares as less than the stages that a frame meets later.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Stage { $($(#[$doc])* $name,)* }

        impl Stage {
            /// Every stage, in the order that a frame meets them.
            pub const ALL: [Self; [$(Self::$name),*].len()] = [$(Self::$name),*];
        }
    };
}

// This list states the order of the pipeline. No number of a stage is stored or sent anywhere.
stages! {
    /// EtherPHYCop.
    Phy,
    /// EtherMACIn.
    MacIn,
    /// EtherClassifier.
    Classifier,
    /// IPv4Validator or IPv6Validator.
    Validator,
    /// Ext-RPF.
    ReversePath,
    /// Ext-Classifier.
    Rules,
    /// Ext-Meter.
    Meter,
    /// IPv4UcastLPM or IPv6UcastLPM.
    Lpm,
    /// Ext-ECMP.
    Ecmp,
    /// IPv4NextHop or IPv6NextHop.
    NextHop,
    /// EtherEncap.
    Encap,
    /// BasicMetadataDispatch.
    Dispatch,
    /// EtherMACOut.
    MacOut,
}

impl Stage {
    /// Whether a frame meets this stage later than `other`. Unlike `>`, it works in constants.
    pub(crate) const fn is_after(self, other: Self) -> bool {
        self as u8 > other as u8
    }
}
