//! Settings of Linux that change a frame's fate, which a mirrored FE must follow.

use std::net::{IpAddr, Ipv6Addr};

use etherparse::icmpv4::DestUnreachableHeader;
use etherparse::{Icmpv4Type, Icmpv6Type, PacketBuilder};
use forces_proto::model::Mac;
use forces_testbed::{End, Namespace, Tap, eventually, packet, traffic};

use crate::fates::{
    FAR, FAR_PREFIXES, Fate, Observer, address, datagram, flows, linux_router, resolve_hosts,
    route_far_by, tally, three_hosts,
};
use crate::frames::Datagram;
use crate::interfaces::{interface, metrics};
use crate::lab::{Lab, SMALL, ports};

const MANUAL: &str = include_str!("../../../docs/mirror.md");
const ETHERNET_HEADER: usize = 14;

/// Whether one paragraph or table of the mirror's manual has all of these words.
fn manual_says(words: &[&str]) -> bool {
    let mut paragraphs = MANUAL.split("\n\n").map(|paragraph| paragraph.replace('\n', " "));
    paragraphs.any(|paragraph| words.iter().all(|word| paragraph.contains(word)))
}

#[test]
#[ignore = "needs root"]
fn frames_for_a_macvlan_are_accepted_and_forwarded_in_xdp() {
    let (lab, _router) = linux_router();
    let observer = Observer::new(&lab);
    route_far_by(&lab, 2);
    let mac = Mac([2, 0, 0, 0, 1, 0x77]);
    let frames = FAR.map(|far| [&mac.0, &datagram(far).frame()[6..]].concat());
    observer.expect_all(&frames, &[Fate::Dropped]);

    lab.ip(&format!("link add link fe1p1 name virtual address {mac} up type macvlan"));
    lab.sysctl("ipv6/conf/virtual/disable_ipv6", "0");
    lab.ip("address add 198.18.1.77/32 dev virtual");
    observer.expect_all(&frames, &[Fate::Xdp(2)]);
    let host = lab.testbed.host(1);
    host.ip(&format!("neighbour replace 198.18.1.77 lladdr {mac} dev h1")).unwrap();
    traffic::ping(host, address("198.18.1.77")).unwrap();

    // In a container, the address is no longer a router's.
    let container = Namespace::new().unwrap();
    container.sysctl("ipv4/ip_forward", "0").unwrap();
    lab.ip(&format!("link set virtual netns {}", container.path()));
    container.ip("address add 198.18.1.77/24 dev virtual").unwrap();
    container.ip("link set virtual up").unwrap();
    observer.expect_all(&frames, &[Fate::Consumed]);
    eventually(|| traffic::ping(host, address("198.18.1.77"))).unwrap();

    container.ip("link delete virtual").unwrap();
    observer.expect_all(&frames, &[Fate::Dropped]);
}

#[test]
#[ignore = "needs root"]
fn a_family_is_not_forwarded_while_its_forwarding_is_off() {
    let (lab, _router) = linux_router();
    let observer = Observer::new(&lab);
    let frames = End::host(2).addresses().map(|host| datagram(host).frame());
    for (sysctl, family) in
        [("ipv4/ip_forward", 0), ("ipv4/conf/fe1p1/forwarding", 0), ("ipv6/conf/all/forwarding", 1)]
    {
        observer.expect_all(&frames, &[Fate::Xdp(2)]);
        lab.sysctl(sysctl, "0");
        observer.expect(&frames[family], Fate::Consumed);
        observer.expect(&frames[1 - family], Fate::Xdp(2));
        traffic::ping(lab.testbed.host(1), End::router(1).addresses()[family]).unwrap();
        lab.shows("show fes", "forwarding is off in Linux");
        lab.sysctl(sysctl, "1");
    }
    observer.expect_all(&frames, &[Fate::Xdp(2)]);
}

#[test]
#[ignore = "needs root"]
fn rp_filter_is_strict_or_loose_in_xdp_as_linux_says() {
    let (lab, _router) = linux_router();
    let observer = Observer::new(&lab);
    lab.ip("route add 198.19.1.0/24 via 198.18.1.2");
    lab.ip("route add 198.19.3.0/24 via 198.18.3.2");
    let from = |source| Datagram { from: address(source), ..datagram("198.18.2.2") }.frame();
    let [own_port, other_port, unrouted] = ["198.19.1.1", "198.19.3.1", "198.19.9.1"].map(from);

    // The greater of the two values counts.
    for (all, device, of_other_port, of_unrouted) in [
        ("0", "1", Fate::Dropped, Fate::Dropped),
        ("2", "1", Fate::Xdp(2), Fate::Dropped),
        ("1", "0", Fate::Dropped, Fate::Dropped),
        ("0", "0", Fate::Xdp(2), Fate::Xdp(2)),
        ("0", "2", Fate::Xdp(2), Fate::Dropped),
    ] {
        lab.sysctl("ipv4/conf/all/rp_filter", all);
        lab.sysctl("ipv4/conf/fe1p1/rp_filter", device);
        observer.expect(&other_port, of_other_port);
        observer.expect(&unrouted, of_unrouted);
        observer.expect(&own_port, Fate::Xdp(2));
    }
    lab.ip("route add default via 198.18.3.2");
    observer.expect(&unrouted, Fate::Xdp(2));
}

