//! A static router, as its owner describes it.

mod host_plan;
mod policy;
mod rows;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use forces_image::Link;
use forces_image::rows::{GroupIndex, HopIndex, Selector};
use forces_proto::lfb::{Group, Meter, OuterVlan, RedirectLimit, ReversePathCheck, Rule, Steering};
use forces_proto::model::Mac;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

/// The least MTU that IPv4 allows (RFC 791).
const MIN_MTU: u32 = 68;
const VLAN_IDS: std::ops::RangeInclusive<u16> = 1..=4094;

/// Why a part of a [`Router`] makes no sense, and what to do.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct PlanError(String);

/// Where a route leads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// To the neighbour with this address, which may be of the other family.
    Via(IpAddr),
    /// Nowhere.
    Discard,
    /// To one member of a group, by flow.
    Group(GroupId),
}

/// What [`Router::add_group`] returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GroupId(GroupIndex);

/// How many rows of each table a [`Router`] needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Size {
    /// IPv4 prefixes.
    pub ipv4_prefixes: usize,
    /// IPv6 prefixes.
    pub ipv6_prefixes: usize,
    /// Next hops.
    pub next_hops: usize,
    /// Rules.
    pub rules: usize,
    /// Meters.
    pub meters: usize,
    /// ECMP groups.
    pub ecmp_groups: usize,
}

#[derive(Clone, Debug)]
struct Neighbour {
    hop: HopIndex,
    /// `None` for a gateway that Linux is to resolve.
    mac: Option<Mac>,
    link: Link,
}

/// VLANs, addresses, static neighbours, groups, routes, meters and rules. Add them in that order.
#[derive(Clone, Debug, Default)]
pub struct Router {
    ports: u32,
    /// Whether addresses, neighbours and routes are for Linux rather than for the FE.
    mirrored: bool,
    vlans: BTreeSet<Link>,
    /// The chosen MTUs, by port.
    mtus: BTreeMap<u32, u32>,
    promiscuous: BTreeSet<u32>,
    reverse_path: BTreeMap<Link, ReversePathCheck>,
    addresses: Vec<(Link, IpNet)>,
    neighbours: BTreeMap<IpAddr, Neighbour>,
    // Apart, because an `IpNet` is over three times the size of an `Ipv4Net`.
    ipv4: BTreeMap<Ipv4Net, Selector>,
    ipv6: BTreeMap<Ipv6Net, Selector>,
    groups: Vec<Group>,
    /// The groups in which some member has an IPv4 address.
    groups_with_ipv4: BTreeSet<GroupIndex>,
    hash_seed: u32,
    meters: Vec<Meter>,
    rules: Vec<Rule>,
    /// By the number of the redirect class.
    limits: BTreeMap<u32, RedirectLimit>,
    /// By the number of the redirect class.
    steering: BTreeMap<u32, Steering>,
    /// By the number of the host class.
    host_limits: BTreeMap<u32, RedirectLimit>,
}

type Planned<T = ()> = Result<T, PlanError>;

fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

/// A link's VLANs, such as `10.100`.
fn vlans_of(link: Link) -> String {
    link.tags().map(|(_, vlan)| vlan.to_string()).collect::<Vec<_>>().join(".")
}

fn check_unicast(address: IpAddr) -> Planned {
    if address.is_unspecified()
        || address.is_multicast()
        || address.is_loopback()
        || address == Ipv4Addr::BROADCAST
    {
        return Err(PlanError(format!("{address} cannot be on a link; use a unicast address")));
    }
    Ok(())
}

impl Router {
    /// A router with ports 1 to `ports`.
    pub fn new(ports: u32) -> Self {
        Self { ports, ..Self::default() }
    }

    /// A router whose addresses, neighbours and routes are for Linux, which resolves its gateways. The
    /// daemon's mirror then brings them to the FE.
    pub fn mirrored(ports: u32) -> Self {
        Self { mirrored: true, ..Self::new(ports) }
    }

    /// The room that the router needs.
    pub fn size(&self) -> Size {
        Size {
            ipv4_prefixes: self.ipv4.len(),
            ipv6_prefixes: self.ipv6.len(),
            next_hops: self.next_hop_index().0 as usize + self.strict_links().count(),
            rules: self.rules.len(),
            meters: self.meters.len(),
            ecmp_groups: self.groups.len(),
        }
    }

