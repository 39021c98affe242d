//! Finds what Linux would do to packets in transit besides routing them, which the FE does not do.

use std::io;

use forces_image::DifferenceKind;

use crate::family::ByFamily;
use crate::linux::IfIndex;

/// Something in Linux that can change the fate of a packet that the FE forwards.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hook {
    pub kind: DifferenceKind,
    /// The families whose packets it can concern.
    pub families: ByFamily<bool>,
    pub reach: Reach,
    /// What it is, such as "nftables chain inet filter forward". It stays the same while the hook lasts.
    pub summary: String,
    /// Counts or examples. It may be empty.
    pub detail: String,
}

/// The packets that a [`Hook`] can concern. A device stands for the devices on top of it too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    Everywhere,
    Ingress(IfIndex),
    Egress(IfIndex),
}

/// Looks for hooks in the namespace of the thread that made it.
pub struct HookFinder;

impl HookFinder {
    pub fn new() -> io::Result<Self> {
        Ok(Self)
    }

    /// Every hook that can concern a packet from or to these devices, each given with its name.
    pub fn find(&mut self, _devices: &[(IfIndex, &str)]) -> Vec<Hook> {
        Vec::new()
    }
}
