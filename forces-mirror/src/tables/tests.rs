//! The tables, fed with what netlink would report.

mod host;

use forces_image::{DifferenceKind, Link};
use forces_netlink::{
    Device, Ipv4Settings, Ipv6Settings, NeighbourEntry, NeighbourState, NextHop, Path, RouteKind,
    Rule,
};
use forces_proto::lfb::{
    EtherEncap, ExtEcmp, IPv4NextHop, IPv4UcastLPM, IPv6UcastLPM, Interface, hop_output,
};
use forces_proto::model::Mac;

use super::*;
use crate::linux::{IfIndex, NeighbourKey, NextHopObject};
use crate::note::Topic;

// The TAP devices of ports 1 and 2, and a device that is no port.
const TAP1: u32 = 11;
const TAP2: u32 = 12;
const OTHER: u32 = 13;

const FAR: &str = "198.19.0.0/24";

/// What the FE would do with a packet.
#[derive(Debug, PartialEq, Eq)]
enum Fate {
    NoRoute,
    Local,
    Discard,
    ToLinux,
    /// It leaves by this port, for the MAC address that ends in this byte.
    Sent(u32, u8),
    Spread(Vec<Fate>),
}

fn device(index: u32) -> Device {
    let mut ipv4 = Ipv4Settings::default();
    ipv4.forwarding = true;
    ipv4.ignore_linkdown = true;
    let mut ipv6 = Ipv6Settings::default();
    ipv6.force_forwarding = true;
    ipv6.mtu = 1500;

    let mut device = Device::default();
    device.link = forces_netlink::Link {
        index,
        name: format!("dev{index}"),
        up: true,
        carrier: true,
        running: true,
        mtu: 1500,
        mac: [2, 0, 0, 0, 1, index as u8],
        ..Default::default()
    };
    device.ipv4 = Some(ipv4);
    device.ipv6 = Some(ipv6);
    device
}

fn edit_device(tables: &mut Tables, index: u32, edit: impl FnOnce(&mut Device)) {
    edit(tables.devices_mut().all.entry(IfIndex(index)).or_insert_with(|| device(index)));
}

fn capacities(next_hops: u32, groups: u32) -> Option<Capacities> {
    let mut capacities = Capacities::default();
    capacities.ipv4_prefixes = 1000;
    capacities.ipv6_prefixes = 1000;
    capacities.next_hops = next_hops;
    capacities.groups = groups;
    Some(capacities)
}

fn apply(tables: &mut Tables, change: Change, route: Route) {
    tables.apply_route(change, route, RouteDetails::default());
}

fn set_object(tables: &mut Tables, id: u32, next_hop: NextHop) {
    let object = NextHopObject { next_hop, is_resilient: false, unknown_attribute: None };
    tables.devices_mut().objects.insert(id, object);
}

/// Two ports, with the subnets 198.18.1.0/24 and 198.18.2.0/24.
fn tables() -> Tables {
    let mut tables = Tables::new();
    tables.set_capacities(capacities(100, 100));
    let devices = tables.devices_mut();
    for index in [TAP1, TAP2, OTHER] {
        devices.all.insert(IfIndex(index), device(index));
    }
    for (port, index) in [(1, TAP1), (2, TAP2)] {
        devices.taps.insert(IfIndex(index), Link::from(port));
        devices.ports.push(Interface { name: "p".into(), mac: Mac([2; 6]), mtu: 1500, queues: 1 });
    }
    apply(&mut tables, Change::Created, route("198.18.1.0/24", &[Path::new(TAP1, None)]));
    apply(&mut tables, Change::Created, route("198.18.2.0/24", &[Path::new(TAP2, None)]));
    tables.update();
    tables
}

fn route(prefix: &str, paths: &[Path]) -> Route {
    Route {
        prefix: prefix.parse().unwrap(),
        table: Route::MAIN,
        metric: 0,
        protocol: 0,
        kind: RouteKind::Unicast,
        selector: None,
        mtu: 0,
        object: 0,
        paths: paths.into(),
    }
}

/// The path to a host on a device's subnet.
fn via(device: u32, host: u8) -> Path {
    Path::new(device, Some([198, 18, (device - 10) as u8, host].into()))
}

fn entry(path: Path, state: NeighbourState) -> NeighbourEntry {
    NeighbourEntry::new(path.device, path.gateway.unwrap(), state)
}

fn neighbour(path: Path, last_byte: u8) -> NeighbourEntry {
    entry(path, NeighbourState::Valid([2, 0, 0, 0, 0, last_byte]))
}

fn key(path: Path) -> NeighbourKey {
    NeighbourKey { address: path.gateway.unwrap(), device: IfIndex(path.device) }
}