    /// Sends nothing longer than `mtu` by a port. The FE refuses one above its interface's.
    ///
    /// # Errors
    /// If the port does not exist, or the MTU is below IPv4's least.
    pub fn set_mtu(&mut self, port: u32, mtu: u32) -> Planned {
        self.check_port(port)?;
        if mtu < MIN_MTU {
            return Err(PlanError(format!("an MTU is at least {MIN_MTU}")));
        }
        self.mtus.insert(port, mtu);
        Ok(())
    }

    /// Makes a port route frames that are addressed to any station.
    ///
    /// # Errors
    /// If the port does not exist.
    pub fn set_promiscuous(&mut self, port: u32) -> Planned {
        self.check_port(port)?;
        self.promiscuous.insert(port);
        Ok(())
    }

    /// Adds a VLAN to a port, or for QinQ to another VLAN. See [`Link::service`] and [`Link::inner`].
    ///
    /// # Errors
    /// If the port or the outer VLAN does not exist or has it already, or the ID is reserved.
    pub fn add_vlan(&mut self, link: Link) -> Planned {
        self.check_link(link.parent().unwrap_or(link))?;
        // `Link::service` has checked the ID of a lone 802.1ad tag.
        let is_service =
            link.vlan == 0 && link.outer().is_some_and(|outer| outer.tpid == OuterVlan::SERVICE);
        if !is_service && !VLAN_IDS.contains(&link.vlan) {
            return Err(PlanError("a VLAN's ID is from 1 to 4094".into()));
        }
        if !self.vlans.insert(link) {
            return Err(PlanError(format!(
                "the port has VLAN {} twice; remove one",
                vlans_of(link)
            )));
        }
        Ok(())
    }

    /// Gives the router an address, and the link its subnet.
    ///
    /// # Errors
    /// If the address is no unicast one, or the link does not exist.
    pub fn add_address(&mut self, link: Link, address: IpNet) -> Planned {
        self.check_link(link)?;
        check_unicast(address.addr())?;
        self.addresses.push((link, address));
        if !is_link_local(address.addr()) {
            self.add_prefix(address.addr().into(), HopIndex::LOCAL.into())?;
            if address.prefix_len() < address.max_prefix_len() {
                self.add_prefix(address.trunc(), HopIndex::UNRESOLVED.into())?;
            }
        }
        Ok(())
    }

    /// Adds a neighbour and a host route to it. Without `link`, it is on the one that has its subnet.
    ///
    /// # Errors
    /// If it is known already, or its link is not.
    pub fn add_neighbour(&mut self, address: IpAddr, mac: Mac, link: Option<Link>) -> Planned {
        check_unicast(address)?;
        let link = match link {
            Some(link) => link,
            None => self.link_of(address)?,
        };
        self.check_link(link)?;
        let is_multicast = mac.0[0] & 1 == 1;
        if is_multicast || mac == Mac::default() {
            return Err(PlanError(format!(
                "{mac} is not a station's address; use the neighbour's own"
            )));
        }
        if self.neighbours.contains_key(&address) || self.is_own(address) {
            return Err(PlanError(format!("{address} is given twice; remove one")));
        }
        let hop = self.next_hop_index();
        if !is_link_local(address) {
            self.add_prefix(address.into(), hop.into())?;
        }
        self.neighbours.insert(address, Neighbour { hop, mac: Some(mac), link });
        Ok(())
    }

    /// Adds a route. Repeating one is harmless.
    ///
    /// # Errors
    /// If the prefix has host bits or leads elsewhere already, or the neighbour is unknown.
    pub fn add_route(&mut self, prefix: IpNet, target: Target) -> Planned {
        if prefix != prefix.trunc() {
            return Err(PlanError(format!(
                "{prefix} has host bits set; did you mean {}?",
                prefix.trunc()
            )));
        }
        if self.mirrored && prefix.addr().is_ipv6() && self.has_ipv4_gateway(target) {
            return Err(PlanError(format!(
                "Linux cannot route {prefix} by an IPv4 gateway; use the gateway's IPv6 address"
            )));
        }
        let selector = match target {
            Target::Discard => HopIndex::DISCARD.into(),
            Target::Via(address) => self.hop_to(address)?.into(),
            Target::Group(GroupId(index)) => index.into(),
        };
        self.add_prefix(prefix, selector)
    }

    fn has_ipv4_gateway(&self, target: Target) -> bool {
        match target {
            Target::Discard => false,
            Target::Via(address) => address.is_ipv4(),
            Target::Group(id) => self.groups_with_ipv4.contains(&id.0),
        }
    }

