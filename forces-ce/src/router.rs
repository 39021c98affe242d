//! A static router, and the LFB rows that make an FE into it.

use std::collections::BTreeMap;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use forces_proto::lfb::{
    Encap, EtherClassifier, EtherDispatch, EtherEncap, EtherMACIn, EtherMACOut, EtherPHYCop,
    IPv4NextHop, IPv4UcastLPM, IPv6NextHop, IPv6UcastLPM, Ipv4Hop, Ipv4Prefix, Ipv6Hop, Ipv6Prefix,
    PortStatus, VlanInput, hop_output,
};
use forces_proto::model::Mac;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::{Batch, Fe, Responder, Result};

/// Logical ports must be numbered apart from physical ones (RFC 6956 section 5.1.3.2).
const LOGICAL_PORTS: u32 = 0x1_0000;
/// Hop selectors. The neighbours follow, each with the encapsulation row of the same index.
const LOCAL: u32 = 0;
const DISCARD: u32 = 1;
/// Its encapsulation row never exists, so the packet reaches the CE as EncapTableLookupFailed.
const UNRESOLVED: u32 = 2;
const FIRST_NEIGHBOUR: u32 = 3;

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
}

#[derive(Clone, Debug)]
struct Neighbour {
    selector: u32,
    mac: Mac,
    port: u32,
}

/// Ports with addresses, static neighbours and static routes. Add them in that order.
#[derive(Clone, Debug, Default)]
pub struct Router {
    ports: u32,
    addresses: Vec<(u32, IpNet)>,
    neighbours: BTreeMap<IpAddr, Neighbour>,
    ipv4: BTreeMap<Ipv4Net, u32>,
    ipv6: BTreeMap<Ipv6Net, u32>,
}

type Planned = std::result::Result<(), PlanError>;

fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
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

    /// The numbers of IPv4 prefixes, IPv6 prefixes and next hops that it needs.
    pub fn size(&self) -> (usize, usize, usize) {
        (self.ipv4.len(), self.ipv6.len(), FIRST_NEIGHBOUR as usize + self.neighbours.len())
    }

    /// Gives the router an address, and the port its subnet.
    ///
    /// # Errors
    /// If the address is no unicast one, or the port does not exist.
    pub fn add_address(&mut self, port: u32, address: IpNet) -> Planned {
        self.check_port(port)?;
        check_unicast(address.addr())?;
        self.addresses.push((port, address));
        if !is_link_local(address.addr()) {
            self.add(address.addr().into(), LOCAL)?;
            if address.prefix_len() < address.max_prefix_len() {
                self.add(address.trunc(), UNRESOLVED)?;
            }
        }
        Ok(())
    }

    /// Adds a neighbour and a host route to it. Without `port`, it is on the port that has its subnet.
    ///
    /// # Errors
    /// If it is known already, or its port is not.
    pub fn add_neighbour(&mut self, address: IpAddr, mac: Mac, port: Option<u32>) -> Planned {
        check_unicast(address)?;
        let port = port.map_or_else(|| self.port_of(address), Ok)?;
        self.check_port(port)?;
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
        self.neighbours.insert(address, Neighbour { selector, mac, port });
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
            Target::Via(address) => {
                let unknown = || {
                    PlanError(format!(
                        "{address} is not a neighbour; add it as one, with its MAC address"
                    ))
                };
                self.neighbours.get(&address).ok_or_else(unknown)?.selector
            }
        };
        self.add(prefix, selector)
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
        if (1..=self.ports).contains(&port) {
            Ok(())
        } else {
            Err(PlanError(format!("there is no port {port}")))
        }
    }

    fn port_of(&self, address: IpAddr) -> std::result::Result<u32, PlanError> {
        let mut ports = self
            .addresses
            .iter()
            .filter(|(_, subnet)| subnet.contains(&address))
            .map(|(port, _)| *port);
        let port = ports.next().filter(|first| ports.all(|other| other == *first));
        port.ok_or_else(|| {
            PlanError(format!("{address} is not in the subnet of exactly one port; name its port"))
        })
    }

    /// Programs a newly associated FE, in one transaction.
    ///
    /// # Errors
    /// If the FE refuses, as it does when it has too few ports or too little room.
    pub fn program(&self, fe: &Fe) -> Result<Responder> {
        let port = |n| {
            Ok((
                fe.get_row(EtherMACIn::LocalMACAddresses.of(n), 0)?,
                fe.get(EtherMACOut::MTU.of(n))?,
            ))
        };
        let ports: Vec<(Mac, u32)> = (1..=self.ports).map(port).collect::<Result<_>>()?;
        let batch = &mut Batch::new();
        (1..=self.ports).for_each(|port| open_port(batch, port));

        add_hop(batch, LOCAL, hop_output::LOCAL, None, 0);
        add_hop(batch, DISCARD, hop_output::DISCARD, None, 0);
        add_hop(batch, UNRESOLVED, hop_output::FORWARD, None, u32::MAX);
        for (address, neighbour) in &self.neighbours {
            let (source, mtu) = ports[neighbour.port as usize - 1];
            let encap = Encap {
                destination: neighbour.mac,
                source,
                l2_port: neighbour.port,
                ..Encap::default()
            };
            batch.set_row(EtherEncap::EncapTable, neighbour.selector, &encap);
            add_hop(
                batch,
                neighbour.selector,
                hop_output::FORWARD,
                Some((*address, neighbour.port)),
                mtu,
            );
        }
        for (index, (prefix, selector)) in (0..).zip(&self.ipv4) {
            batch.set_row(
                IPv4UcastLPM::IPv4PrefixTable,
                index,
                &Ipv4Prefix::new(prefix.addr(), prefix.prefix_len(), *selector)?,
            );
        }
        for (index, (prefix, selector)) in (0..).zip(&self.ipv6) {
            batch.set_row(
                IPv6UcastLPM::IPv6PrefixTable,
                index,
                &Ipv6Prefix::new(prefix.addr(), prefix.prefix_len(), *selector)?,
            );
        }
        fe.commit(batch)?;
        let own = self
            .addresses
            .iter()
            .map(|(port, address)| ((*port, address.addr()), ports[*port as usize - 1].0));
        Ok(Responder::new(own.collect()))
    }
}

