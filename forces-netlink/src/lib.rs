//! The parts of rtnetlink that the mirror and the doctor need. It is no interface for other programs.
//!
//! A full table is a million messages, and an attribute from a newer kernel must not spoil one. So
//! messages are read in place, and only the attributes that matter.
#![forbid(unsafe_code)]

mod attribute;
mod item;
mod link;
mod namespace;
mod neighbour;
mod next_hop;
mod request;
mod route;
mod rule;
mod socket;
mod uapi;

pub use item::{Change, Item};
pub use link::Link;
pub use namespace::within;
pub use neighbour::Neighbour;
pub use next_hop::NextHop;
pub use request::Request;
pub use route::{Path, Route, RouteKind};
pub use rule::Rule;
pub use socket::{Listener, Socket};
