//! The FE, as its mirror sees it.

use forces_image::Image;
use forces_proto::lfb::Interface;
use forces_proto::wire::Redirect;

use crate::family::ByFamily;
use crate::note::Note;

/// What the mirror needs from whoever holds the association with the FE.
pub trait MirroredFe: Send + Sync + 'static {
    /// Gives the FE these tables. It returns once the FE has them, has refused them, or is found to be away.
    ///
    /// If the FE has no room for tables that [can shrink](MirroredTables::can_shrink), it keeps what it has.
    /// If it has none for others, it gets their fallback.
    fn set_tables(&self, tables: MirroredTables) -> Fit;
    /// The indices of Ext-Host's UsedHops. There are none while the FE is away.
    fn used_hops(&self) -> Vec<u32>;
    /// Gives the FE a frame from Linux to send.
    fn send_packet(&self, packet: Redirect);
    /// Replaces the notes for the operator.
    fn set_notes(&self, notes: Vec<Note>);
}

/// What has become of tables that were given to an FE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fit {
    /// The FE has them.
    Accepted,
    /// The FE has refused them for want of memory.
    NoRoom,
    /// The FE could not be asked, or has refused them for another reason.
    Unknown,
}

/// The rows that make an FE forward as Linux would.
#[derive(Clone, Debug)]
pub struct MirroredTables {
    /// The ports, and all routes and neighbours.
    pub full: Image,
    /// The ports and the router's own addresses alone, for an FE that has no room for `full`. It leaves
    /// all forwarding to Linux.
    pub fallback: Image,
    /// Whether Linux routes by tables that the FE lacks, so that uRPF would drop valid sources.
    pub has_other_tables: ByFamily<bool>,
    /// Whether the mirror will offer fewer prefixes at once if the FE has no room for these.
    pub can_shrink: bool,
}

/// One of the FE's ports.
#[derive(Clone, Debug)]
pub struct Port {
    /// The interface behind the port.
    pub interface: Interface,
    /// Whether that interface has a carrier.
    pub carrier: bool,
}
