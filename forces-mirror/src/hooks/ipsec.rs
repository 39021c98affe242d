//! The IPsec policies that can select a packet in transit.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;

use forces_image::DifferenceKind;
use forces_netlink::{IpsecPolicy, Item, PolicyDirection, Request, RouteKind, Socket, Watch, Xfrm};
use ipnet::IpNet;

use super::source::{Opened, Source, absent_if};
use super::{Hook, NamedDevices, Reach};
use crate::family::Family;

struct Ipsec {
    xfrm: Xfrm,
    routes: Socket,
    policy_watch: Watch,
    address_watch: Watch,
}

pub fn open() -> Opened {
    Ok(Box::new(Ipsec {
        xfrm: Xfrm::open().map_err(absent_if(&[libc::EPROTONOSUPPORT]))?,
        routes: Socket::open()?,
        policy_watch: Watch::ipsec_policies()?,
        address_watch: Watch::addresses()?,
    }))
}

impl Source for Ipsec {
    fn has_changed(&mut self) -> io::Result<bool> {
        // Both watches must be emptied.
        Ok(self.policy_watch.has_changed()? | self.address_watch.has_changed()?)
    }

    fn read(&mut self, _: &NamedDevices<'_>) -> io::Result<Vec<Hook>> {
        let mut policies = self.xfrm.policies()?;
        if !policies.is_empty() {
            let own = self.own_addresses(&policies)?;
            policies.retain(|policy| selects_transit(policy, &own));
        }
        let mut hooks = hooks_of(&policies);
        for direction in self.xfrm.blocked_by_default()? {
            let summary = format!("IPsec's default policy of block for dir {}", name(direction));
            hooks.push(Hook::new(DifferenceKind::Ipsec, Reach::Everywhere, summary));
        }
        Ok(hooks)
    }
}

impl Ipsec {
    /// The router's addresses among those in the policies.
    fn own_addresses(&mut self, policies: &[IpsecPolicy]) -> io::Result<BTreeSet<IpAddr>> {
        let mut named = BTreeSet::new();
        for policy in policies {
            named.extend([policy.source.addr(), policy.destination.addr()]);
        }
        let mut own = BTreeSet::new();
        for item in self.routes.list(&Request::addresses())? {
            if let Item::Address(_, address) = item
                && named.contains(&address)
                && self.is_delivered(address)
            {
                own.insert(address);
            }
        }
        Ok(own)
    }

    /// Whether Linux keeps the packets for an address. It forwards those for an address in a VRF.
    fn is_delivered(&mut self, address: IpAddr) -> bool {
        // The lookup fails if there is no route.
        let answer = self.routes.list(&Request::route_to(address)).unwrap_or_default();
        matches!(&answer[..], [Item::Route(route)] if route.kind == RouteKind::Local)
    }
}

fn name(direction: PolicyDirection) -> &'static str {
    if direction == PolicyDirection::Forward { "fwd" } else { "out" }
}

/// Whether a policy can change the fate of a packet that the FE forwards.
fn selects_transit(policy: &IpsecPolicy, own: &BTreeSet<IpAddr>) -> bool {
    // A bypass only makes an exception to another policy. Only a hook marks packets, and that is reported.
    // The routes to an xfrm device are left to Linux.
    if policy.is_bypass || policy.needs_mark || policy.needs_xfrm_device {
        return false;
    }
    let is_own =
        |prefix: IpNet| prefix == IpNet::from(prefix.addr()) && own.contains(&prefix.addr());
    // The FE leaves an IPv4 packet from the router's address to Linux. Both forward such an IPv6 packet.
    let is_from_router = policy.source.addr().is_ipv4() && is_own(policy.source);
    policy.direction != PolicyDirection::Local
        && !is_from_router
        && !is_own(policy.destination)
        && !is_link_local(policy.source)
        && !is_link_local(policy.destination)
}

/// Whether a whole prefix is within fe80::/10, as in the policies that protect OSPFv3.
fn is_link_local(prefix: IpNet) -> bool {
    let IpNet::V6(prefix) = prefix else { return false };
    prefix.network().is_unicast_link_local() && prefix.broadcast().is_unicast_link_local()
}

/// One hook for each family and direction, since a gateway may have thousands of policies.
fn hooks_of(policies: &[IpsecPolicy]) -> Vec<Hook> {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for policy in policies {
        let key = (Family::from(policy.source), policy.direction);
        groups.entry(key).or_default().push((policy.source, policy.destination));
    }
    let mut hooks = Vec::new();
    for ((family, direction), selectors) in groups {
        let Some((source, destination)) = selectors.iter().min() else { continue };
        let summary = format!("IPsec's {family} policies for dir {}", name(direction));
        let detail = format!("{} such as src {source} dst {destination}", selectors.len());
        let hook = Hook::new(DifferenceKind::Ipsec, Reach::Everywhere, summary);
        hooks.push(Hook { detail, ..hook.only_for(family) });
    }
    hooks
}

#[cfg(test)]
mod tests {
    use super::*;

    fn policy(source: &str, destination: &str) -> IpsecPolicy {
        let mut policy = IpsecPolicy::default();
        policy.source = source.parse().unwrap();
        policy.destination = destination.parse().unwrap();
        policy
    }

    #[test]
    fn a_policy_is_spared_only_if_no_forwarded_packet_can_match() {
        let own = ["198.18.1.0", "2001:db8::1"].map(|address| address.parse().unwrap()).into();
        for (source, destination, expected) in [
            ("198.18.1.0/32", "0.0.0.0/0", false),
            ("198.18.1.0/31", "0.0.0.0/0", true),
            ("198.18.1.2/32", "198.18.2.2/32", true),
            ("0.0.0.0/0", "198.18.1.0/32", false),
            ("::/0", "2001:db8::1/128", false),
            ("2001:db8::1/128", "::/0", true),
            ("fe80::/10", "::/0", false),
            ("fe80::/9", "::/0", true),
        ] {
            let policy = policy(source, destination);
            assert_eq!(selects_transit(&policy, &own), expected, "{policy:?}");
        }
    }

    #[test]
    fn policies_are_counted_with_their_least_example() {
        let hooks =
            hooks_of(&[policy("198.18.2.0/24", "0.0.0.0/0"), policy("198.18.1.0/24", "0.0.0.0/0")]);
        assert_eq!(hooks.len(), 1);
        assert_eq!(hooks[0].detail, "2 such as src 198.18.1.0/24 dst 0.0.0.0/0");
    }
}