/// Brings a port up and sends its untagged IPv4, IPv6 and ARP their ways.
fn open_port(batch: &mut Batch, port: u32) {
    let logical_port = LOGICAL_PORTS + port;
    batch
        .set(EtherPHYCop::AdminStatus.of(port), &PortStatus::Up)
        .set(EtherMACIn::AdminStatus.of(port), &PortStatus::Up)
        .set_row(
            EtherClassifier::VlanInputTable,
            port,
            &VlanInput { port, logical_port, ..VlanInput::default() },
        );
    let outputs = [
        (0x0800, EtherClassifier::TO_IPV4),
        (0x86dd, EtherClassifier::TO_IPV6),
        (0x0806, EtherClassifier::TO_CE),
    ];
    for (ether_type, output) in outputs {
        let row = EtherDispatch { logical_port, ether_type, reserved: 0, output };
        batch.set_row(EtherClassifier::EtherDispatchTable, port * 3 + output, &row);
    }
}

/// Adds a next hop to both families, so that a route of either can use any neighbour.
fn add_hop(batch: &mut Batch, index: u32, output: u32, neighbour: Option<(IpAddr, u32)>, mtu: u32) {
    let l3_port = neighbour.map_or(0, |(_, port)| LOGICAL_PORTS + port);
    let (v4, v6) = match neighbour {
        Some((IpAddr::V4(address), _)) => (address, address.to_ipv6_mapped()),
        Some((IpAddr::V6(address), _)) => (Ipv4Addr::UNSPECIFIED, address),
        None => (Ipv4Addr::UNSPECIFIED, Ipv6Addr::UNSPECIFIED),
    };
    batch
        .set_row(
            IPv4NextHop::IPv4NextHopTable,
            index,
            &Ipv4Hop { l3_port, mtu, address: v4, encap_index: index, output },
        )
        .set_row(
            IPv6NextHop::IPv6NextHopTable,
            index,
            &Ipv6Hop { l3_port, mtu, address: v6, encap_index: index, output },
        );
}
