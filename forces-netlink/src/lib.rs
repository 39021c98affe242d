//! The parts of rtnetlink that the mirror and the doctor need. It is no interface for other programs.
//!
//! A full table is a million messages, and an attribute from a newer kernel must not spoil one. So
//! messages are read in place, and only the attributes that matter.
#![forbid(unsafe_code)]

mod attribute;
mod change;
mod item;
mod namespace;
mod route;
mod socket;

pub use change::Request;
pub use item::{Change, Item, Link, Neighbour, NextHop, Rule};
pub use namespace::within;
pub use route::{Path, Route, RouteKind};
pub use socket::{Listener, Socket};
