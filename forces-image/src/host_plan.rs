//! The part of a mirrored router that is given to Linux rather than to the FE.

mod difference;
mod encoding;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use forces_proto::model::Mac;
use ipnet::IpNet;

pub use self::difference::{PlanChange, PlanDifference};
use crate::differences::DifferencePolicy;
use crate::link::Link;

/// What a router's file asks of Linux.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct HostPlan {
    /// The VLANs, each of which gets a device.
    pub vlans: BTreeSet<Link>,
    /// The MTU of each link that has a chosen one.
    pub mtus: BTreeMap<Link, u32>,
    /// The router's addresses.
    pub addresses: Vec<(Link, IpNet)>,
    /// The neighbours that Linux need not resolve.
    pub neighbours: Vec<StaticNeighbour>,
    /// The routes, by their gateways. Routes without a gateway are blackholes.
    pub routes: BTreeMap<Vec<Gateway>, Vec<IpNet>>,
    /// What the mirror does about differences between the FE and Linux.
    pub differences: DifferencePolicy,
}

/// A neighbour whose MAC address is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StaticNeighbour {
    /// Where the neighbour is.
    pub link: Link,
    /// Its IP address.
    pub address: IpAddr,
    /// Its MAC address.
    pub mac: Mac,
}

/// One path of a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Gateway {
    /// Where the gateway is.
    pub link: Link,
    /// Its address.
    pub address: IpAddr,
    /// Its share of the route's flows.
    pub weight: u32,
}

impl HostPlan {
    /// Whether the plan has any VLAN, MTU, address, neighbour or route.
    pub fn has_network(&self) -> bool {
        !self.has_same_network(&Self::default())
    }

    /// Whether two plans differ in nothing but what they do about differences.
    pub fn has_same_network(&self, other: &Self) -> bool {
        let Self { vlans, mtus, addresses, neighbours, routes, differences: _ } = self;
        *vlans == other.vlans
            && *mtus == other.mtus
            && *addresses == other.addresses
            && *neighbours == other.neighbours
            && *routes == other.routes
    }

    /// The prefixes whose packets are discarded.
    pub fn blackholes(&self) -> &[IpNet] {
        self.routes.get([].as_slice()).map_or(&[], Vec::as_slice)
    }
}
