//! Keeps an FE's TAP devices open while no CE runs.
//!
//! A persistent TAP device loses its carrier when its last descriptor is closed (`__tun_detach`), and
//! routing daemons then withdraw its routes. So a small process, the *holder*, has a copy of each
//! descriptor. It never reads a frame. It listens on an abstract Unix socket in the devices' namespace.
//!
//! One CE at a time is *attached* to the holder, for as long as its connection lasts. The kernel ends
//! that connection when the CE dies, however it dies.

mod client;
mod custody;
mod message;
mod process;
mod socket;
mod sys;
mod takeover;

pub use client::HOLDER_COMMAND;
pub use custody::{Custody, Inherited};
pub use process::run_holder;
pub use takeover::{Takeover, take_over};
