//! The LFB rows that make an FE into a [`Router`].

use std::collections::HashMap;

use forces_image::rows::{self, HopIndex};
use forces_image::{Image, Link};
use forces_proto::lfb::{
    EtherMACIn, EtherMACOut, EtherPHYCop, ExtClassifier, ExtEcmp, ExtElement, ExtHost, ExtMeter,
    ExtRedirectControl, ExtRpf, Interface, OwnAddress, PortStatus, Rule,
};
use forces_proto::model::Mac;
use ipnet::IpNet;

use super::Router;
use crate::error::Result;
use crate::fe::Fe;
use crate::responder::Responder;

/// What a router needs to know about the interface behind a port.
#[derive(Clone, Copy)]
struct Port {
    mac: Mac,
    mtu: u32,
}

/// The port of a link. A router has checked its links, and `ports` has all of its ports.
fn port_of(link: Link, ports: &[Port]) -> Port {
    ports[link.physical_port() as usize - 1]
}

impl Router {
    /// Programs a newly associated FE, in one transaction.
    ///
    /// # Errors
    /// If the FE refuses, as it does when it has too few ports or too little room.
    pub fn program(&self, fe: &Fe) -> Result<Responder> {
        let mut ports = Vec::new();
        for port in 1..=self.ports {
            let mac = fe.get_row(EtherMACIn::LocalMACAddresses.of(port), 0)?;
            let mtu = fe.get(EtherMACOut::MTU.of(port))?;
            ports.push(Port { mac, mtu });
        }

        let mut image = Image::default();
        self.write_forwarding(&mut image, &ports);
        self.write_policy(&mut image);
        fe.commit(&mut Image::default().changes(&image))?;

        let own = self.addresses.iter();
        Ok(own.map(|(link, own)| (*link, own.addr(), port_of(*link, &ports).mac)).collect())
    }

    /// The components in which the router differs from a new FE with these interfaces. The FE must have
    /// at least the router's ports.
    ///
    /// This is for the daemon: the result's own interface may change in any release.
    pub fn image(&self, interfaces: &[Interface]) -> Image {
        let defaults = Image::defaults(interfaces);
        let mut image = defaults.clone();
        self.write_policy(&mut image);
        if !self.mirrored && interfaces.len() >= self.ports as usize {
            let ports: Vec<_> =
                interfaces.iter().map(|port| Port { mac: port.mac, mtu: port.mtu }).collect();
            self.write_forwarding(&mut image, &ports);
            self.write_own_addresses(&mut image);
        }
        image.differing_from(&defaults)
    }

    fn write_own_addresses(&self, image: &mut Image) {
        for (index, (link, own)) in (0..).zip(&self.addresses) {
            let address = Rule::address(own.addr());
            let row = OwnAddress { port: link.port, vlan: link.vlan_id(), address };
            image.set_row(ExtElement::OwnAddresses, index, &row);
        }
    }

    fn write_forwarding(&self, image: &mut Image, ports: &[Port]) {
        self.write_ports(image);
        self.write_hops(image, ports);
        let connected_hops = self.write_connected_hops(image);

        // Each family has a table, and indices, of its own.
        let ipv4 = (0..).zip(self.ipv4_routes());
        let ipv6 = (0..).zip(self.ipv6_routes());
        for (index, (prefix, mut selector)) in ipv4.chain(ipv6) {
            if selector == HopIndex::UNRESOLVED.into()
                && let Some(hop) = connected_hops.get(&prefix)
            {
                selector = (*hop).into();
            }
            rows::write_route(image, index, prefix, selector);
        }
    }

    /// Gives each link that has strict uRPF a next hop for its subnets. Returns those subnets' next hops.
    fn write_connected_hops(&self, image: &mut Image) -> HashMap<IpNet, HopIndex> {
        let mut hop_of_link = HashMap::new();
        for (link, index) in self.strict_links().zip(self.next_hop_index().0..) {
            rows::write_connected_hop(image, HopIndex(index), link);
            hop_of_link.insert(link, HopIndex(index));
        }
        let subnets = self.addresses.iter();
        subnets.filter_map(|(link, own)| Some((own.trunc(), *hop_of_link.get(link)?))).collect()
    }