/// The error with which a router tells a server that its reply to a flow of host 1 was too big.
fn too_big(server: IpAddr, client_port: u16) -> Vec<u8> {
    let client = datagram(server).from;
    let reply = Datagram { from: server, ports: [packet::PORT, client_port], ..datagram(client) };
    let ethernet = PacketBuilder::ethernet2(End::host(1).mac().0, End::router(1).mac().0);
    let quote = &reply.frame()[ETHERNET_HEADER..];
    // The router is somewhere behind host 1.
    let reporter = End::host(9);
    let mut frame = Vec::new();
    match server {
        IpAddr::V4(server) => {
            let header = DestUnreachableHeader::FragmentationNeeded { next_hop_mtu: 1400 };
            let ip = ethernet.ipv4(reporter.v4().octets(), server.octets(), packet::TTL);
            ip.icmpv4(Icmpv4Type::DestinationUnreachable(header)).write(&mut frame, quote).unwrap();
        }
        IpAddr::V6(server) => {
            let ip = ethernet.ipv6(reporter.v6().octets(), server.octets(), packet::TTL);
            ip.icmpv6(Icmpv6Type::PacketTooBig { mtu: 1400 }).write(&mut frame, quote).unwrap();
        }
    }
    frame
}

#[test]
#[ignore = "needs root"]
fn a_too_big_error_reaches_the_anycast_server_that_has_its_flow() {
    let (lab, _router) = linux_router();
    let observer = Observer::new(&lab);
    for (family, server) in FAR.into_iter().enumerate() {
        let [second, third] = [2, 3].map(|port| End::host(port).addresses()[family]);
        let prefix = FAR_PREFIXES[family];
        lab.ip(&format!("route add {prefix} nexthop via {second} nexthop via {third}"));
        let requests = flows(server, 40);
        observer.expect_all(&requests, &[Fate::Xdp(2), Fate::Xdp(3)]);

        let errors: Vec<_> = (4000..4040).map(|port| too_big(address(server), port)).collect();
        let pairs = observer.fates(&requests).into_iter().zip(observer.fates(&errors));
        assert_eq!(pairs.filter(|(request, error)| request == error).count(), 40, "{server}");
    }
}

#[test]
#[ignore = "needs root"]
fn a_unicast_dhcp_offer_reaches_linux_although_a_default_route_leads_elsewhere() {
    let (lab, _router) = linux_router();
    let observer = Observer::new(&lab);
    lab.ip("route add default via 198.18.2.2");
    lab.ip("address flush dev fe1p1");
    let other = datagram(FAR[0]);
    let offer = Datagram { ports: [67, 68], ..other }.frame();
    observer.expect(&other.frame(), Fate::Xdp(2));
    // A client's packet socket sees the offer before Linux routes it, or checks its source.
    observer.expect(&offer, Fate::Linux(2));

    lab.sysctl("ipv4/conf/all/rp_filter", "1");
    observer.expect(&other.frame(), Fate::Dropped);
    observer.expect(&offer, Fate::Consumed);
}

/// The preference of a router, as the flags of its advertisement (RFC 4191).
const LOW: u8 = 0x18;
const HIGH: u8 = 0x08;

/// Has the host on a port offer itself as a default router.
fn advertise(lab: &Lab, port: u8, preference: u8, lifetime_seconds: u16) {
    const ROUTER_ADVERTISEMENT: u8 = 134;
    let host = End::host(port);
    let source = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, port.into());
    let all_nodes = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
    let command = format!("address replace {source}/64 dev {} nodad", host.interface());
    lab.testbed.host(port).ip(&command).unwrap();
    // Linux drops a default router whose Neighbor Advertisements lack the router flag.
    let forwarding = format!("ipv6/conf/{}/forwarding", host.interface());
    lab.testbed.host(port).sysctl(&forwarding, "1").unwrap();

    let [high, low] = lifetime_seconds.to_be_bytes();
    let timers_and_mac = [&[0; 8][..], &[1, 1], &host.mac().0].concat();
    let mut frame = Vec::new();
    PacketBuilder::ethernet2(host.mac().0, [0x33, 0x33, 0, 0, 0, 1])
        .ipv6(source.octets(), all_nodes.octets(), 255)
        .icmpv6_raw(ROUTER_ADVERTISEMENT, 0, [0, preference, high, low])
        .write(&mut frame, &timers_and_mac)
        .unwrap();
    Tap::open(&lab.testbed, port, Tap::NOTHING).unwrap().send(&frame).unwrap();
}

