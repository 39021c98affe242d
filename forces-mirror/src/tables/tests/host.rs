//! What Linux does besides looking routes up, and what happens when the FE is full.

use forces_netlink::Preference;
use forces_proto::lfb::{HostInterface, ReversePathMode};

use super::*;

const MACVLAN: u32 = 14;

fn interface(tables: &mut Tables, port: u32) -> HostInterface {
    tables.update();
    let image = tables.rows().full;
    let mut rows = image.indexed_rows(ExtHost::InterfaceTable);
    rows.find(|(index, _)| *index == Link::from(port).logical_port()).unwrap().1
}

fn open_differences(tables: &mut Tables) -> Vec<DifferenceKind> {
    tables.sweep(Instant::now());
    let kinds = tables.take_notes().into_iter().filter_map(|note| match note.topic {
        Topic::Difference { kind, is_acknowledged: false } => Some(kind),
        _ => None,
    });
    kinds.collect()
}

#[test]
fn a_device_that_does_not_forward_leaves_its_family_to_linux() {
    let mut tables = tables();
    edit_device(&mut tables, TAP1, |tap| tap.ipv4.as_mut().unwrap().forwarding = false);
    edit_device(&mut tables, TAP2, |tap| tap.ipv6 = None);
    let [first, second] = [1, 2].map(|port| interface(&mut tables, port));
    assert_eq!([first.leave_ipv4, first.leave_ipv6], [true, false]);
    assert_eq!([second.leave_ipv4, second.leave_ipv6], [false, true]);
}

#[test]
fn rp_filter_is_the_greater_of_two_and_strict_without_an_address() {
    use ReversePathMode::{Loose, Off, Strict};
    for (all, own, has_address, expected) in [
        (0, 0, true, Off),
        (1, 0, true, Strict),
        (1, 2, true, Loose),
        (2, 1, true, Loose),
        (0, 2, false, Strict),
    ] {
        let mut tables = tables();
        tables.devices_mut().sysctls.rp_filter = all;
        edit_device(&mut tables, TAP1, |tap| tap.ipv4.as_mut().unwrap().rp_filter = own);
        if has_address {
            tables.devices_mut().addresses.insert(IfIndex(TAP1), [[198, 18, 1, 1].into()].into());
        }
        assert_eq!(interface(&mut tables, 1).source_check, expected, "{all} and {own}");
    }
}

#[test]
fn a_macvlan_is_a_station_and_the_source_of_its_routes_frames() {
    let mut tables = tables();
    edit_device(&mut tables, MACVLAN, |macvlan| {
        macvlan.link.kind = "macvlan".into();
        macvlan.link.parent = TAP2;
    });
    let gateway = Path { device: MACVLAN, ..via(TAP2, 2) };
    tables.apply_neighbour(Change::Added, neighbour(gateway, 7));
    apply(&mut tables, Change::Created, route(FAR, &[gateway]));
    assert_eq!(fate(&mut tables, FAR), Fate::Sent(2, 7));

    let own = Mac(device(MACVLAN).link.mac);
    let image = tables.rows().full;
    assert_eq!(image.rows(EtherEncap::EncapTable).next().unwrap().source, own);
    let stations = image.rows(ExtHost::StationTable).map(|row| (row.port, row.mac, row.settings));
    assert_eq!(stations.collect::<Vec<_>>(), [(2, own, HostInterface::default())]);
}

#[test]
fn a_gateway_that_fails_leaves_its_group_only_if_linux_passes_it_over() {
    let mut tables = tables();
    let paths = [via(TAP1, 2), via(TAP2, 2)];
    apply(&mut tables, Change::Created, route(FAR, &paths));
    tables.update();
    tables.apply_neighbour(Change::Added, neighbour(paths[0], 1));
    tables.apply_neighbour(Change::Added, entry(paths[1], NeighbourState::Failed));
    assert_eq!(fate(&mut tables, FAR), Fate::Spread(vec![Fate::Sent(1, 1), Fate::ToLinux]));

    tables.devices_mut().sysctls.multipath_use_neigh = true;
    tables.apply_neighbour(Change::Added, entry(paths[1], NeighbourState::Incomplete));
    assert_eq!(fate(&mut tables, FAR), Fate::Spread(vec![Fate::Sent(1, 1)]));
    assert!(interface(&mut tables, 2).leave_failures);

    tables.apply_neighbour(Change::Added, neighbour(paths[1], 2));
    assert_eq!(fate(&mut tables, FAR), Fate::Spread(vec![Fate::Sent(1, 1), Fate::Sent(2, 2)]));
    assert!(!interface(&mut tables, 2).leave_failures);
}