fn fate(tables: &mut Tables, prefix: &str) -> Fate {
    tables.update();
    let image = tables.rows().full;
    let mut routes = Vec::new();
    for row in image.rows(IPv4UcastLPM::IPv4PrefixTable) {
        routes.push((format!("{}/{}", row.address, row.length.get()), row.ecmp, row.hop_selector));
    }
    for row in image.rows(IPv6UcastLPM::IPv6PrefixTable) {
        routes.push((format!("{}/{}", row.address, row.length.get()), row.ecmp, row.hop_selector));
    }
    let Some((_, is_group, selector)) = routes.into_iter().find(|(found, ..)| found == prefix)
    else {
        return Fate::NoRoute;
    };
    if !is_group {
        return fate_of_hop(&image, selector);
    }
    let mut groups = image.indexed_rows(ExtEcmp::GroupTable);
    let (_, group) = groups.find(|(index, _)| *index == selector).unwrap();
    Fate::Spread(group.members.values().map(|one| fate_of_hop(&image, one.hop_selector)).collect())
}

fn fate_of_hop(image: &Image, selector: u32) -> Fate {
    let mut hops = image.indexed_rows(IPv4NextHop::IPv4NextHopTable);
    let Some((_, hop)) = hops.find(|(index, _)| *index == selector) else { return Fate::ToLinux };
    let encap =
        image.indexed_rows(EtherEncap::EncapTable).find(|(index, _)| *index == hop.encap_index);
    match (hop.output, encap) {
        (hop_output::LOCAL, _) => Fate::Local,
        (hop_output::DISCARD, _) => Fate::Discard,
        (_, Some((_, encap))) => Fate::Sent(encap.l2_port, encap.destination.0[5]),
        (_, None) => Fate::ToLinux,
    }
}

fn notes(tables: &mut Tables) -> Vec<String> {
    tables.sweep(Instant::now());
    tables.take_notes().iter().map(ToString::to_string).collect()
}

#[test]
fn a_route_follows_its_gateway() {
    let mut tables = tables();
    let gateway = via(TAP2, 2);
    apply(&mut tables, Change::Created, route(FAR, &[gateway]));
    assert_eq!(fate(&mut tables, FAR), Fate::ToLinux);
    assert_eq!(tables.neighbours_to_probe(&[]), [key(gateway)]);

    tables.apply_neighbour(Change::Added, neighbour(gateway, 7));
    assert_eq!(fate(&mut tables, FAR), Fate::Sent(2, 7));
    assert_eq!(tables.neighbours_to_probe(&[]), []);
    tables.apply_neighbour(Change::Added, neighbour(gateway, 8));
    assert_eq!(fate(&mut tables, FAR), Fate::Sent(2, 8));
    tables.apply_neighbour(Change::Deleted, neighbour(gateway, 8));
    assert_eq!(fate(&mut tables, FAR), Fate::ToLinux);
}

#[test]
fn a_host_has_a_route_only_while_its_subnet_is_the_best_route_to_it() {
    let mut tables = tables();
    tables.apply_neighbour(Change::Added, neighbour(via(TAP1, 9), 9));
    assert_eq!(fate(&mut tables, "198.18.1.9/32"), Fate::Sent(1, 9));

    let blackhole = Route { kind: RouteKind::Blackhole, ..route("198.18.1.8/29", &[]) };
    apply(&mut tables, Change::Created, blackhole.clone());
    assert_eq!(fate(&mut tables, "198.18.1.9/32"), Fate::NoRoute);
    assert_eq!(fate(&mut tables, "198.18.1.8/29"), Fate::Discard);
    apply(&mut tables, Change::Deleted, blackhole);
    assert_eq!(fate(&mut tables, "198.18.1.9/32"), Fate::Sent(1, 9));
}

#[test]
fn a_port_without_a_carrier_leaves_its_groups_and_gives_way_to_the_next_route() {
    let mut tables = tables();
    let paths = [via(TAP1, 2), via(TAP2, 2)];
    tables.apply_neighbour(Change::Added, neighbour(paths[0], 1));
    tables.apply_neighbour(Change::Added, neighbour(paths[1], 2));
    apply(&mut tables, Change::Created, route(FAR, &paths));
    apply(&mut tables, Change::Created, route("0.0.0.0/0", &paths[..1]));
    apply(&mut tables, Change::Created, Route { metric: 9, ..route("0.0.0.0/0", &paths[1..]) });
    assert_eq!(fate(&mut tables, FAR), Fate::Spread(vec![Fate::Sent(1, 1), Fate::Sent(2, 2)]));
    assert_eq!(fate(&mut tables, "0.0.0.0/0"), Fate::Sent(1, 1));

    edit_device(&mut tables, TAP1, |tap| tap.link.carrier = false);
    assert_eq!(fate(&mut tables, FAR), Fate::Sent(2, 2));
    assert_eq!(fate(&mut tables, "0.0.0.0/0"), Fate::Sent(2, 2));
}

