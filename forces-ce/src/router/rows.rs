//! The LFB rows that make an FE into a [`Router`].

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use forces_proto::lfb::{
    Encap, EtherClassifier, EtherDispatch, EtherEncap, EtherMACIn, EtherMACOut, EtherPHYCop,
    ExtClassifier, ExtEcmp, ExtMeter, ExtRedirectControl, IPv4NextHop, IPv4UcastLPM, IPv6NextHop,
    IPv6UcastLPM, Ipv4Hop, Ipv4Prefix, Ipv6Hop, Ipv6Prefix, PortStatus, VlanInput, hop_output,
};
use forces_proto::lfb::{ExtElement, ExtInterface, ExtRpf, Interface, OwnAddress, Rule};
use forces_proto::model::Mac;
use ipnet::IpNet;

use super::{DISCARD, FIRST_NEIGHBOUR, GROUP, LOCAL, Router, UNRESOLVED};
use crate::image::Image;
use crate::{Fe, Link, Responder, Result};

impl Router {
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
        let mut image = Image::default();
        self.write_forwarding(&mut image, &ports);
        self.write_policy(&mut image);
        fe.commit(&mut Image::default().changes(&image))?;
        let own = self.addresses.iter().map(|(link, address)| {
            ((*link, address.addr()), ports[link.physical_port() as usize - 1].0)
        });
        Ok(Responder::new(own.collect()))
    }

    /// What it makes of an FE that has at least its ports, beyond the defaults.
    #[doc(hidden)]
    pub fn image(&self, interfaces: &[Interface]) -> Image {
        let defaults = Image::defaults(interfaces);
        let mut image = defaults.clone();
        self.write_policy(&mut image);
        if !self.mirrored && interfaces.len() >= self.ports as usize {
            let ports: Vec<_> = interfaces.iter().map(|port| (port.mac, port.mtu)).collect();
            self.write_forwarding(&mut image, &ports);
            for (index, (link, own)) in (0..).zip(&self.addresses) {
                let row = OwnAddress {
                    port: link.port,
                    vlan: link.vlan_id(),
                    address: Rule::address(own.addr()),
                };
                image.set_row(ExtElement::OwnAddresses, index, &row);
            }
        }
        image.beyond(&defaults)
    }

    fn write_forwarding(&self, image: &mut Image, ports: &[(Mac, u32)]) {
        self.write_ports(image);
        self.write_hops(image, ports);
        let connected = self.write_connected_hops(image);
        let ipv4 = (0..).zip(self.ipv4.iter().map(|(prefix, to)| (IpNet::from(*prefix), *to)));
        let ipv6 = (0..).zip(self.ipv6.iter().map(|(prefix, to)| (IpNet::from(*prefix), *to)));
        for (index, (prefix, selector)) in ipv4.chain(ipv6) {
            let own_hop = if selector == UNRESOLVED { connected.get(&prefix) } else { None };
            write_route(image, index, prefix, own_hop.copied().unwrap_or(selector));
        }
    }

    /// Returns the hop selector of each subnet that has a strict link's own.
    fn write_connected_hops(&self, image: &mut Image) -> HashMap<IpNet, u32> {
        let first = FIRST_NEIGHBOUR + self.neighbours.len() as u32;
        let selectors: HashMap<_, _> = self.strict_links().zip(first..).collect();
        for (link, selector) in &selectors {
            write_connected_hop(image, *selector, *link);
        }
        let subnets = self.addresses.iter();
        subnets.filter_map(|(link, own)| Some((own.trunc(), *selectors.get(link)?))).collect()
    }

    fn write_ports(&self, image: &mut Image) {
        for port in 1..=self.ports {
            image
                .set(EtherPHYCop::AdminStatus.of(port), &PortStatus::Up)
                .set(EtherMACIn::AdminStatus.of(port), &PortStatus::Up);
        }
        for (port, mtu) in &self.mtus {
            image.set(EtherMACOut::MTU.of(*port), mtu);
        }

        let links = (1..=self.ports).map(Link::from).chain(self.vlans.iter().copied());
        (1..).zip(links).for_each(|(index, link)| write_link(image, index, link));
    }

    fn write_hops(&self, image: &mut Image, ports: &[(Mac, u32)]) {
        write_fixed_hops(image);
        for (address, neighbour) in &self.neighbours {
            let (index, link) = (neighbour.selector, neighbour.link);
            let (source, interface_mtu) = ports[link.physical_port() as usize - 1];
            let chosen = self.mtus.get(&link.physical_port()).copied().unwrap_or(interface_mtu);
            let mtu = if link.tags().count() > 1 {
                chosen.min(link.mtu_within(interface_mtu))
            } else {
                chosen
            };
            neighbour
                .mac
                .into_iter()
                .for_each(|mac| write_encap(image, index, link, [mac, source]));
            write_hop(image, index, hop_output::FORWARD, Some((*address, link)), mtu);
        }
    }

    fn write_policy(&self, image: &mut Image) {
        for port in &self.promiscuous {
            image.set(EtherMACIn::PromiscuousMode.of(*port), &true);
        }
        for (link, check) in &self.reverse_path {
            image.set_row(ExtRpf::CheckTable, link.logical_port(), check);
        }
        for (index, group) in (0..).zip(&self.groups).filter(|_| !self.mirrored) {
            image.set_row(ExtEcmp::GroupTable, index, group);
        }
        if self.hash_seed != 0 {
            image.set(ExtEcmp::HashSeed, &self.hash_seed);
        }
        for (index, meter) in (1..).zip(&self.meters) {
            image.set_row(ExtMeter::MeterTable, index, meter);
        }
        for (index, rule) in (0..).zip(&self.rules) {
            image.set_row(ExtClassifier::RuleTable, index, rule);
        }
        for (class, steering) in &self.steering {
            image.set_row(ExtRedirectControl::SteeringTable, *class, steering);
        }
        for (class, limit) in &self.limits {
            image.set_row(ExtRedirectControl::LimitTable, *class, limit);
        }
    }
}

