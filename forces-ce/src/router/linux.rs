//! The part of a mirrored [`Router`] that is given to Linux.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;

use forces_netlink::{Path, Request};
use ipnet::IpNet;

use super::{
    DISCARD, FIRST_NEIGHBOUR, GROUP, Neighbour, PlanError, Planned, Router, check_unicast,
};
use crate::Link;

/// The greatest weight of a path in Linux.
const MAX_WEIGHT: u64 = 256;

impl Router {
    /// Marks the routes that a CE has added to Linux.
    pub(crate) const PROTOCOL: u8 = 104;

    /// A router whose addresses, neighbours and routes are for Linux, which resolves its gateways.
    #[doc(hidden)]
    pub fn mirrored(ports: u32) -> Self {
        Self { mirrored: true, ..Self::new(ports) }
    }

    pub(super) fn add_gateway(&mut self, address: IpAddr) -> Planned {
        check_unicast(address)?;
        let link = self
            .link_of(address)
            .ok()
            .filter(|_| self.addresses.iter().all(|(_, own)| own.addr() != address));
        let link = link.ok_or_else(|| {
            PlanError(format!("{address} is not another station in the subnet of exactly one port"))
        })?;
        let selector = FIRST_NEIGHBOUR + self.neighbours.len() as u32;
        self.neighbours.insert(address, Neighbour { selector, mac: None, link });
        Ok(())
    }

    pub(crate) fn vlans(&self) -> impl Iterator<Item = Link> {
        self.vlans.iter().copied()
    }

    /// A number that differs if the part for Linux does. `None` if there is no such part.
    #[doc(hidden)]
    pub fn linux_digest(&self) -> Option<u64> {
        let mut hasher = DefaultHasher::new();
        self.vlans.hash(&mut hasher);
        let mut empty = self.vlans.is_empty();
        for (what, request) in self.linux_requests(|link| link.logical_port()) {
            (what, request).hash(&mut hasher);
            empty = false;
        }
        (!empty).then(|| hasher.finish())
    }

    /// Each request, after the prefix that it is for, if any. `device` gives a link's interface.
    pub(crate) fn linux_requests(
        &self,
        device: impl Fn(Link) -> u32 + Copy,
    ) -> impl Iterator<Item = (Option<IpNet>, Request)> {
        let links = (1..=self.ports).map(Link::from).chain(self.vlans());
        let mtus = links.filter_map(move |link| {
            Some((None, Request::set_mtu(device(link), *self.mtus.get(&link.physical_port())?)))
        });
        let addresses = self
            .addresses
            .iter()
            .map(move |(link, own)| (Some(*own), Request::add_address(device(*link), *own)));
        let neighbours = self.neighbours.iter().filter_map(move |(address, one)| {
            Some((
                Some((*address).into()),
                Request::add_neighbour(device(one.link), *address, one.mac?.0),
            ))
        });
        let mut gateways: Vec<_> = self.neighbours.iter().collect();
        gateways.sort_by_key(|(_, one)| one.selector);
        let prefixes = self.ipv4.iter().map(|(prefix, to)| (IpNet::from(*prefix), *to));
        let prefixes = prefixes.chain(self.ipv6.iter().map(|(prefix, to)| ((*prefix).into(), *to)));
        let routes = prefixes.filter_map(move |(prefix, selector)| {
            let path = |selector: u32| {
                let (address, one) =
                    gateways.get(selector.checked_sub(FIRST_NEIGHBOUR)? as usize)?;
                Some(Path::new(device(one.link), Some(**address)))
            };
            let paths = match selector {
                DISCARD => Vec::new(),
                _ if selector & GROUP != 0 => {
                    let members = &self.groups[(selector & !GROUP) as usize].members;
                    let most = members
                        .values()
                        .map(|member| member.weight.into())
                        .fold(MAX_WEIGHT, u64::max);
                    let weight =
                        |weight: u32| (u64::from(weight) * MAX_WEIGHT).div_ceil(most) as u16;
                    members
                        .values()
                        .filter_map(|one| {
                            Some(Path { weight: weight(one.weight), ..path(one.hop_selector)? })
                        })
                        .collect()
                }
                _ => vec![
                    path(selector).filter(|path| path.gateway.map(IpNet::from) != Some(prefix))?,
                ],
            };
            Some((Some(prefix), Request::add_route(prefix, Self::PROTOCOL, &paths)))
        });
        mtus.chain(addresses).chain(neighbours).chain(routes)
    }
}
