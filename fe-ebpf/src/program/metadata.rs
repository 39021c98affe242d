//! What the LFBs pass along with a packet.

use fe_abi::{Class, Reason};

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
    /// Only untagged unicast for a port's first address.
    Plain,
    Full,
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
            hop_selector: fe_abi::Punt::NO_SELECTOR,
        }
    }

    /// Marks the start of a branch that only the full pipeline takes.
    #[inline(always)]
    pub fn leave_plain_path(&self) -> Step {
        if self.path == Path::Plain { Err(Stop(0)) } else { Ok(()) }
    }
}
