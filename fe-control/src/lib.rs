//! The FE's control thread: it keeps an association with a CE, applies the CE's messages to the
//! data plane, and carries packets between the two.

#![forbid(unsafe_code)]

mod element;
mod lfbs;
mod redirect_in;
mod redirect_out;
mod session;
mod state;

pub use element::{CeAddress, Fe, Options, Stop};
pub use fe_dataplane::{Capacity, MAX_PORTS, StartError};
