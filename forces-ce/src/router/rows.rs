//! The LFB rows that make an FE into a [`Router`].

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use forces_proto::lfb::{
    Encap, EtherClassifier, EtherDispatch, EtherEncap, EtherMACIn, EtherMACOut, EtherPHYCop,
    ExtClassifier, ExtEcmp, ExtMeter, ExtRedirectControl, IPv4NextHop, IPv4UcastLPM, IPv6NextHop,
    IPv6UcastLPM, Ipv4Hop, Ipv4Prefix, Ipv6Hop, Ipv6Prefix, PortStatus, VlanInput, hop_output,
};
use forces_proto::model::Mac;

use super::{DISCARD, GROUP, LOCAL, Link, Router, UNRESOLVED};
use crate::{Batch, Fe, Responder, Result};

impl Router {
    /// Programs a newly associated FE, in one transaction.
    ///
    /// # Errors
    /// If the FE refuses, as it does when it has too few ports or too little room.
    pub fn program(&self, fe: &Fe) -> Result<Responder> {
        let port = |n| {
            let mtu =
                self.mtus.get(&n).map_or_else(|| fe.get(EtherMACOut::MTU.of(n)), |mtu| Ok(*mtu));
            Ok((fe.get_row(EtherMACIn::LocalMACAddresses.of(n), 0)?, mtu?))
        };
        let ports: Vec<(Mac, u32)> = (1..=self.ports).map(port).collect::<Result<_>>()?;
        let batch = &mut Batch::new();
        self.write_ports(batch);
        self.write_hops(batch, &ports);
        self.write_routes(batch)?;
        self.write_policy(batch);
        fe.commit(batch)?;
        let own = self
            .addresses
            .iter()
            .map(|(link, address)| ((*link, address.addr()), ports[link.port as usize - 1].0));
        Ok(Responder::new(own.collect()))
    }

    fn write_ports(&self, batch: &mut Batch) {
        for port in 1..=self.ports {
            batch
                .set(EtherPHYCop::AdminStatus.of(port), &PortStatus::Up)
                .set(EtherMACIn::AdminStatus.of(port), &PortStatus::Up);
        }
        for (port, mtu) in &self.mtus {
            batch.set(EtherMACOut::MTU.of(*port), mtu);
        }
        for port in &self.promiscuous {
            batch.set(EtherMACIn::PromiscuousMode.of(*port), &true);
        }
        let links = (1..=self.ports).map(Link::from).chain(self.vlans.iter().copied());
        (1..).zip(links).for_each(|(index, link)| write_link(batch, index, link));
    }

    fn write_hops(&self, batch: &mut Batch, ports: &[(Mac, u32)]) {
        write_hop(batch, LOCAL, hop_output::LOCAL, None, 0);
        write_hop(batch, DISCARD, hop_output::DISCARD, None, 0);
        write_hop(batch, UNRESOLVED, hop_output::FORWARD, None, u32::MAX);
        for (address, neighbour) in &self.neighbours {
            let (index, link) = (neighbour.selector, neighbour.link);
            let (source, mtu) = ports[link.port as usize - 1];
            let encap = Encap {
                destination: neighbour.mac,
                source,
                vlan: link.vlan_id(),
                reserved: 0,
                l2_port: link.port,
            };
            batch.set_row(EtherEncap::EncapTable, index, &encap);
            write_hop(batch, index, hop_output::FORWARD, Some((*address, link)), mtu);
        }
    }

    fn write_routes(&self, batch: &mut Batch) -> Result {
        for (index, (prefix, selector)) in (0..).zip(&self.ipv4) {
            let row = Ipv4Prefix::new(prefix.addr(), prefix.prefix_len(), selector & !GROUP)?;
            let row = Ipv4Prefix { ecmp: selector & GROUP != 0, ..row };
            batch.set_row(IPv4UcastLPM::IPv4PrefixTable, index, &row);
        }
        for (index, (prefix, selector)) in (0..).zip(&self.ipv6) {
            let row = Ipv6Prefix::new(prefix.addr(), prefix.prefix_len(), selector & !GROUP)?;
            let row = Ipv6Prefix { ecmp: selector & GROUP != 0, ..row };
            batch.set_row(IPv6UcastLPM::IPv6PrefixTable, index, &row);
        }
        Ok(())
    }

    fn write_policy(&self, batch: &mut Batch) {
        for (index, group) in (0..).zip(&self.groups) {
            batch.set_row(ExtEcmp::GroupTable, index, group);
        }
        if self.hash_seed != 0 {
            batch.set(ExtEcmp::HashSeed, &self.hash_seed);
        }
        for (index, meter) in (1..).zip(&self.meters) {
            batch.set_row(ExtMeter::MeterTable, index, meter);
        }
        for (index, rule) in (0..).zip(&self.rules) {
            batch.set_row(ExtClassifier::RuleTable, index, rule);
        }
        for (class, limit) in &self.limits {
            batch.set_row(ExtRedirectControl::LimitTable, *class, limit);
        }
    }
}

/// Sends a link's IPv4, IPv6 and ARP their ways.
fn write_link(batch: &mut Batch, index: u32, link: Link) {
    let logical_port = link.logical_port();
    let row = VlanInput { port: link.port, vlan: link.vlan_id(), reserved: 0, logical_port };
    batch.set_row(EtherClassifier::VlanInputTable, index, &row);
    let outputs = [
        (0x0800, EtherClassifier::TO_IPV4),
        (0x86dd, EtherClassifier::TO_IPV6),
        (0x0806, EtherClassifier::TO_CE),
    ];
    for (ether_type, output) in outputs {
        let row = EtherDispatch { logical_port, ether_type, reserved: 0, output };
        batch.set_row(EtherClassifier::EtherDispatchTable, index * 3 + output, &row);
    }
}

/// Adds a next hop to both families, so that a route of either can use any neighbour.
fn write_hop(
    batch: &mut Batch,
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