    fn write_ports(&self, image: &mut Image) {
        for port in 1..=self.ports {
            image.set(EtherPHYCop::AdminStatus.of(port), &PortStatus::Up);
            image.set(EtherMACIn::AdminStatus.of(port), &PortStatus::Up);
        }
        for (port, mtu) in &self.mtus {
            image.set(EtherMACOut::MTU.of(*port), mtu);
        }
        for (index, link) in (1..).zip(self.links()) {
            rows::write_link(image, index, link);
        }
    }

    fn write_hops(&self, image: &mut Image, ports: &[Port]) {
        rows::write_fixed_hops(image);
        for (address, neighbour) in &self.neighbours {
            let link = neighbour.link;
            let port = port_of(link, ports);
            let most = link.mtu_within(port.mtu);
            let mtu = match self.mtus.get(&link.physical_port()) {
                Some(chosen) if link.tags().count() > 1 => most.min(*chosen),
                Some(chosen) => *chosen,
                None => most,
            };
            rows::write_hop(image, neighbour.hop, *address, link, mtu);
            if let Some(mac) = neighbour.mac {
                rows::write_encap(image, neighbour.hop, link, mac, port.mac);
            }
        }
    }

    fn write_policy(&self, image: &mut Image) {
        for port in &self.promiscuous {
            image.set(EtherMACIn::PromiscuousMode.of(*port), &true);
        }
        for (link, check) in &self.reverse_path {
            image.set_row(ExtRpf::CheckTable, link.logical_port(), check);
        }
        // The groups of a mirrored router are Linux's multipath routes.
        if !self.mirrored {
            for (index, group) in (0..).zip(&self.groups) {
                image.set_row(ExtEcmp::GroupTable, index, group);
            }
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
        for (class, limit) in &self.host_limits {
            image.set_row(ExtHost::LimitTable, *class, limit);
        }
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::{EtherEncap, HostClass, IPv4NextHop, IPv4UcastLPM, RedirectLimit};

    use super::*;
    use crate::Target;

    const GATEWAY: [u8; 4] = [198, 18, 1, 2];
    const GATEWAY_MAC: Mac = Mac([2, 0, 0, 0, 0, 2]);

    fn image(mut router: Router) -> Image {
        router.set_hash_seed(7);
        router.add_address(1.into(), "198.18.1.1/24".parse().unwrap()).unwrap();
        router.add_neighbour(GATEWAY.into(), GATEWAY_MAC, None).unwrap();
        router.add_route("0.0.0.0/0".parse().unwrap(), Target::Via(GATEWAY.into())).unwrap();
        router.image(&[Interface { name: "p1".into(), mac: Mac([2; 6]), mtu: 1500, queues: 1 }])
    }

    #[test]
    fn a_route_leads_to_its_gateway() {
        let image = image(Router::new(1));
        let routes = image.rows(IPv4UcastLPM::IPv4PrefixTable);
        let routes: Vec<_> = routes.map(|route| (route.length.get(), route.hop_selector)).collect();
        // The default route, the subnet, the router's own address, and the gateway's.
        assert_eq!(routes, [(0, 3), (24, 2), (32, 0), (32, 3)]);

        let (index, hop) = image.indexed_rows(IPv4NextHop::IPv4NextHopTable).last().unwrap();
        assert_eq!((index, hop.address.octets(), hop.mtu), (3, GATEWAY, 1500));
        let (index, encap) = image.indexed_rows(EtherEncap::EncapTable).next().unwrap();
        assert_eq!((index, encap.destination), (hop.encap_index, GATEWAY_MAC));
    }

    #[test]
    fn a_host_limit_replaces_one_default_of_a_mirrored_router() {
        let limit = RedirectLimit { rate: 7, burst: 7 };
        assert!(Router::new(1).set_host_limit(HostClass::Bfd, limit).is_err());

        let mut router = Router::mirrored(1);
        router.set_host_limit(HostClass::Bfd, limit).unwrap();
        let limits: Vec<_> = image(router).rows(ExtHost::LimitTable).collect();
        assert_eq!(limits[..2], [HostClass::Transit.default_limit(), limit]);
    }

    #[test]
    fn a_mirrored_router_gives_the_fe_only_its_policy() {
        let places: Vec<_> = image(Router::mirrored(1)).places().collect();
        assert_eq!(places, [ExtEcmp::HashSeed.into()]);
    }
}
