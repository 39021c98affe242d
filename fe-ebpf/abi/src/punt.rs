//! The note that goes in front of a frame on its way to user space.

use bytemuck::{Pod, Zeroable};

/// A frame's metadata, from the same [`Version`](crate::Version) that stopped it.
///
/// It is prepended to the frame because not every driver supports XDP's metadata area.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Punt {
    /// The [`Reason`](crate::Reason); 0 for a packet from RedirectIn that is ready to be sent.
    pub reason: u8,
    /// The ingress port; the egress port if `reason` is 0.
    pub port: u8,
    /// The [`Class`](crate::Class).
    pub class: u8,
    /// Where the network header starts in the frame.
    pub network_offset: u8,
    /// LogicalPortID.
    pub logical_port: u32,
    /// HopSelector.
    pub hop_selector: u32,
    /// L3PortID.
    pub l3_port: u32,
    /// MediaEncapInfoIndex.
    pub encap_index: u32,
    /// L2PortID.
    pub l2_port: u32,
    /// NextHopIPAddr; an IPv4 address takes the first four bytes.
    pub next_hop: [u8; 16],
}

impl Punt {
    /// The `hop_selector` of a packet that matched no prefix, or never reached an LPM.
    pub const NO_SELECTOR: u32 = u32::MAX;
}
