//! The part of a mirrored [`Router`] that is given to Linux.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;

use forces_image::rows::{HopIndex, Selector};
use forces_image::{Gateway, HostPlan, StaticNeighbour};
use ipnet::IpNet;

use super::{Neighbour, Router};

impl Router {
    /// What the router asks of Linux, if it is [mirrored](Self::mirrored).
    ///
    /// This is for the daemon: the result's own interface may change in any release.
    pub fn host_plan(&self) -> HostPlan {
        let mut plan = HostPlan {
            vlans: self.vlans.clone(),
            addresses: self.addresses.clone(),
            routes: self.host_routes(),
            ..HostPlan::default()
        };
        for link in self.links() {
            if let Some(mtu) = self.mtus.get(&link.physical_port()) {
                plan.mtus.insert(link, *mtu);
            }
        }
        for (&address, &Neighbour { link, mac, .. }) in &self.neighbours {
            if let Some(mac) = mac {
                plan.neighbours.push(StaticNeighbour { link, address, mac });
            }
        }
        plan
    }

    fn host_routes(&self) -> BTreeMap<Vec<Gateway>, Vec<IpNet>> {
        let mut prefixes_by_selector = BTreeMap::<Selector, Vec<IpNet>>::new();
        for (prefix, selector) in self.ipv4_routes().chain(self.ipv6_routes()) {
            if !self.is_implied(prefix, selector) {
                prefixes_by_selector.entry(selector).or_default().push(prefix);
            }
        }

        let mut gateway_of_hop = HashMap::new();
        for (&address, &Neighbour { hop, link, .. }) in &self.neighbours {
            gateway_of_hop.insert(hop, Gateway { link, address, weight: 1 });
        }
        let mut routes = BTreeMap::<_, Vec<IpNet>>::new();
        for (selector, prefixes) in prefixes_by_selector {
            routes.entry(self.gateways(selector, &gateway_of_hop)).or_default().extend(prefixes);
        }
        routes
    }

    /// Whether Linux makes this route by itself, from an address or a neighbour.
    fn is_implied(&self, prefix: IpNet, selector: Selector) -> bool {
        match selector.hop() {
            Some(HopIndex::LOCAL | HopIndex::UNRESOLVED) => true,
            Some(hop) => {
                let address: IpAddr = prefix.addr();
                prefix == IpNet::from(address)
                    && self.neighbours.get(&address).is_some_and(|neighbour| neighbour.hop == hop)
            }
            None => false,
        }
    }

    /// Where a selector leads. A discarding one has no gateway.
    fn gateways(&self, selector: Selector, by_hop: &HashMap<HopIndex, Gateway>) -> Vec<Gateway> {
        let mut gateways = Vec::new();
        if let Some(gateway) = selector.hop().and_then(|hop| by_hop.get(&hop)) {
            gateways.push(*gateway);
        }
        if let Some(group) = selector.group().and_then(|group| self.groups.get(group.0 as usize)) {
            for member in group.members.values() {
                if let Some(gateway) = by_hop.get(&HopIndex(member.hop_selector)) {
                    gateways.push(Gateway { weight: member.weight, ..*gateway });
                }
            }
        }
        gateways
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::model::Mac;

    use super::*;
    use crate::Target;

    #[test]
    fn a_gateway_that_linux_would_refuse_is_refused() {
        let gateway = IpAddr::from([198, 18, 1, 2]);
        let mut router = Router::mirrored(1);
        router.add_address(1.into(), "198.18.1.1/24".parse().unwrap()).unwrap();
        router.add_address(1.into(), "198.18.2.0/31".parse().unwrap()).unwrap();
        let group = router.add_group(&[(gateway, 1)]).unwrap();
        for target in [Target::Via(gateway), Target::Group(group)] {
            let error = router.add_route("2001:2::/48".parse().unwrap(), target).unwrap_err();
            assert!(error.to_string().contains("by an IPv4 gateway"), "{error}");
        }

        let prefix = "198.19.0.0/24".parse().unwrap();
        let error = router.add_route(prefix, Target::Via([198, 18, 1, 255].into())).unwrap_err();
        assert!(error.to_string().contains("broadcast address of 198.18.1.0/24"), "{error}");
        router.add_route(prefix, Target::Via([198, 18, 2, 1].into())).unwrap();
    }

    #[test]
    fn linux_gets_the_routes_that_it_does_not_make_itself() {
        let [first, second] = [2, 3].map(|host| IpAddr::from([198, 18, 1, host]));
        let [spread, discarded]: [IpNet; 2] =
            ["198.19.0.0/24", "198.19.1.0/24"].map(|prefix| prefix.parse().unwrap());
        let mut router = Router::mirrored(1);
        assert!(!router.host_plan().has_network());
        router.add_address(1.into(), "198.18.1.1/24".parse().unwrap()).unwrap();
        router.add_neighbour(first, Mac([2; 6]), None).unwrap();
        let group = router.add_group(&[(first, 1), (second, 3)]).unwrap();
        router.add_route(spread, Target::Group(group)).unwrap();
        router.add_route(discarded, Target::Discard).unwrap();

        let plan = router.host_plan();
        let gateways = [(first, 1), (second, 3)].map(|(address, weight)| Gateway {
            link: 1.into(),
            address,
            weight,
        });
        let expected = [(Vec::new(), vec![discarded]), (gateways.to_vec(), vec![spread])];
        assert_eq!(plan.routes, expected.into());
        assert_eq!(plan.neighbours.len(), 1);
    }
}
