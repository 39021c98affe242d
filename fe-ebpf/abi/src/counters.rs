//! The counters of ports and interfaces.
//!
//! Each CPU has one block of them, which no other CPU writes and no commit touches. The program finds
//! all that a packet adds to with one lookup, and user space reads them from a mapping.

use bytemuck::{Pod, Zeroable};

use crate::{MAX_PORTS, Reason};

/// Offsets in a block are below this power of two.
pub const BLOCK_SPAN: u32 = 1 << 20;
/// The size of a block. A cache line after the span keeps a record at any masked offset inside it.
pub const BLOCK_SIZE: u32 = BLOCK_SPAN + 64;
/// The offset of the [`Traffic`] that belongs to no interface. Nothing reads it.
pub const NO_INTERFACE: u32 = (MAX_PORTS as u32 + 1) * PORT_STRIDE;
/// How many interfaces can have counters at once.
pub const INTERFACE_SLOTS: u32 = (BLOCK_SPAN - NO_INTERFACE) / size_of::<Traffic>() as u32 - 1;

const PORT_STRIDE: u32 = 4096;
const _: () = assert!(size_of::<Counters>() <= PORT_STRIDE as usize);

/// Which validator a packet was sent to, if any.
#[repr(u8)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// IPv4Validator.
    V4 = 0,
    /// IPv6Validator.
    V6 = 1,
    /// Neither validator.
    Other = 2,
}

/// The fates of one ingress port's packets on one CPU; port 0 is RedirectIn.
///
/// A packet adds to one of `forwarded` and `stopped`. Every LFB statistic is a sum of these counters.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Counters {
    /// By [`Class`] and egress port, less one.
    pub forwarded: [[u64; MAX_PORTS]; 2],
    /// By [`Class`] and [`Reason`].
    pub stopped: [[u64; Reason::LIMIT]; 3],
    /// Of the stopped packets, those that an egress port refused, by that port less one.
    pub refused: [u64; MAX_PORTS],
    /// Of the stopped packets, those for the CE that could not be handed to a socket.
    pub unpunted: u64,
    /// By [`Class`]: the packets that came to a validator by another way than their interface's
    /// [shortcut](crate::Interface::routed), so that EtherClassifier's statistics do not count them twice.
    pub looked_up: [u64; 2],
    /// By [`Class`]: the packets for which a rule chose the next hop, and which so met no LPM.
    pub steered: [u64; 2],
    /// In entry 0: of all ports' forwarded packets, those that the kernel then dropped, by egress
    /// port less one.
    pub lost: [u64; MAX_PORTS],
    /// Frames from which bytes beyond the IP packet were cut off.
    pub trimmed: u64,
    /// Frames whose tags, or lack of them, belong to no interface.
    pub unknown_vlan: u64,
}

/// What has passed one logical interface on one CPU. Bytes count from the Ethernet header on.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
pub struct Traffic {
    /// Frames that were received.
    pub in_packets: u64,
    /// The bytes of the frames that were received.
    pub in_bytes: u64,
    /// Frames that were sent.
    pub out_packets: u64,
    /// The bytes of the frames that were sent.
    pub out_bytes: u64,
}

/// The offset of a port's [`Counters`].
#[inline(always)]
pub const fn port_offset(port: u8) -> u32 {
    port as u32 * PORT_STRIDE
}

/// The offset of the [`Traffic`] in a slot below [`INTERFACE_SLOTS`].
pub const fn interface_offset(slot: u32) -> u32 {
    NO_INTERFACE + (slot + 1) * size_of::<Traffic>() as u32
}