pub fn write_fixed_hops(image: &mut Image) {
    write_hop(image, LOCAL, hop_output::LOCAL, None, 0);
    write_hop(image, DISCARD, hop_output::DISCARD, None, 0);
    write_hop(image, UNRESOLVED, hop_output::FORWARD, None, u32::MAX);
}

/// A next hop for the hosts of a link's subnets that have no route of their own. It has no
/// encapsulation row, so their packets reach the CE as unresolved.
pub fn write_connected_hop(image: &mut Image, index: u32, link: Link) {
    let nobody = Ipv6Addr::UNSPECIFIED.into();
    write_hop(image, index, hop_output::FORWARD, Some((nobody, link)), u32::MAX);
}

/// A next hop that sends its packets to the CE by an encapsulation index that cannot exist. Only
/// reverse-path checks read `l3_port`.
pub fn write_hop_to_ce(image: &mut Image, index: u32, l3_port: u32) {
    let (mtu, encap_index, output) = (u32::MAX, u32::MAX, hop_output::FORWARD);
    let v4 = Ipv4Hop { l3_port, mtu, address: Ipv4Addr::UNSPECIFIED, encap_index, output };
    let v6 = Ipv6Hop { l3_port, mtu, address: Ipv6Addr::UNSPECIFIED, encap_index, output };
    image.set_row(IPv4NextHop::IPv4NextHopTable, index, &v4);
    image.set_row(IPv6NextHop::IPv6NextHopTable, index, &v6);
}

pub fn write_encap(image: &mut Image, index: u32, link: Link, [destination, source]: [Mac; 2]) {
    let row = Encap { destination, source, vlan: link.vlan_id(), reserved: 0, l2_port: link.port };
    image.set_row(EtherEncap::EncapTable, index, &row);
}

pub fn write_route(image: &mut Image, index: u32, prefix: IpNet, selector: u32) {
    let (length, ecmp, selector) = (prefix.prefix_len(), selector & GROUP != 0, selector & !GROUP);
    // The length of an `IpNet` is in range.
    let _ = match prefix.addr() {
        IpAddr::V4(address) => Ipv4Prefix::new(address, length, selector).map(|row| {
            image.set_row(IPv4UcastLPM::IPv4PrefixTable, index, &Ipv4Prefix { ecmp, ..row })
        }),
        IpAddr::V6(address) => Ipv6Prefix::new(address, length, selector).map(|row| {
            image.set_row(IPv6UcastLPM::IPv6PrefixTable, index, &Ipv6Prefix { ecmp, ..row })
        }),
    };
}

/// Sends a link's IPv4, IPv6 and ARP their ways.
pub fn write_link(image: &mut Image, index: u32, link: Link) {
    if let Some(outer) = link.outer() {
        image.set_row(ExtInterface::OuterVlanTable, link.port, &outer);
    }
    let logical_port = link.logical_port();
    let row = VlanInput { port: link.port, vlan: link.vlan_id(), reserved: 0, logical_port };
    image.set_row(EtherClassifier::VlanInputTable, index, &row);
    let outputs = [
        (0x0800, EtherClassifier::TO_IPV4),
        (0x86dd, EtherClassifier::TO_IPV6),
        (0x0806, EtherClassifier::TO_CE),
    ];
    for (ether_type, output) in outputs {
        let row = EtherDispatch { logical_port, ether_type, reserved: 0, output };
        image.set_row(EtherClassifier::EtherDispatchTable, index * 3 + output, &row);
    }
}

/// Adds a next hop to both families, so that a route of either can use any neighbour.
pub fn write_hop(
    image: &mut Image,
    index: u32,
    output: u32,
    neighbour: Option<(IpAddr, Link)>,
    mtu: u32,
) {
    let l3_port = neighbour.map_or(0, |(_, link)| link.logical_port());
    let (v4, v6) = match neighbour {
        Some((IpAddr::V4(address), _)) => (address, address.to_ipv6_mapped()),
        Some((IpAddr::V6(address), _)) => (Ipv4Addr::UNSPECIFIED, address),
        None => (Ipv4Addr::UNSPECIFIED, Ipv6Addr::UNSPECIFIED),
    };
    image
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
