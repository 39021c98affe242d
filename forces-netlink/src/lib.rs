//! The parts of rtnetlink that the mirror and the doctor need. It is no interface for other programs.
//!
//! A full table is a million messages, so messages are read in place. An attribute from a newer kernel
//! spoils no message; where it could change forwarding, the caller is told of it.
#![forbid(unsafe_code)]

mod attribute;
mod configured;
mod device;
mod item;
mod link;
mod message;
mod namespace;
mod neighbour;
mod next_hop;
mod request;
mod route;
mod route_details;
mod rule;
mod socket;
mod uapi;

pub use configured::{DeviceAddress, PermanentNeighbour};
pub use device::{Device, Ipv4Settings, Ipv6Settings};
pub use item::{Change, Item};
pub use link::Link;
pub use message::{Message, Object};
pub use namespace::within;
pub use neighbour::{Neighbour, NeighbourEntry, NeighbourState};
pub use next_hop::NextHop;
pub use request::Request;
pub use route::{Path, Route, RouteKind};
pub use route_details::{Preference, RouteDetails};
pub use rule::Rule;
pub use socket::{Listener, Socket};
