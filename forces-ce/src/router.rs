//! A static router, as its owner describes it.

mod linux;
mod policy;
pub(crate) mod rows;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use forces_proto::lfb::{Group, Meter, RedirectLimit, ReversePathCheck, Rule};
use forces_proto::model::Mac;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::Link;

/// Hop selectors. The neighbours follow, each with the encapsulation row of the same index.
pub(crate) const LOCAL: u32 = 0;
pub(crate) const DISCARD: u32 = 1;
/// Its encapsulation row never exists, so the packet reaches the CE as EncapTableLookupFailed.
pub(crate) const UNRESOLVED: u32 = 2;
const FIRST_NEIGHBOUR: u32 = 3;
/// Marks a selector as the index of an ECMP group.
pub(crate) const GROUP: u32 = 1 << 31;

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
pub struct GroupId(u32);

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
    selector: u32,
    /// `None` for a gateway that Linux is to resolve.
    mac: Option<Mac>,
    link: Link,
}

/// VLANs, addresses, static neighbours, groups, routes, meters and rules. Add them in that order.
#[derive(Clone, Debug, Default)]
pub struct Router {
    ports: u32,
    mirrored: bool,
    vlans: BTreeSet<Link>,
    mtus: BTreeMap<u32, u32>,
    promiscuous: BTreeSet<u32>,
    reverse_path: BTreeMap<Link, ReversePathCheck>,
    addresses: Vec<(Link, IpNet)>,
    neighbours: BTreeMap<IpAddr, Neighbour>,
    ipv4: BTreeMap<Ipv4Net, u32>,
    ipv6: BTreeMap<Ipv6Net, u32>,
    groups: Vec<Group>,
    hash_seed: u32,
    meters: Vec<Meter>,
    rules: Vec<Rule>,
    limits: BTreeMap<u32, RedirectLimit>,
    steering: BTreeMap<u32, forces_proto::lfb::Steering>,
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

    /// The room that it needs.
    pub fn size(&self) -> Size {
        Size {
            ipv4_prefixes: self.ipv4.len(),
            ipv6_prefixes: self.ipv6.len(),
            next_hops: FIRST_NEIGHBOUR as usize
                + self.neighbours.len()
                + self.strict_links().count(),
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
        if mtu < 68 {
            return Err(PlanError("an MTU is at least 68".into()));
        }
        self.mtus.insert(port, mtu);
        Ok(())
    }

    /// Makes a port route frames that are addressed to any station.
    ///
    /// # Errors
    /// If the port does not exist.
    pub fn set_promiscuous(&mut self, port: u32) -> Planned {
        self.check_port(port).map(|()| _ = self.promiscuous.insert(port))
    }

    /// Adds a VLAN to a port, or for QinQ to another VLAN. See [`Link::service`] and [`Link::inner`].
    ///
    /// # Errors
    /// If the port or the outer VLAN does not exist or has it already, or the ID is reserved.
    pub fn add_vlan(&mut self, link: Link) -> Planned {
        self.check_link(link.parent().unwrap_or(link))?;
        let is_service =
            Link::service(link.physical_port(), link.tags().last().unwrap_or_default().1)
                == Some(link);
        if !is_service && !(1..=4094).contains(&link.vlan) {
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
            self.add(address.addr().into(), LOCAL)?;
            if address.prefix_len() < address.max_prefix_len() {
                self.add(address.trunc(), UNRESOLVED)?;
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
        let link = link.map_or_else(|| self.link_of(address), Ok)?;
        self.check_link(link)?;
        if mac.0[0] & 1 == 1 || mac == Mac::default() {
            return Err(PlanError(format!(
                "{mac} is not a station's address; use the neighbour's own"
            )));
        }
        if self.neighbours.contains_key(&address)
            || self.addresses.iter().any(|(_, own)| own.addr() == address)
        {
            return Err(PlanError(format!("{address} is given twice; remove one")));
        }
        let selector = FIRST_NEIGHBOUR + self.neighbours.len() as u32;
        if !is_link_local(address) {
            self.add(address.into(), selector)?;
        }
        self.neighbours.insert(address, Neighbour { selector, mac: Some(mac), link });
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
        let selector = match target {
            Target::Discard => DISCARD,
            Target::Via(address) => self.selector(address)?,
            Target::Group(GroupId(index)) => GROUP | index,
        };
        self.add(prefix, selector)
    }

    fn selector(&mut self, address: IpAddr) -> Planned<u32> {
        if self.mirrored && !self.neighbours.contains_key(&address) {
            self.add_gateway(address)?;
        }
        self.neighbours.get(&address).map(|neighbour| neighbour.selector).ok_or_else(|| {
            PlanError(format!("{address} is not a neighbour; add it as one, with its MAC address"))
        })
    }

    fn add(&mut self, prefix: IpNet, selector: u32) -> Planned {
        let kept = *match prefix {
            IpNet::V4(prefix) => self.ipv4.entry(prefix).or_insert(selector),
            IpNet::V6(prefix) => self.ipv6.entry(prefix).or_insert(selector),
        };
        match kept {
            _ if kept == selector => Ok(()),
            LOCAL | UNRESOLVED => {
                Err(PlanError(format!("{prefix} belongs to a port; remove this entry")))
            }
            _ => Err(PlanError(format!("{prefix} already leads elsewhere; keep one route for it"))),
        }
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

    fn link_of(&self, address: IpAddr) -> Planned<Link> {
        let mut links = self
            .addresses
            .iter()
            .filter(|(_, subnet)| subnet.contains(&address))
            .map(|(link, _)| *link);
        let link = links.next().filter(|first| links.all(|other| other == *first));
        link.ok_or_else(|| {
            PlanError(format!("{address} is not in the subnet of exactly one port; name its port"))
        })
    }
}
