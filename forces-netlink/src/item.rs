//! What the kernel reports.

use std::net::IpAddr;

use crate::link::Link;
use crate::neighbour::Neighbour;
use crate::next_hop::NextHop;
use crate::route::Route;
use crate::rule::Rule;

/// What has happened to an [`Item`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// It is new, and no other route has its prefix and metric.
    Created,
    /// It goes after the routes that have its prefix and metric. Every route of a dump does.
    Appended,
    /// It goes before the routes that have its prefix and metric, or it is no route.
    Added,
    /// It takes the place of the first route that has its prefix and metric.
    Replaced,
    /// It is gone.
    Deleted,
}

/// A part of Linux's network configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    /// An interface.
    Link(Link),
    /// An address, of the interface with this index.
    Address(u32, IpAddr),
    /// A route.
    Route(Route),
    /// An entry of ARP or ND.
    Neighbour(Neighbour),
    /// A next-hop object, with its ID.
    NextHop(u32, NextHop),
    /// A rule of policy routing.
    Rule(Rule),
    /// The number by which this namespace knows another, or -1.
    Namespace(i32),
}
