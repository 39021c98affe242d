//! The parts of netlink that the mirror and the doctor need. It is no interface for other programs.
//!
//! A full table is a million messages, so messages are read in place. An attribute from a newer kernel
//! spoils no message; where it could change forwarding, the caller is told of it.
#![forbid(unsafe_code)]

mod attribute;
mod configured;
mod device;
mod exception;
mod item;
mod link;
mod message;
mod namespace;
mod neighbour;
mod netfilter;
mod next_hop;
mod request;
mod route;
mod route_details;
mod rule;
mod socket;
mod tc;
mod uapi;
mod watch;
mod xfrm;

pub use configured::{DeviceAddress, PermanentNeighbour};
pub use device::{Device, Ipv4Settings, Ipv6Settings};
pub use exception::RouteException;
pub use item::{Change, Item};
pub use link::Link;
pub use message::{Message, Object};
pub use namespace::within;
pub use neighbour::{Neighbour, NeighbourEntry, NeighbourState};
pub use netfilter::{BaseChain, DeviceName, Flowtable, Netfilter, NftTable};
pub use next_hop::NextHop;
pub use request::Request;
pub use route::{Path, Route, RouteKind};
pub use route_details::{Preference, RouteDetails};
pub use rule::Rule;
pub use socket::{Listener, Socket};
pub use tc::{Direction, Qdisc};
pub use watch::Watch;
pub use xfrm::{IpsecPolicy, PolicyDirection, Xfrm};