#[test]
fn a_route_follows_its_next_hop_object() {
    let mut tables = tables();
    tables.apply_neighbour(Change::Added, neighbour(via(TAP1, 2), 1));
    set_object(&mut tables, 5, NextHop::Path(via(TAP1, 2)));
    apply(&mut tables, Change::Created, Route { object: 5, ..route(FAR, &[]) });
    assert_eq!(fate(&mut tables, FAR), Fate::Sent(1, 1));
    set_object(&mut tables, 5, NextHop::Blackhole);
    assert_eq!(fate(&mut tables, FAR), Fate::Discard);
    // A new object does not inherit the routes of an old one.
    tables.remove_object(5);
    set_object(&mut tables, 5, NextHop::Path(via(TAP1, 2)));
    assert_eq!(fate(&mut tables, FAR), Fate::NoRoute);
}

#[test]
fn a_sweep_removes_the_rows_of_deleted_routes() {
    let mut tables = tables();
    let hops = |tables: &Tables| tables.rows().full.rows(IPv4NextHop::IPv4NextHopTable).count();
    let before = hops(&tables);
    let spread = route(FAR, &[via(TAP1, 2), via(TAP2, 2)]);
    apply(&mut tables, Change::Created, spread.clone());
    tables.sweep(Instant::now());
    assert_eq!(hops(&tables), before + 2);

    apply(&mut tables, Change::Deleted, spread);
    tables.sweep(Instant::now());
    assert_eq!(hops(&tables), before);
    assert_eq!(tables.rows().full.rows(ExtEcmp::GroupTable).count(), 0);
}

#[test]
fn the_fallback_has_only_the_routers_own_addresses() {
    let mut tables = tables();
    let own = route("198.18.1.1/32", &[Path::new(TAP1, None)]);
    apply(
        &mut tables,
        Change::Created,
        Route { table: Route::LOCAL, kind: RouteKind::Local, ..own },
    );
    assert_eq!(fate(&mut tables, "198.18.1.1/32"), Fate::Local);
    let fallback = tables.rows().fallback;
    let routes: Vec<_> =
        fallback.rows(IPv4UcastLPM::IPv4PrefixTable).map(|row| row.address).collect();
    assert_eq!(routes, [std::net::Ipv4Addr::new(198, 18, 1, 1)]);
}

#[test]
fn a_failed_dump_changes_nothing_and_a_whole_one_replaces_all() {
    let mut tables = tables();
    assert_eq!(tables.replace_routes(Family::Ipv4, |_| Err("lost")), Err("lost"));
    assert_eq!(fate(&mut tables, "198.18.1.0/24"), Fate::ToLinux);
    assert_eq!(tables.replace_routes(Family::Ipv4, |_| Ok::<_, ()>(())), Ok(()));
    assert_eq!(fate(&mut tables, "198.18.1.0/24"), Fate::NoRoute);
}

#[test]
fn what_is_left_to_linux_is_noted() {
    let mut tables = tables();
    assert!(notes(&mut tables).is_empty());
    apply(&mut tables, Change::Created, route(FAR, &[via(OTHER, 2)]));
    assert_eq!(fate(&mut tables, FAR), Fate::ToLinux);
    let expected =
        format!("left to Linux, since {}: 1 such as {FAR}", crate::linux::Unsupported::NoPort);
    assert_eq!(notes(&mut tables), [expected]);
}

#[test]
fn a_route_by_the_routers_own_address_is_left_to_linux() {
    let mut tables = tables();
    tables.apply_neighbour(Change::Added, neighbour(via(TAP1, 2), 9));
    apply(&mut tables, Change::Created, route(FAR, &[via(TAP1, 2)]));
    assert_eq!(fate(&mut tables, FAR), Fate::Sent(1, 9));
    tables.devices_mut().addresses.insert(IfIndex(TAP1), [[198, 18, 1, 2].into()].into());
    assert_eq!(fate(&mut tables, FAR), Fate::ToLinux);
    tables.devices_mut().addresses.clear();
    assert_eq!(fate(&mut tables, FAR), Fate::ToLinux);
}

#[test]
fn only_a_rule_that_can_match_a_port_leaves_the_family_to_linux() {
    let rule = |only_table, input: Option<&str>| Rule {
        v6: false,
        priority: 0,
        only_table,
        input: input.map(String::from),
        special: false,
    };
    for (input, is_left) in [("dev13", false), ("dev11", true)] {
        let mut tables = tables();
        tables.devices_mut().rules = vec![
            rule(Some(Route::LOCAL), None),
            rule(None, Some(input)),
            rule(Some(Route::MAIN), None),
        ];
        tables.update();
        assert_eq!(tables.rows().has_other_tables, ByFamily { ipv4: is_left, ipv6: false });
    }
}