#[test]
fn ipv6_takes_the_preferred_router_for_as_long_as_it_lasts_and_answers() {
    let mut tables = tables();
    let [low, high] = [TAP1, TAP2].map(|tap| Path::new(tap, "fe80::1".parse().ok()));
    let advertised = |path| Route { protocol: crate::linux::RTPROT_RA, ..route("::/0", &[path]) };
    let mut details = RouteDetails::default();
    for (path, preference) in [(low, Preference::Low), (high, Preference::High)] {
        details.preference = preference;
        tables.apply_neighbour(Change::Added, neighbour(path, 9));
        tables.apply_route(Change::Appended, advertised(path), details);
    }
    assert_eq!(fate(&mut tables, "::/0"), Fate::Sent(2, 9));

    tables.apply_neighbour(Change::Added, entry(high, NeighbourState::Failed));
    assert_eq!(fate(&mut tables, "::/0"), Fate::Sent(1, 9));
    tables.apply_neighbour(Change::Added, neighbour(high, 9));
    assert_eq!(fate(&mut tables, "::/0"), Fate::Sent(2, 9));

    details.lifetime = Some(std::time::Duration::ZERO);
    tables.apply_route(Change::Appended, advertised(high), details);
    assert_eq!(fate(&mut tables, "::/0"), Fate::Sent(1, 9));
}

#[test]
fn a_stale_host_is_probed_only_once_it_has_been_used() {
    let mut tables = tables();
    let host = via(TAP1, 9);
    tables.apply_neighbour(Change::Added, entry(host, NeighbourState::Stale([2; 6])));
    tables.update();
    assert_eq!(tables.neighbours_to_probe(&[]), []);
    let (watched, _) = tables.rows().full.indexed_rows(ExtHost::WatchTable).next().unwrap();
    assert_eq!(tables.neighbours_to_probe(&[watched]), [key(host)]);

    tables.apply_neighbour(Change::Added, neighbour(host, 2));
    assert_eq!(tables.neighbours_to_probe(&[watched]), []);
    assert!(!tables.is_watching());
}

#[test]
fn only_the_group_that_does_not_fit_is_left_to_linux_and_it_comes_back() {
    let mut tables = tables();
    tables.set_capacities(capacities(100, 1));
    let first = route(FAR, &[via(TAP1, 2), via(TAP2, 2)]);
    apply(&mut tables, Change::Created, first.clone());
    tables.update();
    apply(&mut tables, Change::Created, route("198.19.1.0/24", &[via(TAP1, 3), via(TAP2, 3)]));
    assert!(matches!(fate(&mut tables, FAR), Fate::Spread(_)));
    assert_eq!(fate(&mut tables, "198.19.1.0/24"), Fate::ToLinux);
    assert_eq!(open_differences(&mut tables), [DifferenceKind::TableFull]);

    apply(&mut tables, Change::Deleted, first);
    assert_eq!(open_differences(&mut tables), []);
    assert!(matches!(fate(&mut tables, "198.19.1.0/24"), Fate::Spread(_)));
    assert_eq!(tables.rows().full.indexed_rows(ExtEcmp::GroupTable).last().unwrap().0, 0);
}

#[test]
fn a_route_with_an_unknown_attribute_is_left_to_linux_and_reported() {
    let mut tables = tables();
    tables.apply_neighbour(Change::Added, neighbour(via(TAP1, 2), 1));
    let mut details = RouteDetails::default();
    details.unknown_attribute = Some(77);
    tables.apply_route(Change::Created, route(FAR, &[via(TAP1, 2)]), details);
    assert_eq!(fate(&mut tables, FAR), Fate::ToLinux);
    assert_eq!(open_differences(&mut tables), [DifferenceKind::Unknown]);
}

