//! The FE, as its mirror sees it.

use forces_image::Image;
use forces_proto::lfb::Interface;
use forces_proto::wire::Redirect;

use crate::family::ByFamily;
use crate::note::Note;

/// What the mirror needs from whoever holds the association with the FE.
pub trait MirroredFe: Send + Sync + 'static {
    /// Gives the FE these tables. It returns once the FE has them, or is found to be away.
    fn set_tables(&self, tables: MirroredTables);
    /// Gives the FE a frame from Linux to send.
    fn send_packet(&self, packet: Redirect);
    /// Replaces the notes for the operator.
    fn set_notes(&self, notes: Vec<Note>);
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
}

/// One of the FE's ports.
#[derive(Clone, Debug)]
pub struct Port {
    /// The interface behind the port.
    pub interface: Interface,
    /// Whether that interface has a carrier.
    pub carrier: bool,
}