    /// The index that the next neighbour gets.
    fn next_hop_index(&self) -> HopIndex {
        HopIndex(HopIndex::FIRST_FREE.0 + self.neighbours.len() as u32)
    }

    /// The next hop to a neighbour. A mirrored router needs no MAC address for it.
    fn hop_to(&mut self, address: IpAddr) -> Planned<HopIndex> {
        match self.neighbours.get(&address) {
            Some(neighbour) => Ok(neighbour.hop),
            None if self.mirrored => self.add_gateway(address),
            None => Err(PlanError(format!(
                "{address} is not a neighbour; add it as one, with its MAC address"
            ))),
        }
    }

    /// Adds a neighbour that Linux is to resolve.
    fn add_gateway(&mut self, address: IpAddr) -> Planned<HopIndex> {
        check_unicast(address)?;
        if let Some(subnet) = self.subnet_with_broadcast(address) {
            return Err(PlanError(format!(
                "{address} is the broadcast address of {subnet}; use the gateway's own address"
            )));
        }
        let link = match self.link_of(address) {
            Ok(link) if !self.is_own(address) => link,
            _ => {
                return Err(PlanError(format!(
                    "{address} is not another station in the subnet of exactly one port"
                )));
            }
        };
        let hop = self.next_hop_index();
        self.neighbours.insert(address, Neighbour { hop, mac: None, link });
        Ok(hop)
    }

    fn add_prefix(&mut self, prefix: IpNet, selector: Selector) -> Planned {
        let kept = match prefix {
            IpNet::V4(prefix) => *self.ipv4.entry(prefix).or_insert(selector),
            IpNet::V6(prefix) => *self.ipv6.entry(prefix).or_insert(selector),
        };
        if kept == selector {
            return Ok(());
        }
        match kept.hop() {
            Some(HopIndex::LOCAL | HopIndex::UNRESOLVED) => {
                Err(PlanError(format!("{prefix} belongs to a port; remove this entry")))
            }
            _ => Err(PlanError(format!("{prefix} already leads elsewhere; keep one route for it"))),
        }
    }

    fn ipv4_routes(&self) -> impl Iterator<Item = (IpNet, Selector)> {
        self.ipv4.iter().map(|(prefix, selector)| (IpNet::V4(*prefix), *selector))
    }

    fn ipv6_routes(&self) -> impl Iterator<Item = (IpNet, Selector)> {
        self.ipv6.iter().map(|(prefix, selector)| (IpNet::V6(*prefix), *selector))
    }

    /// The ports, and then the VLANs.
    fn links(&self) -> impl Iterator<Item = Link> {
        (1..=self.ports).map(Link::from).chain(self.vlans.iter().copied())
    }

    fn is_own(&self, address: IpAddr) -> bool {
        self.addresses.iter().any(|(_, own)| own.addr() == address)
    }

    fn subnet_with_broadcast(&self, address: IpAddr) -> Option<IpNet> {
        // A /31 has no broadcast address (RFC 3021), and IPv6 has none at all.
        let has_broadcast = |subnet: &IpNet| subnet.addr().is_ipv4() && subnet.prefix_len() < 31;
        let subnets = self.addresses.iter().map(|(_, own)| own.trunc());
        subnets.filter(has_broadcast).find(|subnet| subnet.broadcast() == address)
    }

    fn check_port(&self, port: u32) -> Planned {
        if !(1..=self.ports).contains(&port) {
            return Err(PlanError(format!("there is no port {port}")));
        }
        Ok(())
    }

    fn check_link(&self, link: Link) -> Planned {
        self.check_port(link.physical_port())?;
        if link.parent().is_some() && !self.vlans.contains(&link) {
            return Err(PlanError(format!("the port has no VLAN {}; add it", vlans_of(link))));
        }
        Ok(())
    }

    /// The one link whose subnets hold an address.
    fn link_of(&self, address: IpAddr) -> Planned<Link> {
        let subnets = self.addresses.iter().filter(|(_, subnet)| subnet.contains(&address));
        let links: BTreeSet<Link> = subnets.map(|(link, _)| *link).collect();
        match links.first() {
            Some(link) if links.len() == 1 => Ok(*link),
            _ => Err(PlanError(format!(
                "{address} is not in the subnet of exactly one port; name its port"
            ))),
        }
    }
}