#[test]
fn a_hook_is_reported_or_acknowledged_or_has_its_traffic_left_to_linux() {
    let mut tables = tables();
    let kind = DifferenceKind::Tc;
    let hooks = vec![Hook {
        kind,
        families: ByFamily { ipv4: true, ipv6: false },
        reach: Reach::Ingress(IfIndex(TAP1)),
        summary: "a filter".into(),
        detail: String::new(),
    }];
    let mut policy = DifferencePolicy::default();
    tables.set_hooks(hooks.clone(), policy.clone());
    assert_eq!(open_differences(&mut tables), [kind]);

    policy.acknowledged.insert(kind);
    tables.set_hooks(hooks.clone(), policy.clone());
    assert_eq!(open_differences(&mut tables), []);
    let row = tables.rows().full.rows(ExtHost::DifferenceTable).nth(kind as usize).unwrap();
    assert_eq!((row.kind.0.as_str(), row.open, row.acknowledged), ("tc", 0, 1));
    assert!(!interface(&mut tables, 1).leave_ipv4);

    policy.left_to_linux.insert(kind);
    tables.set_hooks(hooks, policy);
    let [first, second] = [1, 2].map(|port| interface(&mut tables, port));
    assert_eq!([first.leave_ipv4, first.leave_ipv6, second.leave_ipv4], [true, false, false]);
}

#[test]
fn equal_ipv6_routes_by_different_ports_are_left_to_linux() {
    let mut tables = tables();
    let [first, second] = [TAP1, TAP2].map(|tap| Path::new(tap, "fe80::1".parse().ok()));
    let advertised = |path| Route { protocol: crate::linux::RTPROT_RA, ..route("::/0", &[path]) };
    tables.apply_neighbour(Change::Added, neighbour(first, 9));
    apply(&mut tables, Change::Appended, advertised(first));
    apply(&mut tables, Change::Appended, advertised(Path::new(TAP1, "fe80::2".parse().ok())));
    assert_eq!(fate(&mut tables, "::/0"), Fate::Sent(1, 9));

    apply(&mut tables, Change::Appended, advertised(second));
    assert_eq!(fate(&mut tables, "::/0"), Fate::ToLinux);
    assert!(notes(&mut tables).iter().any(|note| note.ends_with("arrives on: 1 such as ::/0")));

    apply(&mut tables, Change::Deleted, advertised(second));
    assert_eq!(fate(&mut tables, "::/0"), Fate::Sent(1, 9));
    assert!(!notes(&mut tables).iter().any(|note| note.contains("arrives on")));
}

#[test]
fn an_expired_route_makes_its_backups_equals_until_linux_removes_it() {
    let mut tables = tables();
    let by =
        |tap, metric| Route { metric, ..route("::/0", &[Path::new(tap, "fe80::1".parse().ok())]) };
    tables.apply_neighbour(Change::Added, neighbour(by(TAP1, 2).paths[0], 9));
    apply(&mut tables, Change::Created, by(TAP1, 2));
    apply(&mut tables, Change::Created, by(TAP2, 3));
    let mut expired = RouteDetails::default();
    expired.lifetime = Some(std::time::Duration::ZERO);
    tables.apply_route(Change::Created, by(TAP1, 1), expired);
    assert_eq!(fate(&mut tables, "::/0"), Fate::ToLinux);

    tables.apply_route(Change::Deleted, by(TAP1, 1), expired);
    assert_eq!(fate(&mut tables, "::/0"), Fate::Sent(1, 9));
}

#[test]
fn joined_ipv6_routes_with_different_mtus_are_left_to_linux_even_after_a_dump() {
    let mut tables = tables();
    let paths = [TAP1, TAP2].map(|tap| Path::new(tap, "fe80::1".parse().ok()));
    for path in paths {
        tables.apply_neighbour(Change::Added, neighbour(path, 9));
    }
    apply(&mut tables, Change::Created, route("::/0", &paths[..1]));
    apply(&mut tables, Change::Appended, Route { mtu: 1300, ..route("::/0", &paths) });
    assert_eq!(fate(&mut tables, "::/0"), Fate::ToLinux);

    for (listed, expected) in [(&paths[..], Fate::ToLinux), (&paths[..1], Fate::Sent(1, 9))] {
        let dumped = tables.replace_routes(Family::Ipv6, |fib| {
            fib.apply(Change::Appended, route("::/0", listed), RouteDetails::default());
            Ok::<_, ()>(())
        });
        assert_eq!(dumped, Ok(()));
        assert_eq!(fate(&mut tables, "::/0"), expected);
    }
}

