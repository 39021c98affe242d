//! What the LFBs pass along with a packet.

use aya_ebpf::programs::XdpContext;
use fe_abi::meter::KEEP;
use fe_abi::{Class, Punt, Reason};

use super::frame::{self, Frame};

/// The number of a [`Reason`]. The tables hold such numbers too.
#[derive(Clone, Copy)]
pub struct Stop(pub u8);

impl From<Reason> for Stop {
    #[inline(always)]
    fn from(reason: Reason) -> Self {
        Self(reason as u8)
    }
}

/// An LFB either passes a packet on or stops it.
pub type Step<T = ()> = Result<T, Stop>;

/// Takes the unusual way out of an LFB.
#[inline(always)]
pub fn stop<T>(reason: Reason) -> Step<T> {
    core::hint::cold_path();
    Err(reason.into())
}

/// Which copy of the pipeline is running. It is a constant in each.
#[derive(Clone, Copy, PartialEq)]
pub enum Path {
    /// Only untagged unicast for a port's first address, in one buffer, that meets no rule or group.
    Plain,
    /// The same traffic, whatever its group, if its rule only permits, drops, meters or marks.
    Lean,
    Full,
    /// As `Full`, but nothing is counted, sampled or metered.
    Trace,
}

pub struct Metadata {
    path: Path,
    pub port: u8,
    pub class: Class,
    /// The frame was a link-layer broadcast or multicast.
    pub group: bool,
    pub network_offset: usize,
    pub vlan_priority: u16,
    pub logical_port: u32,
    pub hop_selector: u32,
    pub rule: u32,
    /// The DSCP that the packet is to leave with.
    pub dscp: u8,
    /// The lean pipeline has counted the packet, so its verdict is final.
    pub settled: bool,
}

impl Metadata {
    #[inline(always)]
    pub fn new(port: u8, path: Path) -> Self {
        Self {
            path,
            port,
            class: Class::Other,
            group: false,
            network_offset: 14,
            vlan_priority: 0,
            logical_port: 0,
            hop_selector: Punt::NONE,
            rule: Punt::NONE,
            dscp: KEEP,
            settled: false,
        }
    }

    /// Marks the start of a branch that only the full pipeline takes.
    #[inline(always)]
    pub fn leave_plain_path(&self) -> Step {
        if self.is_plain() { Err(Stop(0)) } else { Ok(()) }
    }

    /// Whether this copy gives up on all that is not ordinary.
    #[inline(always)]
    pub fn is_plain(&self) -> bool {
        self.path == Path::Plain || self.is_lean()
    }

    #[inline(always)]
    pub fn is_lean(&self) -> bool {
        self.path == Path::Lean
    }

    /// Whether the packet leaves a mark on counters and meters.
    #[inline(always)]
    pub fn is_real(&self) -> bool {
        self.path != Path::Trace
    }

    /// The index of an IP packet's family. The verifier needs the mask, which the compiler would drop.
    #[inline(always)]
    pub fn family(&self) -> usize {
        if self.is_plain() {
            self.class as usize & 1
        } else {
            frame::opaque(self.class as usize) & 1
        }
    }

    /// Whether the frame holds an IP packet of `length` bytes.
    #[inline(always)]
    pub fn fits(&self, ctx: &XdpContext, frame: Frame, length: usize) -> bool {
        length <= frame.after(self.network_offset)
            || (!self.is_plain() && length + self.network_offset <= frame::length(ctx) as usize)
    }
}
