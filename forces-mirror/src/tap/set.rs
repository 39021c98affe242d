//! The TAP devices of one FE.

use std::collections::BTreeMap;
use std::sync::Arc;

use forces_image::Link;
use forces_proto::lfb::metadata;
use forces_proto::wire::Redirect;

use super::device::Tap;
use super::frame::frame_without_tags;

/// The devices of one FE. A VLAN that has no device of its own passes its parent's, with its tag.
#[derive(Clone, Default)]
pub struct TapSet {
    pub by_link: BTreeMap<Link, Arc<Tap>>,
}

/// The item for a link's port, in a list that starts with port 1.
pub fn of_port<T>(items: &[T], link: Link) -> Option<&T> {
    items.get(link.physical_port().checked_sub(1)? as usize)
}

impl TapSet {
    /// Gives Linux a packet from the FE.
    pub fn deliver(&self, packet: &Redirect) {
        // A sample is a copy of a packet that has gone its own way.
        if packet.get(metadata::SampledLength).is_some() {
            return;
        }
        let mut links = std::iter::successors(Link::of_packet(packet), |link| link.parent());
        if let Some((link, tap)) = links.find_map(|link| self.by_link.get_key_value(&link)) {
            tap.deliver(&frame_without_tags(packet, link.tags().count()));
        }
    }
}
