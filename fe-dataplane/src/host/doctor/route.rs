//! Checks that the route to a CE does not run through a port.

use std::net::IpAddr;

use forces_netlink::{Item, Link, Request, Socket};

use super::netlink;
use super::report::{Finding, Severity};
use crate::ids::IfIndex;

/// How many stacked interfaces are followed, such as a VLAN on a VLAN on a NIC.
const MAX_STACK_DEPTH: usize = 8;

/// Finds out whether a CE would be cut off by taking the interfaces.
pub fn diagnose_route(interfaces: &[String], ce: IpAddr) -> Option<Finding> {
    let egress = read_egress(ce)?;
    let links = netlink::links();
    let name = port_beneath(&links, egress, interfaces)?;

    let text = format!(
        "the route to the CE at {ce} runs through {name}, whose every frame the FE takes; \
         reach the CE by another interface"
    );
    Some(Finding { severity: Severity::Fault, text })
}

/// The interface by which Linux would send a packet to `destination`.
fn read_egress(destination: IpAddr) -> Option<IfIndex> {
    let mut socket = Socket::open().ok()?;
    let answer = socket.list(&Request::route_to(destination)).ok()?;
    let Item::Route(route) = answer.first()? else { return None };
    Some(IfIndex::new(route.paths.first()?.device))
}

/// The one of `ports` that is the interface `egress`, or that `egress` is stacked on.
fn port_beneath<'a>(links: &'a [Link], egress: IfIndex, ports: &[String]) -> Option<&'a str> {
    let mut link = netlink::find_link(links, egress)?;
    for _ in 0..MAX_STACK_DEPTH {
        if link.name != "lo" && ports.contains(&link.name) {
            return Some(&link.name);
        }
        // The parent of a veth is its peer, and an index in another namespace means nothing here.
        if link.kind == "veth" || link.parent_namespace.is_some() {
            return None;
        }
        link = netlink::find_link(links, IfIndex::new(link.parent))?;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    fn link(index: u32, name: &str, kind: &str, parent: u32) -> Link {
        Link { index, name: name.into(), kind: kind.into(), parent, ..Link::default() }
    }

    fn is_cut_off(links: &[Link], egress: u32, port: &str) -> bool {
        port_beneath(links, IfIndex::new(egress), &[port.into()]) == Some(port)
    }

    #[test]
    fn a_route_by_a_port_or_by_a_vlan_on_it_is_found() {
        let links = [link(2, "eth0", "", 0), link(3, "eth0.7", "vlan", 2), link(4, "eth1", "", 0)];
        assert!(is_cut_off(&links, 2, "eth0"));
        assert!(is_cut_off(&links, 3, "eth0"));
        assert!(!is_cut_off(&links, 4, "eth0"));
    }

    #[test]
    fn a_peer_or_a_parent_in_another_namespace_is_not_beneath() {
        let foreign = Link { parent_namespace: Some(0), ..link(4, "macvlan0", "macvlan", 2) };
        let links = [link(2, "p1", "veth", 3), link(3, "far", "veth", 2), foreign];
        assert!(!is_cut_off(&links, 3, "p1"));
        assert!(!is_cut_off(&links, 4, "p1"));
    }

    #[test]
    fn a_circle_of_parents_ends() {
        let links = [link(2, "a", "vlan", 3), link(3, "b", "vlan", 2)];
        assert!(!is_cut_off(&links, 2, "eth0"));
    }
}