#[test]
fn ipv6_joins_a_daemons_routes_that_have_the_protocol_of_advertisements() {
    let mut tables = tables();
    let paths = [TAP1, TAP2].map(|tap| Path::new(tap, "fe80::1".parse().ok()));
    let advertised = |paths| Route { protocol: crate::linux::RTPROT_RA, ..route("::/0", paths) };
    for path in paths {
        tables.apply_neighbour(Change::Added, neighbour(path, 9));
    }
    apply(&mut tables, Change::Created, advertised(&paths[..1]));
    apply(&mut tables, Change::Appended, advertised(&paths));
    assert_eq!(fate(&mut tables, "::/0"), Fate::Spread(vec![Fate::Sent(1, 9), Fate::Sent(2, 9)]));
    apply(&mut tables, Change::Deleted, advertised(&paths[..1]));
    assert_eq!(fate(&mut tables, "::/0"), Fate::Sent(2, 9));
}

#[test]
fn linux_judges_a_source_that_fails_where_its_route_has_a_dead_path() {
    let mut tables = tables();
    tables.devices_mut().sysctls.rp_filter = 1;
    let dead = Path { dead: true, ..via(TAP2, 2) };
    apply(&mut tables, Change::Created, route(FAR, &[via(TAP1, 2), dead]));
    assert!(!interface(&mut tables, 1).leave_failures);
    assert!(interface(&mut tables, 2).leave_failures);
}

#[test]
fn linux_judges_a_source_that_fails_if_a_rule_may_give_it_a_route() {
    let mut tables = tables();
    tables.devices_mut().sysctls.rp_filter = 1;
    assert!(!interface(&mut tables, 1).leave_failures);

    let rule =
        |only_table, input| Rule { v6: false, priority: 0, only_table, input, special: false };
    tables.devices_mut().rules = vec![
        rule(Some(Route::LOCAL), None),
        rule(None, Some("lo".into())),
        rule(Some(Route::MAIN), None),
    ];
    let settings = interface(&mut tables, 1);
    assert!(settings.leave_failures && !settings.leave_ipv4);
}

#[test]
fn a_throw_route_of_the_local_table_refuses_no_source() {
    let mut tables = tables();
    let throw = Route { kind: RouteKind::Other, table: Route::LOCAL, ..route(FAR, &[]) };
    apply(&mut tables, Change::Created, throw);
    tables.update();
    let image = tables.rows().full;
    let mut rows = image.rows(IPv4UcastLPM::IPv4PrefixTable);
    let row = rows.find(|row| row.address.to_string() == "198.19.0.0").unwrap();
    assert_eq!(row.hop_selector, crate::rows::LEFT_TO_LINUX.0);
}

#[test]
fn an_ipv6_routes_mtu_counts_without_a_lock() {
    let path = Path::new(TAP1, "fe80::1".parse().ok());
    let route = Route { mtu: 1300, ..route("::/0", &[path]) };
    assert_eq!(crate::linux::Target::new(route, RouteDetails::default()).mtu, Some(1300));
}

#[test]
fn a_path_without_a_carrier_gets_no_flows_while_another_has_one() {
    let mut tables = tables();
    tables.apply_neighbour(Change::Added, neighbour(via(TAP2, 2), 2));
    apply(&mut tables, Change::Created, route(FAR, &[via(TAP1, 2), via(TAP2, 2)]));
    edit_device(&mut tables, TAP1, |tap| {
        tap.link.carrier = false;
        tap.ipv4.as_mut().unwrap().ignore_linkdown = false;
    });
    assert_eq!(fate(&mut tables, FAR), Fate::Sent(2, 2));
}
