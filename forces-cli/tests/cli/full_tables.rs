//! When a table of the FE is full, only what does not fit suffers, and it comes back by itself.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::ensure;
use forces_testbed::{End, eventually};
use ipnet::IpNet;

use crate::fates::{Fate, Observer, datagram, linux_router_with, route_far_by, tally};
use crate::lab::{Lab, SMALL};

/// Addresses that only the covering routes have.
const COVERED: [&str; 2] = ["198.19.255.1", "2001:db8:ffff::1"];

/// A route to host 2, inside a route to host 3.
struct Route {
    prefix: IpNet,
    /// The way, in the words of `ip route`.
    way: String,
}

impl Route {
    fn by_host(prefix: IpNet) -> Self {
        let gateway = End::host(2).addresses()[usize::from(prefix.addr().is_ipv6())];
        Self { prefix, way: format!("via {gateway}") }
    }

    fn frame(&self) -> Vec<u8> {
        datagram(self.prefix.addr()).frame()
    }
}

fn ipv4_prefix(number: u32) -> IpNet {
    let first = Ipv4Addr::new(198, 19, 0, 0).to_bits();
    IpNet::new_assert(Ipv4Addr::from_bits(first + (number << 4)).into(), 28)
}

fn ipv6_prefix(number: u16) -> IpNet {
    IpNet::new_assert(Ipv6Addr::new(0x2001, 0xdb8, number, 0, 0, 0, 0, 0).into(), 48)
}

/// Further addresses of host 2, which Linux need not resolve.
pub fn gateways(lab: &Lab, count: u8) -> Vec<IpAddr> {
    let gateways: Vec<IpAddr> = (0..count).map(|number| [198, 18, 2, 10 + number].into()).collect();
    let mac = End::host(2).mac();
    let entry = |gateway| format!("neighbour add {gateway} lladdr {mac} dev fe1p2 nud permanent");
    lab.ip_batch(gateways.iter().map(entry));
    gateways
}

/// Adds more routes than fit, of which at least `fitting` must, and then deletes all but one that did not.
/// `key` is the key of `[capacity]` that is too low.
fn overflow_and_recover(lab: &Lab, routes: &[Route], fitting: usize, key: &str) {
    let observer = Observer::new(lab);
    let frames: Vec<_> = routes.iter().map(Route::frame).collect();
    let bystanders = End::host(3).addresses().map(|host| datagram(host).frame());
    route_far_by(lab, 3);
    observer.expect_all(&COVERED.map(|covered| datagram(covered).frame()), &[Fate::Xdp(3)]);

    lab.ip_batch(routes.iter().map(|route| format!("route add {} {}", route.prefix, route.way)));
    let settled = eventually(|| {
        let fates = observer.fates(&frames);
        let counts = tally(&fates);
        ensure!(counts.keys().eq(&[Fate::Xdp(2), Fate::Linux(2)]), "the fates are {counts:?}");
        ensure!(counts[&Fate::Xdp(2)] >= fitting, "the fates are {counts:?}");
        Ok(fates)
    });
    let left_out = settled.unwrap().iter().rposition(|fate| *fate == Fate::Linux(2)).unwrap();
    assert_eq!(observer.fates(&bystanders), [Fate::Xdp(3); 2]);
    for covered in COVERED {
        let fate = observer.fates(&[datagram(covered).frame()])[0];
        assert!(matches!(fate, Fate::Xdp(3) | Fate::Linux(3)), "{covered}: {fate:?}");
    }
    assert_eq!(lab.reaches_state("differs")["differences"][0]["kind"], "table-full");
    lab.shows("show fes", key);
    let counts = tally(&observer.fates(&frames));
    assert!(!counts.contains_key(&Fate::Xdp(3)), "some took the covering route: {counts:?}");

    let others = routes.iter().filter(|route| route.prefix != routes[left_out].prefix);
    lab.ip_batch(others.map(|route| format!("route delete {}", route.prefix)));
    let recovered = eventually(|| {
        let fate = observer.fates(&frames[left_out..=left_out])[0];
        assert_ne!(fate, Fate::Xdp(3), "it took the covering route");
        ensure!(fate == Fate::Xdp(2), "the last route's fate is {fate:?}");
        Ok(())
    });
    recovered.unwrap();
    observer.expect_all(&frames, &[Fate::Xdp(2), Fate::Xdp(3)]);
    lab.reaches_state("ready");
}

#[test]
#[ignore = "needs root"]
fn only_the_prefixes_that_do_not_fit_go_to_linux() {
    let (lab, _router) =
        linux_router_with("", &SMALL.replace("prefixes = 20000", "prefixes = 1000"));
    let routes: Vec<_> = (0..1200).map(ipv4_prefix).map(Route::by_host).collect();
    overflow_and_recover(&lab, &routes, 950, "ipv4_prefixes");
    let routes: Vec<_> = (0..1200).map(ipv6_prefix).map(Route::by_host).collect();
    overflow_and_recover(&lab, &routes, 950, "ipv6_prefixes");
}

#[test]
#[ignore = "needs root"]
fn only_the_routes_whose_next_hops_do_not_fit_go_to_linux() {
    let (lab, _router) = linux_router_with("", &SMALL.replace("hops = 1000", "hops = 100"));
    // A next hop has an MTU, so each of these routes needs its own.
    let route = |number| Route {
        prefix: ipv4_prefix(number),
        way: format!("via 198.18.2.2 mtu {}", 1000 + number),
    };
    let routes: Vec<_> = (0..150).map(route).collect();
    overflow_and_recover(&lab, &routes, 80, "next_hops");
}

#[test]
#[ignore = "needs root"]
fn only_the_route_whose_group_does_not_fit_goes_to_linux() {
    let (lab, _router) = linux_router_with("", &SMALL.replace("groups = 200", "groups = 1024"));
    let gateways = gateways(&lab, 46);
    let mut routes = Vec::new();
    for (index, first) in gateways.iter().enumerate() {
        for second in &gateways[..index] {
            let way = format!("nexthop via {first} nexthop via {second}");
            routes.push(Route { prefix: ipv4_prefix(routes.len() as u32), way });
        }
    }
    overflow_and_recover(&lab, &routes[..1025], 1024, "ecmp_groups");
}

#[test]
#[ignore = "needs root"]
fn only_the_prefixes_that_the_lookup_memory_cannot_hold_go_to_linux() {
    let capacity = SMALL.replace("ipv6_prefixes = 1000", "ipv6_prefixes = 40000");
    let (lab, _router) = linux_router_with("", &format!("{capacity}memory_mib = 1\n"));
    // Scattered host routes take the most memory.
    let mut rng = fastrand::Rng::with_seed(1);
    let mut routes = Vec::new();
    for number in 0..24_000 {
        let IpAddr::V6(network) = ipv6_prefix(number).addr() else { unreachable!() };
        let host = Ipv6Addr::from_bits(network.to_bits() | rng.u128(..1 << 80));
        routes.push(Route::by_host(IpAddr::from(host).into()));
    }
    overflow_and_recover(&lab, &routes, 500, "memory_mib");
}
