//! What an FE is started with.

use fe_dataplane::{Attachment, Capacity};
use forces_proto::Id;
use forces_tml::Dialer;

/// A CE's index in [`Options::ces`]. [`forces_proto::fe::Peers`] names CEs by the same index.
pub type CeIndex = usize;

/// What an FE is and whom it obeys.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The FE's ID; [`Id::UNASSIGNED`] asks the CE for one.
    pub id: Id,
    /// The interface of each port, from port 1 on.
    pub interfaces: Vec<String>,
    /// The primary CE, then its backups.
    pub ces: Vec<CeAddress>,
    /// The sizes of the FE's tables.
    pub capacity: Capacity,
    /// How the FE attaches to the interfaces.
    pub attachment: Attachment,
}

impl Options {
    /// Options with the default capacity and attachment.
    pub fn new(id: Id, interfaces: Vec<String>, ces: Vec<CeAddress>) -> Self {
        Self {
            id,
            interfaces,
            ces,
            capacity: Capacity::default(),
            attachment: Attachment::default(),
        }
    }
}

/// A CE and how to reach it.
#[derive(Clone, Debug)]
pub struct CeAddress {
    /// The CE's ID.
    pub id: Id,
    /// The transport.
    pub dialer: Dialer,
}
