//! Linux sees none of the packets that the FE sends to a neighbour, so the mirror has it checked.

use std::net::IpAddr;

use anyhow::ensure;
use forces_proto::model::Mac;
use forces_testbed::{End, Tap, eventually};

use crate::fates::{FAR, Fate, Observer, address, datagram, flows, linux_router};
use crate::lab::Lab;

/// Makes the neighbours of a device go stale, and fail, within a second or two.
fn shorten_timers(lab: &Lab, device: &str) {
    for family in ["ipv4", "ipv6"] {
        for (key, value) in [
            ("base_reachable_time_ms", "200"),
            ("delay_first_probe_time", "0"),
            ("retrans_time_ms", "200"),
        ] {
            lab.sysctl(&format!("{family}/neigh/{device}/{key}"), value);
        }
    }
}

/// The address that an ARP request or a Neighbor Solicitation asks for.
fn solicited(frame: &[u8]) -> Option<IpAddr> {
    match frame.get(12..)? {
        [8, 6, _, _, _, _, _, _, 0, 1, ..] => Some((*frame.get(38..)?.first_chunk::<4>()?).into()),
        [0x86, 0xdd, _, _, _, _, _, _, 58, ..] if frame.get(54) == Some(&135) => {
            Some((*frame.get(62..)?.first_chunk::<16>()?).into())
        }
        _ => None,
    }
}

#[test]
#[ignore = "needs root"]
fn the_flows_of_a_gateway_that_stops_answering_move_to_the_living_ones() {
    let (lab, _router) = linux_router();
    let observer = Observer::new(&lab);
    lab.sysctl("ipv4/fib_multipath_use_neigh", "1");
    shorten_timers(&lab, "fe1p3");
    let host = lab.testbed.host(3);
    host.ip("address add 198.18.3.3/24 dev h3").unwrap();
    lab.ip("route add 198.19.0.0/16 nexthop via 198.18.2.2 nexthop via 198.18.3.3");
    let frames = flows(FAR[0], 64);
    observer.expect_all(&frames, &[Fate::Xdp(2), Fate::Xdp(3)]);
    let shared = observer.fates(&frames);

    host.ip("address delete 198.18.3.3/24 dev h3").unwrap();
    observer.expect_all(&frames, &[Fate::Xdp(2)]);
    // The flows stay away while the mirror has Linux ask again.
    let link = Tap::open(&lab.testbed, 3, Tap::EVERYTHING).unwrap();
    let mut requests = 0;
    let asked = eventually(|| {
        assert_eq!(observer.fates(&frames), [Fate::Xdp(2); 64]);
        let targets = link.drain()?.into_iter().filter_map(|frame| solicited(&frame));
        requests += targets.filter(|target| *target == address("198.18.3.3")).count();
        ensure!(requests > 4, "the gateway is not asked again");
        Ok(())
    });
    asked.unwrap();

    host.ip("address add 198.18.3.3/24 dev h3").unwrap();
    observer.expect_all(&frames, &[Fate::Xdp(2), Fate::Xdp(3)]);
    assert_eq!(observer.fates(&frames), shared);
}

#[test]
#[ignore = "needs root"]
fn a_stale_host_is_probed_only_if_it_is_used() {
    let (lab, _router) = linux_router();
    let observer = Observer::new(&lab);
    let link = Tap::open(&lab.testbed, 2, Tap::EVERYTHING).unwrap();
    shorten_timers(&lab, "fe1p2");
    let used = ["198.18.2.3", "2001:2:0:2::3"].map(address);
    let idle = ["198.18.2.4", "2001:2:0:2::4"].map(address);
    for host in used.iter().chain(&idle) {
        lab.testbed.host(2).ip(&format!("address add {host} dev h2")).unwrap();
        let mac = End::host(2).mac();
        lab.ip(&format!("neighbour add {host} lladdr {mac} dev fe1p2 nud stale"));
        lab.shows("show routes", &format!("{host}/"));
    }

    let frames = used.map(|host| datagram(host).frame());
    let mut probed = Vec::new();
    let outcome = eventually(|| {
        assert_eq!(observer.fates(&frames), [Fate::Xdp(2); 2]);
        probed.extend(link.drain()?.iter().filter_map(|frame| solicited(frame)));
        for host in used {
            let probes = probed.iter().filter(|target| **target == host).count();
            ensure!(probes >= 2, "{host} has had {probes} probes");
        }
        Ok(())
    });
    outcome.unwrap();
    for host in idle {
        assert!(!probed.contains(&host), "{host} is idle, but the probes were for {probed:?}");
        // Linux collects only an entry that is stale or has failed.
        assert!(
            lab.testbed.router.ip(&format!("neighbour show {host}")).unwrap().contains("STALE")
        );
    }
}

/// Clusters of firewalls and of servers share such an address.
#[test]
#[ignore = "needs root"]
fn a_gateway_with_a_permanent_multicast_mac_address_keeps_its_entry() {
    let (lab, _router) = linux_router();
    let observer = Observer::new(&lab);
    let mac = Mac([3, 0xbf, 198, 18, 2, 9]);
    let gateways = ["198.18.2.9", "2001:2:0:2::9"];
    for (far, gateway) in FAR.into_iter().zip(gateways) {
        lab.ip(&format!("neighbour add {gateway} lladdr {mac} dev fe1p2 nud permanent"));
        lab.ip(&format!("route add {far} via {gateway}"));
    }
    // Once a later gateway is resolved, the mirror has been through all of them.
    lab.testbed.host(3).ip("address add 198.18.3.3/24 dev h3").unwrap();
    lab.ip("route add 198.19.3.0/24 via 198.18.3.3");
    lab.shows("trace p1 198.18.1.2 198.19.3.1", "EtherMACOut.3");

    for (far, gateway) in FAR.into_iter().zip(gateways) {
        let entry = lab.testbed.router.ip(&format!("neighbour show {gateway}")).unwrap();
        assert!(entry.contains(&format!("{mac} PERMANENT")), "{entry}");
        assert_eq!(observer.expect(&datagram(far).frame(), Fate::Xdp(2))[..6], mac.0);
    }
}

#[test]
#[ignore = "needs root"]
fn a_probe_leaves_alone_an_entry_that_has_just_become_permanent() {
    let lab = Lab::new(&[0, 1]);
    lab.ip("link set p1 up");
    lab.ip("neighbour replace 198.18.1.2 lladdr 02:00:00:00:01:02 dev p1");
    let probe = || {
        let device = nix::net::if_::if_nametoindex("p1")?;
        Ok(forces_netlink::Socket::open()?.probe_neighbour(device, End::host(1).v4().into())?)
    };
    lab.testbed.router.with(probe).unwrap();
    assert!(lab.testbed.router.ip("neighbour show 198.18.1.2").unwrap().contains("PERMANENT"));

    lab.ip("neighbour delete 198.18.1.2 dev p1");
    lab.testbed.router.with(probe).unwrap();
    assert!(lab.testbed.router.ip("neighbour show 198.18.1.2").unwrap().contains("dev p1"));
}