#[test]
#[ignore = "needs root"]
fn the_advertised_router_of_the_highest_preference_is_used_until_it_expires() {
    let (lab, _router) = linux_router();
    let observer = Observer::new(&lab);
    lab.sysctl("ipv6/conf/fe1p2/accept_ra", "2");
    lab.sysctl("ipv6/conf/fe1p3/accept_ra", "2");
    let frame = datagram(FAR[1]).frame();
    for (port, preference, lifetime_seconds, best) in
        [(2, LOW, 600, 2), (3, HIGH, 600, 3), (3, HIGH, 1, 2)]
    {
        advertise(&lab, port, preference, lifetime_seconds);
        observer.expect(&frame, Fate::Xdp(best));
        let linux = lab.testbed.router.ip(&format!("route get {}", FAR[1])).unwrap();
        assert!(linux.contains(&format!("dev fe1p{best}")), "{linux}");
    }
}

#[test]
#[ignore = "needs root"]
fn routes_are_read_again_only_if_some_can_have_gone_with_an_address() {
    let lab = three_hosts();
    let router = lab.start("run --verbose", &format!("{}{SMALL}", ports(&[1, 2, 3])));
    router.said("forwarding: committed").unwrap();
    resolve_hosts(&lab);
    let observer = Observer::new(&lab);
    let dumps = || router.log().matches("reading all IPv4 routes").count();
    let frame = datagram(FAR[0]).frame();
    lab.ip("route add 198.19.0.0/16 via 198.18.2.2");
    lab.ip("route add 198.19.0.0/16 via 198.18.3.2 metric 9");
    observer.expect(&frame, Fate::Xdp(2));

    let before = dumps();
    for device in ["lo", "fe1p2"] {
        lab.ip(&format!("address add {} dev {device}", FAR[0]));
        observer.expect(&frame, Fate::Consumed);
        lab.ip(&format!("address delete {}/32 dev {device}", FAR[0]));
        observer.expect(&frame, Fate::Xdp(2));
    }
    assert_eq!(dumps(), before);

    // Linux removes the routes by a device with its last address, and announces none of them.
    lab.ip("address delete 198.18.2.1/24 dev fe1p2");
    observer.expect(&frame, Fate::Xdp(3));
    assert!(dumps() > before);
}

/// A TAP device counts only the frames that are read from it or written to it, and Linux has no call
/// that adds to its counters.
#[test]
#[ignore = "needs root"]
fn forwarded_traffic_is_counted_where_the_manual_says() {
    let (lab, _router) = linux_router();
    let observer = Observer::new(&lab);
    route_far_by(&lab, 2);
    let frames = flows(FAR[0], 1000);
    observer.expect(&frames[0], Fate::Xdp(2));
    let counts = || {
        let page = metrics(&lab);
        let metric = |series: &str| {
            let line = page.lines().find(|line| line.starts_with(series)).expect(series);
            line.rsplit(' ').next().unwrap().parse::<u64>().unwrap()
        };
        [
            metric(r#"forces_interface_received_total{interface="p1""#),
            metric(r#"forces_interface_transmitted_total{interface="p2""#),
            interface(&lab, "p1")["received"].as_u64().unwrap(),
            interface(&lab, "p2")["sent"].as_u64().unwrap(),
        ]
    };

    let before = counts();
    assert_eq!(tally(&observer.fates(&frames)), [(Fate::Xdp(2), 1000)].into());
    for (after, before) in counts().into_iter().zip(before) {
        // The hosts' ARP and ND count too.
        assert!((1000..1100).contains(&(after - before)), "from {before} to {after}");
    }
    assert!(manual_says(&["counters", "forces show interfaces"]));
}

#[test]
#[ignore = "needs root"]
fn a_packet_returns_to_its_link_in_xdp_and_the_manual_says_that_no_redirect_is_sent() {
    let (lab, _router) = linux_router();
    let observer = Observer::new(&lab);
    let host = lab.testbed.host(1);
    host.ip("address add 198.18.1.3/24 dev h1").unwrap();
    host.ip("address add 198.19.0.1 dev lo").unwrap();
    lab.ip("route add 198.19.0.0/16 via 198.18.1.3");
    // Only Linux could send a redirect, and it does not see the packet.
    observer.expect(&datagram(FAR[0]).frame(), Fate::Xdp(1));
    assert!(manual_says(&["no ICMP redirect"]));
}

#[test]
#[ignore = "needs root"]
fn traffic_that_is_left_to_linux_has_more_than_the_limit_of_an_error() {
    let (lab, _router) = linux_router();
    let observer = Observer::new(&lab);
    route_far_by(&lab, 2);
    for (far, command) in [
        (FAR[0], "route VERB 198.19.0.0/16 tos 0x10 via 198.18.3.2"),
        (FAR[1], "-6 rule VERB from 2001:2:0:1::/64 table 7 priority 9"),
    ] {
        let frames = flows(far, 500);
        lab.ip(&command.replace("VERB", "add"));
        observer.expect(&frames[0], Fate::Linux(2));
        // Each burst follows the last at once. An error's limit would need ten seconds for them.
        for _ in 0..20 {
            let fates: Vec<_> = observer.burst(&frames).iter().map(|seen| seen.fate).collect();
            assert_eq!(tally(&fates), [(Fate::Linux(2), frames.len())].into(), "{command}");
        }
        lab.ip(&command.replace("VERB", "delete"));
        observer.expect(&frames[0], Fate::Xdp(2));
    }
}
