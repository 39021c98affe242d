//! A packet on its way through the pipeline, and the ways out of it.

#![allow(unsafe_code, reason = "an exported function gets its arguments as raw pointers")]

use aya_ebpf::bindings::xdp_md;
use fe_abi::host::Claims;
use fe_abi::{Class, Counters, Interface, Reason, ReasonSet};

use super::arena::Tables;
use super::counters;
use super::frame::{self, Frame};
use super::ip::Ip;
use super::metadata::Metadata;
use super::upper_layer::Span;

/// No header with its tags is longer than this mask.
const NETWORK_OFFSET_MASK: u32 = 31;

/// The number of a [`Reason`]. The tables hold such numbers too.
#[derive(Clone, Copy)]
pub struct Stop(pub u8);

impl Stop {
    /// Stands for no reason, in the note of a sample or of a packet that is ready to be sent.
    pub const NONE: Self = Self(0);

    /// Whether the packet is dropped. `fe_abi` checks this comparison against each reason's fate.
    #[inline(always)]
    pub fn is_drop(self) -> bool {
        self.0 < Reason::FIRST_PUNT
    }

    #[inline(always)]
    pub fn is_in(self, reasons: ReasonSet) -> bool {
        reasons.contains(self.0)
    }
}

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
pub fn stop<T>(reason: impl Into<Stop>) -> Step<T> {
    core::hint::cold_path();
    Err(reason.into())
}

/// Which entry point a packet has come by. It is a constant in each.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Port,
    RedirectIn,
    /// Nothing is counted, sampled or metered.
    Trace,
}

/// All that an LFB needs.
#[derive(Clone, Copy)]
pub struct Packet<'a> {
    pub ctx: *mut xdp_md,
    pub tables: Tables,
    pub meta: &'a Metadata,
    pub origin: Origin,
}

impl Packet<'_> {
    /// The packet that an exported function is called for, in the tables that it has seen so far.
    #[inline(always)]
    pub fn resume(ctx: *mut xdp_md, meta: *const Metadata) -> Option<Self> {
        let meta: &Metadata = argument(meta)?;
        Some(Self { ctx, tables: Tables::resume(meta.version.get()), meta, origin: Origin::Port })
    }

    #[inline(always)]
    pub fn frame(self) -> Frame {
        Frame::new(self.ctx)
    }

    /// The PHYPortID; 0 for RedirectIn.
    #[inline(always)]
    pub fn port(self) -> u8 {
        self.meta.interface.part(|interface| &interface.port)
    }

    /// Whether Ext-Host describes the packet's interface.
    #[inline(always)]
    pub fn is_on_host_interface(self) -> bool {
        self.meta.interface.part(Interface::ipv4_claims) != Claims::NONE
    }

    /// Whether the host bridges the packet's interface.
    #[inline(always)]
    pub fn is_bridged(self) -> bool {
        self.meta.interface.part(Interface::ipv4_claims).has(Claims::BRIDGED)
    }

    #[inline(always)]
    pub fn network_offset(self) -> u32 {
        u32::from(self.meta.network_offset.get()) & NETWORK_OFFSET_MASK
    }

    #[inline(always)]
    pub fn header<H: Ip>(self) -> Option<H> {
        H::at(self.frame(), self.network_offset())
    }

    /// A packet that has passed its validator.
    #[inline(always)]
    pub fn span(self) -> Span {
        Span { ctx: self.ctx, start: self.network_offset(), length: self.meta.length.get() }
    }

    /// The bytes that follow the Ethernet header.
    #[inline(always)]
    pub fn payload_length(self) -> u32 {
        self.meta.frame_length.get() - u32::from(self.meta.network_offset.get())
    }

    /// The EtherType after the tags of a frame that EtherClassifier has met.
    #[inline(always)]
    pub fn ether_type(self) -> u16 {
        let end_of_header = frame::load(self.ctx, self.network_offset().wrapping_sub(4));
        end_of_header.map_or(0, |[.., high, low]| u16::from_be_bytes([high, low]))
    }

    /// Whether the packet has been given to a validator.
    #[inline(always)]
    pub fn is_ip(self) -> bool {
        self.meta.class.get() != Class::Other as u8
    }

    #[inline(always)]
    pub fn is_v4(self) -> bool {
        self.meta.class.get() == Class::V4 as u8
    }

    /// The index of an IP packet's family.
    #[inline(always)]
    pub fn family(self) -> usize {
        usize::from(self.meta.class.get()) & 1
    }

    /// Marks the packet for the CE. The first reason stands.
    #[inline(always)]
    pub fn raise(self, reason: Reason) {
        core::hint::cold_path();
        if !self.has_exception() {
            self.meta.exception.set(reason as u8);
        }
    }

    #[inline(always)]
    pub fn has_exception(self) -> bool {
        self.meta.exception.get() != 0
    }

    /// Stops a packet that is marked for the CE.
    #[inline(always)]
    pub fn take_exception(self) -> Step {
        match self.meta.exception.get() {
            0 => Ok(()),
            reason => stop(Stop(reason)),
        }
    }

    /// Whether the packet leaves a mark on counters and meters.
    #[inline(always)]
    pub fn is_real(self) -> bool {
        self.origin != Origin::Trace
    }

    /// Updates the counters of a real packet's ingress port.
    #[inline(always)]
    pub fn count(self, update: impl FnOnce(&mut Counters)) {
        if self.is_real() {
            counters::count(self.port(), update);
        }
    }
}

/// What an exported function's pointer points to.
#[inline(always)]
pub fn argument<'a, T>(pointer: *const T) -> Option<&'a T> {
    // SAFETY: the verifier lets a caller pass only null or a whole `T`. It insists on the test for
    // null, which the compiler would drop unless the pointer were opaque.
    unsafe { (frame::opaque(pointer as usize) as *const T).as_ref() }
}
