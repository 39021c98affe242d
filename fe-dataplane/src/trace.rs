//! What each LFB does to one frame. The XDP program decides; this module puts its verdict into words.

mod explanation;
#[cfg(test)]
mod tests;

use fe_abi::tags::Tags;
use forces_proto::wire::TraceStep;

use crate::dataplane::Dataplane;
use crate::ids::PortId;
use crate::interfaces::InterfaceId;
use crate::punted::Punted;
use explanation::{Explanation, step};

/// The LFB that answers when a frame cannot be traced at all.
const FE_OBJECT: &str = "FEObject.1";

impl Dataplane {
    /// What would become of a frame that arrived on `port` now.
    pub fn trace(&mut self, port: u32, frame: &[u8]) -> Vec<TraceStep> {
        let Some(ingress) = PortId::checked(port, self.ports().len()) else {
            return vec![step(FE_OBJECT, format!("has no port {port}"))];
        };
        let Some(Punted { note, .. }) = self.run_trace(ingress, frame) else {
            return vec![step(FE_OBJECT, format!("cannot run a frame of {} bytes", frame.len()))];
        };

        let has_interface = self.has_interface(ingress, frame);
        Explanation { config: self.committed(), ingress, has_interface, frame, note }.steps()
    }

    /// Has the XDP program process a frame, to no effect.
    fn run_trace(&mut self, ingress: PortId, frame: &[u8]) -> Option<Punted> {
        let index = self.ports()[ingress.index()].device_index();
        let output = self.kernel.as_mut()?.program.trace(index, frame)?;
        Punted::parse(&output)
    }

    /// Whether VlanInputTable has an interface for the frame's port and tags.
    fn has_interface(&self, ingress: PortId, frame: &[u8]) -> bool {
        let Some((tags, _header_length)) = Tags::of_frame(frame) else { return false };
        self.live.interface(InterfaceId { port: ingress.get() as u8, tags }).is_some()
    }
}
